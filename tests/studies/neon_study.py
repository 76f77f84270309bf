"""Gain and calibration on the 24 real NEON plots, by Wald's protocol: python tests/studies/neon_study.py"""

import logging

import numpy as np

from fresco_bench import Context
from fresco_bench.benchmark.scored_run import perform
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.protocol import RunSpec

PLOTS = [f"{site}_{number}" for site in ("MLBS", "OSBS") for number in range(1, 13)]


def records(method, **settings):
    specs = (
        RunSpec(method=method, dataset="neon", dataset_options={"plot": plot}, metrics=["psnr"], **settings)
        for plot in PLOTS
    )
    return [perform(spec, load_scene(spec), Context()).record for spec in specs]


def psnrs(found):
    return np.array([record["metrics"]["hsr"]["psnr"] for record in found])


def show(name, values):
    print(
        f"{name}: mean {np.mean(values):.2f}, median {np.median(values):.2f}, from {np.min(values):.2f} "
        f"({PLOTS[np.argmin(values)]}) to {np.max(values):.2f}, below 0 on {np.less(values, 0).sum()}"
    )


if __name__ == "__main__":
    logging.getLogger("fresco_bench").setLevel(logging.ERROR)
    ours = records("fresco-plus")
    show("dB over lanczos", psnrs(ours) - psnrs(records("lanczos")))
    show("dB over mtf-glp", psnrs(ours) - psnrs(records("mtf-glp", register=True)))
    for name in ("ratio", "rank_correlation"):
        show(name, [record["calibration"]["hsr"][name] for record in ours])
