"""Telling a sensor's bands by their names, and their response to an HSI's bands."""

import re
from collections.abc import Sequence

import numpy as np

from fresco_bench.errors import InputError, unknown
from fresco_bench.io.sensor_bands import COLOURS as COLOURS
from fresco_bench.io.sensor_bands import SENSORS as SENSORS
from fresco_bench.io.sensor_bands import Sensor as Sensor

_DECORATION = re.compile(r"[(\[].*|[\d.]+ ?nm|(?<![a-z])(band|channel|response|srf|rsr|sr)(?![a-z])")
_SYNONYMS = {
    **{"r": "red", "g": "green", "b": "blue", "re": "rededge", "greenii": "green", "panchromatic": "pan"},
    **dict.fromkeys(("n", "ir", "nearir", "infrared", "nearinfrared"), "nir"),
    **dict.fromkeys(("coastalblue", "coastalaerosol", "aerosol"), "coastal"),
}


def band_key(name: str) -> str:
    """One spelling for a band's name.

    >>> [band_key(name) for name in ("B02", "b8a", "4", "Red Edge")]
    ['b2', 'b8a', 'b4', 'rededge']
    """
    return re.sub(r"^b?0*(?=\d)", "b", re.sub(r"[\s_-]", "", name.lower()))


def band_token(name: str) -> str | None:
    """The band's number within a longer name.

    >>> band_token("SR_B4"), band_token("b8a (865 nm)"), band_token("Band 4")
    ('B4', 'B8A', None)
    """
    tokens = re.findall(r"(?:^|(?<=[_.\- /]))B\d{1,3}A?(?=$|[_.\- ,(])", name.upper())
    return tokens[-1] if tokens else None


def colour_of(name: str) -> str | None:
    """The common name of the band that a label describes.

    >>> [colour_of(name) for name in ("Near Infrared", "R", "Blue (490 nm)", "red_edge band", "Band 4")]
    ['nir', 'red', 'blue', 'rededge', None]
    """
    key = band_key(_DECORATION.sub("", name.lower()))
    key = _SYNONYMS.get(key, key)
    return key if key in (*COLOURS, "pan") else None


def own_key(name: str, sensor: str | None) -> str:
    """The `band_key` of the sensor's band that a name stands for, be it a colour or a longer name."""
    key = band_key(band_token(name) or colour_of(name) or name)
    colours = SENSORS[sensor.lower()].colours if sensor and sensor.lower() in SENSORS else {}
    return band_key(colours.get(key, key))


def telling(names: Sequence[str] | None) -> bool:
    """Whether names say which bands these are, as `B4` and `red` do and `Band 4` does not."""
    return any(band_token(name) or colour_of(name) for name in names or ())


def sensor_of(names: Sequence[str]) -> str | None:
    """The one sensor that has a usual product of just these numbered bands, if no mere counting would give them."""
    keys = {own_key(name, None) for name in names}
    numbers = sorted(int(key[1:]) if key[1:].isdigit() else 0 for key in keys)
    if not all(map(band_token, names)) or ((np.diff(numbers) == 1).all() and 0 not in numbers):
        return None
    fitting = [
        name for name, each in SENSORS.items() if any(keys == set(p.lower().split()) for p in each.products)
    ]
    return fitting[0] if fitting and all(alike(name, fitting[0]) for name in fitting) else None


def alike(first: str, second: str) -> bool:
    """Whether two sensors are of one series, as Sentinel-2A and 2B are."""
    return SENSORS[first.lower()].products == SENSORS[second.lower()].products


def matched(labels: Sequence[str], names: Sequence[str], sensor: str | None, source: str) -> list[int]:
    """For each band's name, the place of the same band among the labels; nothing if they do not say.

    >>> matched(["B2", "B3", "B4", "B8"], ["Red", "NIR", "Blue"], None, "")
    [2, 3, 0]
    """
    sensor = sensor or sensor_of(names) or sensor_of(labels)
    held, wanted = ([own_key(name, sensor) for name in group] for group in (labels, names))
    places = [held.index(key) if held.count(key) == wanted.count(key) == 1 else None for key in wanted]
    spare = [place for place in range(len(held)) if place not in places]
    if all(place is None for place in places):
        return []
    if None in places and len(held) != len(wanted):
        raise InputError(
            f"{source} has no curve for the MSI's {names[places.index(None)]} among {', '.join(labels)}. "
            "Label one so, or leave that band out with --bands."
        )
    return [spare.pop(0) if place is None else place for place in places]


def choose_bands(
    sensor: str,
    wanted: Sequence[str] | None = None,
    count: int | None = None,
    names: Sequence[str] | None = None,
    wavelengths_nm: np.ndarray | None = None,
) -> dict[str, tuple[float, float]]:
    """The `wanted` bands; else those that a file's `names` or wavelengths give; else the usual `count` bands."""
    if sensor.lower() not in SENSORS:
        raise unknown("sensor", sensor, SENSORS)
    found = SENSORS[sensor.lower()]
    known = {band_key(name): name for name in found.bands}
    if not wanted and names and all(own_key(name, sensor) in known for name in names):
        wanted = names
    elif not wanted and telling(names):
        raise InputError(
            f"The MSI calls its bands {', '.join(names or ())}, which are not all bands of {sensor}. Check "
            f"--sensor, or pick from {', '.join(found.bands)} with --bands."
        )
    elif not wanted and wavelengths_nm is not None:
        wanted = [_band_at(centre, sensor) for centre in wavelengths_nm]
    if not wanted:
        fitting = [bands.split() for bands in found.products if count in (None, len(bands.split()))]
        if not fitting:
            raise InputError(
                f"No usual {sensor} product has {count} bands. Name them in order with --bands, "
                f"from: {', '.join(found.bands)}."
            )
        wanted = fitting[0]
    for name in wanted:
        if own_key(name, sensor) not in known:
            raise unknown(f"{sensor} band", name, found.bands)
    chosen = {band: found.bands[band] for band in (known[own_key(name, sensor)] for name in wanted)}
    if len(chosen) != (count or len(wanted)):
        raise InputError(
            f"The MSI has {count or len(wanted)} bands, but --bands names {len(chosen)} different ones."
        )
    return chosen


def _band_at(centre: float, sensor: str) -> str:
    bands = SENSORS[sensor.lower()].bands
    covering = [name for name, (low, high) in bands.items() if low <= centre <= high]
    if not covering:
        raise InputError(
            f"The MSI has a band at {centre:g} nm, and {sensor} has none. Check --sensor, or give --bands."
        )
    return min(covering, key=lambda name: abs(sum(bands[name]) / 2 - centre))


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
