"""The detail that the MSI does not show, from the enlarger."""

from dataclasses import dataclass, replace

import numpy as np

from fresco_bench.context import Context
from fresco_bench.lazy import stored, strips
from fresco_bench.ops.blur import Blur, Reduction, guess_sigma
from fresco_bench.ops.enlarger import Components, Enlarger
from fresco_bench.ops.enlarger.conditions import BLOCKS, WIDTH
from fresco_bench.ops.masks import fullest_window, mosaic
from fresco_bench.ops.regression import SpectralRegression
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus import FrescoPlus
from fresco_plugins.methods.fresco_plus.guide import Guide

STEPS_FROM_NOTHING = 1000
EXAMPLE_SIDE = 1000
"""Of the part of the MSI that serves as an example of fine detail."""
LOW_SHARE, LOW_LIMIT = 0.75, 0.3
HIGH_SHARE, HIGH_MARGIN, HIGH_LIMIT = 1.3, 0.1, 0.42
"""The range around a guessed blur. It leans low, because undoing too much blur is the worse mistake."""
REAL_SHARE = 0.5
"""Of the enlarger's detail in a real pair. Its blur is uncertain, and resampling has left edges that are not there."""
UNCALIBRATED_MISFIT = 0.05
GUESSES = 7


@dataclass(frozen=True)
class InferredDetail:
    """Spectra are `coefficients @ decoder`, on the HSR grid."""

    coefficients: np.ndarray
    decoder: np.ndarray


def guess_blurs(pair: Pair, guide: Guide) -> tuple[Reduction, list[Blur]]:
    """Without an overlap: the likeliest blur by the two images' roughness, and all that may be right."""
    fine = fullest_window(pair.msi_valid, EXAMPLE_SIDE)
    spectra, valid = mosaic(pair.hsi, pair.hsi_valid)
    projected = guide.sensor.project(spectra)
    sigma = guess_sigma(guide.image[fine], pair.msi_valid[fine], projected, valid, pair.scale) / pair.scale
    widths = np.linspace(
        LOW_SHARE * min(sigma, LOW_LIMIT), min(HIGH_SHARE * sigma + HIGH_MARGIN, HIGH_LIMIT), GUESSES
    )
    blurs = [Blur.gaussian(pair.scale * width, pair.scale, pair.grid_offset) for width in widths]
    misfit = 0.0 if pair.calibrated else UNCALIBRATED_MISFIT
    grids = pair.hsi.shape, pair.hsr_shape
    return Reduction(blurs[GUESSES // 2], pair.scale, pair.grid_offset, *grids, misfit, mirrored=True), blurs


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
    enlarger = replace(enlarger, share=enlarger.share * (1 + realism * (REAL_SHARE - 1)))
    decoder = enlarger.components.decoder
    encoded = np.concatenate(
        [strip @ components.padded().encoder[:, : len(decoder)] for _, strip in strips(hsi)]
    )
    return InferredDetail(stored(enlarger.detail(encoded, reduction, wanted)), decoder)
