"""Turning `--dataset` into a scene."""

from fresco_bench.bench.simulate import Case
from fresco_bench.bench.spec import RunSpec
from fresco_bench.plugin import Dataset
from fresco_bench.registry import registry
from fresco_bench.scene import Scene


def load_scene(spec: RunSpec) -> Scene | Case:
    """The scene or ready pair that the spec names. Both have `name`, `checksum` and `synthetic`."""
    return registry().get(Dataset, spec.dataset).configure(spec.dataset_options).load()
