"""The overlap of a pair as an aligned pair, and the way back from it to both grids."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from fresco_bench.errors import UnsupportedPairError
from fresco_bench.fusion import Task
from fresco_bench.lazy import Image, LazyImage
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.ops.pose import Pose, inside, pixel_grid
from fresco_bench.ops.resample import enlarge, enlarge_mask, resample
from fresco_bench.ops.warp import sample
from fresco_bench.pair import Pair

LEAST_COVER = 0.7
"""An HSI pixel is kept if the MSI shows this share of it. Less leaves fewer slivers, but fits to made-up edges."""
FEWEST_PIXELS = 16
RIDGE = 1e-4
"""As a share of the MSI's variance. It steadies the regression where bands are nearly alike."""


@dataclass(frozen=True)
class CommonArea:
    """The HSI is only cropped, because it is aliased and would not survive resampling. The MSI is moved."""

    pair: Pair
    pose: Pose
    aligned: Pair
    corner: np.ndarray
    """Where the aligned HSI starts in the whole one."""

    @classmethod
    def of(cls, pair: Pair, pose: Pose) -> Self:
        scale = round(pair.scale)
        offset = pair.grid_offset if scale == pair.scale else (scale - 1) / 2
        near = np.argwhere(pair.hsi_valid & inside(pose(pixel_grid(pair.hsi.shape)), pair.msi.shape))
        _check_size(len(near))
        corner, sides = near.min(0), np.ptp(near, axis=0) + 1
        points = pose((pixel_grid(tuple(scale * sides)) - offset) / scale + corner)
        shown = on_valid(points, pair.msi_valid)
        kept = shown.reshape(sides[0], scale, sides[1], scale).mean((1, 3)) >= LEAST_COVER
        kept &= pair.hsi_valid[_box(corner, corner + sides)]
        _check_size(int(kept.sum()))

        first, stop = np.argwhere(kept).min(0), np.argwhere(kept).max(0) + 1
        kept, fine = kept[_box(first, stop)], _box(scale * first, scale * stop)
        shown = shown[fine] & enlarge_mask(kept, scale, shown[fine].shape)
        aligned = replace(
            pair,
            hsi=fill_invalid(pair.hsi[_box(corner + first, corner + stop)].copy(), kept),
            msi=fill_invalid(sample(pair.msi, points[fine], "lanczos"), shown),
            hsi_mask=None if kept.all() else kept,
            msi_mask=None if shown.all() else shown,
            scale=scale,
            offset=None if pair.offset is None else offset,
            pose_hint=Pose.similarity(scale, 0, (offset, offset)).matrix,
            hint_warp=None,
            pose_trusted=True,
            materials=pair.materials and min(pair.materials, int(kept.sum())),
        )
        return cls(pair, pose, aligned, corner + first)

    def whole(self, sri: Image | None) -> np.ndarray:
        """A result on the aligned pair, in memory and without nodata, so that it can be interpolated."""
        return fill_invalid(np.asarray(sri), self.aligned.msi_valid)

    def on_grid(self, sri: np.ndarray, task: Task) -> tuple[LazyImage, np.ndarray]:
        """The task's result, and where in it the aligned result counts."""
        pair = self.pair
        if task == "msr":
            places = self.pose.invert(pixel_grid(pair.msi.shape))
        else:
            places = (pixel_grid(pair.hsr_shape) - pair.grid_offset) / pair.scale
        points = (places - self.corner) * self.aligned.scale + self.aligned.grid_offset
        covered = on_valid(points, self.aligned.msi_valid)
        if task == "msr":
            outside, gains = self._regressed(), self._detail_gains(sri)
        else:
            outside = enlarge(pair.hsi, pair.scale, pair.grid_offset, pair.hsr_shape, "lanczos")

        def read_rows(start: int, stop: int) -> np.ndarray:
            strip, here = outside[start:stop], covered[start:stop]
            where = points[start:stop][here]
            strip[here] = sample(sri, where, "lanczos")
            if task == "msr":
                lost = pair.msi[start:stop][here] - sample(self.aligned.msi, where, "lanczos")
                strip[here] += lost @ gains
            return strip

        return LazyImage(outside.shape, read_rows), covered

    def _regressed(self) -> LazyImage:
        """M X + c on the MSI's grid, where X and c best take the reduced MSI to the HSI in the overlap."""
        aligned = self.aligned
        rows, columns = (
            aligned.scale * np.arange(side) + aligned.grid_offset for side in aligned.hsi.shape[:2]
        )
        blurred = ndimage.gaussian_filter(aligned.msi, aligned.scale / np.sqrt(8 * np.log(2)), axes=(0, 1))
        low, spectra = resample(blurred, rows, columns)[aligned.hsi_valid], aligned.hsi[aligned.hsi_valid]
        weights = _ridge_fit(low - low.mean(0), spectra - spectra.mean(0))
        msi, constant = self.pair.msi, spectra.mean(0) - low.mean(0) @ weights
        shape = msi.shape[0], msi.shape[1], spectra.shape[1]
        return LazyImage(shape, lambda start, stop: msi[start:stop] @ weights + constant)

    def _detail_gains(self, sri: np.ndarray) -> np.ndarray:
        """How much of the MSI's finest detail the method put into each band.

        Resampling there and back loses some of that detail, which is no fault of the method. The MSI shows
        what is lost, and these gains return it. A method that used no detail gets none.
        """
        valid = self.aligned.msi_valid
        return _ridge_fit(*(_checkers(image)[valid[1:, 1:]] for image in (self.aligned.msi, sri)))


def _checkers(image: np.ndarray) -> np.ndarray:
    return np.diff(np.diff(image, axis=0), axis=1)


def _ridge_fit(inputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    gram = (inputs.T @ inputs).astype(float)
    ridge = (RIDGE * gram.diagonal().mean() + 1e-12) * np.eye(len(gram))
    return np.linalg.solve(gram + ridge, inputs.T @ targets).astype(np.float32)


def on_valid(points: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Which points lie on a valid pixel."""
    nearest = np.clip(points.round().astype(int), 0, np.array(valid.shape) - 1)
    return inside(points, valid.shape) & valid[nearest[..., 0], nearest[..., 1]]


def _box(first: np.ndarray, stop: np.ndarray) -> tuple[slice, ...]:
    return tuple(map(slice, first, stop))


def _check_size(pixels: int) -> None:
    if pixels < FEWEST_PIXELS:
        raise UnsupportedPairError(
            f"The images share {pixels} HSI pixels, and --register needs {FEWEST_PIXELS}. "
            "Use a method for unregistered pairs."
        )
