"""From stored numbers to a cube: axes, bad bands, nodata, physical values and wavelengths, for every format."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.errors import InputError, unknown
from fresco_bench.io.axes import find_band_axis, without_batch_axis
from fresco_bench.io.bands import listed_bands, runs, settle_wavelengths
from fresco_bench.io.blanking import FILL_VALUES, blank
from fresco_bench.io.pixels import Pixels
from fresco_bench.io.raw import Guess, Raw, check_size
from fresco_bench.lazy import _copy, strips
from fresco_bench.system.resources import allocate, release

__all__ = ["BAND_AXES", "FILL_VALUES", "Overrides", "arrange", "interpret", "load", "runs"]

BAND_AXES = {"first": 0, "middle": 1, "last": 2}


@dataclass(frozen=True)
class Overrides:
    """What the user knows better than the file. See `read_cube`."""

    nodata: float | None = None
    band_axis: str | None = None
    value_scale: float | None = None
    value_offset: float | None = None
    wavelengths: Sequence[float] | np.ndarray | None = None
    bad_bands: str | Sequence[int | str] | None = None
    keep_fill: bool = False
    dark: Any = None
    white: Any = None


def interpret(raw: Raw, source: str, overrides: Overrides) -> Cube:
    """Apply all that the file and the user say, once."""
    return load(arrange(raw, source, overrides), source)


def arrange(raw: Raw, source: str, overrides: Overrides) -> Raw:
    """Settle all that needs no pass over the pixels. A part of the outcome may then be loaded."""
    if len(raw.stored.shape) == 4 and 1 in raw.stored.shape and not isinstance(raw.stored, Pixels):
        raw.stored = without_batch_axis(raw.stored)
    if raw.stored.dtype.kind not in "biuf" or len(raw.stored.shape) not in (2, 3):
        raise InputError(
            f"{source} holds {raw.stored.dtype} of shape {raw.stored.shape}. "
            "Give real numbers of shape (rows, columns, bands)."
        )
    if 0 in raw.stored.shape:
        check_size(source, raw.stored.shape)
    if overrides.wavelengths is not None:
        raw.wavelengths, raw.widths = np.asarray(overrides.wavelengths, float), None
        raw.wavelength_unit = None
    _settle_band_axis(raw, source, overrides.band_axis)
    settle_wavelengths(raw, source, overrides.wavelengths is not None)
    bands = raw.pixels.shape[2]
    if len(raw.band_names or ()) != bands:
        raw.band_names = None
    if raw.good_bands is None or len(raw.good_bands) != bands:
        raw.good_bands = np.ones(bands, bool)
    if overrides.bad_bands is not None:
        raw.good_bands = raw.good_bands & ~listed_bands(overrides.bad_bands, bands, raw.wavelengths)
    raw.keep_fill = overrides.keep_fill
    if overrides.nodata is not None:
        raw.nodata = overrides.nodata
    gains = raw.gains if overrides.value_scale is None else overrides.value_scale
    if not np.all(np.isfinite(gains) & (np.asarray(gains) != 0)):
        raise InputError(
            f"The scale of the values in {source} is 0 or not a number. Give another value scale."
        )
    offsets = raw.biases / np.asarray(raw.gains) if overrides.value_offset is None else overrides.value_offset
    raw.gains, raw.biases = gains, gains * offsets
    return raw


def load(raw: Raw, source: str) -> Cube:
    """Read the pixels of what `arrange` returned, a piece at a time, into one float32 image."""
    pixels = raw.pixels
    check_size(source, pixels.shape)
    data = _reusable(raw)
    with np.errstate(over="ignore"):
        if data is None:
            data = allocate(source, pixels.shape)
            for rows, columns, bands in pixels.pieces():
                _copy(
                    data[rows, columns, bands],
                    pixels.read(rows, columns, list(range(bands.start, bands.stop))),
                )
                release(data)
        good, valid = blank(data, raw, source, None if raw.nodata is None else float(np.float32(raw.nodata)))
    if not raw.unscaled:
        # Whole rows, because NumPy is slow along an axis of a few bands.
        gains, biases = (np.full(data.shape[1:], term, np.float32) for term in (raw.gains, raw.biases))
        for _, strip in strips(data):
            strip *= gains
            strip += biases
            release(data)
        raw.notes.append(
            f"{source}: values are the stored ones times {_span(raw.gains)}, plus {_span(raw.biases)}."
        )
    flagged = _flagged(raw, valid, source)
    return Cube(
        data,
        raw.wavelengths,
        raw.widths,
        raw.band_names,
        tuple(np.flatnonzero(~good).tolist()),
        raw.georeference,
        raw.units,
        raw.format,
        tuple(raw.files),
        tuple(raw.notes),
        flagged,
        raw.sensor,
    )


def _span(values: np.ndarray | float) -> str:
    low, high = np.min(values), np.max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _settle_band_axis(raw: Raw, source: str, wanted: str | None) -> None:
    if wanted is not None and wanted not in BAND_AXES:
        raise unknown("band axis", wanted, BAND_AXES)
    if isinstance(raw.stored, Pixels):
        if wanted not in (None, "first") and raw.format in ("geotiff", "picture"):
            check_size(source, raw.stored.shape)  # To GDAL the bands come first.
            planes = np.moveaxis(np.asarray(raw.stored), 2, 0)
            raw.stored, raw.band_axis, raw.valid, raw.flags = planes, BAND_AXES[str(wanted)], None, {}
            raw.gains, raw.biases = np.ravel(raw.gains)[0], np.ravel(raw.biases)[0]
    elif wanted is not None:
        raw.band_axis = BAND_AXES[wanted]
    elif raw.band_axis is None and len(raw.stored.shape) == 3:
        known = None if raw.wavelengths is None else len(raw.wavelengths)
        raw.band_axis, reason = find_band_axis(raw.stored, known)
        if raw.band_axis != 2:
            raw.notes.append(
                Guess(
                    f"{source}: took the {list(BAND_AXES)[raw.band_axis]} axis of {raw.stored.shape} as the bands, "
                    f"because {reason}. The band-axis flag overrides this."
                )
            )


def _reusable(raw: Raw) -> np.ndarray | None:
    """The stored array itself, if a copy would be no different."""
    stored = raw.stored
    if not (raw.owned and isinstance(stored, np.ndarray) and stored.ndim == 3 and raw.band_axis == 2):
        return None
    return (
        stored
        if stored.dtype == np.float32 and stored.flags.c_contiguous and stored.flags.writeable
        else None
    )


def _flagged(raw: Raw, valid: np.ndarray, source: str) -> np.ndarray | None:
    """Unite the product's flags, and say what share of the valid pixels each covers."""
    if not raw.flags:
        return None
    flagged, counts = np.zeros(valid.shape, bool), dict.fromkeys(raw.flags, 0)
    for rows, strip in strips(valid[..., None]):
        for name, mask in raw.flags.items():
            hits = mask(rows, slice(0, valid.shape[1])) & strip[..., 0]
            counts[name] += int(np.count_nonzero(hits))
            flagged[rows] |= hits
    if flagged.any():
        total = np.count_nonzero(valid)
        shares = ", ".join(f"{count / total:.1%} {name}" for name, count in counts.items() if count)
        raw.notes.append(f"{source}: its valid pixels are {shares}.")
    return flagged
