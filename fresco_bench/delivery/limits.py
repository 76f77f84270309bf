"""Refusing results that are too large, or that could not be written, before any work."""

from collections.abc import Mapping
from pathlib import Path

from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.fusion import Task
from fresco_bench.preparation.fuse_settings import FuseSettings
from fresco_bench.preparation.geometry import mapped_pose
from fresco_bench.system.staging import check_output

MOST_PIXELS = 200_000_000
"""In one result."""
COG_ROOM = 2.7
"""A cloud-optimised file is made from a plain copy; each has a third more in overviews, and may not compress."""
_MAP_BYTES = 10
"""For each pixel, in the one-band maps beside a result."""

Grids = Mapping[Task, tuple[int, ...]]


def expected_grids(hsi: Cube, msi: Cube, tasks: tuple[Task, ...], settings: FuseSettings) -> Grids:
    """The results' rows and columns, as far as the headers tell. Registration may yet find the scale."""
    pose = None if settings.scale else mapped_pose(hsi, msi)
    scale = settings.scale or (pose.scale if pose else 1)
    grids = {"msr": msi.shape[:2], "hsr": tuple(round(side * scale) for side in hsi.shape[:2])}
    return {task: grids[task] for task in tasks}


def check_size(grids: Grids, cropped: bool = False) -> None:
    for task, (rows, columns) in grids.items():
        if rows * columns > MOST_PIXELS:
            first = "Check the scale" if task == "hsr" else "Give --crop to cut the MSI to the HSI's area"
            first = "Give --task hsr" if task == "msr" and cropped else first
            raise InputError(
                f"A result would have {rows} x {columns} pixels, more than the limit of {MOST_PIXELS:,}. "
                f"{first}, or pick a smaller area with --bounds."
            )


def result_bytes(grids: Grids, bands: int, dtype: str) -> int:
    """The size of all results, uncompressed."""
    per_pixel = (2 if dtype == "int16" else 4) * bands + _MAP_BYTES
    return per_pixel * sum(rows * columns for rows, columns in grids.values())


def check_room(out: Path, overwrite: bool, inputs: list[Path], size: int, format: str) -> None:
    needed = int((COG_ROOM if format == "cog" else 1.01) * size) + 2**20
    check_output(out, overwrite=overwrite, inputs=inputs, needed_bytes=needed)


def check_maps(hsi: Cube, msi: Cube, tasks: tuple[Task, ...], format: str) -> None:
    """Only ENVI cannot hold every grid. Refining one does not change that."""
    for image in (msi if task == "msr" else hsi for task in tasks):
        if format == "envi" and image.georeference:
            from fresco_bench.io.formats.envi_map import map_entries

            map_entries(image.georeference, image.shape)
