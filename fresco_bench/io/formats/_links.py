"""A file may make GDAL read only what the user named, or what lies beside it.

GDAL knows a format by its content, and many formats name other files or servers. So it is told which to expect.
"""

import re
from functools import lru_cache
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from rasterio.errors import RasterioError
from rasterio.io import DatasetReader

from fresco_bench.errors import InputError
from fresco_bench.io.names import RASTERS, is_beside

SELF_CONTAINED = (
    *(
        "GTiff",
        "JP2OpenJPEG",
        "PNG",
        "JPEG",
        "BMP",
        "PNM",
        "GIF",
        "WEBP",
        "TGA",
        "SGI",
        "ENVI",
        "EHdr",
        "GenBin",
    ),
    *("NITF", "GPKG", "MBTiles", "GRIB", "RST", "SAGA", "RRASTER", "LAN", "AAIGrid", "XYZ", "GSBG", "GS7BG"),
)
_WITH_PARTS = ("HFA", "PCIDSK", "PAux", "ERS", "DIMAP", "TIL", "PDS", "PDS4", "ISIS3", "VICAR")
"""These name their other files, which are checked."""
_REMOTE = re.compile(r"(?i)/vsi(?!zip/|tar/|gzip/)|://|<VRTDataset")
_SOURCE = re.compile(r"(?i)(SourceFilename|SourceDataset|DEMPath) .*|MDI [XYZ]_DATASET|Argument .*filename.*")
"""The entries of a VRT that name a file: by their tag, and their key or name."""
_SUBDATASET = re.compile(r'(?i)(?:NETCDF|HDF5):"?(.+?)"?:[^:]+')
_DEEPEST_VRT = 8


def drivers_for(path: Path) -> list[str]:
    """The formats as which this file may be opened."""
    for mask in (path.with_name(path.name + suffix) for suffix in (".msk", ".MSK")):
        if mask.is_file() and _start(mask)[:2] not in (b"II", b"MM"):
            raise InputError(f"{mask} is no TIFF, as a mask must be. Move it away.")
    if path.suffix.lower() == ".vrt":
        _check_vrt(path.absolute(), path.stat().st_mtime_ns)
        return ["VRT"]
    return [*SELF_CONTAINED, *(() if path.suffix.lower() in RASTERS else _WITH_PARTS)]


def check_parts(path: Path, dataset: Any) -> None:
    if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
        raise InputError(f"{path} names another file as its overviews. Copy it with gdal_translate.")
    for part in map(Path, dataset.files if dataset.driver in _WITH_PARTS else ()):
        if not is_beside(part, path) or (part.suffix.lower() in RASTERS and not _is_plain(str(part))):
            raise InputError(
                f"{path} refers to {part.name}, which is no image beside it. Name that image itself."
            )


def is_vrt(path: Path) -> bool:
    return path.is_file() and b"<VRTDataset" in _start(path)


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1024)


def _is_plain(source: str) -> bool:
    try:
        DatasetReader(source, driver=[*SELF_CONTAINED, "HFA"]).close()
    except RasterioError:
        return False
    return True


@lru_cache(maxsize=256)
def _check_vrt(path: Path, modified: int, depth: int = 0) -> None:
    """The user named it, so its sources may lie anywhere on this machine."""
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is damaged ({error}). Build it again with gdalbuildvrt.") from None
    for parent in root.iter():
        # GDAL takes an attribute for an element, and names in any case.
        entries: list[tuple[str, str, dict[str, str]]] = [
            (key, value, {}) for key, value in parent.attrib.items()
        ]
        entries += [(child.tag, child.text or "", child.attrib) for child in parent]
        for tag, text, attributes in entries:
            if not _SOURCE.fullmatch(
                f"{tag.rpartition('}')[2]} {attributes.get('key', attributes.get('name', ''))}"
            ):
                continue
            if _REMOTE.search(text) or depth > _DEEPEST_VRT:
                raise InputError(f"{path} refers to a source that is no local file. Name its address itself.")
            relative = any(
                key.lower() == "relativetovrt" and value != "0" for key, value in attributes.items()
            )
            raw = any(value.lower() == "vrtrawrasterband" for value in parent.attrib.values())
            _check_source(path, text.strip(), relative or (raw and not attributes), raw, depth)


def _check_source(vrt: Path, text: str, relative: bool, raw: bool, depth: int) -> None:
    variable = _SUBDATASET.fullmatch(text)
    source = (vrt.parent if relative else Path()) / (variable[1] if variable else text)
    if source.is_file() and (variable or raw):
        return
    if is_vrt(source):
        _check_vrt(source.absolute(), source.stat().st_mtime_ns, depth + 1)
    elif text.startswith("/vsi") and _is_plain(text):
        return
    elif not source.is_file() or not _is_plain(str(source)):
        raise InputError(f"{vrt} refers to {source}, which is missing or no image. Correct that entry.")
