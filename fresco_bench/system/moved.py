"""The import paths of earlier releases, and where each leads now."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

ROOT = "fresco_bench."
MOVED = {
    "bench": "benchmark",
    "bench.catalogue": "inspection.catalogue",
    "bench.contracts": "inspection.contracts",
    "bench.figures": "benchmark.run_figures",
    "bench.report": "benchmark.report",
    "bench.report.charts": "benchmark.report.charts",
    "bench.report.formats": "benchmark.report.table_text",
    "bench.report.samples": "benchmark.report.samples",
    "bench.report.summary": "benchmark.report.tables",
    "bench.report.writing": "benchmark.report.documents",
    "bench.results": "benchmark.score_table",
    "bench.run": "benchmark.tracked_run",
    "bench.scenes": "simulation.normalising",
    "bench.scoring": "scoring.with_reference",
    "bench.simulate": "simulation.degrading",
    "bench.sources": "simulation.dataset_lookup",
    "bench.spec": "simulation.protocol",
    "bench.sweep": "benchmark.sweep",
    "bench.sweep.attempt": "benchmark.sweep.isolation",
    "bench.sweep.child": "benchmark.sweep.child",
    "bench.sweep.cluster": "benchmark.sweep.cluster",
    "bench.sweep.code_version": "benchmark.sweep.code_version",
    "bench.sweep.conduct": "benchmark.sweep.coordinator",
    "bench.sweep.dispatch": "benchmark.sweep.dispatch",
    "bench.sweep.job": "benchmark.sweep.job",
    "bench.sweep.labels": "benchmark.sweep.labels",
    "bench.sweep.mirror": "benchmark.sweep.mirror",
    "bench.sweep.plan": "benchmark.sweep.plan",
    "bench.sweep.store": "benchmark.sweep.store",
    "bench.sweep.suite": "benchmark.sweep.suite",
    "bench.sweep.supervisor": "benchmark.sweep.supervisor",
    "bench.tracking": "tracking.mlflow_runs",
    "bench.training_sets": "simulation.training_sets",
    "bench.trial": "benchmark.scored_run",
    "bench.windows": "simulation.windows",
    "checkpoints": "ops.checkpoints",
    "choice": "engine.method_choice",
    "config": "io.toml_files",
    "devices": "system.devices",
    "execute": "engine.method_call",
    "fetch": "system.downloads",
    "fusing": "delivery",
    "fusing.geometry": "preparation.geometry",
    "fusing.inputs": "preparation.loading",
    "fusing.pairing": "preparation.assembly",
    "fusing.settings": "preparation.fuse_settings",
    "fusing.spectral": "preparation.response",
    "fusing.units": "preparation.units",
    "fusing.writing": "delivery.raster_files",
    "io.envi": "io.formats.envi",
    "io.folder": "io.formats.folder",
    "io.hdf5": "io.formats.hdf5",
    "io.matlab": "io.formats.matlab",
    "io.numpy_files": "io.formats.numpy_files",
    "io.products": "_compat.products",
    "io.raster": "io.formats.raster",
    "io.ready_pair": "io.formats.ready_pair",
    "io.variables": "io.formats.variables",
    "ops.compose": "_compat.compose",
    "output": "system.staging",
    "paths": "system.folders",
    "pictures": "io.previews",
    "plugin_host.catalogue": "inspection.catalogue",
    "plugin_host.contracts": "inspection.contracts",
    "plugin_host.reader_contract": "inspection.reader_contract",
    "registry": "plugin_host.registry",
    "result": "engine.record",
    "sensors": "io.sensors",
    "trainable": "plugin_host.trainable",
    "two_stage": "plugin_host.two_stage",
}


class Finder:
    """Imports an old path as the module that it leads to, so that both names give the same objects."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        old = name.removeprefix(ROOT)
        if not name.startswith(ROOT) or old not in MOVED:
            return None
        had_children = any(other.startswith(f"{old}.") for other in MOVED)
        return ModuleSpec(name, self, is_package=had_children)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(ROOT + MOVED[module.__name__.removeprefix(ROOT)])
        if hasattr(module, "__path__"):
            # Its children have gone separate ways, and are looked up under its old name.
            vars(module).update(
                __getattr__=lambda name: getattr(home, name), __all__=getattr(home, "__all__", [])
            )
        else:
            sys.modules[module.__name__] = home


def kept(module: str, *names: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module whose released functions of these names now live in `_compat.functions`."""

    def find(name: str) -> Any:
        if name not in names:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(f"{ROOT}_compat.functions"), name)

    return find


def install() -> None:
    if not any(isinstance(finder, Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, Finder())
