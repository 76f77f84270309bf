"""What the metadata files and conventions of satellite products add to their pixels."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io import raster
from fresco_bench.io.raw import Raw
from fresco_bench.sensors import SENSORS, band_key

_ENMAP_IMAGE = re.compile(r"SPECTRAL_IMAGE(_COG)?\.TIFF?$", re.IGNORECASE)


def enmap_images(place: Path) -> list[Path]:
    """The EnMAP images in a folder, or the file itself if it is one."""
    found = [
        path
        for path in (sorted(place.iterdir()) if place.is_dir() else [place])
        if _ENMAP_IMAGE.search(path.name)
    ]
    if len(found) > 1:
        raise InputError(f"{place} holds {len(found)} EnMAP images. Name one, such as {found[0].name}.")
    return found


def read_enmap(path: Path) -> Raw:
    """The GeoTIFF, with the wavelengths and gains of the METADATA.XML beside it."""
    raw = raster.read(path)
    metadata = path.with_name(_ENMAP_IMAGE.sub("METADATA.XML", path.name))
    if metadata.is_file():
        root = _xml(metadata)
        raw.files.append(metadata)
        raw.wavelengths, raw.widths, gains, biases = (
            _numbers(root, f"bandCharacterisation/{{*}}bandID/{{*}}{tag}", metadata)
            for tag in ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand")
        )
        raw.wavelength_unit = "nm"
        if _untagged(raw) and len(gains) == len(biases) == len(raw.stored):
            raw.gains, raw.biases = gains, biases
    return raw


def add_metadata(raw: Raw, folder: Path) -> None:
    """Recognise a stack of Sentinel-2, Landsat or Hyperion bands. Tags in the files themselves come first."""
    first, keys = raw.files[0].name, [band_key(name) for name in raw.band_names or ()]
    places = [folder, *list(folder.absolute().parents)[:4]]
    metadata = next((path for place in places for path in sorted(place.glob("MTD_MSIL*.xml"))), None)
    if metadata or re.match(r"T\d\d[A-Z]{3}_\d{8}T", first):
        _sentinel(raw, keys, metadata)
    elif re.match(r"L[CO]0[89]_L2S[PR]_.*_SR_B", first):
        _set_bands(raw, keys, "landsat-8")
        if _untagged(raw):
            raw.gains, raw.biases, raw.units = 2.75e-5, -0.2, "reflectance"
    elif first.startswith("EO1H") and all(key[1:].isdigit() for key in keys):
        numbers = np.array([int(key[1:]) for key in keys])
        visible = numbers <= 70
        raw.wavelengths = np.where(visible, 356.37 + 10.169 * (numbers - 1), 852 + 10.088 * (numbers - 71))
        raw.wavelength_unit, raw.nodata = "nm", 0
        raw.gains, raw.units = np.where(visible, 1 / 40, 1 / 80), "W/(m2 sr um)"


def _sentinel(raw: Raw, keys: list[str], metadata: Path | None) -> None:
    _set_bands(raw, keys, "sentinel-2")
    if not _untagged(raw):
        return
    raw.gains, raw.units = 1e-4, "reflectance"
    if metadata is None:
        raw.notes.append(
            "Found no MTD_MSIL*.xml for the Sentinel-2 bands, so no offset is applied. Products made since "
            "January 2022 need the value offset -1000."
        )
        return
    root = _xml(metadata)
    raw.files.append(metadata)
    divisors = [
        *_numbers(root, "BOA_QUANTIFICATION_VALUE", metadata),
        *_numbers(root, "QUANTIFICATION_VALUE", metadata),
    ]
    offsets = [*_numbers(root, "BOA_ADD_OFFSET", metadata), *_numbers(root, "RADIO_ADD_OFFSET", metadata)]
    order = [band_key(name) for name in SENSORS["sentinel-2"].bands]
    raw.gains = 1 / (divisors[0] if divisors and divisors[0] else 10_000)
    if len(offsets) == len(order) and set(keys) <= set(order):
        raw.biases = raw.gains * np.array([offsets[order.index(key)] for key in keys])
    elif len(set(offsets)) == 1:
        raw.biases = raw.gains * offsets[0]
    elif offsets:
        raise InputError(f"{metadata} has {len(offsets)} offsets that match no bands. Give the value offset.")


def _set_bands(raw: Raw, keys: list[str], sensor: str) -> None:
    edges = {band_key(name): band for name, band in SENSORS[sensor].bands.items()}
    raw.nodata = 0
    if set(keys) <= set(edges):
        low, high = np.array([edges[key] for key in keys]).T
        raw.wavelengths, raw.widths, raw.wavelength_unit = (low + high) / 2, high - low, "nm"


def _untagged(raw: Raw) -> bool:
    return bool(np.all(np.asarray(raw.gains) == 1) and not np.any(raw.biases))


def _xml(path: Path) -> ElementTree.Element:
    try:
        return ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is damaged ({error}). Download the product again.") from None


def _numbers(root: ElementTree.Element, tag: str, path: Path) -> np.ndarray:
    try:
        return np.array([element.text for element in root.iterfind(f".//{{*}}{tag}")], float)
    except ValueError:
        raise InputError(f"{path} has a {tag} that is no number. Download the product again.") from None
