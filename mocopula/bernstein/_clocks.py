"""The hazards that self-similar processes give rise to."""

from dataclasses import dataclass, replace

import numpy as np

from mocopula._numerics.arrays import FloatArray, batches
from mocopula.bernstein._power import TemperedPower
from mocopula.bernstein._subsets import SubsetChain
from mocopula.core._margins.base import Margin
from mocopula.core._margins.derived import ImplicitMargin


@dataclass(frozen=True)
class PowerClock(Margin):
    """The cumulative hazard t^exponent."""

    exponent: float

    def _hazard(self, x: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore"):
            return np.where(x >= 0, self.exponent * np.abs(x) ** (self.exponent - 1), 0.0)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.asarray(np.maximum(x, 0) ** self.exponent)

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.asarray(cum_hazard ** (1 / self.exponent))


@dataclass(frozen=True)
class SatoFirstFailure(Margin):
    """The cumulative hazard ψ(weight * clock(t))."""

    power: TemperedPower
    clock: PowerClock
    weight: float

    def _hazard(self, x: FloatArray) -> FloatArray:
        slope, alpha, rate = self.power
        x = np.minimum(x, 1e300 ** min(1, 0.9 / self.clock.exponent))
        derivative = slope * (self.weight * self.clock._cumulative_hazard(x) + rate) ** (alpha - 1)
        return np.asarray(derivative * self.weight * self.clock._hazard(x))

    # A gamma law's hazard is still small when the clock overflows, so it works in logarithms.

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        slope, alpha, rate = self.power
        with np.errstate(over="ignore", divide="ignore"):
            cum_hazard = self.power.value(self.weight * self.clock._cumulative_hazard(x))
            far = self.clock.exponent * np.log(np.maximum(x, 0)) + np.log(self.weight / rate)
        return np.where((cum_hazard == np.inf) & (alpha == 0), slope * far, cum_hazard)

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        slope, alpha, rate = self.power
        with np.errstate(over="ignore"):
            reading = self.power.inverse(cum_hazard) / self.weight
            far = np.exp((cum_hazard / slope - np.log(self.weight / rate)) / self.clock.exponent)
        near = self.clock._inverse_cumulative_hazard(reading)
        return np.where((reading == np.inf) & (alpha == 0), far, near)


@dataclass(frozen=True)
class SatoShock(ImplicitMargin):
    """The shock that kills the names with the weights `hit`, and spares a total weight."""

    power: TemperedPower
    clock: PowerClock
    hit: tuple[float, ...]
    spared: float

    def _batch(self, scales: FloatArray, derivative: bool) -> FloatArray:
        """Integrate over the Lévy measures of ψ(scale x), or their derivatives by log scale."""
        _, alpha, rate = self.power
        weights = np.array([*self.hit, self.spared][: len(self.hit) + (self.spared > 0)])
        chain = SubsetChain(weights, np.arange(len(weights))[None] < len(self.hit))

        def kernel(jumps: FloatArray, masses: FloatArray) -> FloatArray:
            with np.errstate(over="ignore"):
                damping = np.minimum(rate * jumps[:, None] / scales, 1e4)
            factor = scales**alpha * np.exp(-damping) * (alpha + damping if derivative else 1)
            return chain.after(jumps, masses) * factor

        # The kernel does the tempering, which differs by scale.
        landmarks = tuple(np.log(scales[[0, -1]] / rate))
        untempered = self.power._replace(rate=0.0).levy_measure()
        measure = replace(untempered, landmarks=landmarks, decays=(1 - alpha, 1.0))
        return measure.integrate(kernel, chain.slowest, chain.fastest, len(scales))

    def _integral(self, x: FloatArray, derivative: bool) -> FloatArray:
        scales = np.clip(self.clock._cumulative_hazard(x), 1e-250, 1e250)
        distinct, position = np.unique(scales, return_inverse=True)
        parts = (self._batch(distinct[part], derivative) for part in batches(len(distinct), 128))
        values = np.concatenate([[], *parts])
        return values[position].reshape(np.shape(x))

    def _hazard(self, x: FloatArray) -> FloatArray:
        at = np.maximum(x, 1e-100 ** min(1, 1 / self.clock.exponent))
        return np.where(x >= 0, self._integral(at, True) * self.clock.exponent / at, 0.0)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        endless = (x == np.inf) & (self.spared == 0 or self.power.alpha > 0)
        cum_hazard = np.where(endless, np.inf, 0.0)
        inside = np.asarray((x > 0) & ~endless)
        cum_hazard[inside] = self._integral(np.asarray(x)[inside], False)
        if self.spared == 0 and self.power.alpha == 0:
            # Beyond the largest scale, every jump kills all.
            beyond = self.clock.exponent * np.log(np.maximum(x, 1)) - np.log(1e250)
            cum_hazard += self.power.slope * np.maximum(beyond, 0)
        return cum_hazard
