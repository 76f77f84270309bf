"""Putting an image of the HSI's area in the MSI's georeferencing, by the transform that the images confirm."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube, Georeference
from fresco_bench.errors import InputError
from fresco_bench.lazy import LazyImage
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.ops.pose import Pose, inside, outline, tile_grid
from fresco_bench.ops.registration import REQUIRED_CONFIDENCE, Registration, register
from fresco_bench.ops.warp import Sampler
from fresco_bench.preparation.assembly import Pairing
from fresco_bench.preparation.geometry import exact_pose, ground_offset

WARP_WORTH_RESAMPLING = 0.25
"""In HSI pixels. A smaller warp costs less than the blur of resampling does."""
CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
_OUTLINE_STEPS = 32
_UPRIGHT = 1e-6


@dataclass(frozen=True)
class Placement:
    """Where the HSI truly lies."""

    registration: Registration
    pose: Pose
    msi_map: Georeference
    summary: dict[str, Any]
    mapped: Pose | None = None
    """Where its own georeferencing puts it."""

    @classmethod
    def find(cls, pairing: Pairing, context: Context) -> Self:
        """Raises `InputError` if the MSI has no map, or the images confirm no pose."""
        hsi, msi = pairing.hsi, pairing.msi
        if msi.georeference is None:
            raise InputError("The MSI has no georeferencing to give the HSI. Give a georeferenced MSI.")
        tied = pairing.pair.hint_source == "tie points"
        with context.stage("registration"):
            registration = register(replace(pairing.pair, pose_trusted=tied))
        pose = registration.pose or (registration.assumed if tied else None)
        if pose is None:
            raise InputError(
                f"Found no trustworthy match between the images (confidence {registration.confidence:.1f}, of "
                f"{REQUIRED_CONFIDENCE:g} needed), so nothing was written. Check that they show the same ground, "
                "with enough of it free of cloud, and that the scale is right; or give --tie-points."
            )
        summary = registration.summary(pairing.pair)
        msi_map = replace(
            msi.georeference, crs=msi.georeference.crs or (hsi.georeference or msi.georeference).crs
        )
        if (mapped := exact_pose(hsi, msi)) is not None:
            centre = (np.array(hsi.shape[:2]) - 1) / 2
            place = Pose(pose.matrix)(centre)
            move = place - Pose(mapped.matrix)(centre)
            (east, north), unit = ground_offset(msi_map, place, move)
            summary["shift"] = {"east": east, "north": north, "length": np.hypot(east, north), "unit": unit}
            summary["moved_hsi_pixels"] = float(np.linalg.norm(move) / pose.scale)
        return cls(registration, pose, msi_map, summary, mapped)

    @property
    def warped(self) -> bool:
        """Whether an affine georeferencing alone would leave part of the image noticeably out of place."""
        return self.summary["largest_warp_hsi_pixels"] > WARP_WORTH_RESAMPLING

    def georeference(self, scale: float = 1, offset: float = 0) -> Georeference:
        """That of the HSI's grid, or of one refined by `scale`, without the displacement field."""
        return self.on_msi_map(self.pose).refined(scale, offset)

    def georeference_of(self, to_image: Pose) -> Georeference:
        """The same for another image of the HSI's ground. `to_image` takes the HSI's pixels to its own."""
        return self.on_msi_map(_after_inverse(self.pose, to_image))

    def on_msi_map(self, to_msi: Pose) -> Georeference:
        """The georeferencing of the grid that this pose takes into the MSI."""
        (b, a, x), (e, d, y) = (self.msi_map.matrix @ np.vstack([to_msi.matrix, [0, 0, 1]]))[:2].tolist()
        return Georeference((a, b, x - (a + b) / 2, d, e, y - (d + e) / 2), self.msi_map.crs)

    def moved(self, cube: Cube, scale: float = 1, offset: float = 0) -> Cube:
        """A cube on the HSI's grid refined by `scale`, with corrected georeferencing and its pixels as they are."""
        return replace(cube, georeference=self.georeference(scale, offset))

    def resampled(self, cube: Cube, scale: float = 1, offset: float = 0) -> Cube:
        """The same cube with the displacement field undone."""
        return self.resampled_by(cube, Pose.similarity(scale, 0, (offset, offset)))

    def resampled_by(self, cube: Cube, to_cube: Pose) -> Cube:
        """Any cube of the HSI's ground where it belongs. `to_cube` takes the HSI's pixels to its own."""
        (grid, shape), good = self.grid_for(to_cube, cube.shape), cube.good_bands[0]

        def read_rows(start: int, stop: int) -> np.ndarray:
            points = to_cube(self.pose.invert(grid(tile_grid((slice(start, stop), slice(0, shape[1]))))))
            sampler = Sampler(points, cube.shape, "lanczos")
            part = cube.data[sampler.window[0]][:, sampler.window[1]]
            valid = np.isfinite(part[..., good])
            values = sampler.read(fill_invalid(part, valid))
            shown = inside(points, cube.shape) & (sampler.read(valid[..., None])[..., 0] > 0.5)
            # Interpolation overshoots, and must not make a reflectance negative.
            floor = np.minimum(np.fmin.reduce(part.reshape(-1, part.shape[2])), 0)
            return np.where(shown[..., None], np.maximum(values, floor), np.float32(np.nan))

        data = LazyImage((*shape, cube.shape[2]), read_rows)
        return replace(cube, data=data, georeference=self.on_msi_map(grid), flagged=None)

    def grid_for(self, to_image: Pose, shape: tuple[int, ...]) -> tuple[Pose, tuple[int, int]]:
        """A grid that holds a corrected image, as its pose in the MSI and its shape.

        It is the image's own, extended, if that runs along the MSI's axes, so that it still stacks with others.
        Otherwise it has square pixels of the same area along those axes.
        """
        rim = self.pose(to_image.invert(outline(shape, _OUTLINE_STEPS)))
        grid = Pose.similarity(
            self.pose.scale / to_image.scale, 0, rim.min(0) + self.pose.scale / to_image.scale / 2
        )
        if self.mapped is not None and self.mapped.warp is None and to_image.warp is None:
            own = _after_inverse(self.mapped, to_image)
            if np.abs(own.linear[::-1].diagonal()).max() < _UPRIGHT * own.scale:
                grid = own
        rim = grid.invert(rim)
        first, last = np.ceil(rim.min(0)), np.floor(rim.max(0))
        rows, columns = np.maximum(last - first + 1, 1).astype(int).tolist()
        return grid.shifted(first), (rows, columns)


def _after_inverse(pose: Pose, other: Pose) -> Pose:
    """The affine part of `pose` after the inverse of `other`."""
    return Pose(pose.matrix @ np.linalg.inv(np.vstack([other.matrix, [0, 0, 1]])))
