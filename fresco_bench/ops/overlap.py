"""What a co-registered MSI shows of the HSI's area, how the HSI sampled it, and where they disagree."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from fresco_bench.lazy import LazyImage, Tile, stored, tiled, widened
from fresco_bench.ops._comparing import FEWEST_SHARED, Compared, compare
from fresco_bench.ops._footprints import spacing
from fresco_bench.ops._pulls import Pulls
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.blur import DETAIL_SIGMA, USUAL_SIGMA, Blur, Reduction, fit_blur
from fresco_bench.ops.filters import _squared_norms, high_pass, smooth
from fresco_bench.ops.masks import fullest_window
from fresco_bench.ops.pose import Pose, inside, tile_grid
from fresco_bench.ops.regression import Sensor
from fresco_bench.ops.warp import Sampler
from fresco_bench.pair import Pair

COVERED = 0.97
"""An HSI pixel is shared if the MSI covers this much of its blur."""
RIM_MISFIT, HALF_COVERED = 3.0, 0.4
"""The looser the match, the less a pixel loses by being only partly covered, and the less of it need be."""
SAMPLE_SIDE, SAMPLE_FINE_SIDE = 80, 800
"""What holds for the whole pair is fitted on a window of at most this many HSI pixels, and fine ones, a side."""
PSF_ROUNDS, SETTLED = 5, 1.15
"""A sharp PSF passes for jitter at first. It is fitted again while a round narrows it by more than this factor."""
SPECKS = 0.4
"""Where ground has changed, this many times as many pixels may hide change that is too slight or small to find."""
NEGLIGIBLE_SHARE = 0.002
"""Footprints that explain less of the detail are not worth their time."""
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
    """The projected HSI less the MSI, reduced by the mean PSF."""
    footprints: np.ndarray | None = None
    """Each HSI cell's own, where they differ enough from the mean PSF."""
    correlation: float = 1
    """Of the two images' detail on the HSI's grid."""
    pulls: Pulls | None = None
    """What the pixels that agree say of a further displacement, in HSI pixels."""
    reduced: np.ndarray | None = None
    """The MSI on the HSI's grid, through each cell's own footprint."""
    projected: np.ndarray | None = None
    """The HSI as the `sensor` sees it."""

    @property
    def shared(self) -> np.ndarray:
        """The HSI pixels that the MSI covers, whether or not it agrees with them."""
        return self.trusted | self.changed


def measure_overlap(
    pair: Pair, msi: np.ndarray, pose: Pose, sensor: Sensor, start: Blur | None = None
) -> Overlap | None:
    """Warp `msi`, the pair's or a denoised copy, and fit PSF, footprints and sensor. None if too little is shared.

    The PSF stays within the reach of `start`, by default a usual one.
    """
    covered = stored(_coverage(pair, pose))
    grid = usual_reduction(pair)
    cover = grid(covered)[..., 0] * pair.hsi_valid
    shared = cover > COVERED
    if shared.sum() < FEWEST_SHARED:
        return None
    image, window = stored(warped(pair, msi, pose)), sample_window(shared, pair.scale)
    doubted = not pair.response_exact
    (part, fine), found = replace(grid, blur=start or grid.blur).within(window), None
    for _ in range(PSF_ROUNDS):
        width, continued = part.blur.sigma, found is not None
        found = compare(pair.hsi[window], image[fine], part, shared[window], sensor, doubted, found)
        detail = high_pass(found.projected, DETAIL_SIGMA, found.trusted)[found.trusted]
        axes = leading_axes(detail, 3).astype(np.float32)
        specks = SPECKS * (1 - found.trusted.sum() / shared[window].sum())
        part = replace(
            part, blur=fit_blur(image[fine] @ axes, found.projected @ axes, found.calm, part, specks)
        )
        if continued and SETTLED * part.blur.sigma >= width:
            break
        if SETTLED**2 * part.blur.sigma < width:
            found = None  # Far too wide a PSF has dimmed the sensor, and the footprints would keep it so.
    grid = replace(grid, blur=part.blur)
    found = compare(pair.hsi, image, grid, shared, sensor, doubted, found).levelled()
    total, misfit, correlation = _misfits(found, grid)
    jitter = np.sqrt(found.model.footprint[:2]) * spacing(grid)
    grid = replace(grid, misfit=misfit, jitter=(float(jitter[0]), float(jitter[1])))

    changed = shared & ~found.trusted
    # Pixels at the rim are only partly covered, so all but glaring change must be read off their neighbours.
    seeds = changed | _glaring(found, ~shared & (cover > HALF_COVERED))
    avoided = changed | (ndimage.binary_dilation(seeds, iterations=2) & ~shared)
    trusted = found.trusted | (cover > max(COVERED - RIM_MISFIT * total, HALF_COVERED)) & ~avoided
    found.footprints[~trusted, 1:] = 0
    return Overlap(
        pose,
        image,
        stored(_weight(covered, avoided[..., None], grid))[..., 0],
        trusted,
        changed,
        grid,
        found.sensor,
        found.refitted,
        found.projected - found.nominal,
        found.footprints if total - misfit > NEGLIGIBLE_SHARE else None,
        correlation,
        found.pulls.without(~found.trusted).stretched(spacing(grid)),
        found.reduced,
        found.projected,
    )


def _glaring(found: Compared, rim: np.ndarray) -> np.ndarray:
    """The `rim` pixels whose residual r exceeds what any ground beyond the MSI's edge could cause.

    |r|^2 > |d|^2 + |e|^2, where d is the range of the HSI's 3x3 pixels around it, and e the largest residual of
    the pixels that agree.
    """
    squares, glaring = _squared_norms(found.projected - found.nominal), np.zeros_like(rim)
    around = sliding_window_view(np.pad(found.projected, ((1, 1), (1, 1), (0, 0)), "edge"), (3, 3), (0, 1))
    ranges = _squared_norms(np.ptp(around[rim], (2, 3)))
    glaring[rim] = squares[rim] > ranges + squares[found.trusted].max()
    return glaring


def _misfits(found: Compared, grid: Reduction) -> tuple[float, float, float]:
    """The share of the HSI's finest detail that the mean PSF leaves unexplained, the part of that which no
    footprint explains, and the correlation of the two images' detail."""
    hsi, nominal, reduced = (
        high_pass(image, grid.resolution, found.calm)[found.calm].ravel().astype(float)
        for image in (found.projected, found.nominal, found.reduced)
    )
    energy, residual = hsi @ hsi + 1e-12, hsi - nominal
    correlation = hsi @ nominal / np.sqrt(energy * (nominal @ nominal) + 1e-24)
    return residual @ residual / energy, max(residual @ (hsi - reduced) / energy, 0), correlation


def usual_reduction(pair: Pair) -> Reduction:
    blur = Blur.gaussian(USUAL_SIGMA * pair.scale, pair.scale, pair.grid_offset)
    return Reduction(blur, pair.scale, pair._grid_offsets, pair.hsi.shape, pair.hsr_shape, mirrored=True)


def sample_window(shared: np.ndarray, scale: float) -> Tile:
    return fullest_window(shared, max(min(SAMPLE_SIDE, int(SAMPLE_FINE_SIDE / scale)), FEWEST_SHARED))


def in_msi(pair: Pair, pose: Pose, tile: Tile) -> np.ndarray:
    """Where a tile of the HSR grid lies in the MSI."""
    return pose((tile_grid(tile) - pair._grid_offsets) / pair.scale)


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
