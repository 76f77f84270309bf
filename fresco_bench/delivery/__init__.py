"""Fusing a user's own images."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.delivery import _out_bands, limits, raster_files
from fresco_bench.delivery.bundle import Delivery
from fresco_bench.delivery.limits import MOST_PIXELS
from fresco_bench.delivery.page import Page
from fresco_bench.delivery.placing import Placement
from fresco_bench.engine._verdict import figure
from fresco_bench.engine.method_call import execute
from fresco_bench.engine.record import Result, describe
from fresco_bench.errors import unknown
from fresco_bench.fusion import SRI_NAMES, UNCERTAINTY_NAMES, Fusion
from fresco_bench.io import FORMATS
from fresco_bench.io._sources import local_files, name_of
from fresco_bench.io.packing import DTYPES
from fresco_bench.io.raw import Guess
from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration import register
from fresco_bench.options import parse
from fresco_bench.pair import Pair
from fresco_bench.preparation import loading, open_pair
from fresco_bench.preparation.assembly import Pairing
from fresco_bench.preparation.fuse_settings import FuseSettings, nest_readings
from fresco_bench.preparation.response import Table, is_blind_guess
from fresco_bench.scoring.without_reference import judge
from fresco_bench.system.devices import reset_peak_memory
from fresco_bench.system.folders import cache_folder
from fresco_bench.system.staging import check_output, staged_output, write_record
from fresco_bench.system.strict_json import plain
from fresco_bench.system.threads import serial_blas

__all__ = ["MOST_PIXELS", "fuse"]

LARGEST_ARRAY_BYTES = 2**30


def fuse(
    hsi: loading.Source,
    msi: loading.Source,
    *,
    response: Table | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    track: bool = False,
    progress: bool = False,
    largest_array_bytes: int = LARGEST_ARRAY_BYTES,
    **settings: Any,
) -> Result:
    """Recover both super-resolved images from arrays, cubes, DataArrays or files, and write them if `out` is given.

    A list of files or cubes is one mosaic. `settings` are the fields of `FuseSettings`, such as `method`, `sensor`,
    `scale` and `options`, or are named as the flags are, such as `msi_mask`. The results have the HSI's bands and
    units, with NaN at nodata and in bad bands. One above `largest_array_bytes` comes back as a lazy image.
    """
    reset_peak_memory()
    chosen = parse(FuseSettings, nest_readings(settings))
    method, tasks = chosen.build()
    context = Context(chosen.seed, tasks, chosen.device, progress, cache_folder() / "checkpoints")
    if chosen.format not in (None, *FORMATS):
        raise unknown("format", str(chosen.format), FORMATS)
    if chosen.dtype not in DTYPES:
        raise unknown("dtype", chosen.dtype, DTYPES)
    files = local_files(hsi, msi, response)
    if out is not None:
        check_output(Path(out), overwrite=overwrite, inputs=files)

    def check_room(grids: limits.Grids, hsi: Cube, msi: Cube) -> int:
        limits.check_size(grids, chosen.crop or chosen.bounds is not None)
        size = limits.result_bytes(grids, len(_out_bands.chosen(hsi, chosen)), chosen.dtype)
        if out is not None:
            files.extend((*hsi.files, *msi.files))
            limits.check_room(Path(out), overwrite, files, size, _format(hsi, chosen))
        return size

    def check_headers(hsi: Cube, msi: Cube) -> None:
        check_room(limits.expected_grids(hsi, msi, tasks, chosen), hsi, msi)
        if out is not None:
            limits.check_maps(hsi, msi, tasks, _format(hsi, chosen))

    pairing = open_pair(hsi, msi, response, chosen, context, check_headers)
    pair = pairing.pair
    size = check_room(
        {task: pair.msi.shape[:2] if task == "msr" else pair.hsr_shape for task in tasks},
        pairing.hsi,
        pairing.msi,
    )
    format = _format(pairing.hsi, chosen)
    placement = Placement.find(pairing, context) if chosen.msi_map else None
    if placement is not None and format == "envi" and not placement.warped:
        limits.check_maps(placement.moved(pairing.hsi), pairing.msi, tasks, format)
    if out is not None and size >= raster_files.LONG_JOB_BYTES:
        raster_files.logger.info(
            f"Will write {'at most ' * (format == 'cog')}{figure(size / 1e9)} GB to {out}."
        )

    fusion, shown = _out_bands.narrowed(execute(method, pair, context), pairing, chosen)
    fusion = _computed_if_small(fusion, context, largest_array_bytes)
    _warn_of_guessed_response(pairing, fusion, context)
    sris = {task: sri for task in tasks if (sri := fusion.sri(task)) is not None}
    with context.stage("judge"):
        pose = placement.pose if placement else _pose(fusion, pair)
        scores = judge(shown.pair, pose, sris)
    delivery = Delivery.of(shown, fusion, placement)
    del sris
    fusion = replace(fusion, msi_sri=None, hsi_sri=None)

    def record() -> dict[str, Any]:
        own = pairing.record | scores | ({"map_correction": placement.summary} if placement else {})
        noisy = list(fusion.details.get("noise_bands", ()))
        own |= {"expected_error": errors} if (errors := delivery.expected_errors(pair, noisy)) else {}
        own |= {"noise_bands": pairing.hsi.good_bands[noisy]} if noisy else {}  # As the file counts them.
        own |= _reading_record(pairing)
        own |= {} if shown is pairing else {"out_bands": _out_bands.chosen(pairing.hsi, chosen)}
        return describe(method, chosen.preset, pair, fusion, context) | plain(own)

    if out is None:
        final = record()
    else:
        with staged_output(Path(out), overwrite=overwrite, inputs=files) as folder:
            with context.stage("write"):
                page = Page(shown, pose, tasks) if chosen.page else None
                delivery.write(folder, format, chosen.dtype, page, context)
            if page is not None:
                with context.stage("page"):
                    page.write(folder, record(), _names(hsi, msi))
            outputs = sorted(path.name for path in folder.iterdir())
            final = record() | {"format": format, "dtype": chosen.dtype, "outputs": outputs}
            write_record(folder, final)
    if track:
        from fresco_bench.tracking.mlflow_runs import log_run

        log_run(
            final,
            context.curves,
            [Path(out or "", name) for name in final.get("outputs", ()) if name.endswith(".png")],
        )
    return delivery.result(final)


@serial_blas()
def _computed_if_small(fusion: Fusion, context: Context, largest_bytes: int) -> Fusion:
    """Computing a lazy result is the method's work, and is timed as that."""
    arrays: dict[str, Any] = {}
    for task in context.tasks:
        sri, errors = fusion.sri(task), fusion.uncertainty(task)
        if sri is not None and 4 * np.prod(sri.shape) <= largest_bytes:
            with context.stage("total"), context.stage(task):
                arrays[SRI_NAMES[task]] = np.asarray(sri)
            with context.stage("uncertainty"):
                arrays[UNCERTAINTY_NAMES[task]] = None if errors is None else np.asarray(errors)
    return replace(fusion, **arrays)


