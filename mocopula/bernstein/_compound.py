"""Compound Poisson processes of unit intensity."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from mocopula._numerics.arrays import FloatArray, batches
from mocopula.bernstein._base import BernsteinFunction
from mocopula.bernstein._chain import DeathChain
from mocopula.bernstein._mixing import JumpClasses, JumpSource, Measure
from mocopula.bernstein._power import TemperedPower
from mocopula.core._checks import NoExactMethodError, check_positive
from mocopula.core._margins.scipy_laws import is_distribution
from mocopula.core._margins.scipy_margin import ScipyMargin

_MOST_JUMPS, _MOST_CLASSES = 1e10, 1000


def _jump_counts(dt: FloatArray, rng: np.random.Generator) -> FloatArray:
    # NumPy refuses means near 2^63. From 1e18 on, the skew is below the spacing of doubles.
    huge = dt > 1e18
    counts = rng.poisson(np.where(huge, 0, dt)).astype(float)
    counts[huge] = rng.normal(dt[huge], np.sqrt(dt[huge]))
    return counts


class UnitIntensity(BernsteinFunction, ABC):
    """A process with one jump in unit time on average, and jumps that can be drawn."""

    @abstractmethod
    def _jumps(self, n: int, rng: np.random.Generator) -> FloatArray: ...

    def _limit(self) -> float:
        return 1.0

    def _rarely_lethal_jumps(self, weight: float) -> JumpSource:
        return super()._lethal_jumps(weight)

    def _lethal_jumps(self, weight: float) -> JumpSource:
        chance = float(self(weight))
        if chance < 0.1:
            return self._rarely_lethal_jumps(weight)

        def draw(n: int, rng: np.random.Generator) -> FloatArray:
            kept = np.zeros(0)
            while len(kept) < n:
                jumps = self._jumps(int(1.05 * (n - len(kept)) / chance) + 10, rng)
                kills = rng.standard_exponential(len(jumps)) / weight < jumps
                kept = np.append(kept, jumps.compress(kills))
            return kept[:n]

        return draw

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        if dt.sum() > _MOST_JUMPS:
            raise NoExactMethodError(
                f"these increments of {self!r} add up {dt.sum():.1e} jumps, and the limit is "
                f"{_MOST_JUMPS:.0e}; use a shorter time or fewer draws"
            )
        ends = np.cumsum(rng.poisson(dt))
        increments = np.zeros(len(dt))
        for part in batches(int(ends[-1]) if len(dt) else 0, 1 << 20):
            owners = np.searchsorted(ends, np.arange(part.start, part.stop), "right")
            increments += np.bincount(owners, self._jumps(len(owners), rng), len(dt))
        return increments


@dataclass(frozen=True)
class Poisson(UnitIntensity):
    r"""The Bernstein function of a Poisson process whose jumps all have one size.

    The function is :math:`\psi(x) = 1 - e^{-\eta x}`. Jumps arrive at the rate 1. Multiply the
    function by a number for another rate.

    Parameters
    ----------
    jump : float
        The jump size :math:`\eta > 0`. In a `~mocopula.LevyFrailty`, each jump makes each living
        name fail with the probability :math:`1 - e^{-\eta}`, independently of the others.

    See Also
    --------
    BernsteinFunction : The methods of every Bernstein function.
    Exponential, Pareto, CompoundPoisson : Processes whose jumps have random sizes.

    Examples
    --------
    If a jump hits each name with the probability 1 / 2, the number hit is binomial:

    >>> import numpy as np
    >>> from mocopula import bernstein as bf
    >>> bf.Poisson(np.log(2)).shock_size_rates(3).round(6)
    array([0.375, 0.375, 0.125])
    """

    jump: float

    def __post_init__(self) -> None:
        self._store(jump=check_positive("jump", self.jump))

    def _value(self, x: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return -np.expm1(-self.jump * x)

    def _levy_density(self, jump: FloatArray) -> FloatArray:
        raise NoExactMethodError(f"{self!r} has jumps of one size, and so no Lévy density")

    def _rates(self, chain: DeathChain) -> FloatArray:
        return chain.after(np.array([self.jump]), np.ones(1))[0]

    def _jumps(self, n: int, rng: np.random.Generator) -> FloatArray:
        return np.full(n, self.jump)

    def _lethal_jumps(self, weight: float) -> JumpSource:
        return self._jumps

    def _lethal_classes(self, weight: float, least: float) -> JumpClasses:
        return JumpClasses.single(self._lethal_jumps(weight))

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        return self.jump * _jump_counts(dt, rng)


@dataclass(frozen=True)
class Exponential(UnitIntensity):
    r"""The Bernstein function of a compound Poisson process with exponential jumps.

    The function is :math:`\psi(x) = x / (x + \eta)`, and the Lévy density is
    :math:`\eta e^{-\eta u}`. Jumps arrive at the rate 1. Multiply the function by a number for
    another rate.

    Parameters
    ----------
    rate : float
        The parameter :math:`\eta > 0` of the jump sizes, whose mean is :math:`1 / \eta`. Smaller
        values give larger jumps, and so stronger dependence.

    See Also
    --------
    BernsteinFunction : The methods of every Bernstein function.
    Poisson, Pareto, CompoundPoisson : Processes with other laws of the jump sizes.

    Examples
    --------
    With the parameter 1, shocks of all sizes are equally frequent:

    >>> from mocopula import bernstein as bf
    >>> bf.Exponential(1.0).shock_size_rates(3).round(6)
    array([0.25, 0.25, 0.25])
    """

    rate: float

    def __post_init__(self) -> None:
        self._store(rate=check_positive("rate", self.rate))

    def _value(self, x: FloatArray) -> FloatArray:
        return x / (x + self.rate)

    def _rates(self, chain: DeathChain) -> FloatArray:
        return chain.after_exponential(np.array([self.rate]), np.ones(1))[0]

    def _tempered_power(self) -> TemperedPower:
        return TemperedPower(self.rate, -1.0, self.rate)

    def _jumps(self, n: int, rng: np.random.Generator) -> FloatArray:
        return rng.standard_exponential(n) / self.rate

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        return rng.standard_gamma(_jump_counts(dt, rng)) / self.rate


@dataclass(frozen=True)
class Pareto(UnitIntensity):
    r"""The Bernstein function of a compound Poisson process with Pareto jumps.

    The function is :math:`\psi(x) = E[1 - e^{-xJ}]`, where the jump size :math:`J` has
    :math:`P(J > u) = (s / u)^\alpha` for :math:`u \ge s`. Jumps arrive at the rate 1. Multiply the
    function by a number for another rate.

    Parameters
    ----------
    alpha : float
        The tail index :math:`\alpha > 0`. Smaller values make very large jumps more frequent.
    scale : float
        The smallest jump size :math:`s > 0`.

    See Also
    --------
    BernsteinFunction : The methods of every Bernstein function.
    Poisson, Exponential, CompoundPoisson : Processes with other laws of the jump sizes.

    Notes
    -----
    The values are computed by numerical integration. Increments are drawn by adding up single
    jumps, so their cost grows with the length of time.

    Examples
    --------
    >>> from mocopula import bernstein as bf
    >>> print(f"{bf.Pareto(alpha=1.0, scale=1.0)(1):.6f}")
    0.851504
    """

    alpha: float
    scale: float

    def __post_init__(self) -> None:
        self._store(
            alpha=check_positive("alpha", self.alpha), scale=check_positive("scale", self.scale)
        )

    def _levy_density(self, jump: FloatArray) -> FloatArray:
        tails = np.minimum(self.scale / jump, 1) ** self.alpha
        return (jump >= self.scale) * self.alpha * tails / jump

    def _measure(self) -> Measure:
        def locate(coordinate: FloatArray) -> tuple[FloatArray, FloatArray]:
            excess = np.exp(coordinate)
            jump = self.scale + excess
            survival = np.exp(-self.alpha * np.log1p(excess / self.scale))
            return jump, self.alpha * survival * (excess / jump)

        landmarks = math.log(self.scale), math.log(self.scale / max(self.alpha, 1))
        return Measure(locate, landmarks, decays=(1.0, self.alpha))

    def _jumps(self, n: int, rng: np.random.Generator) -> FloatArray:
        with np.errstate(over="ignore"):
            return self.scale * np.exp(rng.standard_exponential(n) / self.alpha)


@dataclass(frozen=True, repr=False)
class CompoundPoisson(UnitIntensity):
    r"""The Bernstein function of a compound Poisson process with any law of the jump sizes.

    The function is :math:`\psi(x) = E[1 - e^{-xJ}]`, where :math:`J` is the size of a jump. Jumps
    arrive at the rate 1. Multiply the function by a number for another rate.

    Parameters
    ----------
    jumps : SciPy distribution
        The law of :math:`J`, which must not take negative values. It may be continuous or
        discrete, and either a frozen distribution or one of SciPy's newer random variables.

    Raises
    ------
    TypeError
        If `jumps` is not a SciPy distribution.
    ValueError
        If `jumps` can be negative.

    See Also
    --------
    BernsteinFunction : The methods of every Bernstein function.
    Poisson, Exponential, Pareto : Special cases with classes of their own.

    Notes
    -----
    A continuous law is integrated numerically. A discrete law is summed, and may have at most a
    million values below :math:`800 / x`; larger jumps count as infinite. Increments are drawn by
    adding up single jumps, so their cost grows with the length of time.

    Examples
    --------
    Jumps that are uniform from 0 to 1, at the rate 2:

    >>> from scipy import stats
    >>> from mocopula import bernstein as bf
    >>> psi = 2 * bf.CompoundPoisson(stats.uniform(0, 1))
    >>> print(f"{psi(1):.6f}")
    0.735759
    """

    jumps: Any

    def __post_init__(self) -> None:
        if not is_distribution(self.jumps):
            raise TypeError(f"jumps must be a SciPy distribution, got {self.jumps!r:.80}")
        self._store(jumps=self._law.distribution)
        if self.jumps.support()[0] < 0:
            raise ValueError(f"jumps must not be negative, got the law {self._law!r}")

    @cached_property
    def _law(self) -> ScipyMargin:
        return ScipyMargin(self.jumps)

    def _atoms(self, slowest: float) -> tuple[FloatArray, FloatArray]:
        """Return a discrete law's positive values and probabilities, for x from `slowest` on."""
        # Jumps beyond 800 / x all count as infinite.
        return self._law.positive_atoms(800 / slowest, 1e-300)

    def _levy_density(self, jump: FloatArray) -> FloatArray:
        if self._law.has_atom:
            raise NoExactMethodError(f"the jumps of {self!r} have atoms, and so no Lévy density")
        return self._law.density(jump)

    def _by_density(self, coordinate: FloatArray) -> tuple[FloatArray, FloatArray]:
        start = float(self.jumps.support()[0])
        excess = np.exp(coordinate)
        return start + excess, self._law.density(start + excess) * excess

    def _by_quantile(self, log_odds: FloatArray) -> tuple[FloatArray, FloatArray]:
        jump = self._law.inverse_cumulative_hazard(np.logaddexp(0, log_odds))
        return jump, expit(log_odds) * expit(-log_odds)

    def _measure(self) -> Measure:
        start = float(self.jumps.support()[0])
        ends = np.array([knot for knot in self._law._knots if 0 < knot < math.inf])
        near = np.concatenate([ends, np.nextafter(ends, 0), np.nextafter(ends, np.inf)])
        if (self._law.density(near) * near > 1e4).any():
            # Doubles cannot resolve a pole of the density away from zero, but quantiles can.
            return Measure(self._by_quantile, (-30.0, 30.0), reach=640.0)
        tails = 10.0 ** -np.array([0.3, 1, 2, 4, 8, 12])
        marks = np.concatenate([self._law.ppf(tails), self._law.isf(tails), ends]) - start
        marks = np.log(marks[(marks > 1e-100) & (marks < 1e100)])
        return Measure(self._by_density, tuple(marks), reach=128.0)

    def _value(self, x: FloatArray) -> FloatArray:
        if not self._law.has_atom:
            return super()._value(x)
        points, masses = self._atoms(x.min())
        with np.errstate(over="ignore"):
            return np.array([-np.expm1(-each * points) @ masses for each in x])

    def _limit(self) -> float:
        return float(self._law.sf(0))

    def _rates(self, chain: DeathChain) -> FloatArray:
        if not self._law.has_atom:
            return super()._rates(chain)
        points, masses = self._atoms(chain.slowest)
        rates = np.zeros(chain.dim)
        for part in batches(len(points), 64):
            rates += chain.after(points[part], masses[part]).sum(axis=0)
        return rates

    def _jumps(self, n: int, rng: np.random.Generator) -> FloatArray:
        return self._law.draw(n, rng)

    def _lethal_atoms(self, weight: float, least: float) -> tuple[FloatArray, FloatArray]:
        points, masses = self._atoms(least)
        chances = -np.expm1(-weight * points) * masses
        return points, chances / chances.sum()

    def _rarely_lethal_jumps(self, weight: float) -> JumpSource:
        if not self._law.has_atom:
            return super()._rarely_lethal_jumps(weight)
        points, chances = self._lethal_atoms(weight, weight)
        return lambda n, rng: rng.choice(points, n, p=chances)

    def _lethal_classes(self, weight: float, least: float) -> JumpClasses:
        if not self._law.has_atom:
            return super()._lethal_classes(weight, least)
        points, chances = self._lethal_atoms(weight, least)
        if len(points) > _MOST_CLASSES:
            return JumpClasses.single(self._lethal_jumps(weight))
        return JumpClasses(chances, lambda classes, readings, rng: points[classes])
