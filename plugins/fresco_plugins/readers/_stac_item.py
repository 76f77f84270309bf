"""A STAC item that the user names, as a file or an address. Its assets are read where it says they are."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urljoin

import numpy as np

from fresco_bench import InputError, Reader
from fresco_bench.io._address import Address, is_address, shown
from fresco_bench.io.names import band_of, band_order, is_beside
from fresco_bench.io.raw import Raw
from fresco_bench.io.sensors import SENSORS, band_key, colour_of, own_key
from fresco_bench.plugin_host.reader import Request
from fresco_plugins.readers import hls, landsat, sentinel2, stac
from fresco_plugins.readers.shared import add_wavelengths, bits

_NO_DATA_ROLES = {"thumbnail", "overview", "visual", "metadata", "cloud", "data-mask", "saturation"}
_LONGEST_REFLECTIVE_UM = 3
_QUALITY = {"qa_pixel": landsat.QUALITY_BITS["QA_PIXEL"], "fmask": hls.FMASK_BITS}


class StacItem(Reader):
    """A STAC item: its cube or its bands, with their scale, wavelengths and clouds."""

    name = "stac"
    reads_addresses = True

    def recognises(self, path: Path) -> bool:
        if isinstance(path, Address):  # An item in a catalogue's API has no suffix.
            return path.suffix.lower() not in (".tif", ".tiff", ".jp2") and _item(path) is not None
        return path.suffix.lower() in (".json", ".geojson") and path.is_file() and _item(path) is not None

    def read(self, path: Path, request: Request) -> Raw:
        from fresco_bench.io.formats import folder, raster

        item = _item(path)
        assert item is not None
        images, sensor = _images(item), _sensor(item)
        bands = _bands(images, sensor)
        if len(bands) > 1:
            if sensor and not request.bands:  # As in the products' own folders.
                bands = {name: asset for name, asset in bands.items() if not _is_unusual(name, asset)}
            files = {name: [_link(item, asset)] for name, asset in bands.items()}
            _knock(next(iter(files.values()))[0])
            raw = folder.stack(path, files, request.bands, sensor)
            facts = [stac.bands_of(bands[name])[0] for name in raw.band_names or ()]
        else:
            asset = _cube(images, path)
            raw, facts = raster.read(_knock(_link(item, asset))), stac.bands_of(asset)
            sensor, facts = (
                None,
                facts if len(facts) == raw.pixels.shape[2] else facts[:1] * raw.pixels.shape[2],
            )
        if sensor and sensor.startswith(sentinel2.SENSOR):
            sentinel2.calibrate(raw, list(raw.files), path, None, item, facts)
        _describe(raw, facts, sensor)
        for key, asset in item.assets.items():
            if key.lower() == "scl":
                raw.flags = sentinel2.flags_of_classes(raster.layer(_link(item, asset), raw))
            elif flags := _QUALITY.get(key.lower()):
                quality = raster.layer(_link(item, asset), raw)
                raw.flags = {flag: quality.where(bits(*positions)) for flag, positions in flags.items()}
        raw.files.insert(0, path)
        return raw


def _item(path: Path) -> stac.Item | None:
    if isinstance(path, Address):
        return stac.parse_item(path.start(stac.LARGEST_ITEM_BYTES)[0], path)
    return stac.load_item(path)


def _knock(file: Path) -> Path:
    """GDAL would not say why a server refuses."""
    if isinstance(file, Address):
        file.start(1)
    return file


def _link(item: stac.Item, asset: dict[str, Any]) -> Path:
    """A remote item may name only addresses, and a local one also what lies beside it."""
    others = (each.get("href") for each in asset.get("alternate", {}).values())
    link = str(next(filter(is_address, (asset.get("href"), *others)), asset.get("href")))
    if isinstance(item.path, Address):
        link = urljoin(item.path.url, link)
    elif "://" not in link and is_beside(file := item.path.parent / unquote(link), item.path):
        return file
    if not is_address(link):
        raise InputError(
            f"{item.path} refers to {shown(link)}, which is neither an http(s) address nor beside it. "
            "Download the assets into one folder, and name that."
        )
    return Address(link).as_file()


def _images(item: stac.Item) -> dict[str, dict[str, Any]]:
    """The assets that hold measurements. Some catalogues list each as JPEG 2000 too, so those come last."""

    def kind(asset: dict[str, Any]) -> str:
        return f"{asset.get('type', '')} {shown(str(asset.get('href', '')))}".lower()

    return {
        key: asset
        for key, asset in sorted(item.assets.items(), key=lambda entry: "tif" not in kind(entry[1]))
        if re.search(r"image/(tiff|jp2|vnd.stac.geotiff)|\.(tiff?|jp2)$", kind(asset))
        and not _NO_DATA_ROLES & {*asset.get("roles", ()), key.lower()}
    }


def _sensor(item: stac.Item) -> str | None:
    if harmonised := re.search(r"(?i)hls\w?.?([ls])30", str(item.properties.get("collection"))):
        return "landsat-8" if harmonised[1].lower() == "l" else "hls-s30"
    if sentinel2.SENSOR in item.makers:
        return sentinel2.satellite_of([str(item.properties.get("platform"))])
    named = re.search(r"landsat-\d", item.makers)
    return (
        named[0]
        if named and named[0] in SENSORS and "mss" not in item.properties.get("instruments", ())
        else None
    )


def _bands(images: dict[str, dict[str, Any]], sensor: str | None) -> dict[str, dict[str, Any]]:
    """The assets that are one reflective band each, by wavelength."""
    found: dict[str, tuple[str, dict[str, Any]]] = {}
    known = [band_key(name) for name in SENSORS[sensor].bands] if sensor else []
    for key, asset in images.items():
        facts, *more = stac.bands_of(asset)
        names = [name for name in (key, facts.get("name"), facts.get("common_name")) if isinstance(name, str)]
        name = next((name for name in names if band_of(name) or colour_of(name)), None)
        name = name or (key if "center_wavelength" in facts else None)
        thermal = _LONGEST_REFLECTIVE_UM < facts.get("center_wavelength", 0) < 30
        if name and not more and not thermal and (not sensor or own_key(name, sensor) in known):
            found.setdefault(own_key(name, sensor), (name, asset))

    def place(key: str) -> tuple[Any, ...]:
        centre = known.index(key) if known else stac.bands_of(found[key][1])[0].get("center_wavelength", 0)
        return centre, band_order(key)

    return dict(found[key] for key in sorted(found, key=place))


def _is_unusual(name: str, asset: dict[str, Any]) -> bool:
    return (stac.bands_of(asset)[0].get("common_name") or colour_of(name)) in ("pan", "cirrus", "nir09")


def _cube(images: dict[str, dict[str, Any]], path: Path) -> dict[str, Any]:
    most = max((len(stac.bands_of(asset)) for asset in images.values()), default=0)
    rivals = [key for key, asset in images.items() if len(stac.bands_of(asset)) == most]
    if len(rivals) != 1:
        raise InputError(
            f"{path} has {'the images ' + ', '.join(rivals) if rivals else 'no GeoTIFF'} among its assets. "
            "Name the address of one GeoTIFF, or download the product."
        )
    return images[rivals[0]]


def _describe(raw: Raw, facts: list[dict[str, Any]], sensor: str | None) -> None:
    """Add what the files themselves do not say."""

    def each(key: str) -> np.ndarray | None:
        return np.array([band[key] for band in facts], float) if all(key in band for band in facts) else None

    if raw.unscaled and raw.stored.dtype.kind in "iu" and (gains := each("scale")) is not None:
        raw.gains, raw.biases = gains, np.array([band.get("offset", 0) for band in facts], float)
    if (fill := each("nodata")) is not None and (raw.nodata is None or np.isnan(raw.nodata)):
        raw.nodata = float(fill[0])
    if raw.wavelengths is None and (centres := each("center_wavelength")) is not None:
        raw.wavelengths, raw.widths = centres, each("full_width_half_max")
        raw.wavelength_unit = "um" if centres.max() < 30 else "nm"
    if raw.wavelengths is None and sensor:
        add_wavelengths(raw, sensor)
    names = tuple(str(band.get("common_name") or band.get("name") or "") for band in facts)
    if all(names) and len(set(names)) == len(names) and not sensor:
        raw.band_names = names if len(raw.files) == 1 else raw.band_names
