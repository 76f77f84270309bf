"""What a dataset returns."""

from dataclasses import dataclass

import numpy as np

from fresco_bench.pair import Pair


@dataclass(frozen=True)
class Window:
    """A rectangle of a scene, turned counter-clockwise by `angle` degrees about its centre."""

    row: int
    column: int
    rows: int
    columns: int
    angle: float = 0.0


@dataclass(frozen=True)
class Scene:
    """A cube with fine pixels and many bands, from which pairs with known truth are cut."""

    name: str
    data: np.ndarray
    """Float32 `(rows, columns, bands)` in [0, 1]."""
    checksum: str
    """Identifies the pixels, whatever file or name they came under."""
    msi_window: Window
    hsi_window: Window
    rgb_bands: tuple[int, int, int]
    wavelengths_nm: np.ndarray | None = None
    mask: np.ndarray | None = None
    """True at valid pixels; None if all are."""
    materials: int | None = None
    synthetic: bool = False


@dataclass(frozen=True, kw_only=True)
class RealPair(Scene):
    """A measured pair under Wald's protocol. `data` is its HSI, which serves as the reference for HSR."""

    pair: Pair
    """What methods get: both images, reduced."""
    factor: int
    """The side of a reduced HSI pixel in the reference's."""
    nyquist_gain: float
    """The MTF that the reduction assumed."""
