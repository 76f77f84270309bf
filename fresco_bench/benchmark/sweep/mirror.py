"""A sweep in MLflow: a parent run, with one child for each run in the store."""

import logging
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from statistics import fmean
from typing import Any

from fresco_bench.benchmark.score_table import run_title
from fresco_bench.benchmark.sweep.job import Outcome
from fresco_bench.benchmark.sweep.scratch import scratch_folder
from fresco_bench.benchmark.sweep.store import Entry, Store
from fresco_bench.options import flatten
from fresco_bench.system.staging import write_whole
from fresco_bench.tracking import mlflow_runs

logger = logging.getLogger("fresco_bench")

PARENT_FILE = "runs/.mlflow-parent"
TAGS = ("variant", "protocol", "offset", "response", "status", "reason", "code_version", "hardware")
_COSTS = ("seconds", "peak_memory_mb")


class Mirror:
    """After one failure it stops trying: the next command that reaches MLflow logs what is missing."""

    def __init__(self, store: Store, name: str) -> None:
        self._name, self._store = name, store
        file, earlier = store.folder / PARENT_FILE, None
        with suppress(OSError, ValueError):
            earlier = file.read_text().strip()
        self._parent = mlflow_runs.start_parent(f"sweep {name}", {"sweep": name}, earlier)
        self.working = self._parent is not None
        self._children: dict[str, Any] = {}
        self._run_ids: dict[str, str] = {}
        if self._parent is not None:
            write_whole(file, self._parent.encode())
            try:
                self._find_children(self._parent)
            except Exception as error:
                self._give_up(error)
        for entry in store.entries.values():
            if not self._has(entry):
                self.log(entry)

    def log(self, entry: Entry, outcome: Outcome | None = None) -> None:
        """Log a run in place of the child that its slot had. Only a fresh outcome has curves and figures."""
        if not self.working:
            return
        try:
            if earlier := self._run_ids.pop(entry["slot"], None):
                self._client.delete_run(earlier)
        except Exception as error:
            self._give_up(error)
            return
        columns = entry["columns"]
        known = {
            key: columns[key]
            for key in ("method", "dataset", "degradation", "seed", "synthetic", "data_checksum")
        }
        tags = {key: columns[key] for key in TAGS if columns[key]}
        with scratch_folder() as folder:
            for name, content in outcome.figures.items() if outcome else ():
                (folder / name).write_bytes(content)
            run_id = mlflow_runs.log_run(
                known | entry["record"],
                outcome.curves if outcome else None,
                sorted(folder.iterdir()),
                parent=self._parent,
                name=run_title(columns),
                tags=tags | {"sweep": self._name, "run": entry["slot"], "key": entry["key"]},
                failed=columns["status"] != "ok",
            )
        self.working = run_id is not None
        if run_id is not None:
            self._run_ids[entry["slot"]] = run_id

    def close(self, results: Path, *, failed: bool) -> None:
        if self.working:
            mlflow_runs.finish_parent(self._parent, [results], failed=failed, means=_means(self._store))

    def _find_children(self, parent: str) -> None:
        """Ask MLflow rather than keep a list, which a kill could leave one run behind."""
        from mlflow import MlflowClient

        self._client = MlflowClient(mlflow_runs.tracking_uri())
        experiment, token = self._client.get_run(parent).info.experiment_id, None
        while True:
            page = self._client.search_runs(
                [experiment], f"tags.`mlflow.parentRunId` = '{parent}'", page_token=token
            )
            self._children |= {run.data.tags.get("run", ""): run for run in page}
            self._run_ids = {slot: run.info.run_id for slot, run in self._children.items()}
            if not (token := page.token):
                return

    def _has(self, entry: Entry) -> bool:
        child, status = self._children.get(entry["slot"]), entry["columns"]["status"]
        wanted = entry["key"], status, "FINISHED" if status == "ok" else "FAILED"
        return (
            child is not None and (*map(child.data.tags.get, ("key", "status")), child.info.status) == wanted
        )

    def _give_up(self, error: Exception) -> None:
        self.working = False
        logger.warning(f"MLflow stopped answering ({type(error).__name__}). The results are unaffected.")


def _means(store: Store) -> dict[str, float]:
    """Of each score over all runs, under the children's own name; and over each method's, as `METHOD.msr.psnr`."""
    values = defaultdict(list)
    for entry in store.entries.values():
        columns, record = entry["columns"], entry["record"]
        method = " ".join(filter(None, [columns["method"], columns["variant"]]))
        costs = {} if record.get("computed_elsewhere") else {key: record.get(key, {}) for key in _COSTS}
        for name, value in flatten(record.get("metrics", {})).items():
            values[f"{method}.{name}"].append(value)
            values[name].append(value)
        for name, value in flatten(costs).items():
            values[name].append(value)
    return {name: fmean(found) for name, found in values.items()}
