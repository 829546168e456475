"""One lifetime under a frailty, and the derivatives of the frailty's Laplace transform."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import gammaln, logsumexp

from mocopula._numerics.arrays import FloatArray, product
from mocopula._numerics.inversion import Inverse
from mocopula.bernstein import BernsteinFunction, Poisson
from mocopula.core import Margin


def log_derivatives(psi: BernsteinFunction, x: FloatArray, order: int) -> FloatArray | None:
    """Return the logs of the sizes of the first derivatives, if they have a closed form."""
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
                return None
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
        if (logs := log_derivatives(self.psi, reached, 1)) is None:
            far, near = (self.psi._values(reached * (1 + h * np.c_[[1, -1]])) for h in (2e-3, 1e-3))
            slopes = (8 * (near[0] - near[1]) - (far[0] - far[1])).clip(0) / (12e-3 * reached)
        else:
            slopes = np.exp(logs[0])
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
