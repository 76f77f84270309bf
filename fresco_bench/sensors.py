"""The bands of multispectral sensors, and their response to an HSI's bands."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fresco_bench.errors import InputError, unknown


@dataclass(frozen=True)
class Sensor:
    bands: dict[str, tuple[float, float]]
    """Where each band's response is half its peak, in nm."""
    products: tuple[str, ...]
    """The sets of bands that products usually hold. The first is the default."""


def _bands(names: str, edges: str) -> dict[str, tuple[float, float]]:
    pairs = (edge.split("-") for edge in edges.split())
    return {name: (float(low), float(high)) for name, (low, high) in zip(names.split(), pairs, strict=True)}


# Read from the curves that ESA, NASA and DigitalGlobe publish, as collected by ACOLITE.
_SENTINEL = Sensor(
    _bands(
        "B1 B2 B3 B4 B5 B6 B7 B8 B8A B9 B10 B11 B12",
        "433-452 460-524 543-577 650-679 698-711 734-747 774-792 783-887 855-874 936-954 1359-1388 1569-1658 "
        "2113-2286",
    ),
    (
        "B2 B3 B4 B8",
        "B4 B3 B2",
        "B5 B6 B7 B8A B11 B12",
        "B2 B3 B4 B5 B6 B7 B8 B8A B11 B12",
        "B1 B2 B3 B4 B5 B6 B7 B8 B8A B9 B11 B12",
        "B1 B2 B3 B4 B5 B6 B7 B8 B8A B9 B10 B11 B12",
    ),
)
_LANDSAT = Sensor(
    _bands(
        "B1 B2 B3 B4 B5 B6 B7 B8 B9",
        "435-450 453-512 533-590 636-673 851-878 1567-1651 2108-2294 504-675 1364-1383",
    ),
    ("B1 B2 B3 B4 B5 B6 B7", "B2 B3 B4 B5 B6 B7", "B2 B3 B4 B5", "B4 B3 B2", "B8"),
)
_WORLDVIEW = "coastal blue green yellow red rededge nir1 nir2"
_SWIR = "swir1 swir2 swir3 swir4 swir5 swir6 swir7 swir8"
_SUBSETS = ("blue green red nir1", "red green blue", "pan")
SENSORS = {
    **dict.fromkeys(("sentinel-2", "sentinel-2a", "sentinel-2b", "sentinel-2c"), _SENTINEL),
    **dict.fromkeys(("landsat-8", "landsat-9"), _LANDSAT),
    "worldview-2": Sensor(
        _bands(
            f"{_WORLDVIEW} pan", "402-453 448-508 512-581 589-627 630-688 704-743 773-890 862-954 464-800"
        ),
        (_WORLDVIEW, *_SUBSETS),
    ),
    "worldview-3": Sensor(
        _bands(
            f"{_WORLDVIEW} {_SWIR} pan",
            "403-449 452-510 511-579 585-623 631-689 704-742 771-891 863-948 1194-1225 1552-1591 1642-1680 "
            "1710-1750 2145-2184 2183-2224 2236-2284 2296-2365 459-800",
        ),
        (_WORLDVIEW, f"{_WORLDVIEW} {_SWIR}", *_SUBSETS),
    ),
    "quickbird": Sensor(
        _bands("blue green red nir pan", "450-510 500-590 625-685 760-870 530-920"),
        ("blue green red nir", "red green blue", "pan"),
    ),
    "ali": Sensor(
        _bands(
            "B1 B2 B3 B4 B5 B6 B7 B8 B9 B10",
            "501-676 432-451 452-513 529-603 631-689 775-805 844-888 1200-1289 1546-1730 2086-2362",
        ),
        ("B2 B3 B4 B5 B6 B7 B8 B9 B10", "B1"),
    ),
    # Nominal: cameras differ.
    "rgb": Sensor(_bands("red green blue", "580-670 495-585 420-505"), ("red green blue",)),
}


def band_key(name: str) -> str:
    """One spelling for a band's name.

    >>> [band_key(name) for name in ("B02", "b8a", "4", "Red Edge")]
    ['b2', 'b8a', 'b4', 'rededge']
    """
    return re.sub(r"^b?0*(?=\d)", "b", re.sub(r"[\s_-]", "", name.lower()))


def choose_bands(
    sensor: str,
    wanted: Sequence[str] | None = None,
    count: int | None = None,
    names: Sequence[str] | None = None,
) -> dict[str, tuple[float, float]]:
    """The `wanted` bands; else those a file `names`; else the usual product with `count` bands."""
    if sensor.lower() not in SENSORS:
        raise unknown("sensor", sensor, SENSORS)
    found = SENSORS[sensor.lower()]
    known = {band_key(name): name for name in found.bands}
    if not wanted and names and all(band_key(name) in known for name in names):
        wanted = names
    if not wanted:
        fitting = [bands.split() for bands in found.products if count in (None, len(bands.split()))]
        if not fitting:
            raise InputError(
                f"No usual {sensor} product has {count} bands. Name them in order with --bands, "
                f"from: {', '.join(found.bands)}."
            )
        wanted = fitting[0]
    for name in wanted:
        if band_key(name) not in known:
            raise unknown(f"{sensor} band", name, found.bands)
    chosen = {known[band_key(name)]: found.bands[known[band_key(name)]] for name in wanted}
    if len(chosen) != (count or len(wanted)):
        raise InputError(
            f"The MSI has {count or len(wanted)} bands, but --bands names {len(chosen)} different ones."
        )
    return chosen


def response_of(bands: dict[str, tuple[float, float]], wavelengths_nm: np.ndarray) -> np.ndarray:
    """The `(bands, wavelengths)` response of boxes with these edges. Rows sum to 1; any band order will do."""
    width = np.median(band_spacing(wavelengths_nm))
    low, high = np.array(list(bands.values())).T[..., None]
    shared = np.minimum(high, wavelengths_nm + width / 2) - np.maximum(low, wavelengths_nm - width / 2)
    weights = np.maximum(shared, 0) * band_spacing(wavelengths_nm)
    for (name, (start, end)), row in zip(bands.items(), weights, strict=True):
        if not row.any():
            raise InputError(
                f"The HSI has no good band within {start:g} to {end:g} nm, which MSI band {name} covers. "
                "Leave that band out with --bands, or check the HSI's wavelengths."
            )
    return weights / weights.sum(1, keepdims=True)


def band_spacing(wavelengths_nm: np.ndarray) -> np.ndarray:
    """The stretch of spectrum that each band stands for: less where detectors overlap, no more at a gap."""
    if len(wavelengths_nm) < 2:
        return np.ones(len(wavelengths_nm))
    order = np.argsort(wavelengths_nm)
    spacing = np.empty(len(order))
    spacing[order] = np.gradient(wavelengths_nm[order])
    return np.clip(spacing, 1e-3, 1.5 * np.median(spacing) + 1e-3)
