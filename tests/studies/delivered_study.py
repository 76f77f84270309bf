"""Both tasks at full resolution on HSIs that were resampled to a map's grid: python tests/studies/delivered_study.py

The instrument is simulated from Indian Pines: pixels of 4 MSI pixels, a scan at 25 degrees to the grid, and noise.
The MSI has Sentinel-2's four 10 m bands.
"""

import logging
import sys
from pathlib import Path

import numpy as np

import fresco_bench
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.protocol import RunSpec

sys.path.insert(0, str(Path(__file__).parents[1] / "helpers"))
from geocoding import decibels, geocoded, spline

BANDS_NM = (459, 525), (542, 578), (649, 680), (780, 886)
GRIDS = {
    "On its own grid": {"degrees": 0},
    "By nearest neighbour": {},
    "The same, turned by only 3 degrees": {"degrees": 3},
    "By nearest neighbour, twice as fine": {"scale": 2},
    "The same, turned by only 2 degrees": {"scale": 2, "degrees": 2},
    "By nearest neighbour, on the MSI's grid": {"scale": 1},
    "The same, not turned": {"scale": 1, "degrees": 0},
    "Cubic, twice as fine": {"scale": 2, "order": 3},
    "Cubic, on the MSI's grid": {"scale": 1, "order": 3},
}

if __name__ == "__main__":
    logging.getLogger("fresco_bench").setLevel(logging.ERROR)
    scene = load_scene(RunSpec(dataset="indian-pines"))
    truth = scene.data[:144, :144]
    response = np.float32(
        [(scene.wavelengths_nm >= low) & (scene.wavelengths_nm <= high) for low, high in BANDS_NM]
    )
    response /= response.sum(1, keepdims=True)
    for grid, how in GRIDS.items():
        pair = geocoded(truth, response, **how)
        given = {"response": response, "scale": pair.scale}
        ours = fresco_bench.fuse(pair.hsi, pair.msi, **given)
        peer = fresco_bench.fuse(pair.hsi, pair.msi, method="mtf-glp", task="msr", **given)
        results = spline(pair), peer.msi_sri, ours.msi_sri, ours.hsi_sri
        print(f"| {grid} |", *(f"{decibels(each, truth):.1f} |" for each in results))
