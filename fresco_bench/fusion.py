"""What unmixers and methods return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from fresco_bench.lazy import Image

if TYPE_CHECKING:
    from fresco_bench.ops.pose import Pose

Task = Literal["msr", "hsr"]
TASKS: tuple[Task, ...] = ("msr", "hsr")
SRI_NAMES: dict[Task, str] = {"msr": "msi_sri", "hsr": "hsi_sri"}
UNCERTAINTY_NAMES: dict[Task, str] = {"msr": "msi_uncertainty", "hsr": "hsi_uncertainty"}


@dataclass(frozen=True)
class Unmixing:
    """Both images as mixtures of the same materials: `hsi` is about `hsi_abundances @ endmembers`."""

    endmembers: np.ndarray
    """`(materials, HSI bands)`, the paper's C."""
    hsi_abundances: np.ndarray
    """`(HSI rows, HSI columns, materials)`, the paper's S^H."""
    msi_abundances: np.ndarray
    """`(MSI rows, MSI columns, materials)`, the paper's S^M."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """JSON values for `result.json`."""


@dataclass(frozen=True)
class Fusion:
    """The super-resolved images (SRIs) for the tasks that were asked for, with the HSI's bands."""

    msi_sri: Image | None = None
    """The MSR result, on the MSI's grid."""
    hsi_sri: Image | None = None
    """The HSR result, on the grid of `Pair.hsr_shape`."""
    observed: np.ndarray | None = None
    """On the HSR grid: True where the MSI showed the detail, False where it was inferred."""
    unmixing: Unmixing | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    """JSON values that become top-level entries of `result.json`, such as `registration`."""
    msi_uncertainty: Image | None = None
    """The expected root mean square error over bands at each pixel of `msi_sri`: one band, or no band axis."""
    hsi_uncertainty: Image | None = None
    """The same for `hsi_sri`."""
    pose: "Pose | None" = None
    """Where the method took the HSI to lie in the MSI. Without it, `fuse` looks for the overlap itself."""

    def uncertainty(self, task: Task) -> Image | None:
        return self.msi_uncertainty if task == "msr" else self.hsi_uncertainty

    def sri(self, task: Task) -> Image | None:
        return self.msi_sri if task == "msr" else self.hsi_sri