def _warn_of_guessed_response(pairing: Pairing, fusion: Fusion, context: Context) -> None:
    """It matters only if the method has not fitted a better one."""
    guessed = pairing.record["response_source"] == "estimate" and is_blind_guess(pairing.hsi, pairing.msi)
    if guessed and not fusion.details.get("response_refitted"):
        context.warn(
            "The spectral response (SRF) is a guess, that the MSI's bands split the HSI's evenly. "
            "Give --response, or --sensor and the HSI's --wavelengths."
        )


def _reading_record(pairing: Pairing) -> dict[str, Any]:
    masks = {"hsi": pairing.pair.hsi_mask, "msi": pairing.pair.msi_mask}
    return {
        "nodata_share": {
            role: 0 if mask is None else 1 - np.count_nonzero(mask) / mask.size
            for role, mask in masks.items()
        },
        "guesses": [
            str(note) for note in (*pairing.hsi.notes, *pairing.msi.notes) if isinstance(note, Guess)
        ],
    }


def _pose(fusion: Fusion, pair: Pair) -> Pose | None:
    """The method's own, or else what registration finds or the user vouches for."""
    if fusion.pose is not None:
        return fusion.pose
    if (stated := fusion.details.get("registration")) is not None:
        return Pose(np.array(stated["matrix"], float)) if np.shape(stated.get("matrix")) == (2, 3) else None
    registration = register(pair)
    return registration.pose or (registration.assumed if pair.pose_trusted else None)


def _names(hsi: loading.Source, msi: loading.Source) -> tuple[str, str]:
    """The files' names alone, since the page may be passed on."""
    first, second = (
        re.split(r"[\\/]", name_of(source, otherwise).rstrip("\\/"))[-1]
        for source, otherwise in ((hsi, "An HSI"), (msi, "an MSI"))
    )
    return first, second


def _format(hsi: Cube, settings: FuseSettings) -> str:
    """By default the HSI's own, or the nearest that can be written. ENVI cannot hold every corrected map."""
    if settings.format or settings.msi_map:
        return settings.format or "geotiff"
    if hsi.format in FORMATS:
        return str(hsi.format)
    return "geotiff" if hsi.georeference else "envi"
