"""Fill that no tag declares: a border or wedge with one value in every band.

It differs from true black, or from saturation, in two ways. It takes a corner or much of a side of the image, and
the scene begins at its edge with a step, where a shadow would deepen gradually.
"""

from collections.abc import Callable

import numpy as np

from fresco_bench.lazy import strips

SCANNED_LINES, PROFILED_LINES = 256, 24
"""From each side of the image."""
FEWEST_PIXELS = 4
LEAST_SHARE, LEAST_SHARE_WITHIN_RANGE = 0.001, 0.01
"""Of an image with up to 4 bands, whose pixels may be equal by chance; more so at a value that is no extreme."""
PLATEAU = 0.7
"""Just past a step, the scene differs from the fill by at least this share of what it does further in."""
LEAST_STEP = 0.03
"""Of the scene's contrast with the fill. Dark water stays above it, and the noise of a black backdrop below."""
LEAST_TEXTURE = 0.1
"""The share of a scene's pixels that differ from the next. A mask or a chart has fewer, or is mostly one value."""
LOSSY_FLAT, LOSSY_RINGING, LOSSY_BLOCK = 8, 40, 8
"""In counts, how far JPEG moves fill inside it and near its edge; and in pixels, how far the latter reaches."""
LOSSY_MIXED = 2
"""So many of the scene's pixels take on the fill's colour, which JPEG stores at half the resolution."""

_SIDES: tuple[Callable[[np.ndarray], np.ndarray], ...] = (
    lambda image: image,
    lambda image: image[:, ::-1],
    lambda image: image.swapaxes(0, 1),
    lambda image: image.swapaxes(0, 1)[:, ::-1],
)
"""Views whose rows run inwards from each side."""
Outline = list[tuple[np.ndarray, np.ndarray]]
"""For each side, some of those rows and the first valid pixel of each."""


def undeclared_fill(
    data: np.ndarray, good: np.ndarray, valid: np.ndarray, lossy: bool
) -> tuple[float, np.ndarray] | None:
    """Its value and its pixels, if there is any."""
    outline = [_first_valid(side(valid)) for side in _SIDES]
    spectra = [side(data)[points][:, good] for side, points in zip(_SIDES, outline, strict=True)]
    edge = np.concatenate(spectra)
    values, counts = np.unique(edge[edge.min(1) == edge.max(1), 0], return_counts=True)
    for value in (0, 255) if lossy else values[np.argsort(-counts)[:2]]:
        hits = [np.abs(each - value).max(1) <= LOSSY_FLAT * lossy for each in spectra]
        if sum(map(np.count_nonzero, hits)) < FEWEST_PIXELS:
            continue
        starts = [(lines[hit], firsts[hit]) for (lines, firsts), hit in zip(outline, hits, strict=True)]
        margin = _margin_of_step(data, good, starts, value, lossy)
        if margin is None:
            continue
        fill = _region(data, good, outline, value, lossy, margin)
        if fill is not None and (valid & ~fill).any():
            return float(value), fill & valid
    return None


def _first_valid(valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    lines = _spread(np.arange(len(valid)), SCANNED_LINES)
    lines = lines[valid[lines].any(1)]
    return lines, valid[lines].argmax(1)


def _spread(items: np.ndarray, most: int) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(len(items), most)).astype(int)]


def _margin_of_step(
    data: np.ndarray, good: np.ndarray, starts: Outline, value: float, lossy: bool
) -> int | None:
    """None unless the scene begins with a step; else how many of its pixels are mixed with the fill."""
    steps, scene, flat = [], [], LOSSY_RINGING * lossy
    for side, (lines, _) in zip(_SIDES, starts, strict=True):
        for line in _spread(lines, PROFILED_LINES):
            contrast = np.abs(side(data)[line][:, good].astype(float) - value).max(1)
            contrast = contrast[np.isfinite(contrast)]
            if (beyond := contrast > flat).any():
                around = beyond.argmax() + np.array([-3, 0, 1, 5])
                steps.append(contrast[np.clip(around, 0, len(contrast) - 1)])
                scene.append(contrast[beyond])
    if not steps:
        return None
    (before, first, near, far), contrast = np.median(steps, 0), np.concatenate(scene)
    abrupt = near > PLATEAU * far and before < (1 - PLATEAU) * near
    textured = np.count_nonzero(np.diff(contrast)) > LEAST_TEXTURE * len(contrast)
    textured &= np.unique(contrast, return_counts=True)[1].max() < len(contrast) / 2
    if not (abrupt and textured and near > LEAST_STEP * np.quantile(contrast, 0.95)):
        return None
    return int(first < PLATEAU * near)


def _region(
    data: np.ndarray, good: np.ndarray, outline: Outline, value: float, lossy: bool, margin: int
) -> np.ndarray | None:
    """All pixels of this value that are connected to the outline, if one such region is a border or wedge."""
    from scipy import ndimage

    labels, count = ndimage.label(_near(data, good, value, LOSSY_FLAT * lossy))
    shares = np.array(
        [
            np.bincount(side(labels)[points], minlength=count + 1) / len(points[0])
            for side, points in zip(_SIDES, outline, strict=True)
        ]
    )
    shares[:, 0] = 0
    anchored = ((shares > 0).sum(0) > 1) | (shares.max(0) >= 0.5)
    least = float(FEWEST_PIXELS)
    if good.sum() <= 4:
        band = data[..., good.argmax()]
        extreme = lossy or value in (0, np.fmin.reduce(band, None), np.fmax.reduce(band, None))
        least = max(least, labels.size * (LEAST_SHARE if extreme else LEAST_SHARE_WITHIN_RANGE))
    if np.count_nonzero(anchored[labels]) < least:
        return None
    fill = (shares.max(0) > 0)[labels]
    if lossy:  # Whole blocks of fill come through exactly. A dark backdrop is only near black.
        exact = np.count_nonzero(_near(data, good, value, 0) & fill) > np.count_nonzero(fill) / 2
        return smeared(data, good, fill, value) if exact else None
    return ndimage.maximum_filter(fill, 2 * margin + 1) if margin else fill


def smeared(data: np.ndarray, good: np.ndarray, fill: np.ndarray, value: float) -> np.ndarray:
    """Fill, with the pixels along its edge that lossy compression has moved off its value or mixed with it."""
    from scipy import ndimage

    core = ndimage.binary_opening(fill, border_value=1) & fill
    grown = ndimage.binary_dilation(
        core, iterations=LOSSY_BLOCK, mask=fill | _near(data, good, value, LOSSY_RINGING)
    )
    return fill | ndimage.maximum_filter(grown, 2 * LOSSY_MIXED + 1)


def _near(data: np.ndarray, good: np.ndarray, value: float, tolerance: float) -> np.ndarray:
    near = np.empty(data.shape[:2], bool)
    for rows, strip in strips(data):
        hits = np.abs(strip[..., good.argmax()] - value) <= tolerance
        hits[hits] = (np.abs(strip[hits][:, good] - value) <= tolerance).all(1)
        near[rows] = hits
    return near
