"""Wald's protocol (Wald, Ranchin and Mangolini, 1997): reduce a real pair, and let its HSI be the reference."""

from dataclasses import replace

import numpy as np

from fresco_bench.errors import InputError
from fresco_bench.io import previews
from fresco_bench.ops.masks import fill_invalid
from fresco_bench.pair import Pair
from fresco_bench.scene import RealPair, Window
from fresco_bench.simulation.normalising import checksum
from fresco_bench.simulation.optics import coarsen, sigma_of

NYQUIST_GAIN = 0.35
"""The MTF that both sensors are taken to have, unless it is measured."""
AMPLE_SIDE = 16
"""In reduced HSI pixels. A larger factor tests more of the detail, but leaves a method less to fit to."""
SMALLEST_SIDE = 5
MOST_NODATA = 0.02
"""The share of a reduced pixel that may come from filled nodata."""


def reduction_factor(scale: float, hsi_shape: tuple[int, ...]) -> int:
    """The scale itself if the HSI can afford that, and at least 2.

    >>> reduction_factor(4, (100, 100)), reduction_factor(10, (20, 20))
    (4, 2)
    """
    return max(2, min(round(scale), min(hsi_shape[:2]) // AMPLE_SIDE))


def by_walds_protocol(
    name: str, pair: Pair, factor: int | None = None, nyquist_gain: float = NYQUIST_GAIN
) -> RealPair:
    """Reduce the HSI by `factor`, and the MSI alike, but to no coarser pixels than the reference's.

    The HSI must not exceed 1. Methods then meet the pair's own scale, and any transform that it has.
    """
    factor = factor or reduction_factor(pair.scale, pair.hsi.shape)
    msi_factor = min(factor, pair.scale)
    for role, image, by in (("HSI", pair.hsi, factor), ("MSI", pair.msi, msi_factor)):
        if min(image.shape[:2]) < SMALLEST_SIDE * by:
            raise InputError(
                f"The {role} has {image.shape[0]} x {image.shape[1]} pixels, and reducing it by {by:g} needs "
                f"{SMALLEST_SIDE * by:.0f} a side. Give a larger image{', or a smaller factor' * (factor > 2)}."
            )
    rows, columns = (side - side % factor for side in pair.hsi.shape[:2])
    truth, valid = pair.hsi[:rows, :columns], pair.hsi_valid[:rows, :columns]
    hsi, hsi_mask = _reduced(truth, valid, factor, nyquist_gain)
    msi, msi_mask = _reduced(pair.msi, pair.msi_valid, msi_factor, nyquist_gain)
    scale, hint, warp = pair.scale * factor / msi_factor, None, None
    if (hinted := pair.hinted_pose) is not None:
        coarse = hinted.on_grid(hsi.shape, factor, (factor - 1) / 2)
        hint, warp = (coarse.matrix - [0, 0, (msi_factor - 1) / 2]) / msi_factor, coarse.warp
    reduced = replace(
        pair,
        hsi=hsi,
        msi=msi,
        hsi_mask=hsi_mask,
        msi_mask=msi_mask,
        scale=round(scale, 9),
        offset=(round(scale, 9) - 1) / 2,
        pose_hint=hint,
        hint_warp=warp,
        materials=pair.materials and min(pair.materials, int(valid.sum()) // factor**2),
    )
    facts = np.array([scale, pair.calibrated, pair.pose_trusted, pair.response_support is None], float)
    parts = (
        truth,
        valid,
        hsi,
        msi,
        reduced.msi_valid,
        pair.response,
        facts,
        np.zeros(1) if hint is None else hint,
        *([] if warp is None else [warp]),
    )
    whole = Window(0, 0, rows, columns)
    return RealPair(
        name,
        np.clip(truth, 0, 1),
        checksum(*parts),
        whole,
        whole,
        previews.rgb_bands(pair.wavelengths_nm, truth.shape[2]),
        pair.wavelengths_nm,
        mask=None if valid.all() else valid,
        materials=reduced.materials,
        pair=reduced,
        factor=factor,
        nyquist_gain=nyquist_gain,
    )


def on_reference_grid(sri: np.ndarray, scene: RealPair) -> np.ndarray:
    """An HSR result, which may have finer pixels than the reference, as the HSI's sensor would see it."""
    ratio, valid = scene.pair.scale / scene.factor, np.asarray(np.isfinite(sri).all(2))
    sigma, shape = _added_blur(ratio, scene.nyquist_gain), scene.data.shape
    shown = coarsen(valid[..., None].astype(np.float32), ratio, sigma, shape) > 0.5
    return np.where(shown, coarsen(fill_invalid(sri, valid), ratio, sigma, shape), np.float32(np.nan))


def _added_blur(factor: float, nyquist_gain: float) -> float:
    """An image has its sensor's blur already, so sigma sqrt(factor^2 - 1) more gives coarse pixels the same."""
    return sigma_of(nyquist_gain) * np.sqrt(max(factor**2 - 1, 0))


def _reduced(
    image: np.ndarray, valid: np.ndarray, factor: float, nyquist_gain: float
) -> tuple[np.ndarray, np.ndarray | None]:
    sigma = _added_blur(factor, nyquist_gain)
    kept = coarsen((~valid)[..., None].astype(np.float32), factor, sigma)[..., 0] <= MOST_NODATA
    if not kept.any():
        raise InputError(
            f"Nodata reaches every pixel after a reduction by {factor:g}. Crop to the valid part."
        )
    return fill_invalid(coarsen(image, factor, sigma), kept), None if kept.all() else kept
