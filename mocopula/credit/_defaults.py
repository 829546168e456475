"""Simulated default times, with the summaries that contracts share."""

from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray


class Defaults:
    """Scenarios by row, and names by column."""

    def __init__(self, times: FloatArray) -> None:
        self.times = times
        self._sums: dict[tuple[bytes, bytes], FloatArray] = {}

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def _ordered(self) -> FloatArray:
        return np.sort(self.times, axis=1)

    def at_rank(
        self, rank: int, maturity: float, amounts: FloatArray
    ) -> tuple[IndexArray, FloatArray, FloatArray | float]:
        """Return the rows that reach a rank in time, when they do, and that name's amount.

        Tied names are ranked at random, which averages their amounts.
        """
        rows = np.flatnonzero(self._ordered[:, rank - 1] <= maturity)
        times = self._ordered[rows, rank - 1]
        if (amounts == amounts[0]).all():
            return rows, np.maximum(times, 0), float(amounts[0])
        tied = self.times[rows] == times[:, None]
        return rows, np.maximum(times, 0), tied @ amounts / tied.sum(axis=1)

    def sums_by(self, dates: FloatArray, amounts: FloatArray) -> FloatArray:
        """Return the summed amounts of the names that have defaulted by each date."""
        key = dates.tobytes(), amounts.tobytes()
        if key not in self._sums:
            rows, names = np.nonzero(self.times <= dates[-1])
            cells = rows * len(dates) + np.searchsorted(dates, self.times[rows, names])
            sums = np.bincount(cells, amounts[names], len(self) * len(dates))
            self._sums[key] = sums.reshape(len(self), len(dates)).cumsum(axis=1)
        return self._sums[key]
