"""Two spectrometers of unlike sharpness, as when a VNIR camera's bands are stacked with a coarser SWIR camera's.

Ground is smooth in wavelength, so the bands on either side of where the two meet show one image but for the blur.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fresco_bench.context import Context
from fresco_bench.ops import _deblurring
from fresco_bench.ops._deblurring import blurred, deblurred, mixing
from fresco_bench.ops._subspace import leading_axes
from fresco_bench.ops.filters import high_pass, smooth
from fresco_bench.ops.noise import NEIGHBOURS, BandNoise
from fresco_bench.pair import Pair
from fresco_plugins.methods.fresco_plus._band_shift import ENDS
from fresco_plugins.methods.fresco_plus._noise_bands import named
from fresco_plugins.methods.fresco_plus._steps import AXES

SIGMAS = 0.55, 1, 2, 4, 8
"""Three in a row make two octaves of detail. Broader ones suit an oversampled HSI, and see past repeated cells."""
VARIANCES = np.array([0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2])
"""In squared cells, times the octaves' middle sigma: the blurs that are tried. One beyond them is left in."""
SIDE, ALIKE = 4, 0.01
"""So many bands on each side are summed. Where the two sums share all but this of their detail, the rest is noise."""
LEFT, FREEDOMS = 0.7, 4
"""A blur must leave no more than this share of the two sides' misfit, less what so many cells gain by chance."""


@dataclass(frozen=True)
class PsfStep:
    blurry: np.ndarray
    """Whether each band is."""
    variance: float
    """Of the Gaussian that those have more than the others, in squared cells."""
    encoder: np.ndarray
    """From all bands to the sharp ones' leading components."""
    decoder: np.ndarray
    """From those to what the blurry bands would be."""

    @classmethod
    def of(cls, spectra: np.ndarray, valid: np.ndarray, noise: BandNoise) -> Self | None:
        order, whitened = np.arange(spectra.shape[2]), spectra / noise.deviations
        starts = np.arange(int(ENDS[0] * len(order)) - SIDE, int(ENDS[1] * len(order)))
        pyramid = _pyramid(_sums(whitened, starts), valid, SIGMAS)
        for finest in range(len(SIGMAS) - 2):
            band, later_are_blurry = _roughest_edge(pyramid[finest : finest + 3], starts)
            if variance := _variance(whitened, valid, band, later_are_blurry, SIGMAS[finest : finest + 3]):
                break
        else:
            return None
        blurry = (order >= band) == later_are_blurry
        detail = high_pass(whitened, 1, valid)[valid] * ~blurry
        axes = leading_axes(detail, AXES) * ~blurry[:, None]
        encoder = (axes / noise.deviations[:, None] / ((detail @ axes).std(0) + 1e-12)).astype("f")
        decoder = mixing(spectra @ encoder, spectra[..., blurry], valid, variance)
        return cls(blurry, variance, encoder, decoder)

    @property
    def reach(self) -> int:
        return _deblurring.reach(self.variance)

    def equally_blurry(self, spectra: np.ndarray) -> np.ndarray:
        return np.where(self.blurry, spectra, blurred(spectra, self.variance))

    def undone(self, spectra: np.ndarray) -> np.ndarray:
        spectra, predicted = spectra.copy(), spectra @ self.encoder @ self.decoder
        spectra[..., self.blurry] = deblurred(spectra[..., self.blurry], predicted, self.variance)
        return spectra

    def summary(self, step: float) -> dict[str, Any]:
        return {"bands": np.flatnonzero(self.blurry).tolist(), "sigma": step * self.variance**0.5}

    def tell(self, pair: Pair, step: float, context: Context) -> None:
        context.note(
            f"The HSI is blurrier {named(np.flatnonzero(self.blurry), pair.wavelengths_nm)}, by a deviation of "
            f"{step * self.variance**0.5:.2f} cells, as a second spectrometer is. Those bands got their finest "
            "detail from the others, so the results do not reproduce them cell by cell."
        )


def _roughest_edge(pyramid: list[np.ndarray], starts: np.ndarray) -> tuple[int, bool]:
    """The band at which the roughness changes most for how alike the two sides are, and whether it falls."""
    detail, roughness = pyramid[0] - pyramid[1], _roughness(pyramid)
    detail /= np.linalg.norm(detail, axis=0) + 1e-20
    steps, shared = roughness[:-SIDE] - roughness[SIDE:], (detail[:, :-SIDE] * detail[:, SIDE:]).sum(0) ** 2
    about = (steps**2 / (1 - shared + ALIKE)).argmax()
    # A sum across the edge is more alike to both sides, but steps less.
    near = np.abs(np.arange(len(steps)) - about) < SIDE
    return int(starts[(steps * np.sign(steps[about]) * near).argmax()]) + SIDE, bool(steps[about] > 0)


def _variance(
    spectra: np.ndarray, valid: np.ndarray, band: int, later_are_blurry: bool, sigmas: tuple[float, ...]
) -> float:
    """Of the blur that makes the sharp side of an edge as rough as the other. 0 unless it also makes them alike."""
    outwards = np.arange(-SIDE, NEIGHBOURS, SIDE)
    sums = _sums(spectra, band + (-SIDE - outwards if later_are_blurry else outwards))
    blurry, sharp = sums[..., :1], sums[..., 1:]
    tried = sigmas[1] * VARIANCES
    ladder = _pyramid(np.dstack([blurry, *(blurred(sharp[..., :1], each) for each in tried)]), valid, sigmas)
    roughness = _roughness(ladder)
    variance = float(np.interp(-roughness[0], -roughness[1:], tried))
    if not tried[1] <= variance < tried[-1]:
        return 0
    # Both have the same blur in all, or more of it would win by hiding noise and the steps of an enlargement.
    matched, alike = (
        _misfit(blurred(sharp, 2 * variance - own), blurred(blurry, own), valid, sigmas)
        for own in (variance / 2, variance)
    )
    # A lone shore counts for few cells, however many lie around it.
    squares = (ladder[0] - ladder[1])[:, 1].astype(float) ** 2
    by_chance = FREEDOMS * sigmas[1] ** 2 * (squares @ squares) / (squares.sum() ** 2 + 1e-30)
    return variance if matched < (LEFT - by_chance) * alike else 0


def _sums(spectra: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Of `SIDE` bands from each start."""
    lags = np.arange(spectra.shape[2])[:, None] - starts
    return spectra @ ((lags >= 0) & (lags < SIDE)).astype("f")


def _pyramid(images: np.ndarray, valid: np.ndarray, sigmas: tuple[float, ...]) -> list[np.ndarray]:
    return [smooth(images, sigma, valid)[valid] for sigma in sigmas]


def _roughness(pyramid: list[np.ndarray]) -> np.ndarray:
    """By image: the log ratio of the energies of two octaves."""
    upper, lower = (np.diff(pyramid, axis=0) ** 2).sum(1) + 1e-20
    return np.log(upper / lower)


def _misfit(first: np.ndarray, second: np.ndarray, valid: np.ndarray, sigmas: tuple[float, ...]) -> float:
    """The share of the second's detail that the first leaves, if that may be shifted a little."""
    slopes = np.gradient(first[..., :1], axis=(0, 1))
    finer, broader = _pyramid(np.dstack([second, first, *slopes]), valid, sigmas[:2])
    wanted, seen = np.split((finer - broader).astype(float), [1], 1)
    residual = wanted - seen @ np.linalg.lstsq(seen, wanted)[0]
    return float((residual**2).sum() / ((wanted**2).sum() + 1e-30))
