"""A seeded study of `validate`: python tests/studies/validation_study.py [SEED] [CASES] [METHOD]...

It simulates pairs from the scenes that are at hand, lets `validate` rank methods on each without the truth, and
compares its first choice with the one that has the best true PSNR. It fails if fewer than 9 choices in 10 are right.
By default the methods are the four that `validate` compares when none is named.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from fresco_bench import Context
from fresco_bench.benchmark.scored_run import perform
from fresco_bench.benchmark.validation import validate
from fresco_bench.cli.validate import USUAL_METHODS
from fresco_bench.plugin import Dataset
from fresco_bench.plugin_host.registry import registry
from fresco_bench.simulation.dataset_lookup import load_scene
from fresco_bench.simulation.degrading import simulate
from fresco_bench.simulation.protocol import RunSpec

SCENES = ("indian-pines", "terrain-sim", "jasper-ridge", "cave", "samson")
METHODS = (*USUAL_METHODS, "lanczos")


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


def true_psnr(spec, scene, method):
    own = spec.model_copy(update={"method": method, "register": method != "fresco-plus"})
    return perform(own, scene, Context()).record["metrics"]["hsr"]["psnr"]


def main(seed=0, cases=20, *methods):
    rng, methods, lost = np.random.default_rng(int(seed)), methods or METHODS, []
    names = [name for name in SCENES if registry().get(Dataset, name)().is_ready()]
    for index in range(int(cases)):
        spec = draw(names[index % len(names)], rng)
        scene = load_scene(spec)
        truth = {method: true_psnr(spec, scene, method) for method in methods}
        with tempfile.TemporaryDirectory() as out:
            ranking = validate(simulate(spec, scene).pair, methods, Path(out), seed=spec.seed)["ranking"]
        order = [standing["method"] for standing in ranking if standing["method"] in truth]
        lost.append(max(truth.values()) - truth[order[0]])
        print(
            f"{scene.name}{' (synthetic)' * scene.synthetic}, scale {spec.scale}, {spec.msi_bands} bands, "
            f"{spec.noise:g} dB. As ranked, with true PSNR: {', '.join(f'{n} {truth[n]:.2f}' for n in order)}",
            flush=True,
        )
    print(f"Right in {lost.count(0)} of {len(lost)}. The choice lost {max(lost):.2f} dB at most.")
    return lost.count(0) < 0.9 * len(lost)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
