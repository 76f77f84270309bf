"""The detail that the MSI does not show, from the enlarger."""

from dataclasses import dataclass, replace

import numpy as np

from fresco_bench.context import Context
from fresco_bench.lazy import _mixed, stored
from fresco_bench.ops.blur import USUAL_SIGMA, Blur, Reduction, guess_sigma
from fresco_bench.ops.enlarger import Components, Enlarger
from fresco_bench.ops.enlarger.conditions import BLOCKS, WIDTH
from fresco_bench.ops.masks import fullest_window, mosaic
from fresco_bench.ops.regression import SpectralRegression
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus import FrescoPlus
from fresco_plugins.methods.fresco_plus._sampling import Sampling
from fresco_plugins.methods.fresco_plus.guide import Guide

STEPS_FROM_NOTHING = 1000
EXAMPLE_SIDE = 1000
"""Of the part of the MSI that serves as an example of fine detail."""
LOW_SHARE, LOW_LIMIT = 0.75, 0.3
HIGH_SHARE, HIGH_MARGIN, HIGH_LIMIT = 1.3, 0.1, 0.42
"""The range around a guessed blur. It leans low, because undoing too much blur is the worse mistake."""
REAL_SHARE = 0.5
"""Of the enlarger's detail in a real pair. Its blur is uncertain, and resampling has left edges that are not there."""
TOLERATED_JITTER = 0.2
"""In HSI pixels: this much halves the enlarger's detail, since it takes a misplaced cell for an edge."""
UNCALIBRATED_MISFIT = 0.05
GUESSES = 7


@dataclass(frozen=True)
class InferredDetail:
    """Spectra are `coefficients @ decoder`, on the HSR grid."""

    coefficients: np.ndarray
    decoder: np.ndarray


def guess_blurs(pair: Pair, guide: Guide, sigma: float | None = None) -> tuple[Reduction, list[Blur]]:
    """Without an overlap: the PSF that is safe to undo, and all that may be right, around a guessed `sigma`."""
    sigma = _guessed_sigma(pair, guide) if sigma is None else sigma
    widths = np.linspace(
        LOW_SHARE * min(sigma, LOW_LIMIT), min(HIGH_SHARE * sigma + HIGH_MARGIN, HIGH_LIMIT), GUESSES
    )
    blurs = [Blur.gaussian(pair.scale * width, pair.scale, pair.grid_offset) for width in widths]
    misfit = 0.0 if pair.calibrated else UNCALIBRATED_MISFIT
    grids = pair.hsi.shape, pair.hsr_shape
    return Reduction(
        blurs[GUESSES // 2], pair.scale, pair._grid_offsets, *grids, misfit, mirrored=True
    ), blurs


def _guessed_sigma(pair: Pair, guide: Guide) -> float:
    """In HSI pixels, by the two images' roughness."""
    fine = fullest_window(pair.msi_valid, EXAMPLE_SIDE)
    spectra, valid = mosaic(pair.hsi, pair.hsi_valid)
    projected = guide.sensor.project(spectra)
    return guess_sigma(guide.image[fine], pair.msi_valid[fine], projected, valid, pair.scale) / pair.scale


def _unmatched_grids(pair: Pair, guide: Guide, sampling: Sampling) -> tuple[Reduction, list[Blur], Reduction]:
    """The sampling that is safe to undo, all PSFs that may be right, and the likeliest, which sets the error."""
    guessed = _guessed_sigma(pair, guide)
    grid, blurs = guess_blurs(pair, guide, guessed)

    def sampled(sigma: float) -> Reduction:
        blur = Blur.gaussian(pair.scale * sigma, pair.scale, pair.grid_offset)
        return replace(grid, blur=blur, jitter=(sampling.jitter[0], sampling.jitter[1]))

    if not sampling.geocoded:
        return grid, blurs, sampled(guessed)
    usual = sampled(float(np.hypot(USUAL_SIGMA * sampling.resolution, sampling.jitter).mean()))
    # Repeated cells look rough, whatever the optics. Only an undone lattice leaves the guess some meaning.
    return usual, [usual.blur], sampled(guessed) if sampling.scan else usual


def infer_detail(
    pair: Pair,
    hsi: np.ndarray,
    noise: np.ndarray,
    wanted: np.ndarray,
    reduction: Reduction,
    blurs: list[Blur],
    example: tuple[np.ndarray, SpectralRegression],
    realism: float,
    options: FrescoPlus.Options,
    context: Context,
) -> InferredDetail:
    """Enlarge `hsi`, whose noise had these deviations, around the `wanted` pixels.

    `example` is the guide and what gives it the HSI's bands, in case the enlarger is to learn from it.
    `realism` is 0 for a pair that is as exact as a simulated one, and 1 for one from two instruments.
    """
    components, steps = Components.of(*mosaic(hsi, pair.hsi_valid)), options.steps
    shipped = (options.width, options.blocks) == (WIDTH, BLOCKS)
    if steps is None:
        steps = 0 if shipped else STEPS_FROM_NOTHING
    if steps == 0:
        enlarger = Enlarger.shipped(components, pair.scale, blurs, noise)
    else:
        (guide, regression), window = example, fullest_window(pair.msi_valid, EXAMPLE_SIDE)
        fine = np.asarray(regression.factors(guide[window])) @ (regression.basis @ components.encoder)
        same = np.eye(len(components.units), dtype=np.float32)
        enlarger = Enlarger.fit(
            fine,
            pair.msi_valid[window],
            Components(same, components.decoder, components.units),
            pair.scale,
            blurs,
            context,
            steps=steps,
            width=options.width,
            blocks=options.blocks,
            noise=np.sqrt(noise**2 @ components.encoder**2),
        )
        context.log(steps, enlarger_share=enlarger.share)
    share = (1 + realism * (REAL_SHARE - 1)) / (1 + np.square(reduction.jitter).sum() / TOLERATED_JITTER**2)
    enlarger = replace(enlarger, share=enlarger.share * share)
    decoder = enlarger.components.decoder
    encoded = _mixed(hsi, components.padded().encoder[:, : len(decoder)])
    return InferredDetail(stored(enlarger.detail(encoded, reduction, wanted)), decoder)
