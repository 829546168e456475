"""Inverting non-decreasing functions."""

import numpy as np
from numpy.typing import NDArray

from mocopula._numerics.arrays import FloatArray, Function
from mocopula._numerics.work import spend

IntArray = NDArray[np.int64]

_GRID = np.concatenate([[0.0], 2.0 ** np.r_[-1020:-40:20, -40:40, 40:1021:20]])
_FIRST_ENTRIES = int(np.searchsorted(_GRID, 0.01))


def relative_gap(function: Function, x: FloatArray, targets: FloatArray) -> FloatArray:
    """Return what SciPy's root finder brings to zero, and count the work of its step."""
    spend(calls=40)
    with np.errstate(over="ignore"):
        gap = np.minimum(function(x) / targets, 1e10) - 1
    # Never zero, so that the search goes on to the start of a flat stretch.
    return np.where(gap == 0, 1e-17, gap)


class Inverse:
    """The first point at which a function, which is 0 at 0, reaches a target, or infinity."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._table = np.zeros(0)

    def _table_reaching(self, target: float) -> FloatArray:
        # Grown on demand, as a function may be slow or unreliable far beyond its own scale.
        table = self._table
        while len(table) < len(_GRID) and not (len(table) and table[-1] >= target):
            more = _GRID[len(table) : max(len(table) + 2, _FIRST_ENTRIES)]
            with np.errstate(over="ignore"):
                table = np.maximum.accumulate(np.append(table, self._function(more)))
        self._table = table
        return table

    def _gap(self, x: FloatArray, target: FloatArray) -> FloatArray:
        spend(values=30 * x.size)
        return relative_gap(self._function, x, target)

    def __call__(self, targets: FloatArray) -> FloatArray:
        from scipy.optimize.elementwise import find_root

        table = self._table_reaching(targets.max(where=targets < np.inf, initial=0))
        above = np.searchsorted(table, targets)
        result = np.where(above == 0, 0.0, np.inf)
        inside = (above > 0) & (above < len(table)) & (targets < np.inf)
        if inside.any():
            low, high = _GRID[above[inside] - 1], _GRID[above[inside]]
            found = find_root(self._gap, (low, high), args=(targets[inside],))
            # A target within rounding of a table entry may leave the bracket without a sign change.
            at_end = np.where(found.f_bracket[0] > 0, low, high)
            result[inside] = np.where(found.status == -1, at_end, found.x)
        return result


def _ordinals(bits: IntArray) -> IntArray:
    """Map the bits of doubles to integers in the same order, and back."""
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)


def first_reaching(function: Function, targets: FloatArray, low: float, high: float) -> FloatArray:
    """Return the least double from `low` on at which a function reaches each target, or `high`.

    Bisecting the bits takes 64 steps on any range, and needs no continuity.
    """
    ends = _ordinals(np.array([low, high], dtype=float).view(np.int64))
    below, above = np.full(len(targets), ends[0] - 1), np.full(len(targets), ends[1])
    while len(rows := np.flatnonzero(below + 1 < above)):
        middle = (below[rows] >> 1) + (above[rows] >> 1) + (below[rows] & above[rows] & 1)
        reached = function(_ordinals(middle).view(float)) >= targets[rows]
        above[rows[reached]], below[rows[~reached]] = middle[reached], middle[~reached]
    return _ordinals(above).view(float)
