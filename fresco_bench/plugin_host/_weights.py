"""The cache of trained weights. A file's header holds the facts of its training."""

from pathlib import Path
from typing import Any

from fresco_bench.errors import InputError
from fresco_bench.system.folders import cache_folder

Facts = dict[str, Any]


def folder() -> Path:
    return cache_folder() / "weights"


def facts_of(path: Path) -> Facts | None:
    """None if the file holds no weights."""
    from fresco_bench.ops import checkpoints

    try:
        return checkpoints.load(path, {})
    except InputError:
        return None


def cached() -> dict[Path, Facts]:
    return {path: facts for path in folder().glob("*.safetensors") if (facts := facts_of(path))}


def has_seen(facts: Facts, scene_checksum: str | None) -> bool:
    return any(scene["checksum"] == scene_checksum for scene in facts["data"])


def for_record(facts: Facts, path: Path) -> Facts:
    """Without the loss curves, which go to MLflow."""
    return {key: value for key, value in facts.items() if key != "curves"} | {"file": path.name}


def differences(trained: Facts, tested: Facts) -> list[str]:
    """In words, the parts of the degradation that both state and that differ.

    >>> differences({"spatial": {"name": "box", "options": {}}}, {"spatial": {"name": "mtf", "options": {"a": 1}}})
    ['box, not mtf (a=1)']
    """
    return [
        f"{_words(trained[part])}, not {_words(tested[part])}"
        for part in tested
        if trained.get(part, tested[part]) != tested[part]
    ]


def _words(part: Facts | list[float | None]) -> str:
    if isinstance(part, list):
        levels = [
            f"{db:g} dB in the {name}"
            for name, db in zip(("HSI", "MSI"), part, strict=True)
            if db is not None
        ]
        return f"noise at {' and '.join(levels)}" if levels else "noiseless pairs"
    options = ", ".join(f"{key}={value}" for key, value in part["options"].items())
    return f"{part['name']} ({options})" if options else part["name"]
