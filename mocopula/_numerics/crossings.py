"""The points at which curves change their order."""

from collections.abc import Callable

import numpy as np

from mocopula._numerics.arrays import FloatArray

_MOST_CURVES, _MOST_CROSSINGS = 400, 100
_CLEARANCE = 1e-11


def around_crossings(curves: Callable[[FloatArray], FloatArray], grid: FloatArray) -> FloatArray:
    """Return a point just before and just after each crossing that an ascending grid shows.

    `curves` maps points ``(m,)`` to values ``(m, k)``. If there are too many, none is returned.
    """
    values, columns = np.unique(curves(grid), axis=1, return_index=True)
    order = np.argsort(values, axis=1, kind="stable")
    if values.shape[1] > _MOST_CURVES or (order == order[0]).all():
        return np.zeros(0)
    below = values[:, :, None] < values[:, None, :]
    cell, first, second = np.nonzero(below[:-1] & below[1:].swapaxes(1, 2))
    if not 0 < len(cell) <= _MOST_CROSSINGS:
        return np.zeros(0)
    low, high, rows = grid[cell], grid[cell + 1], np.arange(len(cell))
    for _ in range(45):
        middle = (low + high) / 2
        at = curves(middle)
        before = at[rows, columns[first]] < at[rows, columns[second]]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    margin = _CLEARANCE * np.ptp(grid)
    points = np.unique([low - margin, high + margin])
    return points[(points > grid[0]) & (points < grid[-1])]
