"""P(low < V ≤ high | U) for the pairs that have a density, in closed form."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, exprel, ndtr, ndtri, stdtr, stdtrit

from mocopula._numerics.arrays import FloatArray, log1p_exp, log_complement, mass_between


class Conditional(NamedTuple):
    """Both functions take the copula first. They keep their digits in both tails."""

    #: Maps the unit interval to the scale of `between`, in the same way for every tau.
    scale: Callable[[Any, FloatArray], FloatArray]
    #: Takes U, and the two bounds of V along a first axis.
    between: Callable[[Any, FloatArray, FloatArray], FloatArray]


def _symmetric_mass(cdf: Callable[[FloatArray], FloatArray], bounds: FloatArray) -> FloatArray:
    low, high = cdf(np.where(bounds[0] > -bounds[1], -bounds[::-1], bounds))
    return high - low


def _residuals(copula: Any, x: FloatArray, y: FloatArray) -> FloatArray:
    correlation = copula.correlation[0, 1]
    return (y - correlation * x) / math.sqrt((1 - correlation) * (1 + correlation))


def _gaussian(copula: Any, x: FloatArray, y: FloatArray) -> FloatArray:
    return _symmetric_mass(ndtr, _residuals(copula, x, y))


def _t_quantiles(copula: Any, u: FloatArray) -> FloatArray:
    # They are slow, and many cells share their nodes.
    distinct, places = np.unique(u, return_inverse=True)
    tails = np.minimum(distinct, 1 - distinct)
    sizes = np.where(tails > 0, stdtrit(copula.df, tails), np.inf)
    return np.copysign(sizes, distinct - 0.5)[places].reshape(u.shape)


def _student(copula: Any, x: FloatArray, y: FloatArray) -> FloatArray:
    bounds = _residuals(copula, x, y) * np.sqrt((copula.df + 1) / (copula.df + x**2))
    return _symmetric_mass(lambda z: stdtr(copula.df + 1, z), bounds)


def _frank(copula: Any, u: FloatArray, v: FloatArray) -> FloatArray:
    theta, u = abs(copula.theta), u if copula.theta >= 0 else 1 - u
    odds = v * exprel(-theta * v) / ((1 - v) * exprel(-theta * (1 - v)))
    return _symmetric_mass(expit, np.log(odds) + theta * (v - u))


# These two take -log u, and find -log P(V ≤ v | U) first.


def _clayton(copula: Any, x: FloatArray, y: FloatArray) -> FloatArray:
    theta = copula.theta or 1e-30
    if theta > 0:
        logs = log1p_exp(theta * (y - x) + log_complement(-theta * y))
    else:
        logs = np.log1p(np.maximum(np.expm1(theta * y) * np.exp(-theta * x), -1))
    low, high = (1 + 1 / theta) * logs
    return mass_between(high, low)


def _gumbel(copula: Any, x: FloatArray, y: FloatArray) -> FloatArray:
    logs = log1p_exp(copula.theta * np.log(y / x)) / copula.theta
    low, high = x * np.expm1(logs) + (copula.theta - 1) * np.minimum(logs, 1e3)
    return mass_between(high, low)


CONDITIONALS = {
    "gaussian": Conditional(lambda _, u: ndtri(u), _gaussian),
    "t": Conditional(_t_quantiles, _student),
    "frank": Conditional(lambda _, u: u, _frank),
    "clayton": Conditional(lambda _, u: np.abs(np.log(u)), _clayton),
    "gumbel": Conditional(lambda _, u: np.abs(np.log(u)), _gumbel),
}
