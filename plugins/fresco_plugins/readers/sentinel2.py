"""Sentinel-2 at levels 1C and 2A: as SAFE, as the tiles on AWS, or as COGs named by number or colour."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from fresco_bench import InputError
from fresco_bench.io.names import band_of, matching, visible
from fresco_bench.io.pixels import Mask, Pixels
from fresco_bench.io.raw import Guess, Raw
from fresco_bench.io.sensors import SENSORS, band_key, own_key
from fresco_plugins.readers import stac
from fresco_plugins.readers.shared import (
    BandFilesReader,
    first,
    holds_counts,
    is_set,
    read_xml,
    stack_reflective,
    xml_numbers,
)

SENSOR = "sentinel-2"
SATURATED = 65535
USUAL_OFFSET = -1000
"""Of every product since processing baseline 04.00, January 2022."""
IMPOSSIBLE_COUNTS, IMPOSSIBLE_SHARE = -300, 0.1
"""An offset is wrong if it puts this share of the pixels below a reflectance of -0.03. Dark water stays above."""
_ORDER = [band_key(name) for name in SENSORS[SENSOR].bands]
_XML = r"(MTD_MSIL\w+|product_metadata|product-metadata)\.xml"
_CLASSES = {"cloud": (8, 9), "cirrus": (10,), "shadow": (3,)}


class Sentinel2(BandFilesReader):
    """Sentinel-2 reflectance, with its offset and the clouds of SCL. By default the 10 m bands."""

    name = SENSOR
    metadata = rf"{_XML}|manifest\.safe|MTD_TL\.xml|.*\.json"

    def band_files(self, folder: Path) -> list[Path]:
        images = _images(folder)
        bands = {
            path: band for path in images if (band := band_of(path.stem)) and "MSK_" not in path.name.upper()
        }
        files = [path for path, band in bands.items() if own_key(band, SENSOR) in _ORDER]
        stems = {re.sub(r"_\d0m$", "", path.stem.lower()) for path in images}
        certain = files and (
            any(re.search(r"(?i)T\d\d[A-Z]{3}_\d{8}T|^S2[A-D]_", path.name) for path in files)
            or stems & {"scl", "b8a", "rededge1", "rededge2", "rededge3"}
            or {"nir", "nir08"} <= stems
            or (len(files) == len(bands) and _numbered_as_esa_does(set(bands.values()), stems))
            or _product_xml(folder)
            or stac.find_item(folder, SENSOR)
        )
        return files if certain else []

    def read_bands(self, folder: Path, files: list[Path], wanted: Sequence[str] | None) -> Raw:
        item, xml = stac.find_item(folder, SENSOR), _product_xml(folder)
        hints = [*(path.resolve().name for path in _enclosing(folder)), files[0].name]
        hints += [str(item.properties.get("platform"))] if item else []
        hints += [read_xml(xml).findtext(".//{*}SPACECRAFT_NAME") or ""] if xml else []
        raw = stack_reflective(folder, files, wanted, satellite_of(hints))
        bands = list(raw.files)
        assets = [item.band(path) for path in bands] if item else [{}]
        if all("center_wavelength" in asset and "full_width_half_max" in asset for asset in assets):
            raw.wavelengths, raw.widths = np.array(
                [(a["center_wavelength"], a["full_width_half_max"]) for a in assets]
            ).T
            raw.wavelength_unit = "um" if raw.wavelengths.max() < 30 else "nm"
        raw.files += [path for path in (item and item.path, xml) if path]
        calibrate(raw, bands, folder, xml, item, assets)
        _add_flags(raw, folder)
        return raw


def satellite_of(hints: Sequence[str]) -> str:
    """Sentinel-2B's bands differ from 2A's by up to 20 nm."""
    return f"{SENSOR}b" if any(re.match(r"(?i)S2B_|sentinel.?2b", hint) for hint in hints) else SENSOR


def calibrate(
    raw: Raw, bands: list[Path], place: Path, xml: Path | None, item: stac.Item | None, assets: list[dict]
) -> None:
    """Make the counts reflectance, without those that mean nodata or saturation."""
    raw.nodata, raw.units = 0, "reflectance"
    if raw.stored.dtype.kind in "iu":
        raw.stored = raw.pixels.without(SATURATED)
    if holds_counts(raw):
        raw.gains, offsets = _from_xml(xml, raw) if xml else (1e-4, None)
        if item and (offsets is None or item.properties.get("earthsearch:boa_offset_applied")):
            offsets = _from_item(item, assets)
        raw.biases = raw.gains * _checked(offsets, bands, raw, place)


def flags_of_classes(scl: Pixels) -> dict[str, Mask]:
    return {name: scl.where(partial(np.isin, test_elements=values)) for name, values in _CLASSES.items()}


def _numbered_as_esa_does(bands: set[str], stems: set[str]) -> bool:
    """Bare names of two digits, such as B02, that are not just a count from 1."""
    bare = all(re.fullmatch(r"B\d\d", band) and band.lower() in stems for band in bands)
    return bare and len(bands) > 1 and bands != {f"B{number + 1:02}" for number in range(len(bands))}


def _is_inner(folder: Path) -> bool:
    """Whether it lies on the way from a product's top to its bands."""
    return (
        bool(re.fullmatch(r"(?i)GRANULE|IMG_DATA|R\d0m", folder.name))
        or folder.parent.name.upper() == "GRANULE"
    )


