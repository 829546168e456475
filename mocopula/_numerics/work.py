"""The size of a computation, and a count of it that a caller can bound.

Work is counted, not timed, so that the load of a machine cannot change a result. Engines state
their size in three kinds of operation, and only `cost` knows what those take.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import NamedTuple

SECOND = 1e9
#: What one integral or grid may spend on being finer.
REFINEMENT_BUDGET = 3 * SECOND


class Effort(NamedTuple):
    """The cost of a result, and its error."""

    work: float
    error: float = 0.0


def cost(*, calls: float = 0, values: float = 0, products: float = 0) -> float:
    """Return about how many nanoseconds some operations take on a typical processor.

    `calls` count the set-up of an array operation, `values` an elementary function of one number,
    and `products` a multiplication and an addition in a compiled loop.
    """
    return 1e4 * calls + 10 * values + products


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


def spend(*, calls: float = 0, values: float = 0, products: float = 0) -> None:
    """Add to every open meter, before the work is done."""
    for meter in _meters.get():
        meter.spent += cost(calls=calls, values=values, products=products)
        if meter.spent > meter.limit:
            raise OutOfWorkError
