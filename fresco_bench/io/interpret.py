"""From stored numbers to a cube: axes, bad bands, nodata, physical values and wavelengths, for every format."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.errors import InputError, unknown
from fresco_bench.io.axes import find_band_axis
from fresco_bench.io.raw import Raw, check_size
from fresco_bench.lazy import strips

BAND_AXES = {"first": 0, "middle": 1, "last": 2}
FILL_VALUES = (-32768.0, -9999.0)
"""Taken as nodata even if the file does not say so."""


@dataclass(frozen=True)
class Overrides:
    """What the user knows better than the file. See `read_cube`."""

    nodata: float | None = None
    band_axis: str | None = None
    value_scale: float | None = None
    value_offset: float | None = None
    wavelengths: Sequence[float] | np.ndarray | None = None


def interpret(raw: Raw, source: str, overrides: Overrides) -> Cube:
    """Apply all that the file and the user say, once."""
    if raw.stored.dtype.kind not in "biuf" or raw.stored.ndim not in (2, 3):
        raise InputError(
            f"{source} holds {raw.stored.dtype} of shape {raw.stored.shape}. "
            "Give real numbers of shape (rows, columns, bands)."
        )
    check_size(source, raw.stored.shape)
    if overrides.wavelengths is not None:
        raw.wavelengths, raw.widths, raw.wavelength_unit = (
            np.asarray(overrides.wavelengths, float),
            None,
            None,
        )
    with np.errstate(over="ignore"):
        stored = _bands_last(raw, source, overrides.band_axis)
        data = np.array(
            stored, np.float32, order="C", copy=None if raw.owned and stored.flags.writeable else True
        )
        nodata = raw.nodata if overrides.nodata is None else overrides.nodata
        good = _blank(data, raw, source, None if nodata is None else float(np.float32(nodata)))

    gains = raw.gains if overrides.value_scale is None else overrides.value_scale
    if not np.all(np.isfinite(gains) & (np.asarray(gains) != 0)):
        raise InputError(
            f"The scale of the values in {source} is 0 or not a number. Give another value scale."
        )
    biases = gains * (
        raw.biases / np.asarray(raw.gains) if overrides.value_offset is None else overrides.value_offset
    )
    if np.any(np.asarray(gains) != 1) or np.any(biases):
        data *= np.asarray(gains, np.float32)
        data += np.asarray(biases, np.float32)
        raw.notes.append(f"{source}: values are the stored ones times {_span(gains)}, plus {_span(biases)}.")
    wavelengths, widths = _in_nanometres(raw, source, data.shape[2], overrides.wavelengths is not None)
    return Cube(
        data,
        wavelengths,
        widths,
        raw.band_names if len(raw.band_names or ()) == data.shape[2] else None,
        tuple(np.flatnonzero(~good).tolist()),
        raw.georeference,
        raw.units,
        raw.format,
        tuple(raw.files),
        tuple(raw.notes),
    )


def runs(numbers: Sequence[int] | np.ndarray) -> str:
    """
    >>> runs([1, 2, 3, 7])
    '1-3, 7'
    """
    groups = np.split(np.asarray(numbers), np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{group[0]}-{group[-1]}" if len(group) > 1 else f"{group[0]}" for group in groups)


def _span(values: np.ndarray | float) -> str:
    low, high = np.min(values), np.max(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _bands_last(raw: Raw, source: str, wanted: str | None) -> np.ndarray:
    if wanted is not None and wanted not in BAND_AXES:
        raise unknown("band axis", wanted, BAND_AXES)
    if raw.stored.ndim == 2:
        return raw.stored[..., None]
    axis = raw.band_axis if wanted is None else BAND_AXES[wanted]
    if axis is None:
        axis, reason = find_band_axis(raw.stored, None if raw.wavelengths is None else len(raw.wavelengths))
        if axis != 2:
            raw.notes.append(
                f"{source}: took the {list(BAND_AXES)[axis]} axis of {raw.stored.shape} as the bands, because "
                f"{reason}. The band-axis flag overrides this."
            )
    return np.moveaxis(raw.stored, axis, 2)


def _blank(data: np.ndarray, raw: Raw, source: str, nodata: float | None) -> np.ndarray:
    """Set bad bands and then nodata pixels to NaN, in place. Returns which bands are good."""
    rows, columns, bands = data.shape
    fills = [*FILL_VALUES, *([] if nodata is None else [nodata])]
    counts, low, high = np.zeros(bands, int), np.full(bands, np.inf), np.full(bands, -np.inf)
    for window, strip in strips(data):
        missing = np.isin(strip, fills) if nodata != 0 or bands <= 16 else _zero_pixels(strip)
        if raw.valid is not None:
            missing |= ~raw.valid[window, :, None]
        # Until the bad bands are known, -inf marks what is declared nodata, and NaN what is not.
        strip[~np.isfinite(strip)] = np.nan
        strip[missing] = -np.inf
        finite = np.isfinite(strip)
        counts += finite.sum((0, 1))
        low, high = (
            np.fmin(low, strip.min((0, 1), where=finite, initial=np.inf)),
            np.fmax(high, np.fmax.reduce(strip, (0, 1))),
        )
    good = counts > counts.max() / 2
    if raw.good_bands is not None and len(raw.good_bands) == bands:
        good &= raw.good_bands
    if (good & (high > low)).any():
        good &= high > low
    if not good.any():
        raise InputError(f"{source} holds only nodata and bad bands. Check the file and its nodata value.")

    blank = 0
    for window, strip in strips(data):
        absent = ~np.isfinite(strip[..., good])
        if nodata is None and (partly := np.isnan(strip[..., good]).any(2) & ~absent.all(2)).any():
            row, column = np.argwhere(partly)[0] + [window.start, 0]
            raise InputError(
                f"{source} has NaN or infinity in some bands of the pixel at row {row}, column {column}, and "
                "declares no nodata value. Mend the file, or give --nodata nan to leave such pixels out."
            )
        strip[..., ~good] = strip[absent.any(2)] = np.nan
        blank += int(absent.any(2).sum())
    if blank == rows * columns:
        raise InputError(
            f"No pixel of {source} has a value in all good bands. Mark the bands with gaps as bad."
        )
    if not good.all():
        raw.notes.append(
            f"{source}: set aside bands {runs(np.flatnonzero(~good))} (from 0) as bad, empty or constant."
        )
    if blank:
        raw.notes.append(f"{source}: {blank:,} of {rows * columns:,} pixels are nodata.")
    elif nodata is None and bands > 4 and not data[:: max(rows - 1, 1), :: max(columns - 1, 1), good].any():
        raw.notes.append(f"{source}: its corners are 0 in every band. If that is nodata, give --nodata 0.")
    return good


def _zero_pixels(strip: np.ndarray) -> np.ndarray:
    """Among many bands a lone 0 is a dark value, so 0 means nodata only if the whole pixel is."""
    return np.isin(strip, FILL_VALUES) | ~np.nan_to_num(strip).any(2, keepdims=True)


def _in_nanometres(
    raw: Raw, source: str, bands: int, given: bool
) -> tuple[np.ndarray | None, np.ndarray | None]:
    if raw.wavelengths is None:
        return None, None
    values, unit = np.asarray(raw.wavelengths, float).ravel(), (raw.wavelength_unit or "").strip().lower()
    if len(values) != bands or not np.isfinite(values).all() or values.max() <= 0 or unit == "index":
        fault = f"{source} has {bands} bands, and its {len(values)} wavelengths do not fit them"
        if given:
            raise InputError(f"{fault}. Give one for each band.")
        raw.notes.append(f"{fault}, so they are ignored.")
        return None, None
    if unit.startswith(("wavenumber", "cm")):
        return 1e7 / values, None
    factor = 1e9 if values.max() < 1e-4 else 1000 if values.max() < 30 else 1
    name, spellings = {
        1: ("nanometres", ("n",)),
        1000: ("micrometres", ("mic", "um", "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")),
        1e9: ("metres", ("m",)),
    }[factor]
    if not unit.startswith(spellings):
        raw.notes.append(f"{source}: inferred from their size that the wavelengths are in {name}.")
    widths = (
        None if raw.widths is None or len(raw.widths) != bands else np.asarray(raw.widths, float) * factor
    )
    return values * factor, widths
