"""RGB renderings of cubes."""

import zlib
from pathlib import Path

import numpy as np
from PIL import Image as Pillow

from fresco_bench.lazy import Image, strips

RGB_NM = (640.0, 550.0, 470.0)
PREVIEW_SIDE = 1600
"""A larger image is thinned to at most this many pixels a side."""
_STRETCHED_PIXELS = 250_000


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
    step = 1 + int(np.sqrt(rgb[..., 0].size / _STRETCHED_PIXELS))
    pixels = _finite(rgb[::step, ::step])
    pixels = pixels if len(pixels) > _STRETCHED_PIXELS / 100 else _finite(rgb)
    return np.percentile(pixels, (1, 99), axis=0) if len(pixels) else np.array([[0.0], [1.0]])


def _finite(rgb: np.ndarray) -> np.ndarray:
    return rgb[np.isfinite(rgb).all(-1)]


def to_rgba(rgb: np.ndarray, limits: np.ndarray | None = None) -> np.ndarray:
    """Stretch three bands to 8 bits, with nodata transparent. Images to be compared share their `limits`."""
    low, high = stretch_limits(rgb) if limits is None else limits
    low, gain = np.broadcast_arrays(low, 255 / np.where(high > low, high - low, 1), np.empty(3))[:2]
    rgba, valid = np.empty((*rgb.shape[:2], 4), np.uint8), np.ones(rgb.shape[:2], bool)
    for channel, band in enumerate(np.moveaxis(rgb, 2, 0)):
        levels = (band - float(low[channel])) * float(gain[channel])
        rgba[..., channel] = np.rint(np.minimum(np.fmax(levels, 0), 255))
        valid &= np.isfinite(band)
    rgba[..., 3] = np.uint8(255) * valid
    return rgba


def save_preview(path: Path, image: Image, rgb_bands: tuple[int, int, int]) -> None:
    """Write three bands as a PNG, reading the image a strip at a time."""
    step = -(-max(image.shape[:2]) // PREVIEW_SIDE)
    parts = [strip[-rows.start % step :: step, ::step][..., list(rgb_bands)] for rows, strip in strips(image)]
    Pillow.fromarray(to_rgba(np.concatenate(parts))).save(
        path, "PNG", compress_level=1, compress_type=zlib.Z_RLE
    )
