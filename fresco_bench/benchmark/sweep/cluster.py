"""Running jobs on a Dask cluster whose workers need share no disk with the parent."""

import logging
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from distributed import (
    Client,
    Future,
    KilledWorker,
    LocalCluster,
    Reschedule,
    Worker,
    WorkerPlugin,
    as_completed,
    get_worker,
)

from fresco_bench.benchmark.sweep.isolation import Call, Processes
from fresco_bench.benchmark.sweep.job import Order, Outcome
from fresco_bench.errors import FrescoError, InputError

logger = logging.getLogger("fresco_bench")

LOOPBACK = "127.0.0.1"


class _Supplies(WorkerPlugin):
    """Puts the sweep's files on every worker, also on those that join or restart later."""

    def __init__(self, supplies: dict[str, Path]) -> None:
        self._contents = {name: path.read_bytes() for name, path in supplies.items()}

    def setup(self, worker: Worker) -> None:
        self._folder = Path(tempfile.mkdtemp(dir=worker.local_directory))
        self.paths = {name: self._folder / name for name in self._contents}
        for name, path in self.paths.items():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(self._contents[name])
        self._contents, self.processes = {}, Processes(self.paths)

    def teardown(self, worker: Worker) -> None:
        self.processes.close()
        shutil.rmtree(self._folder, ignore_errors=True)


def _work(order: Order | Call, sweep: str, gpus: Sequence[str]) -> Outcome:
    worker = get_worker()
    supplies = cast(_Supplies, worker.plugins[sweep])
    if gpus:  # Only a local cluster is given any, and it names its workers by number.
        order = replace(order, resources=replace(order.resources, gpu=gpus[int(worker.name) % len(gpus)]))
    outcome = supplies.processes.do(order)
    if supplies.processes.stop.is_set():
        raise Reschedule  # The worker is leaving, which is no fault of the run.
    return outcome


class DaskWorkers:
    """Submits jobs, and leaves it to Dask to give those of a lost worker to another."""

    def __init__(self, client: Client, sweep: str, gpus: Sequence[str] = ()) -> None:
        self._client, self._sweep, self._gpus = client, sweep, gpus
        self._jobs: dict[Future, Any] = {}
        self._finished = as_completed(loop=client.loop)

    def has_room(self) -> bool:
        return True

    def start(self, order: Order | Call) -> None:
        future = self._client.submit(_work, order, self._sweep, self._gpus, pure=False)
        self._jobs[future] = order.job
        self._finished.add(future)

    def next_finished(self) -> tuple[Any, Outcome]:
        future = next(self._finished)
        job = self._jobs.pop(future)
        try:
            return job, future.result()
        except KilledWorker:
            return job, Outcome("failed", "Every worker that took it died, perhaps out of memory.")
        except CancelledError:
            raise FrescoError("The scheduler is gone. The same command continues.") from None
        except Exception as error:
            return job, Outcome.of(error)
        finally:
            future.release()

    def abandon(self) -> None:
        if self._client.status == "running":
            self._client.cancel(list(self._jobs))
            self._client.unregister_worker_plugin(self._sweep)


@contextmanager
def dask_workers(
    sweep: str, supplies: dict[str, Path], where: int | str, gpus: Sequence[str] = ()
) -> Iterator[DaskWorkers]:
    """Start this many local workers, or join the scheduler at this address. `sweep` names the sweep.

    Local workers take the `gpus` in turn.
    """
    with ExitStack() as stack:
        address = where if isinstance(where, str) else stack.enter_context(_local_cluster(where))
        try:
            client = stack.enter_context(Client(address, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {where} ({error}). Give the address that it printed."
            ) from None
        if not client.nthreads():
            logger.info("The scheduler has no worker yet. The runs start when one joins.")
        try:
            client.register_plugin(_Supplies(supplies), name=sweep)
        except ImportError as error:
            raise InputError(f"The cluster lacks a package ({error}). Install fresco-bench on it.") from None
        workers = DaskWorkers(client, sweep, gpus)
        stack.callback(workers.abandon)
        yield workers


def _local_cluster(workers: int) -> LocalCluster:
    # Workers only wait for the processes of their runs, so they can be threads of this one.
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        memory_limit=0,
        protocol="tcp://",
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        worker_dashboard_address=f"{LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.ERROR,
    )
