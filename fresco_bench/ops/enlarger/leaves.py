"""Synthetic scenes to train on: "dead leaves", shapes of all sizes that fall on each other.

Such scenes have the edges and the 1/f spectrum of real ones (Lee, Mumford and Huang, IJCV 2001).
"""

import numpy as np
from PIL import Image, ImageDraw
from scipy import fft

from fresco_bench.ops.filters import block_mean, smooth

BANDS = 8
OVERSAMPLING = 2
"""Shapes are drawn this much finer than the scene, so that their edges cut through pixels."""
MOST_LEAVES = 2500
LAYERS = 2.5
"""How many times over the leaves would cover the scene."""


def dead_leaves(side: int, rng: np.random.Generator) -> np.ndarray:
    """A `(side, side, BANDS)` scene: leaves of a few materials, each shaded, textured and a little mixed."""
    labels, count = _labels(OVERSAMPLING * side, rng)
    decay = rng.uniform(0.45, 0.85) ** np.arange(BANDS)
    palette = rng.normal(size=(rng.integers(3, 14), BANDS)) * decay * rng.uniform(0.2, 0.6)
    palette[:, 0] = np.exp(rng.normal(0, rng.uniform(0.2, 0.8), len(palette)))
    materials = rng.choice(len(palette), count, p=rng.dirichlet(np.ones(len(palette))))
    colours = palette[materials] + rng.uniform(0, 0.15) * decay * rng.normal(size=(count, BANDS))
    colours *= np.exp(rng.normal(0, rng.uniform(0, 0.4), (count, 1)))
    others = palette[rng.integers(len(palette), size=len(palette))][materials] - colours

    def painted(values: np.ndarray) -> np.ndarray:
        return block_mean(values.astype(np.float32)[labels], OVERSAMPLING)

    roughness = _log_uniform(rng, 0.02, 0.35) * rng.exponential(size=(len(palette), 2))[materials]
    scene = painted(colours) + painted(others * roughness[:, :1]) * _texture(side, rng)
    slopes = painted(rng.normal(0, rng.uniform(0, 0.25), (count, 2)))
    shading = (slopes * np.dstack([_texture(side, rng, 2.2), _texture(side, rng, 2.2)])).sum(2, keepdims=True)
    scene *= np.exp(shading + painted(roughness[:, 1:]) * _texture(side, rng))
    scene = smooth(scene, rng.choice([0.2, rng.uniform(0.3, 0.7), rng.uniform(0.4, 1.2)]))
    return (scene + _log_uniform(rng, 3e-4, 2e-2) * rng.normal(size=scene.shape)).astype(np.float32)


def _labels(side: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Which leaf lies on top at each pixel. Radii follow a power law, and towns share a direction."""
    smallest, exponent = _log_uniform(rng, 2, 14), rng.uniform(1.0, 2.0)
    radii = np.minimum(smallest * rng.random(MOST_LEAVES) ** (-1 / exponent), side / 3)
    radii = radii[np.cumsum(3 * radii**2) < LAYERS * side**2]
    radii = radii[np.argsort(-radii * rng.lognormal(0, rng.uniform(0.3, 2), len(radii)))]
    kinds = rng.choice(["box", "blob", "line"], len(radii), p=rng.dirichlet([1.2, 1.2, 0.35]))
    direction, disorder = rng.choice([0, rng.uniform(0, np.pi)], p=[0.2, 0.8]), rng.choice([0.03, 0.3, 3])
    canvas = Image.new("I", (side, side))
    pen = ImageDraw.Draw(canvas)
    for label, (radius, kind) in enumerate(zip(radii, kinds, strict=True), 1):
        turn = np.exp(1j * (direction + np.pi / 2 * rng.integers(2) + disorder * rng.normal()))
        points = _outline(kind, radius, rng) * turn + complex(*rng.uniform(0, side, 2))
        pen.polygon(np.column_stack([points.real, points.imag]).ravel().tolist(), fill=label)
    return np.asarray(canvas), len(radii) + 1


def _outline(kind: str, radius: float, rng: np.random.Generator) -> np.ndarray:
    """A shape's corners around 0, as complex numbers."""
    if kind == "box":
        return radius * (np.array([1, 1, -1, -1]) + 1j * rng.uniform(0.3, 1) * np.array([1, -1, -1, 1]))
    if kind == "line":
        along = np.linspace(-1, 1, 12)
        middle = 5 * radius * (along + 1j * rng.choice([0, 0.3]) * rng.normal() * along**2)
        half_width = 1j * _log_uniform(rng, 0.5, 5)
        return np.concatenate([middle + half_width, middle[::-1] - half_width])
    angles, orders = np.linspace(0, 2 * np.pi, 40, endpoint=False), np.arange(2, 9)[:, None]
    waves = rng.normal(size=orders.shape) / orders * np.cos(orders * angles + rng.uniform(0, 7, orders.shape))
    return radius * np.exp(rng.uniform(0, 0.4) * waves.sum(0) + 1j * angles)


def _texture(side: int, rng: np.random.Generator, exponent: float | None = None) -> np.ndarray:
    """`(side, side, 1)` noise of unit variance whose amplitude falls as frequency ** -exponent."""
    frequencies = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side)) + 2 / side
    amplitudes = frequencies ** -(exponent or rng.uniform(0.7, 1.7))
    field = fft.irfft2(fft.rfft2(rng.normal(size=(side, side))) * amplitudes, (side, side))
    return ((field - field.mean()) / field.std())[..., None].astype(np.float32)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
