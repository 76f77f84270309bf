"""The transform model: a homography, after a smooth field and the shifts of scan lines."""

from dataclasses import dataclass

import numpy as np

from fresco_bench.ops._pulls import Pulls
from fresco_bench.ops.registration._fields import Drift, Field, Fitted, ScanLines
from fresco_bench.ops.registration._transforms import FAMILIES, NEGLIGIBLE, PRICE, Family, Transforms

FIELD_PRICE = 5.0
"""The log marginal likelihood that a field must bring."""
JITTER, ONE_SIDED = 0.41, 6.0
"""Geocoding by nearest neighbour shifts the lines along both axes, in a sawtooth of sqrt(2 / 12) pixels. A smaller
shift of scan lines needs this multiple of the evidence that the other axis has, and of the price."""


@dataclass(frozen=True)
class Explanation:
    family: Family
    parameters: np.ndarray
    fields: tuple[str, ...]
    displacement: np.ndarray
    """Of the fields, without the transform's."""
    evidence: float = 0
    """The log marginal likelihood of it all, over that of no displacement."""


class Model:
    """Explains the pulls on one grid, with no more freedom than they pay for."""

    def __init__(
        self,
        shape: tuple[int, ...],
        frame: np.ndarray,
        least: Family,
        bending: bool = True,
        price: float = FIELD_PRICE,
    ) -> None:
        self.transforms, self.least, self.price = Transforms.on(shape, frame), least, price
        self.fields: list[Field] = []
        if bending:
            self.fields = [Drift(shape), *(ScanLines(shape, *both) for both in np.ndindex(2, 2))]

    def explain(self, pulls: Pulls, bent: np.ndarray) -> Explanation:
        """Add the field of the highest marginal likelihood while one pays, and refit the others each time.

        `bent` is what the fields were last time, which keeps it out of the first fit of the transform.
        """
        family, parameters = self.transforms.fit(pulls.after(bent), self.least)
        taken: dict[Field, np.ndarray] = {}
        prices: dict[Field, float] = {}
        offered, bent = list(self.fields), np.zeros_like(pulls.pull)
        left = pulls.after(self.transforms.displacement(parameters))
        while offered:
            fits = {field: field.fit(left) for field in offered}
            offered = [field for field in offered if fits[field].evidence >= self.price]
            paying = [field for field in offered if _pays(field, fits, pulls)]
            if not paying:
                break
            best = max(paying, key=lambda field: fits[field].evidence)
            offered = [field for field in offered if not _excludes(best, field)]
            taken[best] = fits[best].displacement
            bent = bent + taken[best]
            family, parameters = self.transforms.fit(pulls.after(bent), self.least)
            left = pulls.after(self.transforms.displacement(parameters) + bent)
            for field, before in taken.items():
                fitted = field.fit(own := left.after(-before))
                taken[field] = fitted.displacement
                prices[field] = own.likelihood(fitted.displacement) - fitted.evidence
                left, bent = left.after(taken[field] - before), bent + taken[field] - before
        evidence = pulls.likelihood(self.transforms.displacement(parameters) + bent)
        evidence -= PRICE * FAMILIES[family] + sum(prices.values())
        return Explanation(family, parameters, tuple(sorted({field.name for field in taken})), bent, evidence)


def _pays(field: Field, fits: dict[Field, Fitted], pulls: Pulls) -> bool:
    size = pulls.size(fits[field].displacement)
    if isinstance(field, ScanLines) and size < JITTER:
        across = (fits[other].evidence for other in fits if other is not field and _excludes(field, other))
        if fits[field].evidence < ONE_SIDED * max([FIELD_PRICE, *across]):
            return False
    return size > 2 * NEGLIGIBLE


def _excludes(taken: Field, other: Field) -> bool:
    """A scanner has lines along one axis only."""
    lines = isinstance(taken, ScanLines) and isinstance(other, ScanLines) and taken.axis != other.axis
    return lines or taken is other
