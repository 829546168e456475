"""A histogram of simulated losses: of fixed size, and the same however the work is split."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mocopula._numerics.arrays import FloatArray
from mocopula.credit._losses._kernel import tally

# Of a double's 52 bits, 11 pick the bin, and the next 24 are summed for the bin's mean.
_SHIFT, _COARSE = 41, 17
#: The sums fit 63 bits up to here.
MOST_SCENARIOS = 1 << 39
#: The relative error of a bin's mean.
MEAN_ERROR = 2.0**-35
_MOST_OCTAVES = 60

#: The indices of the bins that are not empty, and their rows.
Summary = tuple[NDArray[np.int32], NDArray[np.int64]]


class Bins(NamedTuple):
    """2,048 bins for each doubling of the loss. Sums of integers are the same in any order."""

    first: int
    size: int

    @classmethod
    def covering(cls, amounts: FloatArray) -> "Bins":
        total = amounts.sum() or 1.0
        least = max(amounts.min(where=amounts > 0, initial=total), total * 2.0**-_MOST_OCTAVES)
        # An odd factor, so that no round loss lies on an edge.
        low, high = np.array([least * 0.987654321, total * 1.01]).view(np.int64).tolist()
        return cls(low, 2 + (high - low >> _SHIFT))

    def empty(self) -> NDArray[np.int64]:
        table = np.zeros((self.size, 4), dtype=np.int64)
        table[:, 2] = np.iinfo(np.int64).max
        return table

    def tally(self, losses: FloatArray, table: NDArray[np.int64]) -> NDArray[np.int64]:
        """Add losses to a table, and return their bins."""
        tally(losses, self.first, _SHIFT, _COARSE, table)
        places = 1 + (np.maximum(losses.view(np.int64) - self.first, 0) >> _SHIFT)
        return np.minimum(places, self.size - 1) * (losses > 0)

    def summarise(self, parts: Iterable[FloatArray]) -> Summary:
        table = self.empty()
        for losses in parts:
            tally(losses, self.first, _SHIFT, _COARSE, table)
        held = np.flatnonzero(table[:, 0])
        return held.astype(np.int32), table[held]

    @staticmethod
    def add(table: NDArray[np.int64], summary: Summary) -> None:
        held, rows = summary
        table[held, :2] += rows[:, :2]
        table[held, 2] = np.minimum(table[held, 2], rows[:, 2])
        table[held, 3] = np.maximum(table[held, 3], rows[:, 3])

    def read(self, table: NDArray[np.int64]) -> tuple[FloatArray, ...]:
        """Return the count, the mean, the least and the greatest loss of each bin with any."""
        held = np.flatnonzero(table[:, 0])
        counts, sums, least, greatest = table[held].T.copy()
        within = ((sums / counts + 0.5) * 2**_COARSE).astype(np.int64)
        means = np.clip(
            self.first + (held.astype(np.int64) - 1 << _SHIFT) + within, least, greatest
        )
        return counts.astype(float), *(bits.view(float) for bits in (means, least, greatest))
