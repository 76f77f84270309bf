"""What Sentinel-2's 20 m bands add to its 10 m ones, on simulated pairs: python tests/studies/coarse_bands_study.py"""

import logging

import numpy as np
from scipy import ndimage

import fresco_bench
from fresco_bench.io.sensors import choose_bands, response_of
from fresco_bench.ops.filters import block_mean
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.protocol import RunSpec

BANDS = ["B2", "B3", "B4", "B8", "B5", "B6", "B7", "B8A", "B11", "B12"]
SCALE = 3

if __name__ == "__main__":
    logging.getLogger("fresco_bench").setLevel(logging.ERROR)
    for name in ("jasper-ridge", "indian-pines"):
        scene = load_scene(RunSpec(dataset=name))
        truth, swir = scene.data[:96, :96], scene.wavelengths_nm > 1400
        response = response_of(choose_bands("sentinel-2a", BANDS), scene.wavelengths_nm)
        hsi = block_mean(ndimage.gaussian_filter(truth, 0.3 * SCALE, axes=(0, 1)), SCALE)
        msi = truth @ response.T
        msi[..., 4:] = block_mean(msi[..., 4:], 2).repeat(2, 0).repeat(2, 1)
        scores = []
        for count in (4, 10):
            result = fresco_bench.fuse(
                hsi, msi[..., :count], response=response[:count], scale=SCALE, task="msr"
            )
            scores.append(
                10 * np.log10(truth.max((0, 1)) ** 2 / ((result.msi_sri - truth) ** 2).mean((0, 1)))
            )
        gain = scores[1] - scores[0]
        print(
            f"{name}: {gain[swir].mean():+.2f} dB above 1,400 nm, {gain[~swir].mean():+.2f} dB below, "
            f"{gain.min():+.2f} dB in the band that gains least"
        )
