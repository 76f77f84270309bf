"""One run of a sweep, in the process that was started for it."""

import pickle
from collections import UserDict
from contextlib import suppress
from pathlib import Path
from typing import Any

from fresco_bench.benchmark.report.samples import take_samples
from fresco_bench.benchmark.scored_run import Trial, perform
from fresco_bench.benchmark.sweep.code_version import code_version
from fresco_bench.benchmark.sweep.isolation import MEMO, hand_over
from fresco_bench.benchmark.sweep.job import Memo, Order, Outcome
from fresco_bench.context import Context
from fresco_bench.errors import FrescoError
from fresco_bench.options import flatten
from fresco_bench.plugin_host.registry import registry
from fresco_bench.system.devices import peak_memory_mb
from fresco_bench.system.folders import cache_folder


class _SharedMemo(UserDict[str, Any]):
    """Hands each stage on as soon as it is computed, so that it outlives a crash in a later one."""

    def __init__(self, inherited: Memo, file: Path) -> None:
        super().__init__()
        self._inherited, self._file = inherited, file
        self._computed: Memo = {}
        self.peak_mb = 0.0
        """The host memory that the reused stages took, in the runs that computed them."""

    def __contains__(self, key: object) -> bool:
        return key in self.data or key in self._inherited

    def __getitem__(self, key: str) -> Any:
        if key not in self.data:
            self.data[key], peak_mb = pickle.loads(self._inherited[key])
            self.peak_mb = max(self.peak_mb, peak_mb)
        elif key not in self._inherited and key not in self._computed:
            # On first reading, because `Context.reuse` stores a stage before it has stopped its clock.
            with suppress(pickle.PicklingError, AttributeError, TypeError):  # Then each run computes its own.
                self._computed[key] = pickle.dumps((self.data[key], peak_memory_mb("cpu")["host"]))
                hand_over(self._file, self._computed)
        return self.data[key]


def carry_out(order: Order, supplies: dict[str, Path], folder: Path) -> Outcome:
    job = order.job
    for name in job.plugins:
        registry().add_file(supplies[name])
    with_files = {
        setting: flatten(getattr(job.spec, setting)) | {key: supplies[name] for key, name in files.items()}
        for setting, files in (
            ("options", job.method_files),
            ("metric_options", job.metric_files),
            ("spectral_options", job.spectral_files),
        )
    }
    spec = job.spec.model_copy(update=with_files)
    if order.check_code and code_version(spec) != job.columns["code_version"]:
        raise FrescoError("The worker has other code than the parent. Install the same versions on both.")

    memo = _SharedMemo(order.memo, folder / MEMO)
    checkpoints = cache_folder() / "checkpoints"
    context = Context(requested_device=order.resources.device, checkpoints=checkpoints, memo=memo)
    trial = perform(spec, pickle.loads(supplies[job.scene].read_bytes()), context)
    peaks = trial.record["peak_memory_mb"]
    peaks["host"] = max(peaks["host"], memo.peak_mb)
    outcome = Outcome("ok", record=trial.record, curves=trial.curves, hardware=trial.record.get("gpu", ""))
    if job.illustrated:
        try:
            _illustrate(outcome, trial, folder if order.with_figures else None)
        except Exception as error:  # A picture must not cost the scores.
            outcome.record["warnings"].append(f"No pictures: {type(error).__name__}: {error}")
    return outcome


def _illustrate(outcome: Outcome, trial: Trial, figure_folder: Path | None) -> None:
    outcome.samples = take_samples(trial)
    if figure_folder:
        from fresco_bench.benchmark.run_figures import save_figures

        outcome.figures = {path.name: path.read_bytes() for path in save_figures(trial, figure_folder)}
