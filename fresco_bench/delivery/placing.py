"""Putting an image of the HSI's area on the MSI's map, by the pose that the images confirm."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube, Georeference
from fresco_bench.errors import InputError
from fresco_bench.lazy import LazyImage
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.ops.pose import Pose, inside, tile_grid
from fresco_bench.ops.registration import REQUIRED_CONFIDENCE, Registration, register
from fresco_bench.ops.warp import Sampler
from fresco_bench.preparation.assembly import Pairing
from fresco_bench.preparation.geometry import ground_offset, mapped_pose

WARP_WORTH_RESAMPLING = 0.25
"""In HSI pixels. A smaller warp costs less than the blur of resampling does."""
CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


@dataclass(frozen=True)
class Placement:
    """Where the HSI truly lies."""

    registration: Registration
    pose: Pose
    msi_map: Georeference
    summary: dict[str, Any]

    @classmethod
    def find(cls, pairing: Pairing, context: Context) -> Self:
        """Raises `InputError` if the MSI has no map, or the images confirm no pose."""
        hsi, msi = pairing.hsi, pairing.msi
        if msi.georeference is None:
            raise InputError("The MSI has no map to put the HSI on. Give a georeferenced MSI.")
        with context.stage("registration"):
            registration = register(replace(pairing.pair, pose_trusted=False))
        if registration.pose is None:
            raise InputError(
                f"Found no trustworthy match between the images (confidence {registration.confidence:.1f}, of "
                f"{REQUIRED_CONFIDENCE:g} needed), so nothing was written. Check that they show the same ground, "
                "with enough of it free of cloud, and that the scale is right."
            )
        pose, summary = registration.pose, registration.summary(pairing.pair)
        msi_map = replace(
            msi.georeference, crs=msi.georeference.crs or (hsi.georeference or msi.georeference).crs
        )
        if (mapped := mapped_pose(hsi, msi)) is not None:
            centre = (np.array(hsi.shape[:2]) - 1) / 2
            place = Pose(pose.matrix)(centre)
            (east, north), unit = ground_offset(msi_map, place, place - mapped(centre))
            summary["shift"] = {"east": east, "north": north, "length": np.hypot(east, north), "unit": unit}
        return cls(registration, pose, msi_map, summary)

    @property
    def warped(self) -> bool:
        """Whether a map alone would leave part of the image noticeably out of place."""
        return self.summary["largest_warp_hsi_pixels"] > WARP_WORTH_RESAMPLING

    def georeference(self, scale: float = 1, offset: float = 0) -> Georeference:
        """The map of the HSI's grid, or of one refined by `scale`, without the warp."""
        return _georeference(self.msi_map, self.pose.matrix).refined(scale, offset)

    def moved(self, cube: Cube, scale: float = 1, offset: float = 0) -> Cube:
        """A cube on the HSI's grid refined by `scale`, with the corrected map and its pixels as they are."""
        return replace(cube, georeference=self.georeference(scale, offset))

    def resampled(self, cube: Cube, scale: float = 1, offset: float = 0) -> Cube:
        """The same cube with the warp undone, on a grid along the MSI's axes with pixels of the same size."""
        pose, size = self.pose, self.pose.scale / scale
        outline = Pose(pose.matrix)((CORNERS * cube.shape[:2] - 0.5 - offset) / scale)
        shape = np.maximum(np.round(np.ptp(outline, axis=0) / size), 1).astype(int)
        grid = Pose(np.column_stack([size * np.eye(2), outline.mean(0) - size * (shape - 1) / 2]))
        good = cube.good_bands[0]

        def read_rows(start: int, stop: int) -> np.ndarray:
            points = scale * pose.invert(grid(tile_grid((slice(start, stop), slice(0, shape[1]))))) + offset
            sampler = Sampler(points, cube.shape)
            part = cube.data[sampler.window[0]][:, sampler.window[1]]
            valid = np.isfinite(part[..., good])
            values = sampler.read(fill_invalid(part, valid))
            shown = inside(points, cube.shape) & (sampler.read(valid[..., None])[..., 0] > 0.5)
            # Cubic interpolation overshoots, and must not make a reflectance negative.
            floor = np.minimum(np.fmin.reduce(part.reshape(-1, part.shape[2])), 0)
            return np.where(shown[..., None], np.maximum(values, floor), np.float32(np.nan))

        data = LazyImage((int(shape[0]), int(shape[1]), cube.shape[2]), read_rows)
        return replace(cube, data=data, georeference=_georeference(self.msi_map, grid.matrix), flagged=None)


def _georeference(msi_map: Georeference, to_msi: np.ndarray) -> Georeference:
    (b, a, x), (e, d, y) = (msi_map.matrix @ np.vstack([to_msi, [0, 0, 1]]))[:2].tolist()
    return Georeference((a, b, x - (a + b) / 2, d, e, y - (d + e) / 2), msi_map.crs)
