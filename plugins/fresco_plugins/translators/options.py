"""The options of adversarial translation, and their `paper` preset."""

from typing import Any, Literal

from pydantic import Field

from fresco_bench.options import Options


class GanOptions(Options):
    networks: Literal["small", "paper"] = "small"
    """Small networks that train on a CPU, or those of the paper's appendix."""
    steps: int = Field(520, ge=1)
    """Training steps. Steps times batch is the number of sampled patches, the paper's L and T."""
    batch: int = Field(2, ge=2)
    """Patches of each image per material and step. For the same time, more steps of fewer patches learn more."""
    materials_per_step: int = Field(4, ge=0)
    """If there are more materials, each step draws this many of them. 0 takes all."""
    patch: int = Field(12, ge=4)
    """The side of a patch in HSI pixels."""
    upright_share: float = Field(0.5, ge=0, le=1)
    """The share of patches cut along the pixel grid. The rest are turned by any angle."""
    learning_rate: float = Field(1e-3, gt=0)
    """Adam's rate, which falls linearly to 0 over the second half."""
    inverse_weight: float = Field(8, ge=0)
    """Weight of the loss that makes f and g undo each other. 0 switches it off."""
    scale_weight: float = Field(2, ge=0)
    """Weight of the loss that makes f and g keep a patch's mean. 0 switches it off."""
    averaging: float = Field(0.99, ge=0, lt=1)
    """Decay of the moving average of f's weights that inference uses. 0 takes the last weights."""
    matched_detail: float = Field(0.5, ge=0)
    """Give the invented detail the covariance between materials of the MSI's, at this strength. 0 leaves it."""
    stride: int = Field(4, ge=1)
    """The step of the sliding window at inference, in HSI pixels. At most a patch is used."""


PAPER: dict[str, Any] = {
    "networks": "paper",
    "steps": 40_000,
    "batch": 8,
    "materials_per_step": 0,
    "upright_share": 0.2,
    "learning_rate": 5e-5,
    "inverse_weight": 10,
    "scale_weight": 7.5,
    "averaging": 0,
    "matched_detail": 0,
    "stride": 1,
}
