"""Tables for sampling an exchangeable model through the number of names alive."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mocopula._default_sets._recursions import alias_tables
from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core._hooks import FailureLister, Sampler
from mocopula.shock._exchangeable._kernel import death_counts, early_failures, pairs

# Up to this many alive, a table for each number still fits the processor's cache.
_CACHED_TABLES = 256
# The recursion to fewer names costs dim² steps, about a second at this size.
_MOST_RECURSED = 30_000


@dataclass(frozen=True, eq=False)
class CountTables:
    """The arguments of the kernels. Calling it fills an array with draws."""

    entries: NDArray[np.uint64]
    lookup: IndexArray
    mean_waits: FloatArray
    own_rate: float

    def __call__(self, out: FloatArray, rng: np.random.Generator) -> None:
        death_counts(self.entries, self.lookup, self.mean_waits, self.own_rate, out, rng)

    def until(self, bounds: FloatArray) -> FailureLister:
        return partial(
            early_failures, self.entries, self.lookup, self.mean_waits, self.own_rate, bounds
        )


def _tables(rates: FloatArray, own_rate: float, sizes: list[int]) -> CountTables:
    """Build a table for each of the descending `sizes`. It serves down to the next one."""
    lookup = np.zeros((len(rates) + 1, 3), dtype=np.intp)
    mean_waits = np.full(len(rates) + 1, np.inf)
    if not (total := float(rates.sum())):
        return CountTables(np.zeros(0, dtype=np.uint64), lookup, mean_waits, own_rate)
    bits = np.array([max(1, (size - 1).bit_length()) for size in sizes], dtype=np.intp)
    starts, names = np.append(0, np.cumsum(1 << bits)), np.array(sizes, dtype=np.intp)
    entries, shares = alias_tables(rates / total, names, starts)
    served = -np.diff(names, append=0)
    lookup[:0:-1] = np.repeat(np.column_stack([names, starts[:-1], bits]), served, axis=0)
    mean_waits[:0:-1] = np.repeat(1 / total / shares, served)
    return CountTables(entries, lookup, mean_waits, own_rate)


def full_chain(rates: FloatArray) -> Sampler:
    """Return the Markovian death-counting sampler, with a table for every number alive."""
    return _tables(rates, 0.0, list(range(len(rates), 0, -1)))


def thinned_tables(rates: FloatArray, own_rate: float) -> CountTables:
    """Return tables in O(dim) memory, for these shocks and one more for each name alone."""
    sizes = [len(rates)]
    while 1 < sizes[-1] <= _MOST_RECURSED:
        sizes.append(max(3 * sizes[-1] // 4, min(sizes[-1] - 1, _CACHED_TABLES)))
    return _tables(rates, own_rate, sizes)


def thinned_chain(rates: FloatArray, own_rate: float) -> Sampler:
    """Return the fastest sampler that works from the rates of `thinned_tables`."""
    if not rates.any():
        return partial(fill_exponential, own_rate)
    if len(rates) == 2:
        alone, together = rates[0] / 2 + own_rate, rates[1]
        total = 2 * alone + together
        return partial(pairs, 1 / total, 1 / (alone + together), together / total)
    return thinned_tables(rates, own_rate)
