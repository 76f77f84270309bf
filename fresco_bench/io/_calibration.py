"""Flat-field calibration of a push-broom scan: R = (counts - dark) / (white - dark), by column and band."""

from dataclasses import replace

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io.blanking import FILL_VALUES
from fresco_bench.io.raw import Guess, Raw, check_size

Reference = tuple[Raw, str] | None
"""With its name."""

LEAST_LIVE_SHARE = 0.5
"""A band is bad if white exceeds dark in fewer of its columns. In any other, a dead element takes a neighbour."""


def calibrated(raw: Raw, name: str, dark: Reference, white: Reference) -> Raw:
    """Without a white reference, only the dark current is taken off."""
    pixels, nodata, gains, biases = raw.pixels, raw.nodata, raw.gains, raw.biases
    frame = pixels.shape[1:]
    low = _mean_line(*dark, frame, name) if dark else np.zeros(frame)
    span = _mean_line(*white, frame, name) - low if white else np.where(np.isnan(low), np.nan, 1)
    live = span > 0
    good = live.mean(0) >= LEAST_LIVE_SHARE
    if good.mean() < LEAST_LIVE_SHARE:
        raise InputError(
            f"The white reference of {name} is no brighter than the dark one. Check --dark and --white."
        )
    span = np.where(live, span, np.inf)
    slope, shift = (np.nan_to_num(term / span).astype(np.float32) for term in (gains, biases - low))
    stand_in = _nearest_live(live | ~good)
    mended = not (live | ~good).all()

    def read(rows: slice, columns: slice, bands: list[int]) -> np.ndarray:
        across = slice(0, frame[0]) if mended else columns
        counts = pixels.read(rows, across, bands)
        values = counts * slope[across, bands] + shift[across, bands]
        values[np.isin(counts, [*FILL_VALUES, np.nan if nodata is None else nodata])] = FILL_VALUES[0]
        return np.take_along_axis(values, stand_in[None, columns][..., bands], 1) if mended else values

    references = [each for each in (dark, white) if each]
    outcome = "reflectance" if white else "counts above the dark current"
    note = f"{name}: calibrated by {' and '.join(label for _, label in references)}, to {outcome}."
    if mended:
        note += f" {np.count_nonzero(~live & good):,} dead detector elements took their neighbours' values."
    return replace(
        raw,
        stored=replace(pixels, dtype=np.dtype(np.float32), read=read),
        band_axis=2,
        gains=1.0,
        biases=0.0,
        nodata=None if nodata is None else np.nan,
        good_bands=good if raw.good_bands is None else raw.good_bands & good,
        units="reflectance" if white else raw.units,
        files=raw.files + [file for reference, _ in references for file in reference.files],
        notes=[*raw.notes, Guess(note) if raw.references or mended else note],
    )


def _mean_line(reference: Raw, label: str, frame: tuple[int, ...], name: str) -> np.ndarray:
    """The `(columns, bands)` mean over its lines. A 2-D array is that line already."""
    pixels = reference.pixels
    check_size(label, pixels.shape)
    if pixels.shape == (*frame, 1):
        return np.asarray(pixels)[..., 0] * reference.gains + reference.biases
    if pixels.shape[1:] not in (frame, (1, frame[1])):
        raise InputError(
            f"{label} has {pixels.shape[1]} columns and {pixels.shape[2]} bands, but {name} has {frame[0]} and "
            f"{frame[1]}. Give a reference that was taken with the same binning."
        )
    total, count = np.zeros((2, *pixels.shape[1:]))
    for rows, columns, bands in pixels.pieces():
        values = pixels.read(rows, columns, list(range(bands.start, bands.stop)))
        present = np.isfinite(values) & (values != reference.nodata)
        total[columns, bands] += values.sum(0, float, where=present)
        count[columns, bands] += present.sum(0)
    return np.broadcast_to(total / np.where(count, count, np.nan) * reference.gains + reference.biases, frame)


def _nearest_live(live: np.ndarray) -> np.ndarray:
    """For each element, the nearest live column of its band."""
    columns = np.arange(len(live))[:, None]
    before = np.maximum.accumulate(np.where(live, columns, -len(live)))
    after = np.minimum.accumulate(np.where(live, columns, 2 * len(live))[::-1])[::-1]
    return np.where(columns - before <= after - columns, before, after)
