"""Bernstein functions from a user's own density."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.bernstein._base import BernsteinFunction
from mocopula.bernstein._mixing import Measure, from_density

_RANGE = (
    "it is evaluated from about 1e-78 to 1e78, so write it with expm1 and decaying exponentials"
)


@dataclass(frozen=True, repr=False)
class _FromDensity(BernsteinFunction):
    f: Callable[[Any], Any]
    _is_stieltjes: ClassVar[bool]

    def __post_init__(self) -> None:
        if not callable(self.f):
            raise TypeError(f"f must be callable, got {self.f!r:.80}")
        # Integrates once, so that a density that gives no Bernstein function fails here.
        if self._unit_value == 0:
            raise ValueError("f is zero wherever it was evaluated")

    def _call(self, points: FloatArray) -> FloatArray:
        try:
            values = np.array(self.f(points.copy()), dtype=float)
        except (TypeError, ValueError):
            # It may take one number at a time.
            try:
                values = np.array([self.f(point) for point in points], dtype=float)
            except ArithmeticError as error:
                raise ValueError(f"f failed with {error!r}; {_RANGE}") from error
        if values.shape != points.shape:
            raise TypeError(f"f must return one value for each point, got shape {values.shape}")
        return values

    def _density(self, points: FloatArray) -> FloatArray:
        values = self._call(points)
        if (lost := np.isnan(values)).any():
            # A power times an exponential becomes inf * 0 long after it has vanished.
            low, high = self._call(np.array([1e-10, 1e10])) == 0
            values[lost & ((low & (points < 1e-10)) | (high & (points > 1e10)))] = 0
        bad = ~(values >= 0) | (values == np.inf)
        if bad.any():
            raise ValueError(
                f"f must be finite and not negative, got f({points[bad][0]:.6g}) = {values[bad][0]}"
                f"; {_RANGE}"
            )
        return values

    def _measure(self) -> Measure:
        return from_density(self._density, is_stieltjes=self._is_stieltjes)


@dataclass(frozen=True, repr=False)
class FromLevyDensity(_FromDensity):
    r"""The function :math:`\psi(x) = \int_0^\infty (1 - e^{-xu}) f(u) \, du`.

    Parameters
    ----------
    f : callable
        The Lévy density, from an array to an array. It may jump, but may have no pole except at
        zero, and no peak narrower than 1 % of its position. A heavy tail must be a power.
        It is evaluated from about 1e-78 to 1e78, so write ``expm1(u)``, not ``exp(u) - 1``.

    Examples
    --------
    >>> import numpy as np
    >>> from mocopula import bernstein as bf
    >>> print(f"{bf.FromLevyDensity(lambda u: np.exp(-u) / u)(1.0):.12f}")
    0.693147180560
    """

    _is_stieltjes = False

    def _levy_density(self, jump: FloatArray) -> FloatArray:
        return self._density(jump)


@dataclass(frozen=True, repr=False)
class FromStieltjesDensity(_FromDensity):
    r"""The function :math:`\psi(x) = \int_0^\infty \frac{x}{x + u} f(u) \, du`.

    Parameters
    ----------
    f : callable
        The Stieltjes density, under the conditions of `FromLevyDensity`.
    """

    _is_stieltjes = True

    def _stieltjes_density(self, x: FloatArray) -> FloatArray:
        return self._density(x)

    def _levy_density(self, jump: FloatArray) -> FloatArray:
        def kernel(size: float, points: FloatArray, weights: FloatArray) -> FloatArray:
            return (weights * (points * np.exp(-size * points)))[:, None]

        measure = self._measure()
        return np.array([measure.integrate(partial(kernel, u), 1 / u, 1 / u, 1)[0] for u in jump])
