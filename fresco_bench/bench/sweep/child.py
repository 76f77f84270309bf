"""The process in which runs are done, so that a crash or a time-out costs one run and no more.

It reads pickled requests from its parent on standard input, and ends when that closes.
"""

import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from pathlib import Path
from typing import IO, Any

from fresco_bench import devices
from fresco_bench.bench.report.excerpts import excerpts
from fresco_bench.bench.simulate import Case
from fresco_bench.bench.sweep.outcome import Order, Outcome
from fresco_bench.bench.trial import perform
from fresco_bench.context import Context, logger
from fresco_bench.errors import DivergedError, FrescoError, UnavailableError, UnsupportedPairError
from fresco_bench.paths import cache_folder
from fresco_bench.registry import registry
from fresco_bench.scene import Scene


def attempt(order: Order, scene: Scene | Case, folder: Path, memo: dict[str, Any]) -> Outcome:
    settings = order.spec.model_dump()
    for setting, name in order.files.items():
        table, _, key = setting.partition(".")
        settings[table][key] = folder / name
    try:
        for name in order.plugins:
            registry().add_file(folder / name)
        devices.reset_peak_memory()
        context = Context(
            requested_device=order.device, checkpoints=cache_folder() / "checkpoints", memo=memo
        )
        trial = perform(order.spec.parse(settings), scene, context)
        return Outcome(
            "ok", "", trial.record | {"hardware": devices.hardware()}, trial.curves, excerpts(trial)
        )
    except (UnsupportedPairError, UnavailableError) as error:
        return Outcome("skipped", str(error))
    except DivergedError as error:
        return Outcome("diverged", str(error))
    except FrescoError as error:
        return Outcome("failed", str(error))
    except MemoryError as error:
        return Outcome("failed", f"It ran out of memory. {error}".strip())
    except Exception as error:
        return Outcome("failed", f"{type(error).__name__}: {error}", {"traceback": traceback.format_exc()})


def _listen(stream: IO[bytes], requests: queue.SimpleQueue[Any]) -> None:
    try:
        while True:
            requests.put(pickle.load(stream))
    finally:
        os._exit(0)  # The parent has gone, perhaps killed, and nobody wants the run in hand.


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logger.disabled = True  # Notes and warnings come back in the record.
    incoming, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a plugin prints must not reach the pipe.
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    registry()
    memos: dict[str, dict[str, Any]] = {}
    reply: Outcome | None = None
    while True:
        pickle.dump(reply, replies)
        replies.flush()
        order, scene = requests.get()
        memos = {order.group: memos.get(order.group, {})}
        reply = attempt(order, scene, Path(sys.argv[1]), memos[order.group])


if __name__ == "__main__":
    main()
