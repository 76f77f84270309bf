"""Run every method on the CPU and on the emulated GPU, and print what became of each as JSON."""

import json
from unittest import mock

import emulated_gpu
import numpy as np
from synthetic import mixed_scene, observe

from fresco_bench import Context, Method
from fresco_bench.engine.method_call import execute
from fresco_bench.engine.record import describe
from fresco_bench.options import fields
from fresco_bench.plugin_host.registry import registry
from fresco_bench.plugin_host.trainable import TrainableMethod
from fresco_bench.simulation.normalising import build_scene
from fresco_bench.simulation.protocol import RunSpec
from fresco_bench.simulation.training_sets import simulator_of
from fresco_bench.system import devices

SCENE = mixed_scene(72, 72, 12)
PAIR = observe(SCENE[:48, :48], SCENE[:48, :48], materials=2)
SIMULATOR = simulator_of(RunSpec(degradation="box", msi_bands=6))


def run(method, device):
    with mock.patch.object(devices, "resolve", return_value=device):
        if isinstance(method, TrainableMethod) and device != "cpu":
            method.train([build_scene("synthetic", SCENE)], 4, Context(simulator=SIMULATOR))
        context = Context()
        fusion = execute(method, PAIR, context)
        sris = [np.asarray(fusion.sri(task)) for task in context.tasks]
        return describe(method, "fast", PAIR, fusion, context), np.array(sris)


found = {}
for name in registry().of(Method):
    lengths = [key for key, _ in fields(registry().method_class(name).Options) if key.endswith("steps")]
    method = registry().method(name, options=dict.fromkeys(lengths, 2))
    record, sris = run(method, emulated_gpu.NAME)
    if record["device"] != "cpu":
        found[name] = record | {"difference": float(np.abs(sris - run(method, "cpu")[1]).max())}
print(json.dumps(found))
