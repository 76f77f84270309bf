"""Opening and creating files with GDAL."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader
from rasterio.session import DummySession

from fresco_bench.cube import Georeference
from fresco_bench.errors import InputError, UnavailableError, is_out_of_memory
from fresco_bench.io._address import Address, gdal_options
from fresco_bench.io.formats import _links

CACHE_BYTES = 64 * 2**20
_ALONE = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}


@contextmanager
def quiet_gdal(cache_bytes: int = CACHE_BYTES, **options: Any) -> Iterator[None]:
    environment = rasterio.Env(session=DummySession(), GDAL_CACHEMAX=cache_bytes, **options)
    with environment, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        yield


@contextmanager
def opened(path: Path, sidecars: bool = True) -> Iterator[Any]:
    """A file or an `Address`. Without `sidecars` GDAL looks at nothing beside it, such as overviews."""
    remote = isinstance(path, Address)
    if isinstance(path, Address):
        path.check_allowed()
    source = f"/vsicurl/{path.url}" if isinstance(path, Address) else str(path.absolute())
    options = {"CPL_VSIL_CURL_ALLOWED_FILENAME": source, "GDAL_VRT_ENABLE_PYTHON": "NO"}
    options |= (gdal_options() if remote else {}) | (_ALONE if remote or not sidecars else {})
    try:
        with quiet_gdal(CACHE_BYTES, **options):
            drivers = list(_links.SELF_CONTAINED) if remote else _links.drivers_for(path)
            with DatasetReader(source, driver=drivers) as dataset:
                _links.check_parts(path, dataset)
                yield dataset
    except RasterioError as error:
        if is_out_of_memory(error):
            raise MemoryError from None
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: Exception) -> InputError:
    if isinstance(path, Address):  # GDAL's message would hold its secrets.
        if not path.start(1)[1]:
            return UnavailableError(f"The server of {path} gives no ranges of bytes. Download the file.")
        return UnavailableError(
            f"Cannot read {path}: the transfer broke off or stalled, or it is neither a GeoTIFF nor a STAC item. "
            "Try again, or download the file."
        )
    if path.suffix.lower() != ".vrt" and _links.is_vrt(path):
        return InputError(
            f"{path} is a VRT, which reads other files. If you trust it, name it {path.stem}.vrt."
        )
    return InputError(
        f"Cannot read {path} ({error.__cause__ or error}). It is damaged, or in no known format: "
        "an ENVI file needs its .hdr beside it."
    )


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
