"""A count of the work that adaptive methods do, so that a caller can bound it.

The unit is a nanosecond of a typical processor. It is counted, not timed, so that the load of a
machine cannot change a result.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


class OutOfWorkError(Exception):
    """A meter has passed its limit. It is no `ValueError`, which a fall-back would catch."""


@dataclass
class Meter:
    """The work done so far."""

    limit: float
    spent: float = 0.0


_meters: ContextVar[tuple[Meter, ...]] = ContextVar("meters", default=())


@contextmanager
def metered(limit: float = math.inf) -> Iterator[Meter]:
    """Count the work of this thread within a block."""
    meter = Meter(limit)
    token = _meters.set((*_meters.get(), meter))
    try:
        yield meter
    finally:
        _meters.reset(token)


def spend(work: float) -> None:
    """Add to every open meter, before the work is done."""
    for meter in _meters.get():
        meter.spent += work
        if meter.spent > meter.limit:
            raise OutOfWorkError
