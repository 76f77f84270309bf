"""A synthetic landscape of fields, roads and trees."""

import numpy as np
from scipy import ndimage

WAVELENGTHS_NM = np.r_[np.linspace(420, 1000, 40), np.linspace(1030, 1300, 12)]
WAVELENGTHS_NM = np.r_[WAVELENGTHS_NM, np.linspace(1500, 1780, 11), np.linspace(2020, 2350, 12)]
SOIL, SAND, GRASS, TREE, ROAD = range(5)

KNOTS_NM = (400, 480, 550, 670, 710, 760, 900, 1100, 1250, 1480, 1650, 1800, 2020, 2200, 2400)
REFLECTANCES_PERCENT = (
    (5, 8, 12, 18, 20, 22, 26, 31, 34, 33, 38, 37, 32, 29, 28),
    (16, 24, 33, 41, 43, 45, 48, 50, 52, 50, 55, 54, 51, 43, 45),
    (4, 6, 13, 8, 20, 42, 46, 47, 43, 20, 32, 28, 12, 19, 11),
    (2, 3, 7, 3, 13, 38, 43, 41, 33, 8, 17, 14, 4, 7, 3),
    (15, 18, 20, 21, 21, 21, 21, 21, 22, 22, 23, 23, 24, 23, 20),
)
"""Invented spectra with the usual features of each material."""
VARIABILITY = 0.03
SNR_DB = 45


def landscape(shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    """A `(rows, columns, bands)` mixture whose spectra vary from place to place, with shadows and noise."""
    points = np.moveaxis(np.indices(shape, float), 0, -1)
    abundances = _fields(points, rng)
    roads = _roads(points, rng)
    crowns = _crowns(roads, rng)
    for material, cover in ((ROAD, roads), (TREE, crowns)):
        abundances *= 1 - cover[..., None]
        abundances[..., material] += cover
    shadows = np.clip(ndimage.shift(crowns, (2, 2), order=0) - crowns, 0, 1)
    light = (1 - 0.65 * shadows) * (1 + (0.03 + 0.12 * crowns) * _texture(shape, 1, rng))

    spectra = np.array([np.interp(WAVELENGTHS_NM, KNOTS_NM, row) for row in REFLECTANCES_PERCENT]) / 100
    spectra = ndimage.gaussian_filter1d(spectra, 0.8)
    maps, components = [abundances], [spectra]
    for order, size in ((1, 12), (2, 3)):  # Each material's spectrum tilts and bends.
        ripple = np.cos(order * np.linspace(0, np.pi, len(WAVELENGTHS_NM)))
        maps.append(abundances * VARIABILITY * np.dstack([_texture(shape, size, rng) for _ in spectra]))
        components.append(spectra * ripple)
    lit = ndimage.gaussian_filter(np.dstack(maps) * light[..., None], (0.5, 0.5, 0))
    cube = lit.astype(np.float32) @ np.vstack(components).astype(np.float32)
    return cube + cube.mean((0, 1)) * 10 ** (-SNR_DB / 20) * rng.standard_normal(cube.shape, np.float32)


def _texture(shape: tuple[int, ...], size: float, rng: np.random.Generator) -> np.ndarray:
    """Smooth noise of unit variance."""
    noise = ndimage.gaussian_filter(rng.standard_normal(shape[:2]), size)
    return noise / noise.std()


def _direction(angle: np.ndarray | float) -> np.ndarray:
    return np.stack([np.cos(angle), np.sin(angle)], -1)


def _fields(points: np.ndarray, rng: np.random.Generator, count: int = 60) -> np.ndarray:
    """Abundances of fields, each with its own mixture and furrows, made by splitting the largest in turn."""
    labels, grain = np.zeros(points.shape[:2], int), rng.uniform(0, np.pi)
    axes = [points @ _direction(grain), points @ _direction(grain + np.pi / 2)]
    for label in range(1, count):
        largest = labels == np.bincount(labels.ravel()).argmax()
        longer = max((axis[largest] for axis in axes), key=np.ptp)
        labels[largest] = np.where(
            longer > np.quantile(longer, rng.uniform(0.3, 0.7)), label, labels[largest]
        )
    across = _direction(grain + np.pi / 2 * rng.integers(2, size=count))[labels]
    furrows = np.sin(2 * np.pi * (points * across).sum(2) / rng.uniform(5, 14, count)[labels])
    logits = rng.normal(0, 2, (count, 3))[labels]
    logits += np.dstack([0.5 * _texture(labels.shape, size, rng) for size in (2, 8, 4)])
    logits[..., GRASS] += 0.7 + furrows * rng.choice([0, 0.5, 1], count)[labels]
    abundances = np.zeros((*labels.shape, 5))
    abundances[..., [SOIL, SAND, GRASS]] = np.exp(logits) / np.exp(logits).sum(2, keepdims=True)
    return abundances


def _roads(points: np.ndarray, rng: np.random.Generator, count: int = 6) -> np.ndarray:
    """The cover of gently winding roads, spread down the scene."""
    rows, columns = points.shape[:2]
    cover = np.zeros((rows, columns))
    for index in range(count):
        offsets = points - [rows * (index + 0.5) / count, rng.uniform(0, columns)]
        angle = rng.uniform(0, np.pi)
        bend = rng.uniform(3, 14) * np.sin(offsets @ _direction(angle + np.pi / 2) / rng.uniform(40, 90))
        distance = np.abs(offsets @ _direction(angle) + bend)
        cover = np.maximum(cover, np.clip(rng.uniform(2, 4) - distance, 0, 1))
    return cover


def _crowns(roads: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The cover of round crowns: dense in woods, scattered elsewhere, and off the roads."""
    density = np.where(_texture(roads.shape, 20, rng) > 0.7, 0.03, 0.0005)
    trunks = (rng.random(roads.shape) < density) & (ndimage.maximum_filter(roads, 5) == 0)
    distance, nearest = ndimage.distance_transform_edt(~trunks, return_indices=True)
    return np.clip(rng.uniform(2.5, 4.5, roads.shape)[tuple(nearest)] - distance, 0, 1)
