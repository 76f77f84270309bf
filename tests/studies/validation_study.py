"""A seeded study of `validate`: python tests/studies/validation_study.py [SEED] [CASES]

It simulates pairs from the scenes that are at hand, lets `validate` rank methods on each without the truth, and
compares its first choice among four with the one that has the best true PSNR. It fails if fewer than 9 choices in
10 are right among the first four. The second four hold HySure, whose rank changes with the size of the image.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from fresco_bench import Context
from fresco_bench.benchmark.scored_run import perform
from fresco_bench.benchmark.validation import validate
from fresco_bench.plugin import Dataset
from fresco_bench.plugin_host.registry import registry
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.degrading import simulate
from fresco_bench.simulation.protocol import RunSpec

SCENES = ("indian-pines", "terrain-sim", "jasper-ridge", "cave", "samson")
METHODS = ("lanczos", "gsa", "sfim", "mtf-glp", "hysure")
FOURS = METHODS[:4], METHODS[1:]


def draw(dataset, rng):
    return RunSpec(
        dataset=dataset,
        register=True,
        task="hsr",
        metrics=["psnr"],
        degradation="mtf",
        degradation_options={"nyquist_gain": round(rng.uniform(0.2, 0.45), 2)},
        scale=int(rng.choice([3, 4])),
        msi_bands=int(rng.choice([3, 4, 6, 8])),
        noise=float(rng.choice([30, 35, 40, 50])),
        pose={"shift": round(rng.uniform(0, 0.15), 2), "angle": float(rng.choice([0, 90, 180]))},
        seed=int(rng.integers(1000)),
    )


def main(seed=0, cases=20):
    rng, losses = np.random.default_rng(seed), {four: [] for four in FOURS}
    names = [name for name in SCENES if registry().get(Dataset, name)().is_ready()]
    for index in range(cases):
        spec = draw(names[index % len(names)], rng)
        scene = load_scene(spec)
        records = (
            perform(spec.model_copy(update={"method": name}), scene, Context()).record for name in METHODS
        )
        truth = {record["method"]: record["metrics"]["hsr"]["psnr"] for record in records}
        with tempfile.TemporaryDirectory() as out:
            ranking = validate(simulate(spec, scene).pair, METHODS, Path(out), seed=spec.seed)["ranking"]
        order = [standing["method"] for standing in ranking]
        for four, lost in losses.items():
            lost.append(max(map(truth.get, four)) - truth[min(four, key=order.index)])
        print(
            f"{scene.name}{' (synthetic)' * scene.synthetic}, scale {spec.scale}, {spec.msi_bands} bands, "
            f"{spec.noise:g} dB. As ranked, with true PSNR: {', '.join(f'{n} {truth[n]:.2f}' for n in order)}",
            flush=True,
        )
    for four, lost in losses.items():
        print(
            f"{', '.join(four)}: right in {lost.count(0)} of {cases}. "
            f"The choice lost {np.mean(lost):.2f} dB on average, and {max(lost):.2f} at most."
        )
    return losses[FOURS[0]].count(0) < 0.9 * cases


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
