"""FRESCO's unmixing: a coupled block-term (LL1) tensor decomposition with relaxed constraints."""

from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from fresco_bench import options
from fresco_bench.context import Context
from fresco_bench.fusion import Unmixing
from fresco_bench.pair import Pair
from fresco_bench.plugin import Unmixer

if TYPE_CHECKING:
    from fresco_plugins.unmixers.objective import Weights

SEARCHED_TERMS = ("low_rank", "total_variation", "sum_to_one")
SEARCHED_RANGE = (1e-4, 1e-2)


class LL1Options(options.Options):
    low_rank: float = Field(5e-3, ge=0)
    """Weight of the Schatten-p term on every abundance map. 0 switches it off."""
    total_variation: float = Field(1e-4, ge=0)
    """Weight of the total variation of the MSI's abundance maps. 0 switches it off."""
    sum_to_one: float = Field(1e-4, ge=0)
    """Weight of the term that makes each pixel's abundances sum to one. 0 switches it off."""
    ridge: float = Field(0.1, ge=0)
    """Weight of the endmembers' squared norm."""
    rounds: int = Field(60, ge=1)
    """Most rounds of alternating updates."""
    tolerance: float = Field(1e-4, ge=0)
    """Stop when a round changes the objective by less than this share."""
    grid_search: bool = False
    """Choose the weights of the terms that are on by how well both inputs are reproduced."""
    grid_points: int = Field(5, ge=2)
    """Values that the search tries for each weight, evenly spaced from 1e-4 to 1e-2."""


class LL1(Unmixer):
    """Coupled block-term decomposition with low-rank, total-variation and sum-to-one terms."""

    name = "ll1"
    Options = LL1Options
    paper: ClassVar[dict[str, Any]] = {"rounds": 1000, "tolerance": 1e-6}

    def unmix(self, pair: Pair, materials: int, context: Context) -> Unmixing:
        from fresco_plugins.unmixers.objective import Weights
        from fresco_plugins.unmixers.solver import refine
        from fresco_plugins.unmixers.start import first_guess

        start = first_guess(pair, materials, context.rng())
        weights = Weights(**self.options.model_dump(include={*SEARCHED_TERMS, "ridge"}))
        if self.options.grid_search:
            weights = self._search(pair, start, weights, context)
        return refine(pair, start, weights, self.options.rounds, self.options.tolerance, context)

    def _search(self, pair: Pair, start: Unmixing, weights: "Weights", context: Context) -> "Weights":
        """The paper's choice, which needs no reference: the highest sum of the two inputs' PSNRs."""
        from fresco_plugins.unmixers.solver import refine

        terms = [term for term in SEARCHED_TERMS if getattr(weights, term)]
        values = np.linspace(*SEARCHED_RANGE, self.options.grid_points).tolist()
        grid = [dict(zip(terms, point, strict=True)) for point in product(values, repeat=len(terms))]
        scores = []
        for index in context.steps("Searching weights", len(grid)):
            trial = replace(weights, **grid[index])
            found = refine(pair, start, trial, self.options.rounds, self.options.tolerance, Context())
            scores.append(sum(found.details["fit_psnr"].values()))
        best = grid[int(np.argmax(scores))]
        if best:
            context.note(f"The search chose {', '.join(f'{term}={best[term]:.4g}' for term in best)}.")
        return replace(weights, **best)
