"""Measuring a pair, and making from it the windows to validate on: reduced, and at full resolution."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fresco_bench.benchmark.validation._cutting import cut_windows
from fresco_bench.benchmark.validation.likeness import noise_deviations, nyquist_gain, psf_sigma
from fresco_bench.errors import InputError
from fresco_bench.ops.pose import Pose
from fresco_bench.ops.registration import register
from fresco_bench.pair import Pair
from fresco_bench.scene import RealPair
from fresco_bench.simulation.normalising import checksum
from fresco_bench.simulation.optics import coarsen, sigma_of
from fresco_bench.simulation.wald import (
    AMPLE_SIDE,
    NYQUIST_GAIN,
    by_walds_protocol,
    reduction_factor,
)

RESULT_SIDE = 256
"""About the side of each run's result, in fine pixels. It trades time against a steadier ranking."""
LARGEST_SIDE = 64
"""Of an HSI that a method gets, in the instrument's pixels."""


@dataclass(frozen=True)
class Survey:
    """What is measured on the pair as it is. It has seen the reference, so no method gets any of it."""

    pair: Pair
    pose: Pose | None
    psf_sigma: float
    """In cells of the HSI's grid."""

    @classmethod
    def of(cls, pair: Pair) -> Self:
        pose = register(pair).pose or pair.hinted_pose
        side = max(AMPLE_SIDE, round(RESULT_SIDE / pair.scale))
        return cls(pair, pose, psf_sigma(*next(iter(cut_windows(pair, pose, side).values()))))

    @property
    def oversampling(self) -> int:
        """The side of the instrument's pixel in cells, as far as that leaves enough pixels to reduce."""
        cells = round(self.psf_sigma / sigma_of(NYQUIST_GAIN))
        return max(1, min(cells, min(self.pair.hsi.shape[:2]) // AMPLE_SIDE))

    def full_windows(self) -> dict[str, tuple[Pair, Pose | None]]:
        cells = self.oversampling
        return cut_windows(self.pair, self.pose, cells * _side(cells * self.pair.scale))

    def reduced_windows(self, factor: int | None) -> tuple[list[RealPair], float]:
        """The windows under Wald's protocol, and by what their values were divided to stay within 1."""
        if factor is not None and factor < 2:
            raise InputError(f"The reduction factor is {factor}. Give at least 2, or leave it out.")
        pair, pose = self._at_true_resolution()
        shared = np.minimum(pair.hsi.shape[:2], np.array(pair.msi.shape[:2]) / pair.scale).astype(int)
        factor = factor or reduction_factor(pair.scale, tuple(shared.tolist()))
        parts = cut_windows(pair, pose, factor * _side(pair.scale), self.oversampling)
        divisor = max(1, *(float(part.hsi.max()) for part, _ in parts.values()))
        return [
            _alike(name, replace(part, hsi=part.hsi / divisor, msi=part.msi / divisor), its_pose, factor)
            for name, (part, its_pose) in parts.items()
        ], divisor

    def _at_true_resolution(self) -> tuple[Pair, Pose | None]:
        """One cell for each of the instrument's pixels. An oversampled reference would reward a blurred result."""
        pair, cells = self.pair, self.oversampling
        if cells == 1:
            return pair, self.pose
        hsi = coarsen(pair.hsi, cells, 0)
        valid = coarsen((~pair.hsi_valid)[..., None].astype(np.float32), cells, 0)[..., 0] == 0
        pose, hint = (
            each and each.on_grid(hsi.shape, cells, (cells - 1) / 2) for each in (self.pose, pair.hinted_pose)
        )
        return replace(
            pair,
            hsi=hsi,
            hsi_mask=valid,
            scale=pair.scale * cells,
            offset=None,
            pose_hint=hint.matrix if hint else None,
            hint_warp=hint.warp if hint else None,
        ), pose


def _side(scale: float) -> int:
    return int(np.clip(RESULT_SIDE / scale, AMPLE_SIDE, LARGEST_SIDE))


def _alike(name: str, pair: Pair, pose: Pose | None, factor: int) -> RealPair:
    """Reduced with the pair's own blur. Reducing by f keeps about 1 / f^2 of the noise; the rest is put back."""
    scene, rng = by_walds_protocol(name, pair, factor, nyquist_gain(pair, pose)), np.random.default_rng(0)

    def noisy(reduced: np.ndarray, image: np.ndarray, valid: np.ndarray, by: float) -> np.ndarray:
        deviations = noise_deviations(image, valid) * np.sqrt(1 - by**-2)
        return rng.normal(reduced, deviations).astype(np.float32)

    hsi = noisy(scene.pair.hsi, pair.hsi, pair.hsi_valid, factor)
    msi = noisy(scene.pair.msi, pair.msi, pair.msi_valid, min(factor, pair.scale))
    digest = checksum(hsi, msi, np.frombuffer(scene.checksum.encode(), np.uint8))
    return replace(scene, pair=replace(scene.pair, hsi=hsi, msi=msi), checksum=digest)
