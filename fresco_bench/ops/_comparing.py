"""The HSI against the MSI through one PSF: the MSI's sensor, each cell's footprint, and what has changed."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from fresco_bench.ops._footprints import reduce_tiles
from fresco_bench.ops._misplacement import Comparison, Misplacement
from fresco_bench.ops._pulls import Pulls
from fresco_bench.ops._robust import robust_fit, spread
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops._veils import veiled
from fresco_bench.ops.blur import Reduction
from fresco_bench.ops.change import _regions
from fresco_bench.ops.filters import _squared_norms, high_pass, smooth
from fresco_bench.ops.regression import Sensor

FEWEST_SHARED = 12
BETTER_SENSOR, AS_GOOD = 0.4, 1.15
"""Shares of another response's residual: one that leaves less is better, or as good."""
BETTER_SHAPE = 0.55
"""A given response keeps its shape, with a new gain and offset, unless a free one leaves only this share of the
residual. A free one follows noise and misplaced cells too, and fails on a material that the overlap hardly has."""
ROUNDING = 1e-4
SENSOR_PIXELS = 20_000
PIXELS_PER_AXIS, MOST_AXES = 12, 20
"""A response is fitted in the HSI's leading components. More follow it better, and chance too."""
SENSOR_RIDGES = 1e-9, 1e-5
"""On the expected band, and on each component."""
ROBUST_AXES = 6


@dataclass(frozen=True)
class Compared:
    """Images are on the HSI's grid, in the MSI's bands."""

    sensor: Sensor
    refitted: bool
    projected: np.ndarray
    """The HSI as the sensor sees it."""
    nominal: np.ndarray
    """The MSI, reduced by the mean PSF."""
    reduced: np.ndarray
    """The same by each cell's footprint."""
    model: Misplacement
    footprints: np.ndarray
    trusted: np.ndarray
    """The pixels outside changed regions."""
    calm: np.ndarray
    """Those of them that hint at no change either. Only these are fitted to."""
    pulls: Pulls

    def levelled(self) -> Self:
        """A sensor that was kept gets the gains median(m / P y): no two instruments are calibrated quite alike.

        Misplaced cells bias a regression, and hide so slight an error from it. They leave this median alone.
        """
        if self.refitted:
            return self
        where = spread(self.calm, SENSOR_PIXELS)
        reduced, projected = self.reduced[where], self.projected[where]
        gains = np.median(np.divide(reduced, projected, np.ones_like(projected), where=projected != 0), 0)
        sensor = replace(
            self.sensor, response=self.sensor.response * gains[:, None], bias=self.sensor.bias * gains
        )
        return replace(self, sensor=sensor, projected=self.projected * gains)


def compare(
    hsi: np.ndarray,
    image: np.ndarray,
    grid: Reduction,
    shared: np.ndarray,
    given: Sensor,
    doubted: bool,
    before: Compared | None = None,
) -> Compared:
    """Fit the misplacement and the sensor in turn. `image` is the MSI on the HSR grid.

    The `given` sensor is kept unless it is `doubted` or clearly wrong; if only its gains are wrong, its shape is.
    An earlier comparison is a start.
    """
    stencilled = reduce_tiles(grid, image.__getitem__, image.shape[2], np.eye(6, dtype="f"), [image])
    nominal, continued = stencilled[:, :, 0], before is not None and before.trusted.shape == shared.shape
    fit_sensor = partial(_fit_sensor, hsi, given, grid)
    clear = _enough(shared & ~veiled(hsi, nominal, shared), shared)
    sensor = before.sensor if before else fit_sensor(nominal, clear, agreement(hsi, nominal, clear))
    calm = before.calm if before and continued else clear
    for index in range(int(continued), 2):
        images = Comparison.of(sensor.project(hsi), stencilled, calm)
        model = Misplacement.fit(images, calm if index else images.better_half(clear))
        cells = model.posterior(images, shared.shape)
        foreign = images.shown.reshape(shared.shape) < 1
        log_odds = np.where(shared & ~clear, np.inf, cells.log_odds)
        trusted = _enough(clear & ~_regions(log_odds, shared, foreign), clear)
        calm = _enough(trusted & (smooth(cells.log_odds, 1) < 0), trusted)
        reduced = np.einsum("ijk,ijkb->ijb", cells.footprints, stencilled)
        sensor = fit_sensor(reduced, calm, cells.precision)
        if (changed := clear & ~trusted).any():
            # A sensor that is fitted without a rare material may fail on it, which then stays out as changed.
            wider = fit_sensor(reduced, clear, np.ones(shared.shape))
            ours, theirs = (reduced - each.project(hsi) for each in (wider, sensor))
            there, elsewhere = (_typical(ours, where) / _typical(theirs, where) for where in (changed, calm))
            sensor = wider if there < BETTER_SENSOR and elsewhere < AS_GOOD else sensor
    fitted, unfitted = (_typical(reduced - each.project(hsi), calm) for each in (sensor, given))
    refitted = doubted or fitted < BETTER_SENSOR * unfitted
    if not refitted:
        sensor = given
    elif not doubted:
        calibrated = fit_sensor(reduced, calm, cells.precision, most_axes=0)
        if fitted >= BETTER_SHAPE * _typical(reduced - calibrated.project(hsi), calm):
            sensor = calibrated
    return Compared(
        sensor,
        refitted,
        sensor.project(hsi),
        nominal,
        reduced,
        model,
        cells.footprints,
        trusted,
        calm,
        cells.pulls,
    )


