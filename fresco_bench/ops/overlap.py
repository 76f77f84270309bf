"""What a registered MSI shows of the HSI's area, how its sensor relates to the HSI's, and where they disagree."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from fresco_bench.ops.blur import Blur, Reduction, fit_blur
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.regression import Sensor
from fresco_bench.ops.resample import enlarge
from fresco_bench.ops.vca import principal_axes
from fresco_bench.ops.warp import sample
from fresco_bench.pair import Pair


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
    image, covered = _warp(pair, msi, pose)
    start = Blur.gaussian(0.35 * pair.scale, pair.scale, pair.grid_offset)
    reduction = Reduction(start, pair.scale, pair.grid_offset, pair.hsi.shape, pair.hsr_shape)
    shared = (reduction(covered[..., None].astype(np.float32))[..., 0] > 0.97) & pair.hsi_valid
    trusted, given, refitted = shared, sensor, False
    rough = not pair.calibrated or pair.response_support is not None
    for final in (False, False, True):
        if trusted.sum() < 12:
            return None
        reduced = reduction(image)
        fitted = _fit_sensor(pair.hsi, reduced, trusted, given)
        misses = reduced - given.project(pair.hsi)
        refitted = rough or _typical(reduced - fitted.project(pair.hsi), trusted) < 0.4 * _typical(
            misses, trusted
        )
        sensor = fitted if refitted else given
        projected = sensor.project(pair.hsi)
        residual = projected - reduced
        trusted = shared & ~_disagreement(projected, residual, shared)
        if not final and trusted.any():
            axes = principal_axes(high_pass(projected, 2, trusted)[trusted], 3).astype(np.float32)
            reduction = replace(reduction, blur=fit_blur(image @ axes, projected @ axes, trusted, reduction))
    missed, present = ((high_pass(part, 1, trusted) ** 2).sum() + 1e-12 for part in (residual, projected))
    reduction = replace(reduction, misfit=float(missed / present))
    changed = shared & ~trusted
    # Pixels at the rim are only partly covered and cannot be judged: they follow their neighbours.
    avoided = changed | (ndimage.binary_dilation(changed, iterations=2) & ~shared)
    doubt = enlarge(
        avoided[..., None].astype(np.float32), pair.scale, pair.grid_offset, pair.hsr_shape, "linear"
    )
    weight = covered * smooth(covered.astype(np.float32), 0.6) * (1 - np.asarray(doubt)[..., 0])
    return Overlap(pose, image, weight, trusted, changed, reduction, sensor, bool(refitted), residual)


def _typical(misses: np.ndarray, where: np.ndarray) -> float:
    """The median size of a miss, with a floor that rounding errors stay under."""
    return float(np.median(np.linalg.norm(misses[where], axis=1))) + 1e-4


def _warp(pair: Pair, msi: np.ndarray, pose: Pose) -> tuple[np.ndarray, np.ndarray]:
    valid = pair.msi_valid[..., None].astype(np.float32)
    if pose.scale > 1.3 * pair.scale:
        msi = smooth(msi, 0.35 * pose.scale / pair.scale)
    image = np.empty((*pair.hsr_shape, msi.shape[2]), np.float32)
    covered = np.empty(pair.hsr_shape, bool)
    for start in range(0, len(image), 256):
        rows = slice(start, start + 256)
        points = pose((pixel_grid(image[rows].shape) + np.array([start, 0]) - pair.grid_offset) / pair.scale)
        image[rows] = sample(msi, points, "lanczos")
        covered[rows] = inside(points, msi.shape) & (sample(valid, points, "linear")[..., 0] > 0.9)
    return image, covered


def _fit_sensor(hsi: np.ndarray, reduced: np.ndarray, trusted: np.ndarray, given: Sensor) -> Sensor:
    """Regress each MSI band on its expected value and, with a ridge, on the HSI's principal components."""
    where = tuple(axis[:: 1 + trusted.sum() // 20_000] for axis in np.nonzero(trusted))
    spectra, seen = hsi[where].astype(float), reduced[where].astype(float)
    mean = spectra.mean(0)
    spectra -= mean
    axes = principal_axes(spectra, int(np.clip(len(spectra) // 12, 1, 20)))
    response = np.empty(given.response.shape)
    for band, (row, values) in enumerate(zip(given.response, (seen - seen.mean(0)).T, strict=True)):
        directions = np.column_stack([row / (np.linalg.norm(row) + 1e-12), axes])
        design = spectra @ directions
        gram = design.T @ design
        ridge = np.diag([1e-9, *[1e-5] * axes.shape[1]]) * np.trace(gram) + 1e-20 * np.eye(len(gram))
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


def _disagreement(projected: np.ndarray, residual: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Pixels whose residual is far above the usual one and above what a slight misfit of an edge leaves."""
    # A broad difference in level, as between seasons, spoils the detail less than a local one.
    local = residual - 0.7 * smooth(residual, 3, shared)
    size = np.minimum(np.linalg.norm(residual, axis=2), np.linalg.norm(local, axis=2))
    contrast = np.sqrt(smooth((high_pass(projected, 1, shared) ** 2).sum(2), 1.5, shared))
    usual_share = np.median((size / (contrast + 1e-9))[shared])
    limit = (
        4 * np.median(size[shared]) + 0.1 * np.median(contrast[shared]) + (0.5 + 3 * usual_share) * contrast
    )
    # A change has a faint rim, which counts where it touches a clear core.
    changed = ndimage.binary_propagation(shared & (size > limit), mask=shared & (size > 0.6 * limit))
    return ndimage.binary_dilation(ndimage.binary_fill_holes(changed), np.ones((3, 3)))
