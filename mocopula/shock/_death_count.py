"""Tables for sampling an exchangeable model through the number of names alive."""

from functools import partial

import numpy as np

from mocopula._numerics._random import alias_table, fill_exponential
from mocopula._numerics._recursions import sub_vector_rates
from mocopula._numerics.arrays import FloatArray
from mocopula.core._model import Sampler
from mocopula.shock._death_count_kernel import death_counts

# Up to this many alive, a table for each number still fits the processor's cache.
_CACHED_LEVELS = 256
# The recursion to fewer names costs dim² steps, about a second at this size.
_MOST_RECURSED = 30_000


def _sampler(rates: FloatArray, own_rate: float, sizes: list[int]) -> Sampler:
    """Build a table for each of the descending `sizes`. It serves down to the next one."""
    levels = np.zeros((len(rates) + 1, 3), dtype=np.intp)
    mean_waits = np.zeros(len(rates) + 1)
    total = float(rates.sum())
    shares, tables, start = rates / total, [], 0
    for size, below in zip(sizes, [*sizes[1:], 0], strict=True):
        shares = sub_vector_rates(shares, size)
        tables.append(alias_table(shares))
        levels[below + 1 : size + 1] = size, start, len(tables[-1]).bit_length() - 1
        mean_waits[below + 1 : size + 1] = 1 / total / float(shares.sum())
        start += len(tables[-1])
    return partial(death_counts, np.concatenate(tables), levels, mean_waits, own_rate)


def full_chain(rates: FloatArray) -> Sampler:
    """Return the Markovian death-counting sampler, with a table for every number alive."""
    return _sampler(rates, 0.0, list(range(len(rates), 0, -1)))


def thinned_chain(rates: FloatArray, own_rate: float) -> Sampler:
    """Return a sampler in O(dim) memory, for these shocks and one more for each name alone."""
    if not rates.any():
        return partial(fill_exponential, own_rate)
    sizes = [len(rates)]
    while 1 < sizes[-1] <= _MOST_RECURSED:
        sizes.append(max(3 * sizes[-1] // 4, min(sizes[-1] - 1, _CACHED_LEVELS)))
    return _sampler(rates, own_rate, sizes)
