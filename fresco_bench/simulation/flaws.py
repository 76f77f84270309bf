"""What sets two real sensors apart, beyond blur and bands. `Flaws` gives the size of each."""

import numpy as np
from scipy import ndimage

WARP_KNOTS = 4
"""Along each side of the window. More would bend the image within a few HSI pixels."""
_DRIFT_LENGTH = 1 / 8
"""The correlation length of a drift, as a share of the window's side."""
_WOBBLE_LINES = 2
"""The correlation length of a wobble, in scan lines. Much less, and the HSI could not show it."""
PATCH_SIDE = 0.1
"""Of a changed patch, as a share of the window's side."""


def smooth_warp(shape: tuple[int, int], largest: float, rng: np.random.Generator) -> np.ndarray:
    """A `(rows, columns, 2)` displacement with no mean, at most `largest` pixels long."""
    knots = rng.standard_normal((2, WARP_KNOTS, WARP_KNOTS))
    where = np.meshgrid(*(np.linspace(0, WARP_KNOTS - 1, side) for side in shape), indexing="ij")
    field = np.dstack([ndimage.map_coordinates(part, where, mode="mirror") for part in knots])
    field -= field.mean((0, 1))
    return largest * field / np.linalg.norm(field, axis=2).max()


def drift(shape: tuple[int, int], largest: float, rng: np.random.Generator) -> np.ndarray:
    """A `(rows, columns, 2)` Gaussian random field, whose longest displacement is `largest` pixels."""
    white = rng.standard_normal((*shape, 2))
    field = ndimage.gaussian_filter(white, _DRIFT_LENGTH * max(shape), mode="wrap", axes=(0, 1))
    return largest * field / np.linalg.norm(field, axis=2).max()


def scan_axes(degrees: float) -> np.ndarray:
    """The unit vectors along and across the track, in the window's rows and columns."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]]).round(15)


def wobble(
    shape: tuple[int, int], largest: float, pitch: float, degrees: float, rng: np.random.Generator
) -> np.ndarray:
    """A `(rows, columns, 2)` displacement across the track that is constant in each scan line, as roll makes.

    Lines are `pitch` pixels apart, and turned by `degrees` against the rows.
    """
    along, across = scan_axes(degrees)
    distance = np.moveaxis(np.indices(shape), 0, 2) @ along
    distance -= distance.min()
    white = rng.standard_normal(int(distance.max()) + 2)
    roll = ndimage.gaussian_filter1d(white, _WOBBLE_LINES * pitch, mode="wrap")
    shifts = np.interp(distance, np.arange(len(roll)), roll)
    return (largest * shifts / np.abs(shifts).max())[..., None] * across


def with_changes(truth: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Copy square patches from elsewhere in the image over this share of it, as if the ground had changed."""
    side = max(1, round(PATCH_SIDE * min(truth.shape[:2])))
    changed, touched = truth.copy(), np.zeros(truth.shape[:2], bool)
    while touched.mean() < share:
        corners = rng.integers(np.array(touched.shape) - side + 1, size=(2, 2))
        source, target = (tuple(map(slice, corner, corner + side)) for corner in corners)
        changed[target], touched[target] = truth[source], True
    return changed


def miscalibrated(
    msi: np.ndarray, gain: float, bias: float, gamma: float, rng: np.random.Generator
) -> np.ndarray:
    """m (g (x / m)^y + b) for a band of mean m, with g - 1, b and y - 1 uniform within the given limits."""
    gains, biases, gammas = rng.uniform(-1, 1, (3, msi.shape[2])) * np.array([[gain], [bias], [gamma]])
    means = np.maximum(msi.mean((0, 1)), 1e-9)
    return (means * ((1 + gains) * np.maximum(msi / means, 0) ** (1 + gammas) + biases)).astype(np.float32)


def striped(hsi: np.ndarray, deviation: float, rng: np.random.Generator) -> np.ndarray:
    """Give each column of each band a gain of its own, as the detectors of a pushbroom have."""
    return hsi * rng.normal(1, deviation, hsi.shape[1:]).astype(np.float32)
