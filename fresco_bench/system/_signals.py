"""SIGTERM, which SLURM and Docker send, cleans up as Ctrl-C does. So does a terminal that closes."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
_deferrals: list[threading.Event] = []


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """Hand these signals to whatever handles Ctrl-C, and exit with 128 plus their number after unwinding.

    One that is ignored, as under `nohup`, or that has a handler already, is left alone.
    """
    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number in _ENDINGS if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    received = 0

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal received
        # A process may get one twice, from a scheduler and from its parent, and must finish cleaning up.
        if not received:
            received, on_ctrl_c = number, signal.getsignal(signal.SIGINT)
            if callable(on_ctrl_c):
                on_ctrl_c(number, frame)
            elif _deferrals:  # A job in a shell's background ignores Ctrl-C.
                _deferrals[-1].set()
            else:
                raise KeyboardInterrupt

    for number in taken:
        signal.signal(number, interrupt)
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        if received:
            raise SystemExit(128 + received) from None
        raise
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """Turn the first Ctrl-C or SIGTERM into an event, so that the step in hand is finished.

    A second Ctrl-C acts at once.
    """
    interrupted = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield interrupted
        return

    def defer(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    if usual := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, defer)
    _deferrals.append(interrupted)
    try:
        yield interrupted
    finally:
        _deferrals.pop()
        if usual:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if interrupted.is_set():
        raise KeyboardInterrupt
