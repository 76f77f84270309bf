"""SIGTERM, which SLURM and Docker send, cleans up as Ctrl-C does. So does a terminal that closes."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]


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
            (on_ctrl_c if callable(on_ctrl_c) else signal.default_int_handler)(number, frame)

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
