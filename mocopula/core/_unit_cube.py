"""Asking a copula's closed formulas, which serve all points but those next to a face."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mocopula._numerics import _elementwise
from mocopula._numerics.arrays import FloatArray, Function, batches
from mocopula.core._margins.base import UniformMargin
from mocopula.core._margins.sequence import Margins

#: Maps u and 1 - u, each of shape ``(dim, m)``, to values ``(m,)``, with NaN where it gives up.
Formula = Callable[[FloatArray, FloatArray], FloatArray]

#: A formula gets no u or 1 - u below this.
NEAREST = 1e-30
# Blocks stay in the cache, and their temporaries below the size that is mapped anew each time.
_BLOCK = 1 << 13


def log_chances(u: FloatArray, rest: FloatArray) -> FloatArray:
    """Return log(u), with the digits of 1 - u next to 1."""
    return _elementwise.log(u) + ((1 - u) - rest) * (u > 0.5) / u


def _chances(margins: Margins, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    if margins.are_all(UniformMargin):
        u = x.T.copy()
        return u, 1 - u
    logs = -np.where(x == np.inf, np.inf, margins.cum_hazards(x)).T.copy()
    return -_elementwise.expm1(logs), _elementwise.exp(logs)


def by_formula(
    formula: Formula, margins: Margins, is_reversed: bool, x: FloatArray, otherwise: Function
) -> FloatArray:
    """Evaluate a formula at points on some margins. `otherwise` gets the points that are left."""
    result = np.full(len(x), np.nan)
    for rows in batches(len(x), max(_BLOCK, 512 * x.shape[1]), x.shape[1]):
        u, rest = _chances(margins, x[rows])[:: -1 if is_reversed else 1]
        inside: Any = slice(None)
        if min(u.min(), rest.min()) < NEAREST:
            inside = np.minimum(u, rest).min(axis=0) >= NEAREST
            u, rest = u.compress(inside, axis=1), rest.compress(inside, axis=1)
        if u.size:
            with np.errstate(all="ignore"):
                result[rows][inside] = formula(u, rest)
    if len(left := np.flatnonzero(~np.isfinite(result))):
        result[left] = otherwise(x[left])
    return result
