"""The process that does one run of a sweep, or one call after another. Usage: FOLDER."""

import pickle
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path

from fresco_bench.benchmark.sweep.isolation import ORDER, OUTCOME, POLL_SECONDS, Call, hand_over
from fresco_bench.benchmark.sweep.job import Order, Outcome
from fresco_bench.errors import FrescoError, explained
from fresco_bench.system._own_process import lasting_imports, tune_own_process
from fresco_bench.system._signals import sigterm_as_interrupt


def main(folder: Path) -> None:
    with suppress(OSError):  # When memory runs out, Linux then ends this run rather than the sweep.
        Path("/proc/self/oom_score_adj").write_text("1000")
    tune_own_process()
    while _await_order(folder):
        with lasting_imports():
            order, supplies = pickle.loads((folder / ORDER).read_bytes())
        outcome = _outcome(order, supplies, folder)
        (folder / ORDER).unlink()
        hand_over(folder / OUTCOME, outcome)
        if not isinstance(order, Call):
            return


def _await_order(folder: Path) -> bool:
    """The longer it waits, the less often it looks."""
    start = time.monotonic()
    while folder.exists() and not (folder / ORDER).exists():
        time.sleep(min(1, POLL_SECONDS * (1 + time.monotonic() - start)))
    return folder.exists()


def _outcome(order: Order | Call, supplies: dict[str, Path], folder: Path) -> Outcome:
    try:
        if isinstance(order, Call):
            return Outcome("ok", record=order.function(supplies))
        from fresco_bench.benchmark.sweep._scored_job import carry_out

        return carry_out(order, supplies, folder)
    except Exception as error:
        known = explained(error)
        if not isinstance(known, FrescoError):
            traceback.print_exc()
        return Outcome.of(known)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt), sigterm_as_interrupt():
        main(Path(sys.argv[1]))
