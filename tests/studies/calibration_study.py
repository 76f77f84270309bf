"""The stated against the actual error on the 24 real NEON plots: python tests/studies/calibration_study.py"""

import logging

import numpy as np

from fresco_bench import Context
from fresco_bench.benchmark.scored_run import perform
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.protocol import RunSpec

if __name__ == "__main__":
    logging.getLogger("fresco_bench").setLevel(logging.ERROR)
    found = []
    for plot in (f"{site}_{number}" for site in ("MLBS", "OSBS") for number in range(1, 13)):
        spec = RunSpec(method="fresco-plus", dataset="neon", dataset_options={"plot": plot}, metrics=["psnr"])
        found.append(perform(spec, load_scene(spec), Context()).record["calibration"]["hsr"])
    for name in ("ratio", "rank_correlation"):
        low, middle, high = np.quantile([each[name] for each in found], [0, 0.5, 1])
        print(f"{name}: median {middle:.2f}, from {low:.2f} to {high:.2f}")
