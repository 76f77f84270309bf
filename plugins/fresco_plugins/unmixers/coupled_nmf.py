"""Coupled non-negative matrix factorisation (after Yokoya, Yairi and Iwasaki, 2012) without registration."""

from pydantic import Field

from fresco_bench import options
from fresco_bench.context import Context
from fresco_bench.fusion import Unmixing
from fresco_bench.pair import Pair
from fresco_bench.plugin import Unmixer


class CoupledNMFOptions(options.Options):
    sum_to_one: float = Field(1e-3, ge=0)
    """Weight of the term that makes each pixel's abundances sum to one. 0 switches it off."""
    spread: float = Field(1e-5, ge=0)
    """Weight, per HSI pixel, of the endmembers' distance from their mean. It keeps their simplex tight."""
    rounds: int = Field(100, ge=1)
    """Most rounds of alternating updates."""
    tolerance: float = Field(1e-4, ge=0)
    """Stop when a round changes the objective by less than this share."""


class CoupledNMF(Unmixer):
    """Coupled NMF for unregistered pairs: shared endmembers, and no assumption about space.

    The original also ties the two abundances through the blur, which needs registration. Here a tight
    simplex, rather than that tie or maps of low rank, picks one of the factorisations that fit.
    """

    name = "coupled-nmf"
    Options = CoupledNMFOptions

    def unmix(self, pair: Pair, materials: int, context: Context) -> Unmixing:
        from fresco_plugins.unmixers.objective import Weights
        from fresco_plugins.unmixers.solver import refine
        from fresco_plugins.unmixers.start import first_guess

        spread = self.options.spread * int(pair.hsi_valid.sum())
        weights = Weights(sum_to_one=self.options.sum_to_one, spread=spread)
        start = first_guess(pair, materials, context.rng())
        return refine(pair, start, weights, self.options.rounds, self.options.tolerance, context)
