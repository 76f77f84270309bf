"""A method's results in the user's form, and the folder that holds them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fresco_bench.context import Context
from fresco_bench.cube import Cube
from fresco_bench.delivery import raster_files
from fresco_bench.engine.record import Result
from fresco_bench.fusion import SRI_NAMES, TASKS, UNCERTAINTY_NAMES, Fusion, Task
from fresco_bench.io.packing import Packing, peak_of
from fresco_bench.lazy import Image, LazyImage, strips
from fresco_bench.ops.masks import typical_pixels
from fresco_bench.pair import Pair
from fresco_bench.preparation.assembly import Pairing
from fresco_bench.system.threads import serial_blas

if TYPE_CHECKING:
    from fresco_bench.delivery.page import Page
    from fresco_bench.delivery.placing import Placement

INT16_HEADROOM = 1.5
"""A lazy result's range is unknown until it is written, so int16 allows for this many times the HSI's."""


@dataclass
class Delivery:
    """Results and their uncertainties, each in the HSI's units and on its own input's grid."""

    pairing: Pairing
    results: dict[Task, Cube]
    errors: dict[Task, Image]
    observed: np.ndarray | None
    placement: "Placement | None"
    """Given if the HSR result is to lie on the MSI's map."""
    _squares: dict[Task, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, pairing: Pairing, fusion: Fusion, placement: "Placement | None") -> Self:
        results, errors = {}, {}
        for task in TASKS:
            if (sri := fusion.sri(task)) is not None:
                cube = pairing.cube(sri, task)
                results[task] = (
                    cube if isinstance(sri, LazyImage) else replace(cube, data=np.asarray(cube.data))
                )
            if (error := fusion.uncertainty(task)) is not None:
                errors[task] = pairing.in_own_units(error)
        return cls(pairing, results, errors, fusion.observed, placement)

    def result(self, record: dict[str, Any]) -> Result:
        def as_given(image: Image, placed: Cube) -> Image:
            return placed.data if isinstance(image, LazyImage) else np.asarray(placed.data)

        sris = {task: as_given(cube.data, self.placed(cube, task)) for task, cube in self.results.items()}
        errors = {task: as_given(image, self.placed_map(image, task)) for task, image in self.errors.items()}
        return Result(
            sris.get("msr"), sris.get("hsr"), record, self.placed_mask(), errors.get("msr"), errors.get("hsr")
        )

    def placed(self, cube: Cube, task: Task) -> Cube:
        if self.placement is None or task == "msr":
            return cube
        place = self.placement.resampled if self.placement.warped else self.placement.moved
        return place(cube, self.pairing.pair.scale, self.pairing.pair.grid_offset)

    def placed_map(self, values: Image, task: Task) -> Cube:
        return self.placed(Cube(values, georeference=self.pairing.georeference(task)), task)

    def placed_mask(self) -> np.ndarray | None:
        if self.observed is None or self.placement is None or not self.placement.warped:
            return self.observed
        return np.asarray(self.placed_map(self.observed[..., None].astype("f"), "hsr").data)[..., 0] > 0.5

    @serial_blas()
    def write(self, folder: Path, format: str, dtype: str, page: "Page | None", context: Context) -> None:
        def watched(task: Task, layer: str, image: Image) -> Image:
            if page is None:
                return image
            if task == "hsr" and self.placement is not None and self.placement.warped:
                # Resampling reads rows twice and out of order, so the page takes a pass of its own.
                for _ in strips(page.watch(task, layer, image)):
                    pass
                return image
            return page.watch(task, layer, image)

        for task, cube in self.results.items():
            packing = Packing.choose(dtype, partial(self._peak, cube.data))
            cube = self.placed(replace(cube, data=watched(task, "result", cube.data)), task)
            raster_files.write_sri(folder, SRI_NAMES[task], cube, format, packing, context)
            if task in self.errors:
                errors = self.placed_map(watched(task, "uncertainty", self._summed(task)), task)
                raster_files.write_map(
                    folder, UNCERTAINTY_NAMES[task], errors.data, errors, format, cube.units
                )
            if task == "hsr" and self.observed is not None and (mask := self.placed_mask()) is not None:
                raster_files.write_observed(folder, mask, cube, format)
                if page is not None:
                    page.take(task, "observed", 0, self.observed)

    def expected_errors(
        self, whole: Pair | None = None, noise_bands: Sequence[int] = ()
    ) -> dict[Task, dict[str, Any]]:
        """The root mean square of each uncertainty, and that over the HSI's.

        `whole` has all the bands. Its `noise_bands` count in neither.
        """
        pair, found = whole or self.pairing.pair, {}
        spectra = typical_pixels(pair.hsi, pair.hsi_valid)
        spectra = np.delete(spectra, list(noise_bands), 1) if len(noise_bands) < spectra.shape[1] else spectra
        level = self.pairing.unit * np.sqrt(np.mean(spectra**2, dtype=float))
        for task in self.errors:
            if task not in self._squares:
                for _ in strips(self._summed(task)):
                    pass
            total, count = self._squares[task].sum(0)
            rmse = np.sqrt(total / max(count, 1))
            found[task] = {"rmse": rmse, "relative_rmse": rmse / level}
        return found

    def _summed(self, task: Task) -> LazyImage:
        """The uncertainty, noting each row's sum of squares and count as it is read."""
        image = self.errors[task]
        rows = self._squares.setdefault(task, np.zeros((image.shape[0], 2)))

        def read_rows(start: int, stop: int) -> np.ndarray:
            strip = image[start:stop]
            rows[start:stop] = np.hstack([np.nansum(strip**2, 1, float), np.isfinite(strip).sum(1)])
            return strip

        return LazyImage((image.shape[0], image.shape[1], 1), read_rows)

    def _peak(self, image: Image) -> float:
        lazy = isinstance(image, LazyImage)
        return INT16_HEADROOM * self.pairing.unit * peak_of(self.pairing.pair.hsi) if lazy else peak_of(image)
