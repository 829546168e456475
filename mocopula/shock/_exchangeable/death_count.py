"""Tables for sampling an exchangeable model through the number of names alive."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from mocopula._default_sets._recursions import alias_tables
from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import FloatArray
from mocopula.core._hooks import FailureLister, Sampler
from mocopula.shock._exchangeable._kernel import death_counts, early_failures, pairs

# Up to this many alive, a table for each number still fits the processor's cache.
_CACHED_TABLES = 256
# The recursion to fewer names costs dim² steps, about a second at this size.
_MOST_RECURSED = 30_000
_OWN_SHARE = 0.3
_TABLE = np.dtype([("others", np.int32), ("start", np.int32), ("mask", np.uint64)])


@dataclass(frozen=True, eq=False)
class CountTables:
    """The arguments of the kernels. Calling it fills an array with draws."""

    entries: NDArray[np.uint64]
    lookup: NDArray[np.void]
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
    lookup = np.zeros(len(rates) + 1, _TABLE)
    mean_waits = np.full(len(rates) + 1, np.inf)
    if not (total := float(rates.sum())):
        # The kernel still draws a size for the shock that never comes.
        return CountTables(np.zeros(1, dtype=np.uint64), lookup, mean_waits, own_rate)
    slots = np.array([1 << max(1, (size - 1).bit_length()) for size in sizes], dtype=np.intp)
    starts, names = np.concatenate([[0], slots]).cumsum(), np.array(sizes, dtype=np.intp)
    entries, shares = alias_tables(rates / total, names, starts)
    alive = np.arange(1, len(lookup))
    table = len(sizes) - 1 - names[::-1].searchsorted(alive)
    lookup["others"][1:], lookup["start"][1:] = names[table] - alive, starts[table]
    lookup["mask"][1:], mean_waits[1:] = slots[table] - 1, 1 / total / shares[table]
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
    # A name's own shock is an exponential, which is quicker than a step of the chain. That pays
    # if it has to be drawn anyway, or if such shocks kill most names.
    if own_rate or rates[0] > _OWN_SHARE * (rates @ np.arange(1, len(rates) + 1)):
        return thinned_tables(np.append(0.0, rates[1:]), own_rate + rates[0] / len(rates))
    return thinned_tables(rates, own_rate)
