"""Recording runs in MLflow. A failure here is a warning: it never costs a result."""

import logging
import os
import re
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fresco_bench.errors import explained
from fresco_bench.options import flatten
from fresco_bench.tracking import _training
from fresco_bench.tracking.mlflow_store import (
    StoreError,
    experiment_id,
    experiment_page,
    open_client,
)

if TYPE_CHECKING:
    from mlflow import MlflowClient

logger = logging.getLogger("fresco_bench")

Curves = Mapping[str, Sequence[Sequence[float]]]

ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    # MLflow's own settings wait for minutes on a server that is down.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "15",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
    # It would print to standard output, which is for --json.
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
"""Defaults for what the user has not set."""

PARAMETERS = (
    *("method", "unmixer", "translator", "registered", "preset", "options", "materials", "seed"),
    *("protocol", "dataset", "dataset_options", "pose", "scale", "degradation", "degradation_options"),
    *("spectral", "spectral_options", "noise_db", "flaws", "offset_given", "response_estimated"),
)
TAGS = (
    "method",
    "dataset",
    "degradation",
    "synthetic",
    "data_checksum",
    "device",
    "gpu",
    "metric_files",
    "versions",
    "absent_metrics",
    "computed_elsewhere",
    "caveat",
)
MEASUREMENTS = (
    "seconds",
    "gpu_seconds",
    "peak_memory_mb",
    "true_overlap",
    "registration",
    "unmixing",
    "calibration",
    "network",
)
LONGEST_VALUE = 6000
MOST_CURVE_POINTS = 500


def tracking_uri() -> str:
    """`MLFLOW_TRACKING_URI`, or `mlflow.db` in the working folder."""
    # Absolute, because MLflow keeps a store open per URI; unless a URI cannot hold the path as it is.
    path = Path("mlflow.db").absolute().as_posix()
    return (
        os.environ.get("MLFLOW_TRACKING_URI")
        or f"sqlite:///{'mlflow.db' if set(path) & set('?%#') else path}"
    )


def log_run(
    record: Mapping[str, Any],
    curves: Curves | None = None,
    files: Iterable[Path] = (),
    *,
    parent: str | None = None,
    name: str | None = None,
    tags: Mapping[str, Any] | None = None,
    failed: bool = False,
) -> str | None:
    """Log a record, which may lack any entry, with its curves and files. Returns the run's id, if it has one.

    Scores become the metrics `msr.psnr`, `hsr.psnr` and so on, and curves `training.NAME`, which MLflow lists
    after them.
    """
    with _forgiven():
        labels, seconds = _pick(record, TAGS) | dict(tags or {}), record.get("seconds", {}).get("total", 0)
        if isinstance(facts := record.get("training"), Mapping) and "file" in facts:
            labels |= _link_to_training(facts)
        if record.get("computed_elsewhere"):
            record = {**record, "seconds": {}, "peak_memory_mb": {}}
        client, run_id = _create(name or run_name(record), labels, parent, seconds)
        status = "FAILED"
        try:
            _log(client, run_id, _pick(record, PARAMETERS), _measurements(record, curves or {}))
            _log_dataset(client, run_id, record)
            client.log_dict(run_id, dict(record), "result.json")
            for file in files:
                client.log_artifact(run_id, str(file))
            status = "FAILED" if failed else "FINISHED"
        finally:
            client.set_terminated(run_id, status)
        return run_id
    return None


def log_training(facts: Mapping[str, Any]) -> str | None:
    """The id of the run that stands for the training of some weights. It is logged now if the store lacks it."""
    with _forgiven():
        return _training_run(facts)
    return None


def start_parent(
    name: str, parameters: Mapping[str, Any] | None = None, resume: str | None = None
) -> str | None:
    """Open a run to log others under, or reopen the one with the id `resume` if the store still has it."""
    with _forgiven():
        client = _client(tracking_uri())
        from mlflow.exceptions import MlflowException

        if resume:
            try:
                client.update_run(resume, status="RUNNING")
                return resume
            except MlflowException:
                logger.info("MLflow no longer has the earlier parent run, so a new one is started.")
        _, run_id = _create(name, {}, None)
        _log(client, run_id, flatten(parameters or {}), [])
        return run_id
    return None


def finish_parent(
    run_id: str | None,
    files: Iterable[Path] = (),
    *,
    failed: bool = False,
    means: Mapping[str, float] | None = None,
) -> None:
    """Attach files and its children's mean scores to a parent run, and close it."""
    if run_id is not None:
        with _forgiven():
            client = _client(tracking_uri())
            _log(client, run_id, {}, [(name, 0, value) for name, value in (means or {}).items()])
            for file in files:
                client.log_artifact(run_id, str(file))
            client.set_terminated(run_id, "FAILED" if failed else "FINISHED")


