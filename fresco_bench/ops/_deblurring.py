"""Giving blurrier bands the detail that sharper ones of the same image predict. Variances are in squared pixels."""

import numpy as np

from fresco_bench.ops.blur import DETAIL_SIGMA
from fresco_bench.ops.coarse_bands import _with_ridge
from fresco_bench.ops.filters import correlated, high_pass


def reach(variance: float) -> int:
    """Of `deblurred`, which blurs four times."""
    return 4 * _radius(variance)


def _radius(variance: float) -> int:
    return 2 + int(3 * variance**0.5)


def blurred(image: np.ndarray, variance: float) -> np.ndarray:
    """By the transfer function exp(-v k^2 / 2). A sampled Gaussian of under half a pixel would blur far too little."""
    if not variance:
        return image
    size = 2 * _radius(variance) + 1
    taps = np.fft.fftshift(
        np.fft.irfft(np.exp(-variance * (2 * np.pi * np.fft.rfftfreq(size)) ** 2 / 2), size)
    )
    return correlated(np.ascontiguousarray(image, "f"), tuple(taps.tolist()), "reflect")


def mixing(sharp: np.ndarray, blurry: np.ndarray, valid: np.ndarray, variance: float) -> np.ndarray:
    """From the sharp bands to what the blurry ones would be: the regression of their detail under the same blur."""
    seen, wanted = (
        high_pass(each, DETAIL_SIGMA * max(variance, 1) ** 0.5, valid)[valid].astype(float)
        for each in (blurred(sharp, variance), blurry)
    )
    return np.linalg.solve(_with_ridge(seen.T @ seen), seen.T @ wanted).astype("f")


def deblurred(blurry: np.ndarray, predicted: np.ndarray, variance: float) -> np.ndarray:
    """Two of Landweber's steps z += G (y - G z) from the prediction.

    They restore broad detail, and drop noise and what resampling has left in the finest.
    """
    for _ in range(2):
        predicted = predicted + blurred(blurry - blurred(predicted, variance), variance)
    return predicted
