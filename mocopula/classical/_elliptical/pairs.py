"""The distribution function of two names, with its relative digits in every tail."""

import math

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.classical._elliptical._kernel import pair_cdf

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_MOST_PARTS = 3


def _panel(width: float) -> FloatArray:
    logs = width * (_NODES - 1)
    ends = width, math.exp(-width)
    return np.concatenate([np.exp(logs), np.exp(-2 * logs), width * _WEIGHTS, ends])


_HALVING = [_panel(0.5**halvings) for halvings in range(12)]
_FROM_ZERO = np.concatenate([_NODES, _NODES**-2, _WEIGHTS / _NODES, [0, 0]])


class PairCdf:
    """For a correlation strictly between -1 and 1. The Gaussian law has an infinite `df`."""

    def __init__(self, correlation: float, df: float) -> None:
        distance = abs(math.atanh(correlation))
        parts = max(1, math.ceil(distance))
        panels = np.array([*_HALVING, _panel(distance / parts), _FROM_ZERO, _panel(1.5)])
        # Only normals are independent without correlation.
        parts *= df == math.inf and parts <= _MOST_PARTS
        self._law = panels, parts, df, math.sqrt((1 + correlation) / (1 - correlation))

    def __call__(self, quantiles: FloatArray, u: FloatArray, rest: FloatArray) -> FloatArray:
        """Return the values at columns of chances, given 1 - u and the quantiles too."""
        given = np.empty((4, u.shape[1]))
        given[:2], given[2] = quantiles, u[0] * u[1]
        np.maximum(np.minimum(*u) - np.minimum(*rest), 0, out=given[3])
        return pair_cdf(*self._law, given)
