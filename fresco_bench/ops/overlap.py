"""What a registered MSI shows of the HSI's area, how its sensor relates to the HSI's, and where they disagree."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fresco_bench.lazy import LazyImage, Tile, stored, tiled, widened
from fresco_bench.ops.blur import DETAIL_SIGMA, USUAL_SIGMA, Blur, Reduction, fit_blur
from fresco_bench.ops.change import disagreement
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.masks import fullest_window
from fresco_bench.ops.pose import Pose, inside, tile_grid
from fresco_bench.ops.regression import Sensor
from fresco_bench.ops.vca import principal_axes
from fresco_bench.ops.warp import Sampler
from fresco_bench.pair import Pair

COVERED = 0.97
"""An HSI pixel is shared if the MSI covers this much of its blur."""
RIM_MISFIT, HALF_COVERED = 3.0, 0.4
"""The looser the match, the less a pixel loses by being only partly covered, and the less of it need be."""
FEWEST_SHARED = 12
BETTER_SENSOR = 0.4
"""A fitted response replaces a given one if it leaves less than this share of its misses."""
ROUNDING = 1e-4
SENSOR_PIXELS = 20_000
PIXELS_PER_AXIS, MOST_AXES = 12, 20
"""A response is fitted in the HSI's leading components. More follow it better, and chance too."""
SENSOR_RIDGES = 1e-9, 1e-5
"""On the expected band, and on each component."""
SAMPLE_SIDE, SAMPLE_FINE_SIDE = 80, 800
"""What holds for the whole pair is fitted on a window of at most this many HSI pixels, and fine ones, a side."""
ALIASED = 1.3
"""An MSI this much finer than the HSR grid is smoothed before it is read."""
SEAM_SIGMA = 0.6
"""In fine pixels: the MSI's last pixel is partly made up by resampling."""


@dataclass(frozen=True)
class Overlap:
    """The MSI on the HSR grid."""

    pose: Pose
    image: np.ndarray
    weight: np.ndarray
    """On the HSR grid: 1 where `image` can be used, 0 outside the MSI and where the two images disagree."""
    trusted: np.ndarray
    """The HSI pixels that the MSI covers and agrees with."""
    changed: np.ndarray
    """The HSI pixels that it covers and does not agree with."""
    reduction: Reduction
    sensor: Sensor
    refitted: bool
    """Whether `sensor` was fitted to the overlap, because the given response did not explain it."""
    residual: np.ndarray
    """The projected HSI less the reduced MSI."""


def measure_overlap(pair: Pair, msi: np.ndarray, pose: Pose, sensor: Sensor) -> Overlap | None:
    """Warp `msi`, the pair's or a denoised copy, and fit blur and sensor. None if too little of it is valid."""
    covered = stored(_coverage(pair, pose))
    reduction = usual_reduction(pair)
    cover = reduction(covered)[..., 0] * pair.hsi_valid
    shared = cover > COVERED
    if shared.sum() < FEWEST_SHARED:
        return None
    image = stored(warped(pair, msi, pose))
    window = sample_window(shared, pair.scale)
    rough = not pair.calibrated or pair.response_support is not None
    part, fine = reduction.within(window)
    hsi, trusted = pair.hsi[window], shared[window]
    for _ in range(2):
        fitted, _, projected, _, trusted = _compare(
            hsi, part(image[fine]), shared[window], trusted, sensor, rough
        )
        if trusted.sum() < FEWEST_SHARED:
            return None
        axes = principal_axes(high_pass(projected, DETAIL_SIGMA, trusted)[trusted], 3).astype(np.float32)
        part = replace(part, blur=fit_blur(image[fine] @ axes, projected @ axes, trusted, part))
    reduction = replace(reduction, blur=part.blur)
    reduced = reduction(image)
    projected = fitted.project(pair.hsi)
    trusted = shared & ~disagreement(projected, projected - reduced, shared)
    if trusted.sum() < FEWEST_SHARED:
        return None
    sensor, refitted, projected, residual, trusted = _compare(
        pair.hsi, reduced, shared, trusted, sensor, rough
    )
    if trusted.sum() < FEWEST_SHARED:
        return None
    missed, present = ((high_pass(each, 1, trusted) ** 2).sum() + 1e-12 for each in (residual, projected))
    reduction = replace(reduction, misfit=float(missed / present))
    changed = shared & ~trusted
    # Pixels at the rim are only partly covered and cannot be judged: they follow their neighbours.
    avoided = changed | (ndimage.binary_dilation(changed, iterations=2) & ~shared)
    trusted |= (cover > max(COVERED - RIM_MISFIT * reduction.misfit, HALF_COVERED)) & ~avoided
    weight = stored(_weight(covered, avoided[..., None], reduction))[..., 0]
    return Overlap(pose, image, weight, trusted, changed, reduction, sensor, refitted, residual)


