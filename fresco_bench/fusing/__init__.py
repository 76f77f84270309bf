"""Fusing a user's own images."""

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.errors import unknown
from fresco_bench.execute import execute
from fresco_bench.fusing import inputs, limits, writing
from fresco_bench.fusing.limits import MOST_PIXELS
from fresco_bench.fusing.pairing import pair_up
from fresco_bench.fusing.settings import FuseSettings, nest_readings
from fresco_bench.fusing.spectral import Table, find_response, without_unseen_bands
from fresco_bench.fusion import SRI_NAMES
from fresco_bench.io import FORMATS, split_variable
from fresco_bench.io.packing import DTYPES, Packing, peak_of
from fresco_bench.lazy import Image, LazyImage
from fresco_bench.options import parse
from fresco_bench.output import check_output, staged_output, write_record
from fresco_bench.paths import cache_folder
from fresco_bench.result import Result, describe, plain

__all__ = ["MOST_PIXELS", "fuse"]

INT16_HEADROOM = 1.5
"""A lazy result's range is unknown until it is written, so int16 allows for this many times the HSI's."""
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
    """Recover both super-resolved images from arrays, cubes, DataArrays or files, and write them if `out` is given.

    `settings` are the fields of `FuseSettings`, such as `method`, `sensor`, `scale` and `options`, or are
    named as the flags are, such as `msi_mask`. The results have the HSI's bands and units,
    with NaN at nodata and in bad bands.
    """
    chosen = parse(FuseSettings, nest_readings(settings))
    method, tasks = chosen.build()
    context = Context(chosen.seed, tasks, chosen.device, progress, cache_folder() / "checkpoints")
    if chosen.format not in (None, *FORMATS):
        raise unknown("format", str(chosen.format), FORMATS)
    if chosen.dtype not in DTYPES:
        raise unknown("dtype", chosen.dtype, DTYPES)
    files = [
        split_variable(os.fspath(item))[0]
        for item in (hsi, msi, response)
        if isinstance(item, str | os.PathLike)
    ]
    if out is not None:
        check_output(Path(out), overwrite=overwrite, inputs=files)

    def check_room(grids: limits.Grids, hsi: Cube, msi: Cube) -> int:
        limits.check_size(grids)
        size = limits.result_bytes(grids, hsi.shape[2], chosen.dtype)
        if out is not None:
            files.extend((*hsi.files, *msi.files))
            limits.check_room(Path(out), overwrite, files, size, chosen.format or _format_like(hsi))
        return size

    def check_headers(hsi: Cube, msi: Cube) -> None:
        check_room(limits.expected_grids(hsi, msi, tasks, chosen), hsi, msi)
        if out is not None:
            limits.check_maps(hsi, msi, tasks, chosen.format or _format_like(hsi))

    with context.stage("read"):
        coarse, fine = inputs.load(hsi, msi, chosen, context, check_headers)
        if response is None:
            fine = without_unseen_bands(fine, coarse, chosen, context)
        pairing = pair_up(
            coarse, fine, find_response(response, coarse, fine, chosen, context), chosen, context
        )
    grids = {task: fine.shape[:2] if task == "msr" else pairing.pair.hsr_shape for task in tasks}
    size = check_room(grids, coarse, fine)
    if out is not None and size >= writing.LONG_JOB_BYTES:
        context.note(f"Will write {'at most ' * (chosen.format == 'cog')}{size / 1e9:.3g} GB to {out}.")

    fusion = execute(method, pairing.pair, context)
    cubes = {task: pairing.cube(sri, task) for task in tasks if (sri := fusion.sri(task)) is not None}
    for task, cube in cubes.items():
        if 4 * np.prod(cube.shape) <= LARGEST_ARRAY_BYTES:
            with context.stage("total"), context.stage(task):
                cubes[task] = replace(cube, data=np.asarray(cube.data))

    def record() -> dict[str, Any]:
        return describe(method, chosen.preset, pairing.pair, fusion, context) | plain(pairing.record)

    def peak(image: Image) -> float:
        lazy = isinstance(image, LazyImage)
        return INT16_HEADROOM * pairing.unit * peak_of(pairing.pair.hsi) if lazy else peak_of(image)

    if out is None:
        final = record()
    else:
        format = chosen.format or _format_like(coarse)
        with staged_output(Path(out), overwrite=overwrite, inputs=files) as folder:
            with context.stage("write"):
                for task, cube in cubes.items():
                    packing = Packing.choose(chosen.dtype, partial(peak, cube.data))
                    writing.write_sri(folder, SRI_NAMES[task], cube, format, packing, context)
                if fusion.observed is not None:
                    writing.write_observed(folder, fusion.observed, cubes["hsr"], format)
            outputs = sorted(path.name for path in folder.iterdir())
            final = record() | {"format": format, "dtype": chosen.dtype, "outputs": outputs}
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


def _format_like(hsi: Cube) -> str:
    """The HSI's own format, or the nearest that can be written."""
    if hsi.format in FORMATS:
        return str(hsi.format)
    return "geotiff" if hsi.georeference else "envi"
