"""Opening and creating files with GDAL."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from fresco_bench.cube import Georeference
from fresco_bench.errors import InputError, is_out_of_memory

CACHE_BYTES = 64 * 2**20


@contextmanager
def quiet_gdal(cache_bytes: int = CACHE_BYTES) -> Iterator[None]:
    with rasterio.Env(GDAL_CACHEMAX=cache_bytes), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    try:
        with quiet_gdal(), rasterio.open(path.absolute()) as dataset:
            yield dataset
    except RasterioError as error:
        if is_out_of_memory(error):
            raise MemoryError from error
        raise InputError(
            f"Cannot read {path} ({error.__cause__ or error}). It is damaged, or in no known format: "
            "an ENVI file needs its .hdr beside it."
        ) from None


@contextmanager
def created(
    path: Path, driver: str, shape: tuple[int, ...], where: Georeference | None, **options: Any
) -> Iterator[Any]:
    if where is not None:
        options |= {"transform": rasterio.Affine(*where.transform), "crs": where.crs}
    size = dict(zip(("height", "width", "count"), shape, strict=True))
    with (
        quiet_gdal(),
        rasterio.open(path.absolute(), "w", driver, **{"dtype": "float32"} | size | options) as file,
    ):
        yield file


def georeference_of(dataset: Any) -> Georeference | None:
    if dataset.transform.is_identity or dataset.transform.is_degenerate:
        return None
    return Georeference(tuple(dataset.transform)[:6], dataset.crs.to_wkt() if dataset.crs else None)
