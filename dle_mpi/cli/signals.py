"""The signals that ask `dle run` to save and stop. By default they kill, so they are caught before anything
slow is imported."""

import contextlib
import signal
import threading
from collections.abc import Iterator

STOP = threading.Event()


def catch_stop_signals() -> None:
    for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: STOP.set())


@contextlib.contextmanager
def held_while_mpi_starts() -> Iterator[None]:
    """MPICH installs a handler of its own for SIGUSR1, which would swallow one that arrives meanwhile."""
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    try:
        yield
    finally:
        catch_stop_signals()
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGUSR1])
