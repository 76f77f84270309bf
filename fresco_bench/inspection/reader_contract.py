"""`fresco-bench check` for a reader: it leaves other files alone and, given a sample, reads it consistently."""

import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fresco_bench.errors import ContractError, InputError
from fresco_bench.io import read_pixels, write_cube
from fresco_bench.io.interpret import Overrides, arrange
from fresco_bench.io.raw import Raw
from fresco_bench.plugin_host.reader import Reader, Request


def steps(reader: Reader, sample: Path | None) -> dict[str, Callable[[], object]]:
    found: dict[str, Callable[[], object]] = {"leaves other files alone": lambda: _leaves_alone(reader)}
    if sample is not None:
        if not sample.exists():
            raise InputError(f"{sample} does not exist. Check the path.")
        found["its facts fit its bands"] = lambda: _facts_fit(reader, sample)
        found["a window equals that part of the whole"] = lambda: _windows_agree(reader, sample)
    return found


def _leaves_alone(reader: Reader) -> None:
    image = np.random.default_rng(0).random((4, 5, 3), np.float32)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "empty").mkdir()
        for file in ("scene.npy", "scene.img", "photograph.tif", "bands/b1.tif", "bands/b2.tif"):
            write_cube(folder / file, image[..., :1] if "/" in file else image)
        for file in ("damaged.h5", "damaged.tif", "damaged.xml", "damaged.json"):
            (folder / file).write_text("neither an image nor metadata")
        for path in (folder, *folder.rglob("*")):
            if reader.recognises(path):
                raise ContractError(
                    f"It recognises {path.name}, which is no product. Look closer in `recognises`."
                )


def _read(reader: Reader, sample: Path) -> Raw:
    if not reader.recognises(sample):
        raise ContractError(f"It does not recognise {sample}. Give an unpacked product of its kind.")
    raw = reader.read(sample, Request())
    if not isinstance(raw, Raw):
        raise ContractError(f"It returned {type(raw).__name__}, not a Raw.")
    return raw


def _facts_fit(reader: Reader, sample: Path) -> None:
    raw = _read(reader, sample)
    facts = {name: getattr(raw, name) for name in ("wavelengths", "widths", "good_bands", "gains", "biases")}
    bands = arrange(raw, str(sample), Overrides()).pixels.shape[2]
    for name, values in facts.items():
        if np.shape(values) not in ((), (1,), (bands,)):
            raise ContractError(f"It gives {np.size(values)} {name} for {bands} bands.")
    read_pixels(raw, str(sample))


def _windows_agree(reader: Reader, sample: Path) -> None:
    raw = arrange(_read(reader, sample), str(sample), Overrides())
    rows, columns, bands = raw.pixels.shape
    whole, window = (slice(0, rows), slice(0, columns)), (slice(rows // 3, rows), slice(0, -(-columns // 2)))
    expected = raw.pixels.read(*whole, [0, bands - 1] if bands > 1 else [0])[window][..., -1:]
    same = [np.array_equal(raw.pixels.read(*window, [bands - 1]), expected, equal_nan=True)]
    same += [np.array_equal(mask(*window), mask(*whole)[window]) for mask in raw.flags.values()]
    if not all(same):
        raise ContractError("A window of its pixels or flags differs from that part of the whole.")
