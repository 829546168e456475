"""Increasing processes whose increments are independent, but not stationary."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import BoolArray, FloatArray, product
from mocopula.bernstein._base import BernsteinFunction, Parts, check_bernstein
from mocopula.bernstein._clocks import PowerClock, SatoFirstFailure, SatoShock
from mocopula.bernstein._elementary import Drift
from mocopula.bernstein._mixing import JumpClasses
from mocopula.bernstein._power import TemperedPower
from mocopula.bernstein._stable_law import tempered_stable
from mocopula.bernstein._subsets import subset_rates
from mocopula.core._checks import check_array, check_positive
from mocopula.core._frozen import Frozen
from mocopula.core._margins.base import Margin
from mocopula.core._margins.derived import add_hazards, check_arrival, gained
from mocopula.core._margins.sequence import as_margin


class AdditiveProcess(Frozen, ABC):
    r"""The base class of non-decreasing processes with independent increments.

    Unlike a subordinator's, the law of an increment may change with time. Such processes are the
    factors of a `~mocopula.AdditiveFrailty`. Build one with `TimeChanged` or `Sato`, and write
    ``process + other`` for the sum of two independent ones.

    See Also
    --------
    TimeChanged, Sato
    BernsteinFunction : The case of stationary increments.

    Notes
    -----
    At each time t, the process :math:`\Lambda` has the Laplace exponent

    .. math:: \psi_t(x) = -\log E[e^{-x \Lambda_t}],

    which is a Bernstein function of x. Evaluate it as ``process(t, x)``, for numbers or arrays that
    broadcast. A frailty model on such a process is a generalized Marshall–Olkin law [1]_.

    References
    ----------
    .. [1] H. Sloot, "The deFinetti representation of generalised Marshall–Olkin sequences",
       *Dependence Modeling* 8 (2020), 107–118.

    Examples
    --------
    >>> from mocopula import bernstein as bf
    >>> process = bf.Sato(bf.Gamma(1.0), 2.0) + bf.TimeChanged(bf.Drift(1.0), 0.1)
    >>> process([1, 2], 1).round(4)
    array([0.7931, 1.8094])
    """

    @abstractmethod
    def _split(self) -> list["Clocked"]:
        """Return independent summands, each all drift or without drift."""

    def __call__(self, t: ArrayLike, x: ArrayLike) -> FloatArray:
        r"""Evaluate the Laplace exponent of the process at a time.

        Parameters
        ----------
        t : float or array_like
            Times, which must not be negative.
        x : float or array_like
            Arguments of the exponent, which must not be negative and must broadcast with `t`.

        Returns
        -------
        float or numpy.ndarray
            The values :math:`\psi_t(x) = -\log E[e^{-x \Lambda_t}]`, in the broadcast shape.
        """
        t, x = np.broadcast_arrays(check_array("t", t, 0), check_array("x", x, 0))
        values = (part._exponent(part._clock._cumulative_hazard(t), x) for part in self._split())
        return sum(values, np.zeros(t.shape))[()]

    def __add__(self, other: "AdditiveProcess") -> "AdditiveProcess":
        return ProcessSum(self, other) if isinstance(other, AdditiveProcess) else NotImplemented

    def __radd__(self, other: Any) -> "AdditiveProcess":
        # The built-in sum starts from 0.
        return self if isinstance(other, int) and other == 0 else NotImplemented


@dataclass(frozen=True, repr=False)
class ProcessSum(AdditiveProcess):
    """The sum of independent processes."""

    first: AdditiveProcess
    second: AdditiveProcess

    def __repr__(self) -> str:
        return f"{self.first!r} + {self.second!r}"

    def _split(self) -> list["Clocked"]:
        return self.first._split() + self.second._split()


class Clocked(AdditiveProcess):
    """A process that depends on time through one clock. Its hooks take the clock's readings."""

    psi: BernsteinFunction

    @property
    @abstractmethod
    def _clock(self) -> Margin: ...

    @abstractmethod
    def _exponent(self, reading: FloatArray, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _gain(self, before: FloatArray, after: FloatArray, x: FloatArray) -> FloatArray:
        """Return the growth of the exponent between two readings."""

    @abstractmethod
    def _reading_at(self, cum_hazard: FloatArray, x: float) -> FloatArray:
        """Return the reading at which the exponent at x equals `cum_hazard`."""

    @abstractmethod
    def _increments(
        self, before: float, after: float, n: int, rng: np.random.Generator
    ) -> FloatArray: ...

    @abstractmethod
    def _lethal_jumps(
        self, readings: FloatArray, weight: float, rng: np.random.Generator
    ) -> FloatArray:
        """Draw jumps at these readings, given that they kill among names of this total weight."""

    def _lethal_classes(self, weight: float, least: float) -> JumpClasses:
        """Return those jumps in classes whose shares do not depend on the reading."""
        return JumpClasses(np.ones(1), lambda _, at, rng: self._lethal_jumps(at, weight, rng))

    @abstractmethod
    def _first_failure(self, weight: float) -> Margin:
        """Return the law of the first failure among names of this total weight."""

    @abstractmethod
    def _shocks(self, weights: FloatArray, hit: BoolArray) -> list[Margin]:
        """Return the hazard of the shock to each subset that a row of `hit` marks."""


@dataclass(frozen=True, repr=False)
class TimeChanged(Clocked):
    r"""A Lévy subordinator that runs on a deterministic clock.

    The process is :math:`\Lambda_{H(t)}`, where :math:`\Lambda` is the subordinator and :math:`H`
    is a cumulative hazard. Its Laplace exponent is :math:`\psi_t(x) = H(t) \, \psi(x)`. So the rate
    of the jumps changes with time, and the law of their sizes does not.

    Parameters
    ----------
    psi : BernsteinFunction
        The Bernstein function :math:`\psi` of the subordinator.
    hazard : float, Margin or SciPy distribution
        The law whose cumulative hazard is the clock :math:`H`. A number is a constant rate.

    Raises
    ------
    ValueError
        If `hazard` is not a continuous law on the positive times.

    See Also
    --------
    Sato : A process whose jumps grow with time.
    AdditiveProcess, mocopula.AdditiveFrailty

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import bernstein as bf
    >>> process = bf.TimeChanged(bf.Stable(0.5), mc.WeibullHazard(0.5, 2))
    >>> print(f"{process(3, 4):.4f}")  # H(3) = 4.5 times psi(4) = 2
    9.0000
    """

    psi: BernsteinFunction
    hazard: Any

    def __post_init__(self) -> None:
        check_bernstein("psi", self.psi)
        self._store(hazard=check_arrival("hazard", as_margin("hazard", self.hazard)))

    @property
    def _clock(self) -> Margin:
        return self.hazard

    def _split(self) -> list[Clocked]:
        parts = self.psi._parts()
        if parts.drift and (parts.terms or parts.killing):
            halves = Drift(parts.drift), parts._replace(drift=0.0).function()
            return [TimeChanged(half, self.hazard) for half in halves]
        runs = not self.hazard.has_atom or self.hazard.cdf(np.inf) > 0
        return [self] if self.psi._unit_value > 0 and runs else []

    def _exponent(self, reading: FloatArray, x: FloatArray) -> FloatArray:
        return product(reading, self.psi._values(x))

    def _gain(self, before: FloatArray, after: FloatArray, x: FloatArray) -> FloatArray:
        return self._exponent(gained(before, after), x)

    def _reading_at(self, cum_hazard: FloatArray, x: float) -> FloatArray:
        return cum_hazard / self.psi(x)

    def _increments(
        self, before: float, after: float, n: int, rng: np.random.Generator
    ) -> FloatArray:
        return self.psi._increments_over(np.full(n, after - before), rng)

    def _lethal_jumps(
        self, readings: FloatArray, weight: float, rng: np.random.Generator
    ) -> FloatArray:
        return self.psi._parts().lethal_jumps(weight)(len(readings), rng)

    def _lethal_classes(self, weight: float, least: float) -> JumpClasses:
        return self.psi._parts().lethal_classes(weight, least)

    def _first_failure(self, weight: float) -> Margin:
        return add_hazards([(float(self.psi(weight)), self.hazard)])

    def _shocks(self, weights: FloatArray, hit: BoolArray) -> list[Margin]:
        return [add_hazards([(rate, self.hazard)]) for rate in subset_rates(self.psi, weights, hit)]


@dataclass(frozen=True)
class Sato(Clocked):
    r"""The Sato process: a self-similar process with independent increments.

    Its Laplace exponent is :math:`\psi_t(x) = \psi(t^H x)`. So its value at time t has the same law
    as :math:`t^H` times its value at time 1, and its jumps grow with time.

    Parameters
    ----------
    psi : BernsteinFunction
        The Laplace exponent :math:`\psi` at time 1. It must be built from `Drift`, `Gamma`,
        `InverseGaussian`, `Stable` and `TemperedStable` by sums, multiples and rescalings.
    exponent : float
        The index :math:`H > 0` of self-similarity.

    Raises
    ------
    ValueError
        If `psi` is not of that form, for example if it has killing or a compound Poisson part.

    See Also
    --------
    TimeChanged : A process whose jumps change only their rate.
    AdditiveProcess, mocopula.AdditiveFrailty

    Notes
    -----
    The process exists exactly if the law at time 1 is self-decomposable [1]_. The functions listed
    above are those that the package knows to be so.

    References
    ----------
    .. [1] K.-I. Sato, *Lévy Processes and Infinitely Divisible Distributions*, Cambridge
       University Press, 1999.

    Examples
    --------
    >>> from mocopula import bernstein as bf
    >>> process = bf.Sato(bf.Gamma(1.0), exponent=2.0)
    >>> print(f"{process(3, 1):.4f}")  # log(1 + 3**2)
    2.3026
    """

    psi: BernsteinFunction
    exponent: float

    def __post_init__(self) -> None:
        self._store(exponent=check_positive("exponent", self.exponent))
        parts = check_bernstein("psi", self.psi)._parts()
        powers = [term.tempered_power() for term in parts.terms]
        if parts.killing or not all(power and power.alpha >= 0 for power in powers):
            raise ValueError(
                "psi must be known to be self-decomposable: a sum of Drift, Gamma, "
                "InverseGaussian, Stable and TemperedStable, without killing or compound Poisson "
                f"parts; got {self.psi!r}"
            )

    @cached_property
    def _clock(self) -> PowerClock:
        return PowerClock(self.exponent)

    def _split(self) -> list[Clocked]:
        parts = self.psi._parts()
        summands = TimeChanged(Drift(parts.drift), self._clock)._split()
        for term in parts.terms:
            sato = Sato(Parts(terms=(term,)).function(), self.exponent)
            _, alpha, rate = sato._power
            # Scaling a stable process is a change of its clock.
            summands.append(
                sato if rate else TimeChanged(sato.psi, PowerClock(self.exponent * alpha))
            )
        return summands

    # The hooks below serve the summands of _split: one term, with a positive tempering rate.

    @cached_property
    def _power(self) -> TemperedPower:
        power = self.psi._parts().terms[0].tempered_power()
        assert power is not None
        return power

    def _exponent(self, reading: FloatArray, x: FloatArray) -> FloatArray:
        return self._power.value(product(reading, x))

    def _gain(self, before: FloatArray, after: FloatArray, x: FloatArray) -> FloatArray:
        return gained(self._exponent(before, x), self._exponent(after, x))

    def _reading_at(self, cum_hazard: FloatArray, x: float) -> FloatArray:
        return self._power.inverse(cum_hazard) / x

    def _increments(
        self, before: float, after: float, n: int, rng: np.random.Generator
    ) -> FloatArray:
        # The Lévy density at reading s is s^α u^(-1-α) exp(-rate u / s). Its growth has a tempered
        # stable part, from the first factor, and a compound Poisson part, from the last.
        slope, alpha, rate = self._power
        if before == 0:
            return after * self.psi._increments_over(np.ones(n), rng)
        total = np.zeros(n)
        if alpha:
            span = slope / alpha * after**alpha * -np.expm1(alpha * np.log(before / after))
            total += tempered_stable(alpha, rate / after, np.full(n, span), rng)
        power = TemperedPower(slope * before**alpha, alpha, rate / after)
        width = rate / before - rate / after
        owners = np.repeat(np.arange(n), rng.poisson(power.value(np.array(width)), n))
        return total + np.bincount(owners, power.lethal_jumps(np.full(len(owners), width), rng), n)

    def _lethal_jumps(
        self, readings: FloatArray, weight: float, rng: np.random.Generator
    ) -> FloatArray:
        # The derivative of the Lévy density by the reading mixes the indices α and α - 1.
        _, alpha, rate = self._power
        scaled = readings * weight
        ratios = np.maximum(scaled / rate, 1e-100)
        share = -np.expm1(-alpha * np.log1p(ratios)) * (1 + 1 / ratios)
        same, jumps = rng.random(len(scaled)) < share, np.empty(len(scaled))
        jumps[same] = self._power.lethal_jumps(scaled[same], rng)
        jumps[~same] = self._power._replace(alpha=alpha - 1).lethal_jumps(scaled[~same], rng)
        return readings * jumps

    def _first_failure(self, weight: float) -> Margin:
        return SatoFirstFailure(self._power, self._clock, weight)

    def _shocks(self, weights: FloatArray, hit: BoolArray) -> list[Margin]:
        return [
            SatoShock(self._power, self._clock, tuple(weights[row].tolist()), weights[~row].sum())
            for row in hit
        ]
