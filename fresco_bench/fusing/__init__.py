"""Fusing a user's own images."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.errors import InputError, unknown
from fresco_bench.execute import execute
from fresco_bench.fusing import inputs, writing
from fresco_bench.fusing.pairing import pair_up
from fresco_bench.fusing.settings import FuseSettings
from fresco_bench.fusing.spectral import Table, find_response
from fresco_bench.fusion import SRI_NAMES, Task
from fresco_bench.io import FORMATS, split_variable
from fresco_bench.options import parse
from fresco_bench.output import check_output, staged_output, write_record
from fresco_bench.pair import Pair
from fresco_bench.paths import cache_folder
from fresco_bench.result import Result, describe, plain

__all__ = ["fuse"]

MOST_PIXELS = 36_000_000
"""In one result: 6,000 x 6,000."""
LARGEST_ARRAY_BYTES = 2**30
"""`fuse` returns a larger result as a lazy image."""


def fuse(
    hsi: inputs.Source,
    msi: inputs.Source,
    *,
    response: Table | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    track: bool = False,
    progress: bool = False,
    **settings: Any,
) -> Result:
    """Recover both super-resolved images from arrays, cubes or files, and write them if `out` is given.

    `settings` are the fields of `FuseSettings`, such as `method`, `sensor`, `scale` and `options`. The results
    have the HSI's bands and units, with NaN at nodata and in bad bands.
    """
    chosen = parse(FuseSettings, settings)
    method, tasks = chosen.build()
    context = Context(chosen.seed, tasks, chosen.device, progress, cache_folder() / "checkpoints")
    if chosen.format not in (None, *FORMATS):
        raise unknown("format", str(chosen.format), FORMATS)
    files = [
        split_variable(os.fspath(item))[0]
        for item in (hsi, msi, response)
        if isinstance(item, str | os.PathLike)
    ]
    if out is not None:
        check_output(Path(out), overwrite=overwrite, inputs=files)

    with context.stage("read"):
        coarse, fine = inputs.load(hsi, msi, chosen, context)
        pairing = pair_up(
            coarse, fine, find_response(response, coarse, fine, chosen, context), chosen, context
        )
    files += [*coarse.files, *fine.files]
    pixels = _check_size(pairing.pair, tasks)
    if out is not None:
        needed = int(1.01 * 4 * pixels * (coarse.shape[2] + 2)) + 2**20
        check_output(Path(out), overwrite=overwrite, inputs=files, needed_bytes=needed)

    fusion = execute(method, pairing.pair, context)
    cubes = {task: pairing.cube(sri, task) for task in tasks if (sri := fusion.sri(task)) is not None}
    for task, cube in cubes.items():
        if 4 * np.prod(cube.shape) <= LARGEST_ARRAY_BYTES:
            with context.stage("total"), context.stage(task):
                cubes[task] = replace(cube, data=np.asarray(cube.data))

    def record() -> dict[str, Any]:
        return describe(method, chosen.preset, pairing.pair, fusion, context) | plain(pairing.record)

    if out is None:
        final = record()
    else:
        format = chosen.format or _format_like(coarse)
        with staged_output(Path(out), overwrite=overwrite, inputs=files) as folder:
            with context.stage("write"):
                for task, cube in cubes.items():
                    writing.write_sri(folder, SRI_NAMES[task], cube, format)
                if fusion.observed is not None:
                    writing.write_observed(folder, fusion.observed, cubes["hsr"], format)
            final = record() | {"format": format, "outputs": sorted(path.name for path in folder.iterdir())}
            write_record(folder, final)
    if track:
        from fresco_bench.bench.tracking import log_run

        log_run(
            final,
            context.curves,
            [Path(out or "", name) for name in final.get("outputs", ()) if name.endswith(".png")],
        )
    sris = {task: cube.data for task, cube in cubes.items()}
    return Result(sris.get("msr"), sris.get("hsr"), final, fusion.observed)


def _check_size(pair: Pair, tasks: tuple[Task, ...]) -> int:
    """Refuse a result that is too large. Returns the pixels of all results together."""
    grids = [pair.msi.shape[:2] if task == "msr" else pair.hsr_shape for task in tasks]
    for rows, columns in grids:
        if rows * columns > MOST_PIXELS:
            raise InputError(
                f"A result would have {rows} x {columns} pixels, more than the limit of {MOST_PIXELS:,}. "
                "Check the scale, give --crop to cut the MSI to the HSI's area, or fuse the scene in parts."
            )
    return sum(rows * columns for rows, columns in grids)


def _format_like(hsi: Cube) -> str:
    """The HSI's own format, or the nearest that can be written."""
    if hsi.format in FORMATS:
        return str(hsi.format)
    return "geotiff" if hsi.georeference else "envi"
