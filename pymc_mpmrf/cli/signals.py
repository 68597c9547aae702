"""Handling the signals that stop a command, such as Ctrl-C."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

STOPS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def exit_on_stops() -> None:
    """Make SIGTERM and SIGHUP raise SystemExit, so that the command can tidy up before it ends."""
    for stop in (n for n in STOPS if signal.getsignal(n) is signal.SIG_DFL):
        signal.signal(stop, lambda number, _: sys.exit(128 + number))


@contextmanager
def undisturbed() -> Iterator[None]:
    """Hold back any signal to stop until the end of the block."""
    caught: list[int] = []
    with ExitStack() as stack:
        stack.callback(lambda: signal.raise_signal(caught[0]) if caught else None)
        for stop in STOPS if threading.current_thread() is threading.main_thread() else ():
            usual = signal.signal(stop, lambda number, _: caught.append(number))
            stack.callback(signal.signal, stop, usual)
        yield
