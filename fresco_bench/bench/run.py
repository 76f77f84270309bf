"""Benchmarking one method on one scene."""

from fresco_bench.bench.sources import load_scene
from fresco_bench.bench.spec import Misalignment, RunSpec
from fresco_bench.bench.trial import Trial, perform, prepare

__all__ = ["Misalignment", "RunSpec", "Trial", "load_scene", "perform", "prepare"]