def _enough(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Change is judged against the ground that agrees, of which there must be some."""
    return part if part.sum() >= FEWEST_SHARED else whole


def agreement(hsi: np.ndarray, reduced: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Each pixel's weight, from 0 to 1, in a robust regression of the reduced MSI on the HSI's components."""
    where = spread(usable)
    axes = leading_axes(hsi[where], min(ROBUST_AXES, 1 + len(where[0]) // PIXELS_PER_AXIS))
    inputs = np.dstack([np.ones(usable.shape, "f"), hsi @ axes.astype("f")])
    mixing, limit = robust_fit(inputs[where], reduced[where])
    return (1 + _squared_norms(reduced - inputs @ mixing) / limit) ** -2


def affordable_axes(usable: np.ndarray, grid: Reduction, most: int) -> int:
    """Of a regression on these cells. The instrument's pixels count, since oversampled cells only repeat them."""
    return min(max(int(usable.sum() / grid.resolution**2 // PIXELS_PER_AXIS), 1), most)


def _typical(residual: np.ndarray, where: np.ndarray) -> float:
    """The median size of a residual, with a floor that rounding errors stay under."""
    return float(np.median(np.linalg.norm(residual[where], axis=1))) + ROUNDING


def _fit_sensor(
    hsi: np.ndarray,
    given: Sensor,
    grid: Reduction,
    reduced: np.ndarray,
    trusted: np.ndarray,
    precision: np.ndarray,
    most_axes: int = MOST_AXES,
) -> Sensor:
    """Regress each MSI band on its expected value and, with a ridge, on the HSI's principal components."""
    where = spread(trusted, SENSOR_PIXELS)
    # Without a cap, a few featureless pixels would decide.
    weights = np.minimum(precision[where], np.median(precision[where])).astype(float) + 1e-30
    mean, level = (np.average(image[where], 0, weights) for image in (hsi, reduced))
    root = np.sqrt(weights / weights.max())[:, None]
    spectra, targets = (hsi[where] - mean) * root, (reduced[where] - level) * root
    axes = leading_axes(spectra, affordable_axes(trusted, grid, most_axes))
    ridges = np.diag(np.repeat(SENSOR_RIDGES, [1, axes.shape[1]]))
    response, components = np.empty(given.response.shape), spectra @ axes
    for band, (row, target) in enumerate(zip(given.response, targets.T, strict=True)):
        expected = row / (np.linalg.norm(row) + 1e-12)
        design = np.column_stack([spectra @ expected, components])
        gram = design.T @ design
        ridge = ridges * np.trace(gram) + 1e-20 * np.eye(len(gram))
        response[band] = np.column_stack([expected, axes]) @ np.linalg.solve(gram + ridge, design.T @ target)
    sensor = Sensor(response.astype("f"), (level - response @ mean).astype("f"), given.error, given.error)
    residual = reduced - sensor.project(hsi)
    error, detail = (
        part[where].T.astype(float) @ part[where] / len(spectra)
        for part in (residual, high_pass(residual, 1, trusted))
    )
    return replace(sensor, error=given.error + error, detail_error=given.error + detail)
