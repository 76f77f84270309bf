"""A seeded study of `validate`: python tests/benchmarks/validation_study.py [SEED] [CASES]

It simulates pairs from the scenes that are at hand, lets `validate` rank four methods on each without the truth,
and compares its first choice with the method that has the best true PSNR. It fails below 9 right in 10.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from fresco_bench import Context
from fresco_bench.bench.simulate import simulate
from fresco_bench.bench.sources import load_scene
from fresco_bench.bench.spec import RunSpec
from fresco_bench.bench.trial import perform
from fresco_bench.bench.validation import validate
from fresco_bench.plugin import Dataset
from fresco_bench.registry import registry

SCENES = ("indian-pines", "terrain-sim", "jasper-ridge", "cave", "samson")
METHODS = ("gsa", "sfim", "mtf-glp", "hysure")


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
    rng, losses = np.random.default_rng(seed), []
    names = [name for name in SCENES if registry().get(Dataset, name)().is_ready()]
    for index in range(cases):
        spec = draw(names[index % len(names)], rng)
        scene = load_scene(spec)
        trials = {
            name: perform(spec.model_copy(update={"method": name}), scene, Context()) for name in METHODS
        }
        truth = {name: trial.record["metrics"]["hsr"]["psnr"] for name, trial in trials.items()}
        with tempfile.TemporaryDirectory() as out:
            ranking = validate(simulate(spec, scene).pair, METHODS, Path(out), seed=spec.seed)["ranking"]
        picked = next(standing["method"] for standing in ranking if standing["method"] in METHODS)
        losses.append(max(truth.values()) - truth[picked])
        print(
            f"{scene.name}{' (synthetic)' * scene.synthetic}, scale {spec.scale}, {spec.msi_bands} bands, "
            f"{spec.noise:g} dB: picked {picked}, best {max(truth, key=truth.get)}, lost {losses[-1]:.2f} dB",
            flush=True,
        )
    right = losses.count(0)
    print(
        f"Right in {right} of {cases}. The choice lost {np.mean(losses):.2f} dB on average, {max(losses):.2f} at most."
    )
    return right < 0.9 * cases


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
