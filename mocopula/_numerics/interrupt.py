"""Stopping worker threads, which Ctrl-C does not reach."""

import threading
from concurrent.futures import CancelledError

_local = threading.local()


def watch(stop: threading.Event) -> None:
    """Make `checkpoint` fail in the calling thread once `stop` is set."""
    _local.stop = stop


def checkpoint() -> None:
    """Raise if the call that this thread works for has ended."""
    stop = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError
