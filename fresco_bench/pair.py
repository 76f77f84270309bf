"""What a method may see."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fresco_bench._pose import Pose
from fresco_bench.errors import InputError

HintSource = Literal["map", "tie points", "images"]

_FINER_GRID = 1.6
"""In cells, at half maximum: an instrument's own optics seldom resolve less, so a wider PSF tells of resampling."""


@dataclass(frozen=True)
class Pair:
    """An HSI and an MSI on one radiometric scale of about [0, 1], finite, and without bad bands.

    Nodata pixels hold their nearest valid neighbour, so that filters may run over them. A method leaves
    them out of its fits, and the framework blanks them in the results.
    """

    hsi: np.ndarray
    """Float32 `(rows, columns, bands)`."""
    msi: np.ndarray
    """Float32 `(rows, columns, bands)`, of any size and in any pose."""
    response: np.ndarray
    """`(MSI bands, HSI bands)`, the paper's P: `hsi @ response.T` is what the MSI's sensor would see."""
    scale: float
    """The side of an HSI pixel in MSI pixels. A whole number unless the method has `fractional_scale`."""
    offset: float | None = None
    """HSI pixel `i` is centred at `scale * i + offset` of the HSR grid. None if withheld."""
    hsi_mask: np.ndarray | None = None
    """True at valid pixels; None if all are. See `hsi_valid`."""
    msi_mask: np.ndarray | None = None
    wavelengths_nm: np.ndarray | None = None
    response_support: np.ndarray | None = None
    """Set if `response` is only an estimate: True where the real one may be non-zero."""
    calibrated: bool = True
    """False if the MSI may differ from `hsi @ response.T` by a gain and a bias per band."""
    pose_hint: np.ndarray | None = None
    """A `(2, 3)` first guess of the map from HSI `(row, column, 1)` to MSI `(row, column)`."""
    materials: int | None = None
    """The number of materials, the paper's R, if the dataset or the user gives it."""
    scene_checksum: str | None = None
    """Identifies the scene of a simulated pair, so that weights trained on it can be refused."""
    pose_trusted: bool = False
    """The user vouches for `pose_hint`, so it holds even where the images do not confirm it."""
    hint_warp: np.ndarray | None = None
    """What `pose_hint` cannot hold of two CRSs or of tie points, as a `Pose.warp`. See `hinted_pose`."""
    hint_source: HintSource = "map"
    """Whether `pose_hint` comes from georeferencing, from the user's matches, or from the search for the scale."""

    def __post_init__(self) -> None:
        for name, image, mask in (("HSI", self.hsi, self.hsi_mask), ("MSI", self.msi, self.msi_mask)):
            if image.ndim != 3 or 0 in image.shape:
                raise InputError(f"The {name} has shape {image.shape}; it must be (rows, columns, bands).")
            if mask is not None and not mask.any():
                raise InputError(f"The {name} has no valid pixel. Check its nodata value.")
        expected = (self.msi.shape[2], self.hsi.shape[2])
        if self.response.shape != expected:
            raise InputError(
                f"The response has shape {self.response.shape}, but the MSI has {expected[0]} bands and the "
                f"HSI {expected[1]}. Give a response of shape {expected}."
            )
        if not 1 <= self.scale < np.inf:
            raise InputError(f"The scale is {self.scale:g}; an HSI pixel must span at least 1 MSI pixel.")
        if self.offset is not None and not -1 < self.offset < self.scale:
            raise InputError(
                f"The offset is {self.offset:g}; at scale {self.scale:g} it lies between 0 and "
                f"{self.scale - 1:g}. Leave it out for a centred grid."
            )
        most = min(self.hsi.shape[2], int(self.hsi_valid.sum()))
        if self.materials is not None and not 1 <= self.materials <= most:
            raise InputError(
                f"{self.materials} materials are impossible with the bands and pixels of this HSI. "
                f"Give --materials from 1 to {most}, or leave it out to have it estimated."
            )

    @property
    def response_exact(self) -> bool:
        """Whether `response` can be taken at its word: it was given, and both images are on one scale."""
        return self.calibrated and self.response_support is None

    @property
    def grid_offset(self) -> float:
        """The offset, or that of a centred grid if it is withheld."""
        return (self.scale - 1) / 2 if self.offset is None else self.offset

    @property
    def _grid_offsets(self) -> np.ndarray:
        """By axis. They differ where a method has put the HSI on a grid of its own."""
        return np.full(2, self.grid_offset, float)

    @property
    def hinted_pose(self) -> Pose | None:
        """The first guess in full. A displacement field is left out if the HSI has since been cut or reduced."""
        if self.pose_hint is None:
            return None
        fits = self.hint_warp is not None and self.hint_warp.shape[:2] == self.hsi.shape[:2]
        return Pose(self.pose_hint, self.hint_warp if fits else None)

    @property
    def hsr_shape(self) -> tuple[int, int]:
        """Rows and columns of the HSR result."""
        return round(self.hsi.shape[0] * self.scale), round(self.hsi.shape[1] * self.scale)

    @property
    def hsi_valid(self) -> np.ndarray:
        return np.ones(self.hsi.shape[:2], bool) if self.hsi_mask is None else self.hsi_mask

    @property
    def msi_valid(self) -> np.ndarray:
        return np.ones(self.msi.shape[:2], bool) if self.msi_mask is None else self.msi_mask