def run_name(record: Mapping[str, Any]) -> str:
    """
    >>> run_name({"method": "fresco", "dataset": "pavia", "degradation": "box", "seed": 0})
    'fresco pavia box seed 0'
    """
    words = [str(record[key]) for key in ("method", "dataset", "degradation") if record.get(key)]
    words[1:1] = ["(registered)"] * bool(record.get("registered"))
    return " ".join([*words, f"seed {record['seed']}"] if "seed" in record else words)


def runs_page() -> str:
    """What follows the server's address in that of the runs."""
    return experiment_page(_client(tracking_uri()))


@contextmanager
def _forgiven() -> Iterator[None]:
    try:
        yield
    except StoreError as error:
        logger.warning(f"MLflow did not record this. {error} The results are unaffected.")
    except Exception as error:
        if (known := explained(error)) is not error:
            logger.warning(f"MLflow did not record this. {known}")
            return
        cause = str(error).strip().partition("\n")[0][:300]
        cause = re.sub(r"://[^/@\s]+@", "://", cause)  # A URI may hold a password.
        logger.warning(
            f"MLflow did not record this ({type(error).__name__}: {cause}). The results are unaffected. "
            "Check MLFLOW_TRACKING_URI and the free space, or give --no-track."
        )


@cache
def _client(uri: str) -> "MlflowClient":
    for name, value in ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    return open_client(uri)


def _create(
    name: str, tags: Mapping[str, Any], parent: str | None, seconds: float = 0
) -> tuple["MlflowClient", str]:
    """The run starts `seconds` ago, so that MLflow shows the method's duration and not that of logging."""
    client = _client(tracking_uri())
    texts = _texts(tags) | {"mlflow.source.name": "fresco-bench"}
    if parent:
        texts["mlflow.parentRunId"] = parent
    start = int(1000 * (time.time() - seconds))
    return client, client.create_run(experiment_id(client), start, texts, name).info.run_id


def _log(
    client: "MlflowClient", run_id: str, parameters: Mapping[str, Any], points: list[tuple[str, int, float]]
) -> None:
    from mlflow.entities import Metric, Param

    now = int(1000 * time.time())
    metrics = [Metric(_key(name), value, now, step) for name, step, value in points]
    client.log_batch(run_id, metrics, [Param(*item) for item in _texts(parameters).items()])


def _training_run(facts: Mapping[str, Any]) -> str:
    client, key = _client(tracking_uri()), _training.key(facts)
    if found := client.search_runs([experiment_id(client)], f"tags.trained = '{key}'", max_results=1):
        return found[0].info.run_id
    tags = {"trained": key, "method": facts.get("method"), "weights": facts["file"]}
    _, run_id = _create(_training.title(facts), tags, None, facts.get("seconds", 0))
    measured = {"seconds": {"training": facts.get("seconds")}}
    _log(client, run_id, _training.parameters(facts), _measurements(measured, _training.curves(facts)))
    client.set_terminated(run_id)
    return run_id


def _link_to_training(facts: Mapping[str, Any]) -> dict[str, str]:
    if (run_id := log_training(facts)) is None:
        return {}
    page = f"./#/experiments/{experiment_id(_client(tracking_uri()))}/runs/{run_id}"
    return {
        "weights": facts["file"],
        "training_run": run_id,
        "mlflow.note.content": f"[Training run]({page})",
    }


def _log_dataset(client: "MlflowClient", run_id: str, record: Mapping[str, Any]) -> None:
    """For the table's Dataset column and its filter."""
    from mlflow.entities import Dataset, DatasetInput, InputTag

    if record.get("dataset") and record.get("data_checksum"):
        name = f"{record['dataset']}"[:480] + " (synthetic)" * bool(record.get("synthetic"))
        dataset = Dataset(name, record["data_checksum"][:8], "code", '{"tags": {}}')
        client.log_inputs(run_id, [DatasetInput(dataset, [InputTag("mlflow.data.context", "evaluation")])])


def _measurements(record: Mapping[str, Any], curves: Curves) -> list[tuple[str, int, float]]:
    values = flatten(record.get("metrics") or {}) | _pick(record, MEASUREMENTS)
    points = [(name, 0, float(value)) for name, value in values.items() if isinstance(value, int | float)]
    for name, curve in curves.items():
        # Thinned from the end, because MLflow shows the last point as the value.
        thinned = curve[::-1][:: 1 + len(curve) // MOST_CURVE_POINTS][::-1]
        points += [
            (f"training.{name}", int(step), float(value)) for step, value in thinned if value is not None
        ]
    return points


def _pick(record: Mapping[str, Any], keys: Iterable[str]) -> dict[str, Any]:
    return flatten({key: record[key] for key in keys if record.get(key) is not None})


def _texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {_key(name): str(value)[:LONGEST_VALUE] for name, value in values.items()}


def _key(name: str) -> str:
    """MLflow takes few characters in a name, and none that reads as a path."""
    return re.sub(r"[^\w.\- ]|^\.+", "_", name)[:250]
