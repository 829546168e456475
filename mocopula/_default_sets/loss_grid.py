"""Whole numbers that stand for the amounts that names lose."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, bits_of
from mocopula._pickles import stored

_MOST_LISTED = 12
_MOST_SHARED = 1 << 15


@stored
@dataclass(frozen=True, eq=False)
class Grid:
    """A failed name adds its size to a sum, or one more with the chance in `shares`."""

    amounts: FloatArray
    sizes: IndexArray
    shares: FloatArray
    #: The loss that each sum stands for.
    support: FloatArray
    #: The distance between the points if amounts are rounded onto them, and else 0.
    rounding: float = 0.0

    @cached_property
    def is_count(self) -> bool:
        """Whether the sum is the number of failures."""
        return bool((self.sizes == 1).all() and not self.rounding)

    @property
    def outcomes(self) -> FloatArray:
        """What each name loses if it adds its size, and if it adds one more."""
        if self.rounding:
            return self.rounding * (self.sizes + np.array([[0], [1]]))
        return np.stack([self.amounts] * 2)

    def noise(self, losses: FloatArray) -> FloatArray:
        """Return a bound on the standard deviation that rounding adds to a loss of each size."""
        if not self.rounding:
            return np.zeros(np.shape(losses))
        # The smallest amounts give the most failures for a loss.
        most = np.searchsorted(np.cumsum(np.sort(self.amounts)), losses + self.rounding, "right")
        variances = np.sort(self.shares * (1 - self.shares))[::-1]
        return self.rounding * np.sqrt(np.append(0, np.cumsum(variances))[most])


def _even(amounts: FloatArray, step: float) -> Grid:
    sizes = np.rint(amounts / step).astype(np.intp)
    return Grid(amounts, sizes, np.zeros(len(sizes)), step * np.arange(sizes.sum() + 1.0))


def count_grid(dim: int) -> Grid:
    """Return the grid of the number of failures."""
    return _even(np.ones(dim), 1.0)


def _common_step(amounts: FloatArray, most_points: int) -> float | None:
    distinct = np.unique(amounts[amounts > 0])
    if not len(distinct):
        return 1.0
    steps = distinct[0] / np.arange(1, int(most_points * (distinct[0] / amounts.sum())) + 1)
    multiples = distinct / steps[:, None]
    fits = (np.abs(multiples - np.rint(multiples)) <= 1e-13 * multiples).all(axis=1)
    return float(steps[fits.argmax()]) if fits.any() else None


def exact_grid(amounts: FloatArray) -> Grid | None:
    """Return a grid that needs no rounding: multiples of one step, or all sets of a few names."""
    dim = len(amounts)
    few = dim <= _MOST_LISTED
    step = _common_step(amounts, 1 << dim if few else max(_MOST_SHARED, 2 * dim))
    if step is not None:
        return _even(amounts, step)
    if few:
        return Grid(amounts, 1 << np.arange(dim), np.zeros(dim), bits_of(dim) @ amounts)
    return None


def rounded_grid(amounts: FloatArray, points: int) -> Grid:
    """Return a grid that splits each amount between its two neighbours, and so keeps the mean."""
    step = amounts.sum() / points or 1.0
    whole, shares = np.divmod(amounts / step, 1)
    sizes = whole.astype(np.intp)
    length = sizes.sum() + np.count_nonzero(shares) + 1
    return Grid(amounts, sizes, shares, step * np.arange(float(length)), step)
