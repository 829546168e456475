"""Subordinators of infinite activity, whose Lévy density is a power times an exponential."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.bernstein._base import BernsteinFunction, Parts
from mocopula.bernstein._mixing import Measure
from mocopula.bernstein._power import TemperedPower
from mocopula.bernstein._stable_law import tempered_stable
from mocopula.core._checks import check_non_negative, check_number, check_positive


class _Tempered(BernsteinFunction, ABC):
    @abstractmethod
    def _tempered_power(self) -> TemperedPower: ...

    def _value(self, x: FloatArray) -> FloatArray:
        return self._tempered_power().value(x)

    def _limit(self) -> float:
        return math.inf

    @property
    def _stieltjes_factor(self) -> float:
        slope, index, _ = self._tempered_power()
        return slope * (math.sin(math.pi * min(index, 1 - index)) / math.pi / index if index else 1)

    def _stieltjes_density(self, x: FloatArray) -> FloatArray:
        _, index, rate = self._tempered_power()
        return (x > rate) * self._stieltjes_factor * np.abs(x - rate) ** index / x

    def _measure(self) -> Measure:
        # The Stieltjes integral, as its kernel has no peak that narrows with the dimension.
        (_, index, rate), factor = self._tempered_power(), self._stieltjes_factor

        def locate(coordinate: FloatArray) -> tuple[FloatArray, FloatArray]:
            excess = np.exp(coordinate)
            point = rate + excess
            return point, factor * excess**index * (excess / point)

        decays = (index + (rate > 0), 1 - index)
        landmarks = (math.log(rate),) if rate else ()
        return Measure(locate, landmarks, is_stieltjes=True, decays=decays, is_analytic=True)

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        slope, index, rate = self._tempered_power()
        return tempered_stable(index, rate, dt * (slope / index), rng)


@dataclass(frozen=True)
class Stable(_Tempered):
    r"""The Bernstein function :math:`\psi(x) = x^\alpha` of the stable subordinator.

    Parameters
    ----------
    alpha : float
        The index :math:`0 < \alpha \le 1`. Smaller values give stronger dependence. With 1 the
        function equals ``Drift(1)``, under which names are independent.

    See Also
    --------
    BernsteinFunction : The methods of every Bernstein function.
    TemperedStable : The same process with fewer large jumps.

    Notes
    -----
    For :math:`\alpha < 1` the Lévy density is :math:`\alpha u^{-1-\alpha} / \Gamma(1 - \alpha)`
    [1]_. The process has infinitely many jumps in any interval of time, and an infinite mean.

    References
    ----------
    .. [1] R. L. Schilling, R. Song and Z. Vondracek, *Bernstein Functions*, 2nd edition,
       De Gruyter, 2012.

    Examples
    --------
    >>> from mocopula import bernstein as bf
    >>> bf.Stable(0.5)([1, 4, 9]).round(6)
    array([1., 2., 3.])
    """

    alpha: float

    def __post_init__(self) -> None:
        self._store(alpha=check_number("alpha", self.alpha, 0, 1, "(]"))

    def _parts(self) -> Parts:
        return Parts(drift=1.0) if self.alpha == 1 else super()._parts()

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        return dt if self.alpha == 1 else super()._increments(dt, rng)

    def _tempered_power(self) -> TemperedPower:
        return TemperedPower(self.alpha, self.alpha, 0.0)


@dataclass(frozen=True)
class TemperedStable(_Tempered):
    r"""The Bernstein function of the tempered stable subordinator.

    The function is :math:`\psi(x) = (x + a)^\alpha - a^\alpha`.

    Parameters
    ----------
    alpha : float
        The index :math:`0 < \alpha < 1`. Smaller values give stronger dependence.
    rate : float
        The tempering rate :math:`a \ge 0`. Larger values damp the large jumps more, and so weaken
        the dependence. With 0 the function equals ``Stable(alpha)``.

    See Also
    --------
    BernsteinFunction : The methods of every Bernstein function.
    Stable, InverseGaussian, Gamma

    Notes
    -----
    The Lévy density is :math:`\alpha u^{-1-\alpha} e^{-au} / \Gamma(1 - \alpha)` [1]_. The process
    has infinitely many jumps in any interval of time.

    References
    ----------
    .. [1] R. L. Schilling, R. Song and Z. Vondracek, *Bernstein Functions*, 2nd edition,
       De Gruyter, 2012.

    Examples
    --------
    >>> from mocopula import bernstein as bf
    >>> bf.TemperedStable(0.5, 1.0)([3, 8]).round(6)
    array([1., 2.])
    """

    alpha: float
    rate: float

    def __post_init__(self) -> None:
        self._store(
            alpha=check_number("alpha", self.alpha, 0, 1),
            rate=check_non_negative("rate", self.rate),
        )

    def _tempered_power(self) -> TemperedPower:
        return TemperedPower(self.alpha, self.alpha, self.rate)


@dataclass(frozen=True)
class InverseGaussian(_Tempered):
    r"""The Bernstein function of the inverse Gaussian subordinator.

    The function is :math:`\psi(x) = \sqrt{2x + \eta^2} - \eta`. The subordinator
    :math:`\Lambda_t` is the time at which a Brownian motion with drift first reaches the height t.

    Parameters
    ----------
    eta : float
        The drift :math:`\eta \ge 0` of that Brownian motion. Smaller values give stronger
        dependence.

    See Also
    --------
    BernsteinFunction : The methods of every Bernstein function.
    TemperedStable : The family of which this is a multiple, with the index 1 / 2.

    Notes
    -----
    The Lévy density is :math:`e^{-\eta^2 u / 2} / \sqrt{2 \pi u^3}` [1]_. The process has
    infinitely many jumps in any interval of time.

    References
    ----------
    .. [1] H. Sloot, "Implementing Markovian models for extendible Marshall–Olkin
       distributions", *Dependence Modeling* 10 (2022), 308–343.

    Examples
    --------
    >>> from mocopula import bernstein as bf
    >>> bf.InverseGaussian(1.0)([4, 12]).round(6)
    array([2., 4.])
    """

    eta: float

    def __post_init__(self) -> None:
        self._store(eta=check_number("eta", self.eta, 0, 1e150, "[]"))

    def _tempered_power(self) -> TemperedPower:
        return TemperedPower(math.sqrt(0.5), 0.5, self.eta**2 / 2)


@dataclass(frozen=True)
class Gamma(_Tempered):
    r"""The Bernstein function :math:`\psi(x) = \log(1 + x / a)` of the gamma process.

    Parameters
    ----------
    rate : float
        The rate :math:`a > 0`. Smaller values give larger jumps, and so stronger dependence.

    See Also
    --------
    BernsteinFunction : The methods of every Bernstein function.
    InverseGaussian, TemperedStable

    Notes
    -----
    The subordinator :math:`\Lambda_t` has the gamma law with the shape t and the rate :math:`a`.
    Multiply the function by c for the shape ct. The Lévy density is :math:`e^{-au} / u` [1]_, so
    the process has infinitely many jumps in any interval of time.

    References
    ----------
    .. [1] R. L. Schilling, R. Song and Z. Vondracek, *Bernstein Functions*, 2nd edition,
       De Gruyter, 2012.

    Examples
    --------
    >>> from mocopula import bernstein as bf
    >>> bf.Gamma(1.0)([1, 2]).round(4)
    array([0.6931, 1.0986])
    """

    rate: float

    def __post_init__(self) -> None:
        self._store(rate=check_positive("rate", self.rate))

    def _tempered_power(self) -> TemperedPower:
        return TemperedPower(1.0, 0.0, self.rate)

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        return rng.standard_gamma(dt) / self.rate
