"""TOML files of settings."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fresco_bench.errors import InputError, unknown
from fresco_bench.io.text import read_text
from fresco_bench.options import flatten

_KINDS: dict[str, tuple[type, str]] = {
    **dict.fromkeys(("out", "device", "method", "dataset"), (str, "text in quotes")),
    **dict.fromkeys(("overwrite", "track"), (bool, "true or false")),
    "options": (dict, "a table"),
}


def read_toml(path: Path) -> dict[str, Any]:
    """Read TOML in any common encoding and with any line ends."""
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None


def merge_flags(config: Path | None, flags: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Keyword arguments from a config file, under the flags that were given (not None) and `--set`."""
    saved = (
        {} if config is None else {key.replace("-", "_"): value for key, value in read_toml(config).items()}
    )
    for key, value in saved.items():
        if key not in (*flags, "options"):
            raise InputError(f"{config}: {unknown('setting', key, [*flags, 'options'])}")
        if key in _KINDS and not isinstance(value, _KINDS[key][0]):
            raise InputError(f"{config}: {key} is {value!r}. Make it {_KINDS[key][1]}.")
    options = flatten(saved.pop("options", {})) | dict(settings)
    merged = saved | {key: value for key, value in flags.items() if value is not None}
    return merged | {"options": options} if options else merged
