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
# Each scene draws its character from these ranges. Wider ones cover more kinds of ground, each less well.
SMALLEST_RADIUS, SIZE_EXPONENT = (2, 14), (1.0, 2.0)
DEPTH_DISORDER = 0.3, 2
"""How far the order of falling departs from largest first."""
KINDS = {"box": 1.2, "blob": 1.2, "line": 0.35}
"""The concentrations of a Dirichlet distribution over the shapes."""
UPRIGHT_SHARE, TURN_DISORDERS = 0.2, (0.03, 0.3, 3)
BOX_ASPECT, BLOB_RAGGEDNESS = (0.3, 1), (0, 0.4)
LINE_LENGTH, LINE_BENDS, LINE_HALF_WIDTH = 5, (0, 0.3), (0.5, 5)
LINE_CORNERS, BLOB_CORNERS, BLOB_WAVES = 12, 40, (2, 9)
MATERIALS, SPECTRAL_DECAY = (3, 14), (0.45, 0.85)
HUE_SPREAD, BRIGHTNESS_SPREAD = (0.2, 0.6), (0.2, 0.8)
LEAF_HUE_SPREAD, LEAF_BRIGHTNESS_SPREAD = (0, 0.15), (0, 0.4)
ROUGHNESS, TEXTURE_EXPONENT = (0.02, 0.35), (0.7, 1.7)
SHADING, SHADING_EXPONENT = (0, 0.25), 2.2
SHARP, USUAL_BLUR, SOFT_BLUR = 0.2, (0.3, 0.7), (0.4, 1.2)
GRAIN = 3e-4, 2e-2


def dead_leaves(side: int, rng: np.random.Generator) -> np.ndarray:
    """A `(side, side, BANDS)` scene: leaves of a few materials, each shaded, textured and a little mixed."""
    labels, count = _labels(OVERSAMPLING * side, rng)
    decay = rng.uniform(*SPECTRAL_DECAY) ** np.arange(BANDS)
    palette = rng.normal(size=(rng.integers(*MATERIALS), BANDS)) * decay * rng.uniform(*HUE_SPREAD)
    palette[:, 0] = np.exp(rng.normal(0, rng.uniform(*BRIGHTNESS_SPREAD), len(palette)))
    materials = rng.choice(len(palette), count, p=rng.dirichlet(np.ones(len(palette))))
    colours = palette[materials] + rng.uniform(*LEAF_HUE_SPREAD) * decay * rng.normal(size=(count, BANDS))
    colours *= np.exp(rng.normal(0, rng.uniform(*LEAF_BRIGHTNESS_SPREAD), (count, 1)))
    others = palette[rng.integers(len(palette), size=len(palette))][materials] - colours

    def painted(values: np.ndarray) -> np.ndarray:
        return block_mean(values.astype(np.float32)[labels], OVERSAMPLING)

    roughness = _log_uniform(rng, *ROUGHNESS) * rng.exponential(size=(len(palette), 2))[materials]
    scene = painted(colours) + painted(others * roughness[:, :1]) * _texture(side, rng)
    slopes = painted(rng.normal(0, rng.uniform(*SHADING), (count, 2)))
    shading = (slopes * np.dstack([_texture(side, rng, SHADING_EXPONENT) for _ in range(2)])).sum(
        2, keepdims=True
    )
    scene *= np.exp(shading + painted(roughness[:, 1:]) * _texture(side, rng))
    scene = smooth(scene, rng.choice([SHARP, rng.uniform(*USUAL_BLUR), rng.uniform(*SOFT_BLUR)]))
    return (scene + _log_uniform(rng, *GRAIN) * rng.normal(size=scene.shape)).astype(np.float32)


def _labels(side: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
    """Which leaf lies on top at each pixel. Radii follow a power law, and towns share a direction."""
    smallest, exponent = _log_uniform(rng, *SMALLEST_RADIUS), rng.uniform(*SIZE_EXPONENT)
    radii = np.minimum(smallest * rng.random(MOST_LEAVES) ** (-1 / exponent), side / 3)
    radii = radii[np.cumsum(3 * radii**2) < LAYERS * side**2]
    radii = radii[np.argsort(-radii * rng.lognormal(0, rng.uniform(*DEPTH_DISORDER), len(radii)))]
    kinds = rng.choice(list(KINDS), len(radii), p=rng.dirichlet(list(KINDS.values())))
    direction, disorder = (
        rng.choice([0, rng.uniform(0, np.pi)], p=[UPRIGHT_SHARE, 1 - UPRIGHT_SHARE]),
        rng.choice(TURN_DISORDERS),
    )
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
        return radius * (np.array([1, 1, -1, -1]) + 1j * rng.uniform(*BOX_ASPECT) * np.array([1, -1, -1, 1]))
    if kind == "line":
        along = np.linspace(-1, 1, LINE_CORNERS)
        middle = LINE_LENGTH * radius * (along + 1j * rng.choice(LINE_BENDS) * rng.normal() * along**2)
        half_width = 1j * _log_uniform(rng, *LINE_HALF_WIDTH)
        return np.concatenate([middle + half_width, middle[::-1] - half_width])
    angles, orders = np.linspace(0, 2 * np.pi, BLOB_CORNERS, endpoint=False), np.arange(*BLOB_WAVES)[:, None]
    waves = rng.normal(size=orders.shape) / orders * np.cos(orders * angles + rng.uniform(0, 7, orders.shape))
    return radius * np.exp(rng.uniform(*BLOB_RAGGEDNESS) * waves.sum(0) + 1j * angles)


def _texture(side: int, rng: np.random.Generator, exponent: float | None = None) -> np.ndarray:
    """`(side, side, 1)` noise of unit variance whose amplitude falls as frequency ** -exponent."""
    frequencies = np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side)) + 2 / side
    amplitudes = frequencies ** -(exponent or rng.uniform(*TEXTURE_EXPONENT))
    field = fft.irfft2(fft.rfft2(rng.normal(size=(side, side))) * amplitudes, (side, side))
    return ((field - field.mean()) / field.std())[..., None].astype(np.float32)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
