"""One lifetime under a frailty, and the derivatives of the frailty's Laplace transform."""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp

from mocopula._numerics.arrays import FloatArray, product
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.inversion import Inverse
from mocopula._numerics.tabulation import interpolated
from mocopula.bernstein import BernsteinFunction, Poisson
from mocopula.bernstein._base import Parts
from mocopula.bernstein._subsets import subset_rates
from mocopula.core import Margin, NoExactMethodError

_LIGHT, _MOST_BY_SHOCKS = 1e-7, 9


def _by_shocks(psi: BernsteinFunction, x: FloatArray, order: int) -> FloatArray:
    """Return the sizes of the derivatives as rates of shocks to light names, which are positive.

    The shock to k names of weight w that spares the weight x - k w / 2 is a central difference.
    """

    def of_order(count: int, points: FloatArray) -> FloatArray:
        hit, result = np.arange(count + 1)[None] < count, np.empty(len(points))
        for place, point in enumerate(points.clip(1e-15, 1e15).tolist()):
            checkpoint()
            weights = point * np.where(hit[0], _LIGHT, 1 - count * _LIGHT / 2)
            result[place] = subset_rates(psi, weights, hit)[0] / (point * _LIGHT) ** count
        return result

    if order > _MOST_BY_SHOCKS:
        raise NoExactMethodError(
            f"the likelihood of a frailty without closed forms serves {_MOST_BY_SHOCKS} failures "
            f"in a row, got {order}"
        )
    distinct, places = np.unique(x, return_inverse=True)
    sizes = [
        interpolated(partial(of_order, k + 1), distinct, np.zeros(0), 1e-11) for k in range(order)
    ]
    return np.reshape(sizes, (order, len(distinct)))[:, places]


def log_derivatives(psi: BernsteinFunction, x: FloatArray, order: int) -> FloatArray:
    """Return the logs of the sizes of the first derivatives."""
    parts, orders = psi._parts(), np.arange(1, order + 1)[:, None]
    with np.errstate(divide="ignore"):
        logs = [np.log(parts.drift * (orders == 1) + 0 * x)]
        for term in parts.terms:
            if isinstance(term.function, Poisson):
                jump = term.function.jump * term.scale
                logs.append(math.log(term.weight) + orders * math.log(jump) - jump * x)
            elif (power := term.tempered_power()) is not None:
                slope, alpha, rate = power
                sizes = math.log(slope) + gammaln(orders - alpha) - gammaln(1 - alpha)
                logs.append(sizes + (alpha - orders) * np.log(x + rate))
            else:
                logs.append(np.log(_by_shocks(Parts(terms=(term,)).function(), x, order)))
    return np.asarray(np.logaddexp.reduce(logs))


def log_moments(log_cumulants: FloatArray) -> FloatArray:
    """Return the logs of the moments from the order 0 on. Every sum has positive terms."""
    moments = np.zeros((len(log_cumulants) + 1, log_cumulants.shape[1]))
    for order in range(len(log_cumulants)):
        below = np.arange(order + 1)
        ways = gammaln(order + 1) - gammaln(below + 1) - gammaln(order - below + 1)
        terms = ways[:, None] + log_cumulants[: order + 1] + moments[order::-1]
        moments[order + 1] = logsumexp(terms, axis=0)
    return moments


@dataclass(frozen=True)
class FrailMargin(Margin):
    """The cumulative hazard ψ(H), of a baseline H under a frailty."""

    psi: BernsteinFunction
    baseline: Margin

    @cached_property
    def _killing(self) -> float:
        return self.psi._parts().killing

    @cached_property
    def _inverse(self) -> Any:
        drift, _, terms = self.psi._parts()
        power = terms[0].tempered_power() if len(terms) == 1 and not drift else None
        if power is not None and power.alpha >= 0:
            return power.inverse
        return Inverse(self.psi._parts()._replace(killing=0.0).function()._values)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        reached = self.psi._values(self.baseline._cumulative_hazard(x))
        if not self._killing:
            return reached
        # An infinite frailty fails a name as soon as it is at risk.
        return np.where(x >= self.baseline.ppf(0), np.maximum(reached, self._killing), 0)

    def _hazard(self, x: FloatArray) -> FloatArray:
        reached = self.baseline._cumulative_hazard(x).ravel().clip(1e-300, 1e300)
        slopes = np.exp(log_derivatives(self.psi, reached, 1)[0])
        return product(slopes.reshape(np.shape(x)), self.baseline._hazard(x))

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            reached = np.asarray(
                self._inverse(np.asarray(np.maximum(cum_hazard - self._killing, 0)))
            )
        is_beyond = cum_hazard > self._cumulative_hazard(np.array(np.inf))
        return np.where(is_beyond, np.inf, self.baseline._inverse_cumulative_hazard(reached))

    @property
    def _knots(self) -> FloatArray:
        return self.baseline._knots

    @property
    def has_atom(self) -> bool:
        return bool(self._killing) or super().has_atom
