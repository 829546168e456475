"""Lévy densities that are a power times an exponential."""

import math
from typing import NamedTuple

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._pickles import stored
from mocopula.bernstein._mixing import Measure


@stored
class TemperedPower(NamedTuple):
    """The Lévy density u^(-1 - alpha) exp(-rate u) * slope / Γ(1 - alpha), with alpha < 1.

    Its Bernstein function has the derivative slope * (x + rate)^(alpha - 1). That covers
    exponential jumps (alpha = -1), the gamma process (0), and tempered stable ones.
    """

    slope: float
    alpha: float
    rate: float

    def _log_growth(self, x: FloatArray) -> FloatArray:
        """Return log(1 + x / rate), also where the ratio overflows."""
        with np.errstate(over="ignore", divide="ignore"):
            ratio = x / self.rate
            return np.where(ratio < np.inf, np.log1p(ratio), np.log(x) - math.log(self.rate))

    def value(self, x: FloatArray) -> FloatArray:
        """Return the Bernstein function."""
        slope, alpha, rate = self
        if rate == 0:
            return slope / alpha * x**alpha
        if alpha == 0:
            return slope * self._log_growth(x)
        # The difference of two powers cancels, for a small x or a small index.
        return slope / alpha * (x + rate) ** alpha * -np.expm1(-alpha * self._log_growth(x))

    def inverse(self, value: FloatArray) -> FloatArray:
        """Return the point at which the Bernstein function has this value."""
        slope, alpha, rate = self
        if rate == 0:
            return (alpha * value / slope) ** (1 / alpha)
        if alpha == 0:
            return rate * np.expm1(value / slope)
        return rate * np.expm1(np.log1p(alpha * value / (slope * rate**alpha)) / alpha)

    def lethal_jumps(self, weights: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draw from (1 - exp(-weight u)) ν(du), which mixes u exp(-s u) ν(du) over s < weight."""
        first = self.inverse(rng.random(len(weights)) * self.value(weights))
        return rng.standard_gamma(1 - self.alpha, len(weights)) / (self.rate + first)

    def levy_density(self, jump: FloatArray) -> FloatArray:
        """Return the Lévy density."""
        slope, alpha, rate = self
        return slope / math.gamma(1 - alpha) * np.exp(-rate * jump - (1 + alpha) * np.log(jump))

    def levy_measure(self) -> Measure:
        """Return the Lévy measure."""
        slope, alpha, rate = self
        factor = slope / math.gamma(1 - alpha)

        def locate(coordinate: FloatArray) -> tuple[FloatArray, FloatArray]:
            jump = np.exp(coordinate)
            with np.errstate(over="ignore"):
                return jump, factor * np.exp(-rate * jump) * jump**-alpha

        landmarks = (-math.log(rate),) if rate else ()
        return Measure(locate, landmarks, decays=(1 - alpha, 1.0 if rate else alpha))
