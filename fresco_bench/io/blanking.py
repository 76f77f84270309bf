"""Finding bad bands and nodata pixels, and setting them to NaN."""

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io._fill import smeared, undeclared_fill
from fresco_bench.io.bands import runs
from fresco_bench.io.raw import Guess, Raw, window_of
from fresco_bench.lazy import strips
from fresco_bench.system.resources import FEW_BANDS, release

FILL_VALUES = (-32768.0, -9999.0)
"""Taken as nodata even if the file does not say so."""


def blank(data: np.ndarray, raw: Raw, source: str, nodata: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Set bad bands and then nodata pixels to NaN, in place. Returns which bands and which pixels are good."""
    rows, columns, _ = data.shape
    good, gaps = _survey(data, raw, nodata)
    if not good.any():
        raise InputError(f"{source} holds only nodata and bad bands. Check the file and its nodata value.")
    valid = np.ones((rows, columns), bool)
    for (window, strip), gapped in zip(strips(data), gaps, strict=True):
        if (gapped & good).any():
            absent = ~np.isfinite(strip) & good
            valid[window] = ~absent.any(2)
            if nodata is None:
                _refuse_stray_nan(strip, good, window.start, source)
            strip[~valid[window]] = np.nan
        if not good.all():
            np.copyto(strip, np.nan, where=~good)
        release(data)
    if not valid.any():
        raise InputError(
            f"No pixel of {source} has a value in all good bands. Name those with gaps in --bad-bands."
        )
    if raw.lossy and nodata in (0, 255) and not valid.all():
        _leave_out(data, valid, smeared(data, good, ~valid, nodata))
    if not raw.keep_fill and (found := undeclared_fill(data, good, valid, raw.lossy)):
        value, fill = found
        _leave_out(data, valid, fill)
        raw.notes.append(
            Guess(
                f"{source}: took its border of {value:g} in every band, {np.count_nonzero(fill):,} pixels, as "
                "nodata that no tag declares. --keep-fill keeps it."
            )
        )
    if not good.all():
        raw.notes.append(
            f"{source}: set aside bands {runs(np.flatnonzero(~good))} (from 0) as bad, empty or constant."
        )
    if empty := valid.size - np.count_nonzero(valid):
        raw.notes.append(f"{source}: {empty:,} of {valid.size:,} pixels are nodata.")
    return good, valid


def _leave_out(data: np.ndarray, valid: np.ndarray, fill: np.ndarray) -> None:
    for window, strip in strips(data):
        strip[fill[window]] = np.nan
    valid &= ~fill


def _survey(data: np.ndarray, raw: Raw, nodata: float | None) -> tuple[np.ndarray, list[np.ndarray]]:
    """Which bands are good, and which have gaps in each strip. Declared nodata becomes -inf, other gaps NaN."""
    _, columns, bands = data.shape
    # Among many bands a lone 0 is a dark value, so 0 means nodata only if the whole pixel is.
    whole_zeros = nodata == 0 and bands > FEW_BANDS
    fills = [*FILL_VALUES, *([] if nodata is None or whole_zeros else [nodata])]
    counts, low, high, gaps = np.zeros(bands, int), np.full(bands, np.inf), np.full(bands, -np.inf), []
    for window, strip in strips(data):
        least, most = strip.min(0).min(0), strip.max(0).max(0)
        count = np.full(bands, strip.size // bands)
        if not (finite := np.isfinite([least, most]).all()):
            strip[np.isinf(strip)] = np.nan
        missing = [
            strip == fill for fill in fills if not (finite and (fill < least.min() or fill > most.max()))
        ]
        if whole_zeros:
            missing.append(~((strip > 0) | ((strip < 0) & (strip > max(FILL_VALUES)))).any(2, keepdims=True))
        if raw.valid is not None:
            missing.append(~window_of(raw.valid, window, slice(0, columns))[..., None])
        for places in (missing := [places for places in missing if places.any()]):
            np.copyto(strip, -np.inf, where=places)
        if missing or not finite:
            present = np.isfinite(strip)
            count = present.sum(0, dtype=np.int32).sum(0)
            least, most = (
                np.where(present, strip, np.inf).min(0).min(0),
                np.fmax.reduce(np.fmax.reduce(strip)),
            )
        counts, low, high = counts + count, np.fmin(low, least), np.fmax(high, most)
        gaps.append(count < strip.size // bands)
        release(data)
    good = counts > counts.max() / 2
    if raw.good_bands is not None and len(raw.good_bands) == bands:
        good &= raw.good_bands
    if (good & (high > low)).any():
        good &= high > low
    return good, gaps


def _refuse_stray_nan(strip: np.ndarray, good: np.ndarray, first_row: int, source: str) -> None:
    if (partly := (np.isnan(strip) & good).any(2) & (np.isfinite(strip) & good).any(2)).any():
        row, column = np.argwhere(partly)[0] + [first_row, 0]
        raise InputError(
            f"{source} has NaN or infinity in some bands of the pixel at row {row}, column {column}, and "
            "declares no nodata value. Mend the file, or give --nodata nan to leave such pixels out."
        )
