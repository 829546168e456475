"""The univariate laws of a model."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from mocopula._numerics.arrays import FloatArray, IndexArray, log_complement, product, read_only
from mocopula._tables.labels import aligned
from mocopula.core._checks import check_array, check_number, check_positive, check_vector
from mocopula.core._estimate import Estimate
from mocopula.core._frozen import Frozen


class StandardForm(NamedTuple):
    """A law as the `shift` plus `scale` times a lifetime with a multiple of a base's hazard."""

    base: "Margin"
    multiple: Any = 1.0
    scale: Any = 1.0
    shift: Any = 0.0


class Margin(Frozen, ABC):
    r"""The law of one failure time, given by its cumulative hazard :math:`H = -\log P(X > x)`.

    Working with :math:`H` keeps both tails accurate. Every method takes a number or an array.
    A subclass supplies ``_hazard``, ``_cumulative_hazard`` and ``_inverse_cumulative_hazard``,
    which get float arrays.

    Hazards add: ``margin + other`` is the earlier of two independent causes, and ``c * margin`` has
    a proportional hazard. Makeham's law is ``0.0007 + GompertzHazard(0.00005, 0.092)``.
    """

    # Lets NumPy's scalars defer to __radd__ and __rmul__.
    __array_priority__ = 1.0

    @abstractmethod
    def _hazard(self, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _cumulative_hazard(self, x: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray: ...

    @property
    def _key(self) -> Hashable:
        """Something that only equal margins share. A user's subclass may have no hash."""
        try:
            hash(self)
        except TypeError:
            return id(self)
        return self

    @property
    def _noise(self) -> float:
        """The absolute error of small cumulative hazards, if they come from differences."""
        return 0.0

    @property
    def _knots(self) -> FloatArray:
        """The times at which the hazard rate is known to jump."""
        return np.zeros(0)

    @property
    def _is_discrete(self) -> bool:
        """Whether every value is an atom."""
        return False

    @property
    def _atoms(self) -> tuple[FloatArray, FloatArray] | None:
        """The values and the probabilities of a discrete law, if few of them matter."""
        return None

    @property
    def _standard_form(self) -> StandardForm:
        """The law in terms of one that others of its family share."""
        return StandardForm(self)

    def _mean_excess(self, start: float) -> float | None:
        """Return E[X - start | X > start] for a start from 0 on, if it has a closed form."""
        return None

    @property
    def has_atom(self) -> bool:
        """Whether a single time has positive probability. Never failing counts as one."""
        return bool(self._cumulative_hazard(np.array(np.inf)) < np.inf)

    def hazard(self, x: ArrayLike) -> FloatArray:
        """Return the hazard rate, the density divided by the survival function."""
        return self._hazard(check_array("x", x))[()]

    def cumulative_hazard(self, x: ArrayLike) -> FloatArray:
        """Return -log P(X > x)."""
        return self._cumulative_hazard(check_array("x", x))[()]

    def inverse_cumulative_hazard(self, level: ArrayLike) -> FloatArray:
        """Return the first time at which the cumulative hazard reaches `level`, or infinity."""
        return self._inverse_cumulative_hazard(check_array("level", level, 0))[()]

    def cdf(self, x: ArrayLike) -> FloatArray:
        """Return P(X ≤ x)."""
        return -np.expm1(-self.cumulative_hazard(x))

    def sf(self, x: ArrayLike) -> FloatArray:
        """Return P(X > x)."""
        return np.exp(-self.cumulative_hazard(x))

    def ppf(self, probability: ArrayLike) -> FloatArray:
        """Return the inverse of `cdf`."""
        with np.errstate(divide="ignore"):
            cum_hazard = -np.log1p(-check_array("probability", probability, 0, 1))
        return self.inverse_cumulative_hazard(cum_hazard)

    def isf(self, probability: ArrayLike) -> FloatArray:
        """Return the inverse of `sf`."""
        with np.errstate(divide="ignore"):
            cum_hazard = 0.0 - np.log(check_array("probability", probability, 0, 1))
        return self.inverse_cumulative_hazard(cum_hazard)

    def mean(self) -> Estimate:
        """Return the mean lifetime.

        Returns
        -------
        Estimate
            It is ``inf`` if the tail is too heavy for a mean, or if the name may never fail.

        Examples
        --------
        >>> import mocopula as mc
        >>> print(f"{(0.25 + mc.WeibullHazard(0.25, 1)).mean():.9f}")
        2.000000000
        """
        from mocopula.core._margins.moments import mean_beyond

        return mean_beyond(self, -math.inf)

    def __add__(self, other: Any) -> "Margin":
        from mocopula.core._margins.derived import earlier_of

        return earlier_of(self, other)

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Margin":
        from mocopula.core._margins.derived import add_hazards

        if isinstance(factor, np.ndarray) and factor.ndim:
            raise TypeError(
                "a margin takes one factor at a time, as in [c * margin for c in factors]"
            )
        return add_hazards([(check_number("a margin's factor", factor, 0, ends="[)"), self)])

    __rmul__ = __mul__

    def _logpdf(self, x: FloatArray) -> FloatArray:
        cum_hazard = self._cumulative_hazard(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(cum_hazard == np.inf, -np.inf, np.log(self._hazard(x)) - cum_hazard)


class ExponentialForm(Margin):
    """Formulas for a constant hazard rate, which may be an array with one entry for each name."""

    rate: Any

    def _hazard(self, x: FloatArray) -> FloatArray:
        return np.where(x >= 0, self.rate, 0.0)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        at_once = (self.rate == np.inf) & (x >= 0)
        return np.where(at_once, np.inf, product(self.rate, np.maximum(x, 0)))

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return np.where((cum_hazard == 0) | (self.rate == np.inf), 0.0, cum_hazard / self.rate)


@dataclass(frozen=True)
class ConstantHazard(ExponentialForm):
    """The exponential law. A bare number stands for this wherever a margin is expected.

    Parameters
    ----------
    rate : float
        The hazard rate. With 0 the name never fails; with infinity it fails at time 0.
    """

    rate: float

    def __post_init__(self) -> None:
        self._store(rate=check_number("rate", self.rate, 0, math.inf, "[]"))

    def _mean_excess(self, start: float) -> float:
        return 1 / self.rate if self.rate else math.inf

    @property
    def has_atom(self) -> bool:
        """Whether the rate is 0 or infinite."""
        return self.rate in (0, math.inf)


class PiecewiseForm(Margin):
    """Formulas for piecewise constant hazard rates. Each array has an entry for every piece."""

    rates: FloatArray
    _starts: FloatArray
    _cum_hazards: FloatArray

    def _pieces(self, edges: FloatArray, x: FloatArray) -> IndexArray:
        return np.searchsorted(edges[1:], x)

    def _hazard(self, x: FloatArray) -> FloatArray:
        return np.where(x >= 0, self.rates[self._pieces(self._starts, x)], 0.0)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        piece = self._pieces(self._starts, x)
        elapsed = np.maximum(x, 0) - self._starts[piece]
        return np.asarray(self._cum_hazards[piece] + product(self.rates[piece], elapsed))

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        piece = self._pieces(self._cum_hazards, cum_hazard)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            elapsed = (cum_hazard - self._cum_hazards[piece]) / self.rates[piece]
        return np.where(cum_hazard == 0, 0.0, self._starts[piece] + elapsed)


@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseHazard(PiecewiseForm):
    """A hazard rate that is constant between given times.

    Parameters
    ----------
    times : array_like
        Positive and strictly increasing.
    rates : array_like
        As many as `times`. ``rates[i]`` holds up to ``times[i]``, and the last one ever after.

    Examples
    --------
    >>> from mocopula import PiecewiseHazard
    >>> float(PiecewiseHazard([1, 3], [0.25, 0.5]).cumulative_hazard(5))
    2.25
    """

    times: FloatArray
    rates: FloatArray

    def __post_init__(self) -> None:
        times, rates = aligned(times=self.times, rates=self.rates)
        times, rates = check_array("times", times, 0), check_vector("rates", rates)
        if times.shape != rates.shape:
            raise ValueError(
                f"times and rates must be equally long, got shapes {times.shape} and {rates.shape}"
            )
        if times[0] == 0 or (times[1:] <= times[:-1]).any():
            raise ValueError(f"times must be positive and strictly increasing, got {times}")
        self._store(times=read_only(times), rates=read_only(rates))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, PiecewiseHazard)
            and np.array_equal(self.times, other.times)
            and np.array_equal(self.rates, other.rates)
        )

    def __hash__(self) -> int:
        return hash((*self.times.tolist(), *self.rates.tolist()))

    @property
    def _knots(self) -> FloatArray:
        return self.times[:-1]

    @cached_property
    def _starts(self) -> FloatArray:  # type: ignore[override]
        return np.concatenate([[0.0], self.times[:-1]])

    @cached_property
    def _cum_hazards(self) -> FloatArray:  # type: ignore[override]
        return np.concatenate([[0.0], np.cumsum(np.diff(self._starts) * self.rates[:-1])])

    def _mean_excess(self, start: float) -> float | None:
        if not is_curve(self) or not self.rates[-1]:
            return None
        starts = np.maximum(self._starts, start)
        reached = np.exp(self._cumulative_hazard(np.array(start)) - self._cumulative_hazard(starts))
        widths = np.diff(starts)
        within = widths * exprel(-self.rates[:-1] * widths)
        return float(reached @ np.append(within, 1 / self.rates[-1]))

    @property
    def has_atom(self) -> bool:
        """Whether the last rate is 0, so that the name may never fail."""
        return bool(self.rates[-1] == 0)


@dataclass(frozen=True)
class GompertzHazard(Margin):
    r"""The hazard rate :math:`h(t) = h_0 e^{g t}`.

    Parameters
    ----------
    initial : float
        The rate :math:`h_0 > 0` at time 0.
    growth : float
        The growth rate :math:`g`. If it is negative, the name may never fail.
    """

    initial: float
    growth: float

    def __post_init__(self) -> None:
        self._store(
            initial=check_positive("initial", self.initial),
            growth=check_number("growth", self.growth),
        )

    @property
    def _standard_form(self) -> StandardForm:
        is_moderate = 1e-20 < self.growth / self.initial < 1e20 and self.growth >= 1e-100
        # A subclass may have changed the law.
        if type(self) is not GompertzHazard or not is_moderate:
            return StandardForm(self)
        return StandardForm(GompertzHazard(1.0, 1.0), self.initial / self.growth, 1 / self.growth)

    def _hazard(self, x: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.where(x >= 0, self.initial * np.exp(product(self.growth, x)), 0.0)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        x = np.maximum(x, 0)
        with np.errstate(over="ignore"):
            grown = np.expm1(self.growth * x) / self.growth if self.growth else x
            return np.asarray(self.initial * grown)

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore"):
            grown = np.asarray(cum_hazard / self.initial)
            if not self.growth:
                return grown
            return np.asarray(np.log1p(np.maximum(self.growth * grown, -1)) / self.growth)


@dataclass(frozen=True)
class UniformMargin(Margin):
    """The uniform law on the unit interval."""

    def _hazard(self, x: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.where(x >= 0, 1 / (1 - np.minimum(x, 1)), 0.0)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.asarray(-np.log1p(-np.clip(x, 0, 1)))

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        return np.asarray(-np.expm1(-cum_hazard))

    def _logpdf(self, x: FloatArray) -> FloatArray:
        return np.where((x >= 0) & (x <= 1), 0.0, -np.inf)


def is_curve(margin: Margin) -> bool:
    """Tell whether a margin's hazard rate is finite and piecewise constant."""
    if isinstance(margin, PiecewiseHazard):
        # A subclass may have changed the law.
        return type(margin)._cumulative_hazard is PiecewiseForm._cumulative_hazard
    return type(margin) is ConstantHazard and margin.rate < np.inf


def mirrored(cum_hazard: FloatArray) -> FloatArray:
    """Return -log(cdf) from -log(sf), which is the cumulative hazard in the reversed order."""
    return 0.0 - log_complement(-cum_hazard)
