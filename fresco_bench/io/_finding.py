"""Finding the image in a folder: one product, a camera's cube with its references, or tiles."""

import logging
import re
from pathlib import Path

from fresco_bench.errors import InputError, is_out_of_memory
from fresco_bench.io._address import Address
from fresco_bench.io.formats import archives, envi
from fresco_bench.io.formats._envi_header import Header
from fresco_bench.io.names import CONTAINERS, RASTERS, band_of, band_series, is_companion, is_zarr, visible
from fresco_bench.plugin_host.reader import Reader

logger = logging.getLogger("fresco_bench")

_PICTURES = (".png", ".jpg", ".jpeg", ".bmp")
_REFERENCE = re.compile(r"(?i)(white[ _-]?dark|dark|white)[ _-]?(?:ref|current|cal)|^(dark|white)[ _-]?\d*$")
"""As Specim, Headwall and Resonon name them. The dark frame of the white reference counts as neither."""
_CALIBRATED = re.compile(r"(?i)reflectance|(?<![a-z])(refl|rfl|rf)(?![a-z])")
_PREVIEW = re.compile(r"(?i)rgb|preview|thumb|quicklook|viewfinder")


def reader_of(path: Path) -> Reader | None:
    """The reader that recognises a path. A user's plugin comes before the built-in ones."""
    from fresco_bench.plugin_host.registry import registry

    for name, kind in reversed(registry().of(Reader).items()):
        if isinstance(path, Address) and not kind.reads_addresses:
            continue
        try:
            if (reader := kind.configure()).recognises(path):
                return reader
        except Exception as error:  # One plugin's fault must not stop the reading of other files.
            unreachable = isinstance(path, Address) and isinstance(error, InputError)
            if is_out_of_memory(error) or isinstance(error, PermissionError) or unreachable:
                raise
            logger.warning(f"The reader {name} failed on {path}, and is passed over: {error!r}")
    return None


def inside(place: Path, unpacked: bool = False) -> Path:
    """Step through folders that only wrap one product or one image."""
    while place.is_dir() and not is_zarr(place) and reader_of(place) is None:
        folders, images = _folders(place), _images(place)
        products = [
            path for path in (*folders, *images) if path.suffix.lower() not in RASTERS and reader_of(path)
        ]
        below = [path for folder in folders if not is_zarr(folder) for path in _images(folder)]
        if not products and (cube := _cameras_cube(images + below)):
            return cube
        if band_series(path.stem for path in images if path.suffix.lower() in RASTERS):
            break
        packed = [path for path in place.rglob("*") if archives.is_archive(path)] if unpacked else []
        inner = products or packed or images or folders
        hides_a_cube = inner is images and any(path.suffix.lower() not in _PICTURES for path in below)
        if len(inner) != 1 or (hides_a_cube and inner[0].suffix.lower() in _PICTURES):
            break
        place = inner[0]
    return place


def references_of(cube: Path) -> tuple[Path, ...]:
    """The dark and the white reference beside a camera's raw counts, if it has one of each."""
    if not cube.is_file() or _CALIBRATED.search(cube.stem):
        return ()
    alike = [path for path in _images(cube.parent) if path.suffix == cube.suffix and path != cube]
    dark, white = ([path for path in alike if _reference_kind(path) == kind] for kind in ("dark", "white"))
    return (dark[0], white[0]) if len(dark) == len(white) == 1 else ()


def tiles_in(folder: Path) -> list[Path]:
    """A folder's products, or its georeferenced images if they cover different ground. None if it has but one."""
    if not folder.is_dir() or is_zarr(folder) or reader_of(folder):
        return []
    products = [path for path in _folders(folder) if reader_of(inside(path))]
    products += [path for path in visible(folder) if archives.is_archive(path)]
    images = [
        path
        for path in _images(folder)
        if path.suffix.lower() in (*RASTERS, ".hdr") and not is_companion(path.stem)
    ]
    if len(images) < 2:
        return products if len(products) > 1 else []
    named_as_bands = len({band_of(path.stem) for path in images}) > 1
    corners = set()
    for path in images:
        raw = envi.read_raster(path)
        if raw.georeference is None or (named_as_bands and raw.pixels.shape[2] == 1):
            return []
        corners.add((raw.georeference.transform[2::3], raw.georeference.crs))
        if len(corners) > 1:
            return images
    return []


def _folders(place: Path) -> list[Path]:
    return [path for path in visible(place) if path.is_dir() and not path.is_symlink()]


def _images(place: Path) -> list[Path]:
    """An ENVI file counts by its header, unless that only describes a TIFF."""
    files = [path for path in visible(place) if path.is_file()]
    images = [path for path in files if path.suffix.lower() in RASTERS + CONTAINERS]
    namesakes = {name for path in images for name in (path.stem, path.name)}
    return images + [
        path
        for path in files
        if path.suffix.lower() == ".hdr"
        and (path.stem not in namesakes or Header.read(path).data_file() not in (None, *images))
    ]


def _reference_kind(path: Path) -> str | None:
    match = _REFERENCE.search(path.stem)
    return (match[1] or match[2]).lower() if match else None


def _cameras_cube(images: list[Path]) -> Path | None:
    """The one cube among its references and previews. What the camera has calibrated comes before its counts."""
    rest = [path for path in images if not _reference_kind(path)]
    tiffs = any(path.suffix.lower() not in RASTERS for path in rest)
    pictures = [path for path in rest if path.suffix.lower() in (RASTERS if tiffs else _PICTURES)]
    cubes = [path for path in rest if path not in pictures]
    has_references = len(rest) < len(images)
    if has_references and len(cubes) > 1:
        cubes = [path for path in cubes if _CALIBRATED.search(path.stem)]
    if len(cubes) != 1 or len(images) == 1:
        return None
    cube = cubes[0].name.partition(".")[0].lower()

    def is_preview(path: Path) -> bool:
        name = path.stem.lower()
        return (
            bool(_PREVIEW.search(name))
            or name.startswith(cube)
            or name in cube
            or name == path.parent.name.lower()
        )

    return cubes[0] if has_references or all(map(is_preview, pictures)) else None
