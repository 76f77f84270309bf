"""Square patches of abundance maps at random places and angles."""

import math

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

FEWEST_WINDOWS = 16


class PatchSampler:
    """Draws patches that hold no nodata from `(materials, rows, columns)` maps.

    A map smaller than a patch is continued by its mirror image. If nodata leaves next to no room, the
    patches with the least of it are drawn, and `avoids_nodata` is False.
    """

    def __init__(
        self, maps: Tensor, valid: np.ndarray, side: int, upright_share: float, interpolation: str
    ) -> None:
        self.maps, self.side, self.interpolation = maps, side, interpolation
        gaps = _nodata_in_windows(valid, side)
        enough = np.count_nonzero(gaps == 0) >= min(FEWEST_WINDOWS, gaps.size)
        most = 0 if enough else np.quantile(gaps, 0.1, method="lower")
        self.avoids_nodata = bool(most == 0)
        self._upright_centres = np.argwhere(gaps <= most).astype(np.float32) + (side - 1) / 2
        # A turned patch stays in its circumcircle. The margin is for the jitter and the interpolation.
        reach = (side - 1) / math.sqrt(2) + 1
        room = ndimage.distance_transform_edt(np.pad(valid, 1))[1:-1, 1:-1] > reach
        if not valid.all():
            room &= ndimage.distance_transform_edt(valid) > reach + 3
        self._turned_centres = np.argwhere(room).astype(np.float32)
        self._upright_share = upright_share if len(self._turned_centres) else 1
        steps = np.arange(side, dtype=np.float32) - (side - 1) / 2
        self._square = np.stack(np.meshgrid(steps, steps, indexing="ij"), -1).reshape(-1, 2)

    def draw(self, materials: list[int], count: int, rng: np.random.Generator) -> Tensor:
        """`count` patches of each material in turn, as `(materials * count, 1, side, side)`."""
        points = self._points(len(materials) * count, rng)
        # grid_sample takes (column, row), with the image spanning -1 to 1.
        grid = ((2 * points + 1) / self.maps.shape[1:] - 1)[..., ::-1].astype(np.float32)
        grids = torch.from_numpy(grid).to(self.maps.device).view(len(materials), 1, -1, self.side, 2)
        patches = [
            functional.grid_sample(
                self.maps[material][None, None], part, self.interpolation, "reflection", False
            )
            for material, part in zip(materials, grids, strict=True)
        ]
        return torch.cat(patches).view(-1, 1, self.side, self.side)

    def _points(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The `(count, side * side, 2)` rows and columns at which to read."""
        centres = rng.choice(self._upright_centres, count).astype(float)
        angles = rng.integers(4, size=count) * np.pi / 2
        turned = rng.random(count) >= self._upright_share
        if number := int(turned.sum()):
            centres[turned] = rng.choice(self._turned_centres, number) + rng.uniform(-0.5, 0.5, (number, 2))
            angles[turned] = rng.uniform(0, 2 * np.pi, number)
        cos, sin, mirror = np.cos(angles), np.sin(angles), rng.choice([-1, 1], count)
        turns = np.stack([cos, sin, -sin * mirror, cos * mirror], 1).reshape(count, 2, 2)
        return self._square @ turns + centres[:, None]


def _nodata_in_windows(valid: np.ndarray, side: int) -> np.ndarray:
    """The count of nodata pixels in every window, by its first pixel. A window is cut to fit the map."""
    rows, columns = (min(side, size) for size in valid.shape)
    sums = np.pad(~valid, (1, 0)).cumsum(0, np.int32).cumsum(1, np.int32)
    return sums[rows:, columns:] - sums[:-rows, columns:] - sums[rows:, :-columns] + sums[:-rows, :-columns]
