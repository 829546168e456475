"""Timing relative to the cost of independent draws, which makes machines comparable."""

import os
import timeit
from collections.abc import Callable

import numpy as np

VALUES = 4_000_000


def best(call: Callable[[], object], repeat: int = 5) -> float:
    """Return the shortest of several times."""
    # asv's --quick cannot reach the repeats inside a tracked benchmark.
    once = os.environ.get("MOCOPULA_BENCH_ONCE")
    return min(timeit.repeat(call, number=1, repeat=1 if once else repeat))


def floors(call: Callable[[], object], values: int = VALUES, repeat: int = 5) -> float:
    """Return the time of `call` over that of drawing as many exponentials."""
    return best(call, repeat) / best(lambda: np.random.default_rng().standard_exponential(values))


def units(call: Callable[[], object], repeat: int = 5) -> float:
    """Return the time of `call` over that of drawing a million exponentials."""
    return floors(call, 1_000_000, repeat)
