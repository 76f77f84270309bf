"""Opening MLflow's store and experiment so that neither a race nor a kill can break them."""

import json
import os
import shutil
import tempfile
from contextlib import suppress
from glob import escape
from pathlib import Path
from typing import TYPE_CHECKING

from fresco_bench.errors import FrescoError

if TYPE_CHECKING:
    from mlflow import MlflowClient

DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
VIEW = "scores"
"""The name of a saved view of the runs table. MLflow's own shows no metric."""
VIEW_TAG = f"mlflow.sharedViewState.{VIEW}"
VIEW_METRICS = ("msr.psnr", "msr.sam", "hsr.psnr", "hsr.sam", "seconds.total", "peak_memory_mb.host")
EXPERIMENT_TAGS = {
    # Makes the interface open on runs, not on the traces of language models.
    "mlflow.experimentKind": "custom_model_development",
    VIEW_TAG: json.dumps(
        {
            "selectedColumns": ["attributes.`Dataset`", *(f"metrics.`{name}`" for name in VIEW_METRICS)],
            # Sorted by anything but the date, MLflow lists a sweep's runs and does not fold them away.
            "orderByKey": "metrics.`msr.psnr`",
            "orderByAsc": False,
        }
    ),
}


class StoreError(FrescoError):
    """A fault of the store whose message names the remedy."""


def open_client(uri: str) -> "MlflowClient":
    """A database is tried first, because MLflow would retry one that cannot be opened for over a minute."""
    from mlflow import MlflowClient

    if not uri.startswith(DATABASES):
        return MlflowClient(uri)
    import sqlalchemy

    engine = sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
    name = engine.url.database if engine.name == "sqlite" else None
    file = Path(name) if name and name != ":memory:" and not engine.url.query else None
    if file and _is_empty(file):
        _build(file.resolve())
    tables = sqlalchemy.inspect(engine).get_table_names()
    try:
        return MlflowClient(uri)
    except Exception as error:
        if file is None or "locked" in str(error):
            raise
        with engine.connect() as connection:
            if "runs" in tables and connection.exec_driver_sql("SELECT 1 FROM runs LIMIT 1").first():
                raise StoreError(
                    f"{file} holds runs, but this MLflow cannot open it. Copy it for safety, and run "
                    "`mlflow db upgrade` on it; or set MLFLOW_TRACKING_URI to another store."
                ) from error
        raise StoreError(
            f"{file} was left half built and holds no run. Move it aside, and the next run makes a new one."
        ) from error


def experiment_name() -> str:
    return os.environ.get("MLFLOW_EXPERIMENT_NAME") or "fresco-bench"


def experiment_id(client: "MlflowClient") -> str:
    """Of the experiment that runs go to, which is created if need be."""
    from mlflow.exceptions import MlflowException

    name = experiment_name()
    if (experiment := client.get_experiment_by_name(name)) is None:
        try:
            return client.create_experiment(name, tags=EXPERIMENT_TAGS)
        except MlflowException:  # Another first run may have been quicker.
            if (experiment := client.get_experiment_by_name(name)) is None:
                raise
    if experiment.lifecycle_stage == "deleted":
        raise StoreError(
            f"The experiment {name!r} was deleted, and MLflow keeps its name. Bring it back with `mlflow "
            f"experiments restore --experiment-id {experiment.experiment_id}`, or set MLFLOW_EXPERIMENT_NAME."
        )
    return experiment.experiment_id


def experiment_page(client: "MlflowClient") -> str:
    """The address of the experiment's runs with their scores, after the server's; or of its front page."""
    experiment = client.get_experiment_by_name(experiment_name())
    if experiment is None or experiment.lifecycle_stage == "deleted":
        return ""
    page = f"/#/experiments/{experiment.experiment_id}/runs?workflowType=machine_learning"
    if "orderByKey" not in experiment.tags.get(VIEW_TAG, ""):
        try:
            client.set_experiment_tag(experiment.experiment_id, VIEW_TAG, EXPERIMENT_TAGS[VIEW_TAG])
        except Exception:  # A store that is only readable still shows its runs.
            return page
    return f"{page}&viewStateShareKey={VIEW}"


def _is_empty(file: Path) -> bool:
    return not file.exists() or not file.stat().st_size


def _build(file: Path) -> None:
    """MLflow makes a store in many steps, so that happens under another name. The store appears whole."""
    from filelock import FileLock
    from mlflow import MlflowClient

    file.parent.mkdir(parents=True, exist_ok=True)
    prefix = f".{file.name}.partial-"
    with FileLock(file.with_name(f"{file.name}.lock")):
        if not _is_empty(file):
            return
        for abandoned in file.parent.glob(f"{escape(prefix)}*"):
            with suppress(OSError):
                abandoned.unlink()
        with tempfile.TemporaryDirectory(prefix="fresco-bench-", ignore_cleanup_errors=True) as folder:
            built, partial = Path(folder, "new.db"), file.with_name(f"{prefix}{os.getpid()}")
            MlflowClient(f"sqlite:///{built.as_posix()}").search_experiments(max_results=1)
            try:
                shutil.copyfile(built, partial)
                partial.replace(file)
            finally:
                partial.unlink(missing_ok=True)
