"""Piecewise polynomials that stand in for slow functions."""

from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from mocopula._numerics.arrays import FloatArray, Function

_FEW = 100
_NODES = chebyshev.chebpts1(25)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, 24))


class Interpolant:
    """A smooth function, by Chebyshev interpolation on each of the panels between `edges`."""

    def __init__(self, function: Function, edges: FloatArray, degree: int = 17) -> None:
        self._edges, nodes = edges, chebyshev.chebpts1(degree + 1)
        points = edges[:-1] + np.outer((nodes + 1) / 2, np.diff(edges))
        values = function(points.ravel()).reshape(points.shape)
        self._coefficients = chebyshev.chebfit(nodes, values, degree)

    def __call__(self, x: FloatArray) -> FloatArray:
        panel = np.searchsorted(self._edges[1:-1], x)
        local = 2 * (x - self._edges[panel]) / np.diff(self._edges)[panel] - 1
        values = chebyshev.chebval(local, self._coefficients[:, panel], tensor=False)
        return np.asarray(values, float)


def interpolated(
    function: Function, x: FloatArray, knots: FloatArray, tolerance: float = 1e-14
) -> FloatArray:
    """Evaluate a costly, positive function at many points, by interpolating its logarithm.

    A range in which the interpolant does not settle is split, until few points are left in it.
    """
    if len(x) < 4 * _FEW:
        return function(x)
    order = np.argsort(x)
    ordered, result = x[order], np.empty(len(x))
    cuts = np.searchsorted(ordered, np.append(knots, [0, 1e300]), "right")
    pending, direct = list(pairwise(np.union1d(cuts, [0, len(x)]))), [order[:0]]
    while pending:
        first, last = pending.pop()
        low, high = ordered[first], ordered[last - 1]
        if last - first < _FEW or not 0 < low < high <= 1e300:
            direct.append(np.arange(first, last))
            continue
        half, middle = (np.log(high) - np.log(low)) / 2, np.sqrt(low) * np.sqrt(high)
        values = function(middle * np.exp(half * _NODES))
        if half > 0 and ((values > 0) & (values < np.inf)).all():
            series = _TO_SERIES @ np.log(values / values[len(values) // 2])
            if np.abs(series[-3:]).max() < tolerance:
                logs = chebyshev.chebval(np.log(ordered[first:last] / middle) / half, series)
                result[order[first:last]] = values[len(values) // 2] * np.exp(logs)
                continue
        split = np.clip(np.searchsorted(ordered, middle), first + 1, last - 1)
        pending += [(first, split), (split, last)]
    rest = np.concatenate(direct)
    distinct, places = np.unique(ordered[rest], return_inverse=True)
    result[order[rest]] = function(distinct)[places]
    return result