def usual_reduction(pair: Pair) -> Reduction:
    blur = Blur.gaussian(USUAL_SIGMA * pair.scale, pair.scale, pair.grid_offset)
    return Reduction(blur, pair.scale, pair.grid_offset, pair.hsi.shape, pair.hsr_shape, mirrored=True)


def sample_window(shared: np.ndarray, scale: float) -> Tile:
    return fullest_window(shared, max(min(SAMPLE_SIDE, int(SAMPLE_FINE_SIDE / scale)), FEWEST_SHARED))


def in_msi(pair: Pair, pose: Pose, tile: Tile) -> np.ndarray:
    """Where a tile of the HSR grid lies in the MSI."""
    return pose((tile_grid(tile) - pair.grid_offset) / pair.scale)


def warped(pair: Pair, msi: np.ndarray, pose: Pose) -> LazyImage:
    """`msi` on the HSR grid. Beyond its edges, they are repeated."""
    if pose.scale > ALIASED * pair.scale:
        msi = smooth(msi, USUAL_SIGMA * pose.scale / pair.scale)
    return tiled(
        (*pair.hsr_shape, msi.shape[2]),
        lambda tile: Sampler(in_msi(pair, pose, tile), msi.shape, "lanczos")(msi),
        [msi],
    )


def _coverage(pair: Pair, pose: Pose) -> LazyImage:
    def read_tile(tile: Tile) -> np.ndarray:
        points = in_msi(pair, pose, tile)
        covered = inside(points, pair.msi.shape)[..., None]
        if pair.msi_mask is None or not covered.any():
            return covered
        return covered & (Sampler(points, pair.msi.shape, "linear")(pair.msi_mask[..., None]) > COVERED)

    return tiled((*pair.hsr_shape, 1), read_tile)


def _weight(covered: np.ndarray, avoided: np.ndarray, grid: Reduction) -> LazyImage:
    def read_tile(tile: Tile) -> np.ndarray:
        wide, core = widened(tile, 2, covered.shape)
        weight = (
            covered[tile] if covered[wide].all() else covered[tile] * smooth(covered[wide], SEAM_SIGMA)[core]
        )
        return weight * (1 - grid.sampler(tile, "linear")(avoided))

    return tiled((*grid.fine_shape, 1), read_tile, [covered])


def _compare(
    hsi: np.ndarray, reduced: np.ndarray, shared: np.ndarray, trusted: np.ndarray, given: Sensor, rough: bool
) -> tuple[Sensor, bool, np.ndarray, np.ndarray, np.ndarray]:
    """The better sensor, whether that is a fitted one, the HSI as it sees it, the residual, and what agrees."""
    fitted = _fit_sensor(hsi, reduced, trusted, given)
    if not rough:
        ours, theirs = (_typical(reduced - each.project(hsi), trusted) for each in (fitted, given))
        rough = ours < BETTER_SENSOR * theirs
    sensor = fitted if rough else given
    projected = sensor.project(hsi)
    residual = projected - reduced
    return sensor, rough, projected, residual, shared & ~disagreement(projected, residual, shared)


def _typical(misses: np.ndarray, where: np.ndarray) -> float:
    """The median size of a miss, with a floor that rounding errors stay under."""
    return float(np.median(np.linalg.norm(misses[where], axis=1))) + ROUNDING


def _fit_sensor(hsi: np.ndarray, reduced: np.ndarray, trusted: np.ndarray, given: Sensor) -> Sensor:
    """Regress each MSI band on its expected value and, with a ridge, on the HSI's principal components."""
    where = tuple(axis[:: 1 + trusted.sum() // SENSOR_PIXELS] for axis in np.nonzero(trusted))
    spectra, seen = hsi[where].astype(float), reduced[where].astype(float)
    mean = spectra.mean(0)
    spectra -= mean
    axes = principal_axes(spectra, int(np.clip(len(spectra) // PIXELS_PER_AXIS, 1, MOST_AXES)))
    ridges = np.diag(np.repeat(SENSOR_RIDGES, [1, axes.shape[1]]))
    response = np.empty(given.response.shape)
    for band, (row, values) in enumerate(zip(given.response, (seen - seen.mean(0)).T, strict=True)):
        directions = np.column_stack([row / (np.linalg.norm(row) + 1e-12), axes])
        design = spectra @ directions
        gram = design.T @ design
        ridge = ridges * np.trace(gram) + 1e-20 * np.eye(len(gram))
        response[band] = directions @ np.linalg.solve(gram + ridge, design.T @ values)
    sensor = Sensor(
        response.astype("f"), (seen.mean(0) - response @ mean).astype("f"), given.error, given.error
    )
    misses = reduced - sensor.project(hsi)
    error, detail = (
        part[where].T.astype(float) @ part[where] for part in (misses, high_pass(misses, 1, trusted))
    )
    return replace(
        sensor, error=given.error + error / len(seen), detail_error=given.error + detail / len(seen)
    )
