"""Tables for sampling an exchangeable model through the number of names alive."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mocopula._numerics._random import alias_table, fill_exponential
from mocopula._numerics._recursions import sub_vector_rates
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core._model import Sampler
from mocopula.core._structure import FailureLister
from mocopula.shock._death_count_kernel import death_counts, early_failures, pairs

# Up to this many alive, a table for each number still fits the processor's cache.
_CACHED_LEVELS = 256
# The recursion to fewer names costs dim² steps, about a second at this size.
_MOST_RECURSED = 30_000


@dataclass(frozen=True, eq=False)
class CountTables:
    """The arguments of the kernels. Calling it fills an array with draws."""

    entries: NDArray[np.uint64]
    levels: IndexArray
    mean_waits: FloatArray
    own_rate: float

    def __call__(self, out: FloatArray, rng: np.random.Generator) -> None:
        death_counts(self.entries, self.levels, self.mean_waits, self.own_rate, out, rng)

    def until(self, horizon: float) -> FailureLister:
        return partial(
            early_failures, self.entries, self.levels, self.mean_waits, self.own_rate, horizon
        )


def _tables(rates: FloatArray, own_rate: float, sizes: list[int]) -> CountTables:
    """Build a table for each of the descending `sizes`. It serves down to the next one."""
    levels = np.zeros((len(rates) + 1, 3), dtype=np.intp)
    mean_waits = np.full(len(rates) + 1, np.inf)
    if not (total := float(rates.sum())):
        return CountTables(np.zeros(0, dtype=np.uint64), levels, mean_waits, own_rate)
    shares, tables, start = rates / total, [], 0
    for size, below in zip(sizes, [*sizes[1:], 0], strict=True):
        shares = sub_vector_rates(shares, size)
        tables.append(alias_table(shares))
        levels[below + 1 : size + 1] = size, start, len(tables[-1]).bit_length() - 1
        mean_waits[below + 1 : size + 1] = 1 / total / float(shares.sum())
        start += len(tables[-1])
    return CountTables(np.concatenate(tables), levels, mean_waits, own_rate)


def full_chain(rates: FloatArray) -> Sampler:
    """Return the Markovian death-counting sampler, with a table for every number alive."""
    return _tables(rates, 0.0, list(range(len(rates), 0, -1)))


def thinned_tables(rates: FloatArray, own_rate: float) -> CountTables:
    """Return tables in O(dim) memory, for these shocks and one more for each name alone."""
    sizes = [len(rates)]
    while 1 < sizes[-1] <= _MOST_RECURSED:
        sizes.append(max(3 * sizes[-1] // 4, min(sizes[-1] - 1, _CACHED_LEVELS)))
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