def _images(folder: Path) -> list[Path]:
    inner = [path for path in visible(folder) if _is_inner(path) and path.is_dir()]
    return matching(folder, r".*\.(tiff?|jp2)") + [image for path in inner for image in _images(path)]


def _enclosing(folder: Path) -> list[Path]:
    """The folder, and those of its product above it."""
    here = folder.resolve()
    return [folder, *_enclosing(here.parent)] if _is_inner(here) else [folder]


def _product_xml(folder: Path) -> Path | None:
    return next((path for place in _enclosing(folder) if (path := first(place, _XML))), None)


def _from_xml(xml: Path, raw: Raw) -> tuple[float, np.ndarray | float]:
    root = read_xml(xml)
    divisors, offsets = (
        np.concatenate([xml_numbers(root, tag, xml) for tag in tags])
        for tags in (
            ("BOA_QUANTIFICATION_VALUE", "QUANTIFICATION_VALUE"),
            ("BOA_ADD_OFFSET", "RADIO_ADD_OFFSET"),
        )
    )
    gain = 1 / (divisors[0] if len(divisors) and divisors[0] else 10_000)
    if len(offsets) == len(_ORDER):
        return gain, offsets[[_ORDER.index(own_key(name, SENSOR)) for name in raw.band_names or ()]]
    if len(set(offsets)) > 1:
        raise InputError(f"{xml} has {len(offsets)} offsets that match no bands. Download the product again.")
    return gain, offsets[0] if len(offsets) else 0.0


def _from_item(item: stac.Item, assets: list[dict]) -> np.ndarray | float | None:
    # Earth Search lists the offset even where it has taken it off the pixels.
    if item.properties.get("earthsearch:boa_offset_applied"):
        return 0.0
    if all("offset" in asset and asset.get("scale") for asset in assets):
        return np.round([asset["offset"] / asset["scale"] for asset in assets])
    baseline = item.properties.get("s2:processing_baseline", item.properties.get("processing:version"))
    return None if baseline is None else float(USUAL_OFFSET * (str(baseline).zfill(5) >= "04.00"))


def _checked(
    offsets: np.ndarray | float | None, bands: list[Path], raw: Raw, folder: Path
) -> np.ndarray | float:
    """The stated offsets, unless the pixels rule them out: catalogues are known to misstate them."""
    from fresco_bench.io.formats import raster

    if offsets is None:
        raw.notes.append(
            Guess(
                f"Found no MTD_MSIL*.xml or STAC item in {folder}, so the offset is unknown and none is applied. "
                f"ESA's files since January 2022 need the value offset {USUAL_OFFSET}."
            )
        )
        return 0.0
    stated = float(np.ravel(offsets)[0])
    counts = raster.thumbnail(bands[0]).astype(float) if stated < 0 else np.zeros(0)
    counts = counts[counts > 0]
    if not len(counts) or stated >= (least := IMPOSSIBLE_COUNTS - np.quantile(counts, IMPOSSIBLE_SHARE)):
        return offsets
    taken = USUAL_OFFSET if least <= USUAL_OFFSET else 0
    raw.notes.append(
        Guess(
            f"{folder}: the stated offset of {stated:g} would make "
            f"{np.mean(counts + stated < 0):.0%} of {bands[0].name} "
            f"negative, so {taken} is applied. The value-offset flag overrides this."
        )
    )
    return float(taken)


def _add_flags(raw: Raw, folder: Path) -> None:
    from fresco_bench.io.formats import raster

    places = _enclosing(folder)
    classes = [
        path
        for place in places[:2]
        for path in _images(place)
        if re.search(r"(?i)(^|_)SCL(_\d0m)?$", path.stem)
    ]
    masks = [
        path
        for place in (folder, places[-1])
        for depth in ("*", "*/*/*")
        for path in place.glob(f"{depth}/*CLASSI_B00.jp2")
    ]
    if classes:
        raw.flags = flags_of_classes(raster.layer(min(classes, key=lambda path: path.name), raw))
    elif masks:
        layers = raster.layer(masks[0], raw)
        raw.flags = {"cloud": layers.where(is_set, 0), "cirrus": layers.where(is_set, 1)}
    else:
        raw.notes.append(f"Found no SCL in {folder}, so its clouds are unknown.")
