"""Functions that have left a module which is still in use."""

from dataclasses import replace
from pathlib import Path

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.io.formats import geotiff
from fresco_bench.preparation.areas import around


def crop_to(msi: Cube, hsi: Cube, context: Context) -> Cube:
    """The part of the MSI around the HSI's footprint."""
    rows, columns = around(msi, hsi, context)
    where = msi.georeference and msi.georeference.moved(rows.start, columns.start)
    return replace(msi, data=msi.data[rows][:, columns].copy(), georeference=where)


def write(path: Path, cube: Cube) -> None:
    """Write an uncompressed float32 GeoTIFF."""
    geotiff.write(path, cube)
