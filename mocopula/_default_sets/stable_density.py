"""The density of the one-sided stable law, which has no closed form.

By Kanter's representation, log V is affine in w = a(U) + G, where U is uniform on (0, π), G has
Gumbel's law, and a is Zolotarev's function in logs. The density of w is a positive convolution. It
is tabulated once for each index; far out, the power series takes over.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import expit, gammaln

from mocopula._default_sets.factor_means import FactorLaw, Shape
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.quadrature import integrate
from mocopula._numerics.tabulation import Interpolant

_LOWEST = -6.7
_NEAR = 45.0


class _Stable:
    """`rest` is 1 - alpha, given apart so that it keeps its digits."""

    def __init__(self, alpha: float, rest: float) -> None:
        self.alpha, self.rest = alpha, rest
        # From here on, V^-alpha is below exp(-2).
        self.series_start = (2 - alpha * math.log(alpha)) / rest - math.log(rest)
        near = [_LOWEST, -4, -2, -1, 0, 1, 2, 3, 4.5]
        count = math.ceil(math.log(max(self.series_start / 6, 1), 1.4))
        self.panels = np.concatenate([near, 6 * 1.4 ** np.arange(count + 1)])
        self._table = Interpolant(self._log_convolution, self.panels)

    def _sines(self, log_odds: FloatArray) -> tuple[FloatArray, ...]:
        """Return the angle, its distance from π, and the sines of it and of alpha times it."""
        angle, short = np.pi * expit(log_odds), np.pi * expit(-log_odds)
        scaled = np.sin(np.minimum(self.alpha * angle, short + self.rest * angle))
        return angle, short, np.sin(np.minimum(angle, short)), scaled

    def _zolotarev(self, log_odds: FloatArray) -> FloatArray:
        alpha, rest = self.alpha, self.rest
        angle, short, sine, scaled = self._sines(log_odds)
        other = np.sin(np.minimum(rest * angle, short + alpha * angle))
        if alpha < 0.5:
            power = np.log(scaled / (alpha * sine))
        else:
            # The ratio of the sines is near 1, and its logarithm is divided by the small rest.
            excess = -2 * np.sin(rest * angle / 2) ** 2 - np.cos(angle) / sine * other
            power = np.log1p(excess) - math.log1p(-rest)
        return np.maximum(alpha / rest * power + np.log(other / (rest * sine)), 0)

    def _near_convolution(self, w: FloatArray) -> FloatArray:
        def integrand(log_odds: FloatArray) -> FloatArray:
            a = np.minimum(self._zolotarev(log_odds), 600)[:, None]
            spread = expit(log_odds) * expit(-log_odds)
            return spread[:, None] * np.exp(a - w - np.exp(-w) * np.expm1(a))

        edges = np.concatenate([[-45, -20, -10], np.arange(-6.0, 20), [25, 35, 50, 80]])
        return np.log(integrate(integrand, edges, len(w)))

    def _far_convolution(self, w: FloatArray) -> FloatArray:
        # Here Gumbel's peak is narrow in the angle, so integrate over G, with the density of a(U).
        from scipy.optimize.elementwise import find_root

        shifts = np.arange(-4, 38, 0.25)
        targets = w[:, None] - shifts
        log_odds = find_root(lambda x, a: self._zolotarev(x) - a, (-5.0, 90.0), args=(targets,)).x
        angle, _, sine, scaled = self._sines(log_odds)
        derivative = (
            np.sin(self.rest * angle) / (self.rest * scaled * sine)
            - (1 + self.alpha) * np.cos(self.alpha * angle) / scaled
            + self.rest / np.tan(self.rest * angle)
        )
        return np.log((1 / (np.pi * derivative)) @ (0.25 * np.exp(-shifts - np.exp(-shifts))))

    def _log_convolution(self, w: FloatArray) -> FloatArray:
        """Return the log density of w, without its steep term -exp(-w)."""
        result = np.empty(len(w))
        result[w <= _NEAR] = self._near_convolution(w[w <= _NEAR])
        if (w > _NEAR).any():
            result[w > _NEAR] = self._far_convolution(w[w > _NEAR])
        return result

    def _log_series(self, w: FloatArray) -> FloatArray:
        alpha, rest, orders = self.alpha, self.rest, np.arange(1, 25)
        log_power = -rest * (w + math.log(rest)) - alpha * math.log(alpha)
        sines = np.sin(np.pi * rest * orders)
        if alpha < 0.5:
            sines = -((-1.0) ** orders) * np.sin(np.pi * alpha * orders)
        terms = np.exp(gammaln(alpha * orders + 1) - gammaln(orders + 1)) * sines
        total = np.polynomial.polynomial.polyval(np.exp(log_power), terms)
        return log_power + np.log(total * rest / (alpha * np.pi))

    def log_density(self, w: FloatArray) -> FloatArray:
        near = w < self.series_start
        result = np.empty(len(w))
        result[near] = self._table(w[near]) - np.exp(-w[near])
        result[~near] = self._log_series(w[~near])
        return result


@lru_cache(maxsize=32)
def stable_law(alpha: float, rest: float) -> FactorLaw:
    """Return the law of log V, where E[exp(-x V)] = exp(-x^alpha) and rest = 1 - alpha."""
    law = _Stable(alpha, rest)
    tail = law.series_start + 2.0 ** np.arange(11) / rest
    edges = np.union1d(law.panels[law.panels < law.series_start], [law.series_start, *tail])
    offset = math.log(alpha) + rest / alpha * math.log(rest)
    return FactorLaw(
        law.log_density, edges, offset=offset, slope=rest / alpha, shape=Shape(4, right=6)
    )
