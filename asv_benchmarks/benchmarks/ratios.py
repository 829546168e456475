"""Timing relative to the cost of independent draws, which makes machines comparable."""

import os
import timeit
import tracemalloc
from collections.abc import Callable

import numpy as np

VALUES = 4_000_000


# asv's --quick reaches neither the repeats inside a tracked benchmark nor its parameters.
ONCE = bool(os.environ.get("MOCOPULA_BENCH_ONCE"))


def cases(*parameters: list[object]) -> tuple[list[object], ...]:
    """Return a benchmark's parameters: all, or the first of each for a quick run."""
    return tuple(values[:1] if ONCE else values for values in parameters)


def best(call: Callable[[], object], repeat: int = 5) -> float:
    """Return the shortest of several times."""
    return min(timeit.repeat(call, number=1, repeat=1 if ONCE else repeat))


def ratio(call: Callable[[], object], other: Callable[[], object], repeat: int = 5) -> float:
    """Return the shortest time of `call` over that of `other`.

    They take turns, so that a slow spell of the machine touches both. `other` runs twice in each
    turn, since what `call` has evicted from the caches would slow it.
    """
    times = [(best(call, 1), best(other, 2)) for _ in range(1 if ONCE else repeat)]
    shortest, others_shortest = np.min(times, axis=0)
    return float(shortest / others_shortest)


def floors(call: Callable[[], object], values: int = VALUES, repeat: int = 5) -> float:
    """Return the time of `call` over that of drawing as many exponentials."""
    return ratio(call, lambda: np.random.default_rng().standard_exponential(values), repeat)


def units(call: Callable[[], object], repeat: int = 5) -> float:
    """Return the time of `call` over that of drawing a million exponentials."""
    return floors(call, 1_000_000, repeat)


def megabytes(call: Callable[[], object]) -> float:
    """Return the most memory that `call` holds at once."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
