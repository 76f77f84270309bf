"""What `register` found, as a raster and a picture."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.delivery.placing import Placement
from fresco_bench.io import write_cube
from fresco_bench.ops.pose import Pose, pixel_grid, valid_at
from fresco_bench.ops.registration._residuals import residuals
from fresco_bench.preparation.assembly import Pairing
from fresco_bench.preparation.geometry import ground_offset

ARROWS = 14
"""Along the picture's longer side."""
SIDE = 600
"""A larger image is thinned to about this many pixels for the picture."""


@dataclass(frozen=True)
class Displacement:
    """From where its georeferencing put each HSI pixel to where it belongs; with none, from the affine transform."""

    cube: Cube
    """On the HSI's grid: east, north, and the residual before and after."""
    in_pixels: np.ndarray
    """The same move as `(rows, columns, 2)`, in the HSI's own pixels."""
    unit: str
    summary: dict[str, float]

    @classmethod
    def of(cls, pairing: Pairing, placement: Placement) -> Self:
        pair, pose = pairing.pair, placement.pose
        before, grid = placement.mapped or Pose(pose.matrix), pixel_grid(pair.hsi.shape)
        places = pose(grid)
        moves, shared = places - before(grid), pair.hsi_valid & valid_at(places, pair.msi_valid)
        offsets, unit = ground_offset(placement.msi_map, places.mean((0, 1)), moves)
        lengths = np.linalg.norm(offsets[shared if shared.any() else pair.hsi_valid], axis=1)
        summary = {"median": float(np.median(lengths)), "largest": float(lengths.max())}
        maps, shares = residuals(pair, pose, [before, pose])
        for name, share in zip(("residual_before", "residual_after"), shares, strict=True):
            if share is not None:
                summary[name] = share
        cube = Cube(
            np.where(pair.hsi_valid[..., None], np.dstack([offsets, *maps]), np.nan).astype(np.float32),
            band_names=(f"east ({unit})", f"north ({unit})", "residual before", "residual after"),
            georeference=pairing.hsi.georeference if placement.mapped else placement.georeference(),
        )
        return cls(cube, moves @ np.linalg.inv(before.linear).T, unit, summary)

    def write(self, raster: Path, picture: Path) -> None:
        from matplotlib.figure import Figure

        write_cube(raster, self.cube)
        rows, columns = self.cube.shape[:2]
        step = -(-max(rows, columns) // SIDE)
        east, north, *misfits = np.moveaxis(np.asarray(self.cube.data)[::step, ::step], 2, 0)
        figure = Figure((13, 1.3 + 3.4 * np.clip(rows / columns, 0.3, 2)), layout="constrained")
        first, *others = figure.subplots(1, 3, sharey=True)
        extent = -0.5, columns - 0.5, rows - 0.5, -0.5
        shown = first.imshow(np.hypot(east, north), vmin=0, extent=extent, cmap="viridis")
        figure.colorbar(shown, ax=first, label=self.unit, shrink=0.8)
        gap = max(max(rows, columns) // ARROWS, 1)
        some = np.s_[min(gap, rows) // 2 :: gap, min(gap, columns) // 2 :: gap]
        places, moves = pixel_grid((rows, columns))[some].T, self.in_pixels[some].T
        if longest := np.hypot(*moves).max():
            first.quiver(
                *places[::-1],
                *moves[::-1],
                angles="xy",
                scale_units="xy",
                scale=longest / (0.9 * gap),
                color="w",
                edgecolor="k",
                linewidth=0.4,
                pivot="middle",
            )
        sizes = f"median {self.summary['median']:,.1f}, at most {self.summary['largest']:,.1f} {self.unit}"
        first.set(title=f"Displacement\n{sizes}", xlabel="HSI column", ylabel="HSI row")
        for axes, misfit, when in zip(others, misfits, ("before", "after"), strict=True):
            share = self.summary.get(f"residual_{when}")
            shown = axes.imshow(misfit, vmin=0, vmax=2, extent=extent, cmap="magma")
            words = "no overlap" if share is None else f"{share:.0%} of the detail"
            axes.set(title=f"Residual {when}\n{words}", xlabel="HSI column")
        figure.colorbar(
            shown, ax=others, label="Residual over the HSI's typical detail", shrink=0.8, extend="max"
        )
        figure.savefig(picture, dpi=100)
