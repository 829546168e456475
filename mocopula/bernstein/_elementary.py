"""The subordinators without ordinary jumps."""

import math
from dataclasses import dataclass

import numpy as np

from mocopula._numerics.arrays import FloatArray, product
from mocopula.bernstein._base import BernsteinFunction, Parts
from mocopula.core._checks import check_non_negative


@dataclass(frozen=True)
class Drift(BernsteinFunction):
    r"""The Bernstein function :math:`\psi(x) = b x` of a process that grows at a constant speed.

    The subordinator is :math:`\Lambda_t = b t`. It has no jumps, so in a `~mocopula.LevyFrailty`
    the names fail independently. Add it to another function to give each name a risk of its own.

    Parameters
    ----------
    rate : float
        The speed :math:`b \ge 0`, which is each name's hazard rate per unit of time.

    See Also
    --------
    BernsteinFunction : The methods of every Bernstein function.
    Killing : The opposite extreme, under which all names fail together.

    Examples
    --------
    >>> from mocopula import bernstein as bf
    >>> bf.Drift(0.5)([1, 2, 3])
    array([0.5, 1. , 1.5])
    """

    rate: float

    def __post_init__(self) -> None:
        self._store(rate=check_non_negative("rate", self.rate))

    def _value(self, x: FloatArray) -> FloatArray:
        return product(self.rate, x)

    def _limit(self) -> float:
        return math.inf if self.rate else 0.0

    def _parts(self) -> Parts:
        return Parts(drift=self.rate)

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        return self.rate * dt


@dataclass(frozen=True)
class Killing(BernsteinFunction):
    r"""The Bernstein function :math:`\psi(x) = a 1_{x > 0}` of a single jump to infinity.

    The subordinator stays at 0 for an exponential time, and is infinite afterwards. In a
    `~mocopula.LevyFrailty`, all names that are still alive fail together at that time.

    Parameters
    ----------
    rate : float
        The rate :math:`a \ge 0` at which the jump arrives, per unit of time.

    See Also
    --------
    BernsteinFunction : The methods of every Bernstein function.
    Drift : The opposite extreme, under which names fail independently.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import bernstein as bf
    >>> model = mc.LevyFrailty(bf.Drift(0.02) + bf.Killing(0.01), dim=2)
    >>> print(f"{model.tie_probability():.4f}")
    0.2000
    """

    rate: float

    def __post_init__(self) -> None:
        self._store(rate=check_non_negative("rate", self.rate))

    def _value(self, x: FloatArray) -> FloatArray:
        return np.full(x.shape, self.rate)

    def _parts(self) -> Parts:
        return Parts(killing=self.rate)

    def _increments(self, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
        return np.where(rng.standard_exponential(len(dt)) < self.rate * dt, np.inf, 0.0)
