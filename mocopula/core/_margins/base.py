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
    r"""The law of one failure time, and the base class of all margins.

    A margin is defined by its cumulative hazard :math:`H(x) = -\log P(X > x)`, which keeps both
    tails accurate. Its methods take a number or an array. Wherever a margin is expected, you may
    also give a number, which is a constant hazard rate, or a SciPy distribution.

    See Also
    --------
    ConstantHazard, PiecewiseHazard, WeibullHazard, GompertzHazard, LifeTable
    DependenceModel.with_margins : Give a model other margins.

    Notes
    -----
    Margins can be combined. ``margin + other`` adds the hazards, which gives the earlier of two
    independent causes of failure. ``c * margin`` multiplies the hazard by a number ``c >= 0``, as
    in a proportional hazards model.

    If :math:`H` stays bounded, the name may never fail, and its failure time is then ``inf``. At
    ``inf`` the methods return their limits, so ``sf(np.inf)`` is the probability of never failing.

    To write your own margin, subclass this class and supply ``_hazard``, ``_cumulative_hazard``
    and ``_inverse_cumulative_hazard``. Each maps a float array to an array of the same shape.

    Examples
    --------
    Makeham's law of mortality is a constant hazard plus a Gompertz hazard:

    >>> import mocopula as mc
    >>> life = 0.0007 + mc.GompertzHazard(0.00005, 0.092)
    >>> print(f"{life.mean():.1f} {(2 * life).mean():.1f}")
    73.5 64.7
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
        """Whether some single time has positive probability, counting ``inf`` for never failing."""
        return bool(self._cumulative_hazard(np.array(np.inf)) < np.inf)

    def hazard(self, x: ArrayLike) -> FloatArray:
        """Return the hazard rate: the density divided by the survival function.

        Parameters
        ----------
        x : float or array_like
            Times, which may be infinite.

        Returns
        -------
        float or numpy.ndarray
            The rate of failure per unit of time, given survival so far, in the shape of `x`.

        Raises
        ------
        ValueError
            If the margin is discrete, and so has no density.

        See Also
        --------
        cumulative_hazard

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.WeibullHazard(0.5, 2).hazard([1, 2, 3])
        array([1., 2., 3.])
        """
        return self._hazard(check_array("x", x))[()]

    def cumulative_hazard(self, x: ArrayLike) -> FloatArray:
        """Return the cumulative hazard, -log P(X > x).

        Parameters
        ----------
        x : float or array_like
            Times, which may be infinite.

        Returns
        -------
        float or numpy.ndarray
            Values from 0 to ``inf``, in the shape of `x`. For a continuous law, this is the
            integral of the hazard rate up to `x`.

        See Also
        --------
        hazard, inverse_cumulative_hazard, sf

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.WeibullHazard(0.5, 2).cumulative_hazard([1, 2, 3])
        array([0.5, 2. , 4.5])
        """
        return self._cumulative_hazard(check_array("x", x))[()]

    def inverse_cumulative_hazard(self, level: ArrayLike) -> FloatArray:
        """Return the first time at which the cumulative hazard reaches a value.

        Applied to standard exponential variables, this gives draws of the failure time.

        Parameters
        ----------
        level : float or array_like
            Values of the cumulative hazard, from 0 to ``inf``.

        Returns
        -------
        float or numpy.ndarray
            Times, in the shape of `level`, with ``inf`` for a value that is never reached.

        See Also
        --------
        cumulative_hazard, ppf, isf

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.ConstantHazard(0.25).inverse_cumulative_hazard([0.5, 2.0])
        array([2., 8.])
        """
        return self._inverse_cumulative_hazard(check_array("level", level, 0))[()]

    def cdf(self, x: ArrayLike) -> FloatArray:
        """Return the distribution function, P(X ≤ x).

        Parameters
        ----------
        x : float or array_like
            Times, which may be infinite.

        Returns
        -------
        float or numpy.ndarray
            The probability of failure by each time, in the shape of `x`. At ``inf`` it is the
            probability of ever failing.

        See Also
        --------
        sf, ppf

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.ConstantHazard(0.02).cdf([1, 5]).round(4)
        array([0.0198, 0.0952])
        """
        return -np.expm1(-self.cumulative_hazard(x))

    def sf(self, x: ArrayLike) -> FloatArray:
        """Return the survival function, P(X > x).

        Parameters
        ----------
        x : float or array_like
            Times, which may be infinite.

        Returns
        -------
        float or numpy.ndarray
            The probability of outliving each time, in the shape of `x`. At ``inf`` it is the
            probability of never failing.

        See Also
        --------
        cdf, isf, cumulative_hazard

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.ConstantHazard(0.02).sf([1, 5]).round(4)
        array([0.9802, 0.9048])
        """
        return np.exp(-self.cumulative_hazard(x))

    def ppf(self, probability: ArrayLike) -> FloatArray:
        """Return the quantile function, which is the inverse of `cdf`.

        Parameters
        ----------
        probability : float or array_like
            Probabilities of failure, from 0 to 1.

        Returns
        -------
        float or numpy.ndarray
            The first time at which `cdf` reaches each probability, or ``inf`` if it never does,
            in the shape of `probability`. The probability 0 gives the start of the law's range.

        See Also
        --------
        cdf, isf

        Examples
        --------
        >>> import mocopula as mc
        >>> print(f"{mc.ConstantHazard(0.02).ppf(0.5):.2f}")  # the median
        34.66
        """
        with np.errstate(divide="ignore"):
            cum_hazard = -np.log1p(-check_array("probability", probability, 0, 1))
        return self.inverse_cumulative_hazard(cum_hazard)

    def isf(self, probability: ArrayLike) -> FloatArray:
        """Return the inverse of the survival function `sf`.

        This equals ``ppf(1 - probability)``, but stays accurate for very small probabilities.

        Parameters
        ----------
        probability : float or array_like
            Probabilities of survival, from 0 to 1.

        Returns
        -------
        float or numpy.ndarray
            The first time at which `sf` falls to each probability, or ``inf`` if it never does,
            in the shape of `probability`.

        See Also
        --------
        sf, ppf

        Examples
        --------
        >>> import mocopula as mc
        >>> print(f"{mc.ConstantHazard(1.0).isf(1e-30):.4f}")
        69.0776
        """
        with np.errstate(divide="ignore"):
            cum_hazard = 0.0 - np.log(check_array("probability", probability, 0, 1))
        return self.inverse_cumulative_hazard(cum_hazard)

    def mean(self) -> Estimate:
        """Return the mean failure time, or life expectancy.

        Returns
        -------
        Estimate
            The mean, from a closed form or by numerical integration. It is ``inf`` if the tail is
            too heavy for a finite mean, or if the name may never fail.

        See Also
        --------
        ppf
        mocopula.risk.conditional_tail_expectation : The mean beyond a quantile.

        Examples
        --------
        >>> import mocopula as mc
        >>> print(f"{mc.WeibullHazard(1.0, 2).mean():.6f}")
        0.886227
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
    r"""The exponential law, whose hazard rate is constant.

    The survival function is :math:`P(X > t) = e^{-\lambda t}`. Wherever a margin is expected, a
    plain number stands for this law with that rate.

    Parameters
    ----------
    rate : float
        The hazard rate :math:`\lambda \ge 0`, per unit of time. With 0 the name never fails, and
        with ``inf`` it fails at time 0.

    See Also
    --------
    Margin : The methods of every margin.
    PiecewiseHazard, WeibullHazard

    Examples
    --------
    >>> import mocopula as mc
    >>> life = mc.ConstantHazard(0.02)
    >>> print(f"{life.cdf(5):.4f} {life.mean():.1f}")
    0.0952 50.0
    """

    rate: float

    def __post_init__(self) -> None:
        self._store(rate=check_number("rate", self.rate, 0, math.inf, "[]"))

    def _mean_excess(self, start: float) -> float:
        return 1 / self.rate if self.rate else math.inf

    @property
    def has_atom(self) -> bool:
        """Whether some single time has positive probability, as it does for a rate of 0 or inf."""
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
    """A law whose hazard rate is constant between given times, such as a credit curve.

    Parameters
    ----------
    times : array_like of shape (m,)
        The right ends of the intervals, positive and strictly increasing. The first interval
        starts at time 0.
    rates : array_like of shape (m,)
        The hazard rates per unit of time, finite and not negative. ``rates[i]`` holds up to and
        including ``times[i]``. The last rate also holds after the last time, so if it is 0, the
        name may never fail.

    See Also
    --------
    Margin : The methods of every margin.
    LifeTable : Such a law, from the survivors at each age.
    mocopula.credit.bootstrap_hazard : Such a law, from the spreads of credit default swaps.

    Examples
    --------
    >>> import mocopula as mc
    >>> curve = mc.PiecewiseHazard([1, 3], [0.25, 0.5])
    >>> curve.hazard([0.5, 2, 10])
    array([0.25, 0.5 , 0.5 ])
    >>> float(curve.cumulative_hazard(5))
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
    r"""The Gompertz law, whose hazard rate grows exponentially, as adult mortality does.

    Parameters
    ----------
    initial : float
        The hazard rate :math:`h_0 > 0` at time 0, per unit of time.
    growth : float
        The growth rate :math:`g` of the hazard, per unit of time. With 0 this is the exponential
        law. If it is negative, the name never fails with the probability :math:`e^{h_0 / g}`.

    See Also
    --------
    Margin : The methods of every margin.
    WeibullHazard, LifeTable

    Notes
    -----
    The hazard rate and the cumulative hazard are

    .. math:: h(t) = h_0 e^{g t}, \qquad H(t) = \frac{h_0}{g} (e^{g t} - 1).

    Add a number to get Makeham's law, as in ``0.0007 + GompertzHazard(0.00005, 0.092)``.

    Examples
    --------
    >>> import mocopula as mc
    >>> life = mc.GompertzHazard(0.00005, 0.092)
    >>> print(f"{life.hazard(80):.4f} {life.sf(80):.4f}")
    0.0786 0.4258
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
