"""The transform model: a homography, after a smooth field and the shifts of scan lines."""

from dataclasses import dataclass

import numpy as np

from fresco_bench.ops.registration._fields import Drift, Field, Fitted, ScanLines
from fresco_bench.ops.registration._pulls import Pulls
from fresco_bench.ops.registration._transforms import NEGLIGIBLE, Family, Transforms

FIELD_PRICE = 5.0
"""The log marginal likelihood that a field must bring."""
JITTER_SHARE = 1.5
"""Geocoding by nearest neighbour displaces cells in a sawtooth, of which a field can follow the fundamental. That
is up to 1.25 times the size of what it leaves, so a small displacement must exceed this multiple of its residual."""
JITTER = 0.41
"""In pixels: the root mean square length of that sawtooth, sqrt(2 / 12). Anything larger is not geocoding's."""


@dataclass(frozen=True)
class Explanation:
    family: Family
    parameters: np.ndarray
    fields: tuple[str, ...]
    displacement: np.ndarray
    """Of the fields, without the transform's."""


class Model:
    """Explains the pulls on one grid, with no more freedom than they pay for."""

    def __init__(
        self, shape: tuple[int, ...], frame: np.ndarray, least: Family, bending: bool = True
    ) -> None:
        self.transforms, self.least = Transforms.on(shape, frame), least
        self.fields: list[Field] = []
        if bending:
            self.fields = [Drift(shape), *(ScanLines(shape, *both) for both in np.ndindex(2, 2))]

    def explain(self, pulls: Pulls, jitter: float, bent: np.ndarray) -> Explanation:
        """Add the field of the highest marginal likelihood while one pays, and refit the others each time.

        `jitter` is the displacement that would account for all of the images' residual, and `bent` what the
        fields were last time, which keeps it out of the first fit of the transform.
        """
        family, parameters = self.transforms.fit(pulls.after(bent), self.least)
        taken: dict[Field, np.ndarray] = {}
        offered, bent = list(self.fields), np.zeros_like(pulls.pull)
        left = pulls.after(self.transforms.displacement(parameters))
        while offered:
            fits = {field: field.fit(left) for field in offered}
            offered = [field for field in offered if _pays(field, fits[field], pulls, jitter)]
            if not offered:
                break
            best = max(offered, key=lambda field: fits[field].evidence)
            offered = [field for field in offered if not _excludes(best, field)]
            taken[best] = fits[best].displacement
            bent = bent + taken[best]
            family, parameters = self.transforms.fit(pulls.after(bent), self.least)
            left = pulls.after(self.transforms.displacement(parameters) + bent)
            for field, before in taken.items():
                taken[field] = field.fit(left.after(-before)).displacement
                left, bent = left.after(taken[field] - before), bent + taken[field] - before
        return Explanation(family, parameters, tuple(sorted({field.name for field in taken})), bent)


def _pays(field: Field, fitted: Fitted, pulls: Pulls, jitter: float) -> bool:
    if fitted.evidence < FIELD_PRICE:
        return False
    least = min(JITTER_SHARE * jitter, JITTER) if isinstance(field, ScanLines) else 0
    return pulls.size(fitted.displacement) > max(least, 2 * NEGLIGIBLE)


def _excludes(taken: Field, other: Field) -> bool:
    """A scanner has lines along one axis only."""
    lines = isinstance(taken, ScanLines) and isinstance(other, ScanLines) and taken.axis != other.axis
    return lines or taken is other
