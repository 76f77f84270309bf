"""What the user is told of the HSI's sampling: in the cells that were delivered, and with all that was undone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fresco_bench.context import Context
from fresco_bench.ops._footprints import CELL_SIGMA
from fresco_bench.pair import _FINER_GRID
from fresco_plugins.methods.fresco_plus._regridding import Scan
from fresco_plugins.methods.fresco_plus._repeated_lines import Enlargement
from fresco_plugins.methods.fresco_plus._sampling import Sampling


@dataclass(frozen=True)
class SamplingReport:
    found: Sampling
    """In the cells that were left when the `enlargement` had been undone."""
    enlargement: Enlargement

    def summary(self) -> dict[str, Any]:
        """The record's `sampling`. With no overlap and no repeats, nothing is known of jitter or resolution."""
        found, step, sides = self.found, self.enlargement.step, np.array(self.enlargement.sides)
        scans = filter(None, [found.scan, found.scan and found.scan.again])
        undone = np.sqrt(
            step**2 * sum(np.square(scan.jitter) for scan in scans) + CELL_SIGMA**2 * (sides**2 - 1)
        )
        known = found.psf_sigma is not None or found.geocoded or self.enlargement

        def in_cells(deviations: tuple[float, ...]) -> list[float]:
            return np.hypot(step * np.array(deviations), undone).tolist()

        return {
            "psf_sigma": found.psf_sigma and in_cells(found.psf_sigma),
            "jitter": in_cells(found.jitter) if known else None,
            "repeated_share": (1 - (1 - np.array((found.scan or found).repeated_share)) / sides).tolist(),
            "binning": found.binning,
            "misfit": found.misfit,
            "scan": self._scan,
            "resolution": self._resolution.tolist() if known else None,
        }

    def tell(self, context: Context) -> None:
        found = self.found
        if self.enlargement:
            context.note(
                f"The HSI was enlarged by nearest neighbour, from pixels of {_cells(self.enlargement.sides)}. Its "
                "repeated rows and columns were dropped, so the results do not reproduce it cell by cell."
            )
        if found.scan:
            context.note(
                f"The HSI was geocoded by nearest neighbour, from pixels of {_cells(self._sides(found.scan))} that "
                f"are turned by {found.scan.degrees:z.1f} degrees. Each spectrum was put back in its place, so the "
                "results do not reproduce the HSI cell by cell."
            )
            if again := found.scan.again:
                context.note(
                    f"The MSI showed a second lattice, turned by {again.degrees:z.1f} degrees, which was undone too."
                )
        elif found.geocoded == 1:
            context.note(
                f"The HSI looks geocoded: {max(found.repeated_share):.0%} of its cells repeat a neighbour, and a "
                f"spectrum lies about {self.enlargement.step * np.linalg.norm(found.jitter):.2f} cells from its "
                "place. The results allow for that, and so do not reproduce the HSI cell by cell."
            )
        if self._resolution.max() > _FINER_GRID:
            context.note(
                "The HSI's grid is finer than what it resolves: its true resolution is about "
                "{:.1f} cells down and {:.1f} across.".format(*self._resolution)
            )

    @property
    def _resolution(self) -> np.ndarray:
        resolution = self.enlargement.step * self.found.resolution
        return np.maximum(resolution, self.enlargement.sides) if self.enlargement else resolution

    @property
    def _scan(self) -> dict[str, Any] | None:
        if scan := self.found.scan:
            sides, degrees, share = self._sides(scan), scan.degrees, scan.share
        elif self.enlargement:
            sides, degrees, share = self.enlargement.sides, 0.0, 1.0
        else:
            return None
        return {
            "pixel": float(np.sqrt(np.prod(sides))),
            "sides": list(sides),
            "degrees": degrees,
            "share": share,
        }

    def _sides(self, scan: Scan) -> tuple[float, ...]:
        return tuple(self.enlargement.step * side for side in scan.sides)


def _cells(sides: tuple[float, ...]) -> str:
    """
    >>> _cells((1.5, 1.502)), _cells((1, 2.25))
    ('1.50 cells', '1.00 by 2.25 cells')
    """
    return " by ".join(dict.fromkeys(f"{side:.2f}" for side in sides)) + " cells"
