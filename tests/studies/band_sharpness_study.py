"""MSR when some bands are less sharp than others, on simulated pairs: python tests/studies/band_sharpness_study.py

The MSI has Sentinel-2's four 10 m and six 20 m bands, and the HSI 30 m pixels. Every pixel has the same optics for its
size, and noise.
"""

import logging

import numpy as np
from scipy import ndimage

import fresco_bench
from fresco_bench.io.sensors import choose_bands, response_of
from fresco_bench.ops.filters import block_mean
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.protocol import RunSpec

BANDS = ["B2", "B3", "B4", "B8", "B5", "B6", "B7", "B8A", "B11", "B12"]
SCALE, OPTICS, NOISE, SWIR_NM = 3, 0.35, 0.005, 1000


def pairs(truth, response, swir):
    rng = np.random.default_rng(0)

    def seen(image, factor, optics=OPTICS):
        means = block_mean(ndimage.gaussian_filter(image, optics * factor, axes=(0, 1)), factor)
        return rng.normal(means, NOISE * means.mean((0, 1))).astype("f")

    def doubled(image, order):
        return ndimage.zoom(image, (2, 2, 1), order=order, mode="reflect", grid_mode=True)

    hsi, bands = seen(truth, SCALE), truth @ response.T
    fine, coarse = seen(bands[..., :4], 1, 0), seen(bands[..., 4:], 2)
    yield "The 10 m bands alone", hsi, fine
    yield "With the 20 m bands, repeated", hsi, np.dstack([fine, doubled(coarse, 0)])
    yield "The same, interpolated linearly", hsi, np.dstack([fine, doubled(coarse, 1)])
    blurry = seen(ndimage.gaussian_filter(bands[..., 4:], 1, axes=(0, 1)), 1, 0)
    yield "The same bands at 10 m, out of focus by a pixel", hsi, np.dstack([fine, blurry])
    wider = np.where(swir, seen(truth, SCALE, 1.5 * OPTICS), hsi)
    yield "The 10 m bands; the HSI's optics 1.5 times as wide in the SWIR", wider, fine
    stacked = np.where(swir, doubled(seen(truth, 2 * SCALE), 1), hsi)
    yield "The 10 m bands; the HSI's SWIR interpolated from 60 m", stacked, fine


if __name__ == "__main__":
    logging.getLogger("fresco_bench").setLevel(logging.ERROR)
    table = {}
    for name in ("jasper-ridge", "indian-pines"):
        scene = load_scene(RunSpec(dataset=name))
        truth = scene.data[:96, :96]
        response = response_of(choose_bands("sentinel-2a", BANDS), scene.wavelengths_nm)
        for case, hsi, msi in pairs(truth, response, scene.wavelengths_nm > SWIR_NM):
            for method in ("mtf-glp", "fresco-plus"):
                given = {"response": response[: msi.shape[2]], "scale": SCALE, "task": "msr"}
                result = fresco_bench.fuse(hsi, msi, method=method, **given)
                errors = ((result.msi_sri - truth) ** 2).mean((0, 1))
                table.setdefault(case, []).append(np.mean(10 * np.log10(truth.max((0, 1)) ** 2 / errors)))
    for case, scores in table.items():
        print(f"| {case} |", *(f"{score:.1f} |" for score in scores))
