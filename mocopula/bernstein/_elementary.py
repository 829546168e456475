"""The subordinators without ordinary jumps."""

import math
from dataclasses import dataclass

import numpy as np

from mocopula._numerics.arrays import FloatArray, product
from mocopula.bernstein._base import BernsteinFunction, Parts
from mocopula.core._checks import check_non_negative


@dataclass(frozen=True)
class Drift(BernsteinFunction):
    r"""A linear clock, :math:`\psi(x) = b x`, under which names fail independently.

    Parameters
    ----------
    rate : float
        The slope :math:`b \ge 0`.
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
    r"""One jump to infinity, :math:`\psi(x) = a 1_{x > 0}`, at which all names fail.

    Parameters
    ----------
    rate : float
        The rate :math:`a \ge 0` at which it arrives.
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
