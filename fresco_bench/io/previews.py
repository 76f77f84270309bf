"""RGB renderings of cubes."""

from pathlib import Path

import numpy as np
from PIL import Image as Pillow

from fresco_bench.lazy import Image, strips

RGB_NM = (640.0, 550.0, 470.0)
PREVIEW_SIDE = 1600
"""A larger image is thinned to at most this many pixels a side."""


def rgb_bands(wavelengths_nm: np.ndarray | None, bands: int) -> tuple[int, int, int]:
    """The bands nearest to red, green and blue, or a false-colour triple if there are no such bands.

    >>> rgb_bands(np.arange(400, 701, 10), 31), rgb_bands(None, 100), rgb_bands(None, 1)
    ((24, 15, 7), (75, 50, 25), (0, 0, 0))
    """
    if wavelengths_nm is not None and np.isfinite(wavelengths_nm).any():
        distances = np.abs(np.asarray(wavelengths_nm, float) - np.array(RGB_NM)[:, None])
        if np.nanmin(distances, 1).max() < 60:
            red, green, blue = np.nanargmin(distances, 1).tolist()
            return red, green, blue
    return 3 * bands // 4, bands // 2, bands // 4


def stretch_limits(rgb: np.ndarray) -> np.ndarray:
    """The `(2, channels)` values to show as black and white: percentiles 1 and 99 of the valid pixels."""
    pixels = rgb[np.isfinite(rgb).all(-1)]
    return np.percentile(pixels, (1, 99), axis=0) if len(pixels) else np.array([[0.0], [1.0]])


def to_rgba(rgb: np.ndarray, limits: np.ndarray | None = None) -> np.ndarray:
    """Stretch three bands to 8 bits, with nodata transparent. Images to be compared share their `limits`."""
    low, high = stretch_limits(rgb) if limits is None else limits
    colours = np.nan_to_num(np.clip((rgb - low) / np.where(high > low, high - low, 1), 0, 1))
    return np.round(255 * np.dstack([colours, np.isfinite(rgb).all(-1)])).astype(np.uint8)


def save_preview(path: Path, image: Image, rgb_bands: tuple[int, int, int]) -> None:
    """Write three bands as a PNG, reading the image a strip at a time."""
    step = -(-max(image.shape[:2]) // PREVIEW_SIDE)
    parts = [strip[-rows.start % step :: step, ::step][..., list(rgb_bands)] for rows, strip in strips(image)]
    Pillow.fromarray(to_rgba(np.concatenate(parts))).save(path, "PNG", compress_level=1)
