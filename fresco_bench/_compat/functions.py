"""Functions that have left a module which is still in use."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from fresco_bench._compat._power_law import growth as growth
from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.io.formats import geotiff
from fresco_bench.ops._misplacement import Comparison, Misplacement
from fresco_bench.ops.change import _regions
from fresco_bench.preparation.areas import around


def crop_to(msi: Cube, hsi: Cube, context: Context) -> Cube:
    """The part of the MSI around the HSI's footprint."""
    rows, columns = around(msi, hsi, context)
    where = msi.georeference and msi.georeference.moved(rows.start, columns.start)
    return replace(msi, data=msi.data[rows][:, columns].copy(), georeference=where)


def disagreement(projected: np.ndarray, residual: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """The pixels whose residual is likelier for unrelated ground than for the same, if no cell is misplaced."""
    stencilled = np.zeros((*shared.shape, 6, projected.shape[2]), np.float32)
    stencilled[:, :, 0] = projected - residual
    images = Comparison.of(projected, stencilled, shared)
    model = Misplacement.fit(images, images.better_half(shared))
    return _regions(model.posterior(images, shared.shape).log_odds, shared)


def write(path: Path, cube: Cube) -> None:
    """Write an uncompressed float32 GeoTIFF."""
    geotiff.write(path, cube)
