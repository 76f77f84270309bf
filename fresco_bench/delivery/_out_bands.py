"""--out-bands: results with only some of the HSI's bands. The method has seen them all."""

from dataclasses import replace
from typing import Any

import numpy as np

from fresco_bench.cube import Cube
from fresco_bench.errors import InputError
from fresco_bench.fusion import SRI_NAMES, TASKS, Fusion
from fresco_bench.io.bands import listed_bands
from fresco_bench.lazy import LazyImage
from fresco_bench.preparation.assembly import Pairing
from fresco_bench.preparation.fuse_settings import FuseSettings


def chosen(hsi: Cube, settings: FuseSettings) -> np.ndarray:
    """The bands to write, from 0 and in the HSI's order."""
    listing = settings.out_bands
    if listing is None:
        return np.arange(hsi.shape[2])
    listing = (listing,) if isinstance(listing, int) else listing
    bands = np.flatnonzero(listed_bands(listing, hsi.shape[2], hsi.wavelengths_nm, "--out-bands"))
    if not np.isin(bands, hsi.good_bands).any():
        centres = hsi.wavelengths_nm
        span = "" if centres is None else f", which spans {centres.min():.0f} to {centres.max():.0f} nm"
        raise InputError(
            f"--out-bands names no good band of the HSI{span}. `fresco-bench info` shows its bands."
        )
    return bands


def narrowed(fusion: Fusion, pairing: Pairing, settings: FuseSettings) -> tuple[Fusion, Pairing]:
    """The lazy results, and the pairing, as if the HSI had only the chosen bands."""
    hsi, pair, bands = pairing.hsi, pairing.pair, chosen(pairing.hsi, settings)
    if len(bands) == hsi.shape[2]:
        return fusion, pairing
    # The pair and the results hold only the good bands.
    kept = np.flatnonzero(np.isin(hsi.good_bands, bands))
    results: dict[str, Any] = {
        SRI_NAMES[task]: sri.select(kept) if isinstance(sri, LazyImage) else sri[..., kept]
        for task in TASKS
        if (sri := fusion.sri(task)) is not None
    }
    cube = replace(
        hsi,
        data=np.broadcast_to(np.float32(np.nan), (*hsi.shape[:2], len(bands))),
        wavelengths_nm=_taken(hsi.wavelengths_nm, bands),
        widths_nm=_taken(hsi.widths_nm, bands),
        band_names=hsi.band_names and tuple(hsi.band_names[band] for band in bands),
        bad_bands=tuple(np.flatnonzero(np.isin(bands, hsi.bad_bands)).tolist()),
    )
    pair = replace(
        pair,
        hsi=pair.hsi.take(kept, 2),
        response=pair.response[:, kept],
        response_support=_taken(pair.response_support, kept),
        wavelengths_nm=_taken(pair.wavelengths_nm, kept),
        materials=None,
    )
    return replace(fusion, **results), replace(pairing, hsi=cube, pair=pair)


def _taken(values: np.ndarray | None, bands: np.ndarray) -> np.ndarray | None:
    return None if values is None else values[..., bands]
