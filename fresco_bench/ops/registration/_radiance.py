"""Both images in components that are linear in light, which an exact fit needs.

A PSF mixes light, not its logarithm. Compared in any other tone, every edge seems to lie nearer its dark side.
"""

from dataclasses import replace

import numpy as np

from fresco_bench.ops.filters import block_mean, high_pass
from fresco_bench.ops.masks import mosaic
from fresco_bench.ops.pose import Pose, pixel_grid, valid_at
from fresco_bench.ops.registration.views import COMPONENTS, DAMPING, DETAIL_SIGMA, View, between, msi_around
from fresco_bench.ops.warp import sample
from fresco_bench.pair import Pair

EXPONENTS = 1, 1.3, 1.7, 2.2
"""That undo a camera's gamma. sRGB needs the last."""
GAMMA_PRICE = 0.8
"""An exponent must bring the misfit down to this share of a linear one's."""
TONE_SIDE, TONE_SAMPLES = 14, 6
"""Tone is judged in blocks, which displacement hardly changes: this many a side, of so many samples a side."""
FURTHER_COMPONENTS, PIXELS_PER_COMPONENT = 6, 20
"""Of the HSI, beside those that a guessed response gives. More correct the guess better, and follow chance too."""


def linear_views(pair: Pair, pose: Pose) -> tuple[View, View]:
    """The HSI, and the MSI around it. The HSI has more components than the MSI if the response is not exact."""
    return toned_views(pair, pose)[0]


def toned_views(pair: Pair, pose: Pose) -> tuple[tuple[View, View], float]:
    """`linear_views`, and the exponent that made the MSI linear."""
    msi, hsi = msi_around(pair, pose), View(pair.hsi, pair.hsi_valid)
    spectra = _detail(hsi)
    covariance = spectra.T @ spectra / len(spectra)
    seen = pair.response.T @ _whitening(pair.response @ covariance @ pair.response.T, pair.msi.shape[2])
    further = 0 if pair.response_exact else min(FURTHER_COMPONENTS, len(spectra) // PIXELS_PER_COMPONENT)
    if further:
        along = covariance @ seen
        rest = np.eye(len(covariance)) - seen @ np.linalg.pinv(seen.T @ along, 1e-6) @ along.T
        seen = np.column_stack([seen, rest @ _whitening(rest.T @ covariance @ rest, further)])
    hsi = replace(hsi, image=hsi.image @ seen.astype(np.float32))
    if (exponent := _exponent(hsi, msi, pose)) != 1:
        msi = replace(msi, image=np.maximum(msi.image, 0) ** np.float32(exponent))
    pixels = _detail(msi.reduced(round(pose.scale / msi.factor)))
    spread = pixels.std(0) + 1e-12 if len(pixels) else np.ones(pixels.shape[1])
    pixels /= spread
    whitening = _whitening(pixels.T @ pixels / max(len(pixels), 1), COMPONENTS) / spread[:, None]
    return (hsi, replace(msi, image=msi.image @ whitening.astype(np.float32))), exponent


def _detail(view: View) -> np.ndarray:
    image, valid = mosaic(view.image, view.valid)
    return high_pass(image, DETAIL_SIGMA, valid)[valid].astype(float)


def _whitening(covariance: np.ndarray, count: int) -> np.ndarray:
    variances, axes = np.linalg.eigh(covariance)
    variances, axes = np.abs(variances[::-1][:count]), axes[:, ::-1][:, :count]
    return axes / np.sqrt(variances + DAMPING * variances[0] + 1e-12)


def _exponent(hsi: View, msi: View, pose: Pose) -> float:
    """The g for which block means of msi^g are most nearly linear in the HSI's, judged in the MSI's own tone."""
    hsi = hsi.reduced(max(min(hsi.side, msi.side / pose.scale) / TONE_SIDE, 2))
    msi = msi.reduced(hsi.factor * pose.scale / msi.factor / TONE_SAMPLES)
    fine = (pixel_grid(tuple(TONE_SAMPLES * np.array(hsi.valid.shape))) + 0.5) / TONE_SAMPLES - 0.5
    places = between(pose, hsi, msi)(fine)
    shared = hsi.valid & (block_mean(valid_at(places, msi.valid), TONE_SAMPLES) > 0.99)
    design = np.column_stack([hsi.image[shared], np.ones(shared.sum())])
    if len(design) < 2 * design.shape[1]:
        return 1
    values, misfits = np.maximum(sample(msi.image, places, "linear"), 0), []
    for exponent in EXPONENTS:
        means = block_mean(values ** np.float32(exponent), TONE_SAMPLES)[shared]
        weights = np.ones((len(design), 1))
        for _ in range(4):
            predicted = design @ np.linalg.lstsq(weights * design, weights * means)[0]
            errors = np.abs(np.maximum(predicted, 0) ** (1 / exponent) - means ** (1 / exponent)).sum(1)
            weights = 1 / np.hypot(errors, np.median(errors) + 1e-12)[:, None]
        misfits.append(np.median(errors) * (GAMMA_PRICE if exponent == 1 else 1))
    return EXPONENTS[int(np.argmin(misfits))]
