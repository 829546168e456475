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
    r"""The Bernstein function of a pure-jump subordinator with a Lévy density of your own.

    The function is :math:`\psi(x) = \int_0^\infty (1 - e^{-xu}) f(u) \, du`, computed by numerical
    integration. It is finite if :math:`\min(u, 1) f(u)` is integrable [1]_.

    Parameters
    ----------
    f : callable
        The Lévy density. It maps an array of positive jump sizes to an array of finite values
        that are not negative. A function of a single number also works, but more slowly.

    Raises
    ------
    ValueError
        If `f` is negative, infinite or zero everywhere, or if the integral cannot be computed.

    See Also
    --------
    BernsteinFunction : The methods of every Bernstein function.
    FromStieltjesDensity
    CompoundPoisson : An alternative that can draw increments, if `f` has a finite integral.

    Notes
    -----
    The density may be discontinuous. It must have no pole except at zero, and no peak narrower
    than 1 % of its position. If its tail is heavy, it must decay like a power. It is evaluated
    from about 1e-78 to 1e78, so write it in a form that stays accurate there: for example, with
    ``np.expm1(u)`` in place of ``np.exp(u) - 1``.

    A density alone gives no exact increments, so `~BernsteinFunction.sample_increments` raises
    `~mocopula.NoExactMethodError`.

    References
    ----------
    .. [1] R. L. Schilling, R. Song and Z. Vondracek, *Bernstein Functions*, 2nd edition,
       De Gruyter, 2012.

    Examples
    --------
    The Lévy density of the gamma process gives :math:`\psi(x) = \log(1 + x)`:

    >>> import numpy as np
    >>> from mocopula import bernstein as bf
    >>> psi = bf.FromLevyDensity(lambda u: np.exp(-u) / u)
    >>> print(f"{psi(1.0):.9f}")
    0.693147181
    """

    _is_stieltjes = False

    def _levy_density(self, jump: FloatArray) -> FloatArray:
        return self._density(jump)


@dataclass(frozen=True, repr=False)
class FromStieltjesDensity(_FromDensity):
    r"""The complete Bernstein function with a Stieltjes density of your own.

    The function is :math:`\psi(x) = \int_0^\infty \frac{x}{x + u} f(u) \, du`, computed by
    numerical integration. It is finite if :math:`f(u) / (1 + u)` is integrable [1]_.

    Parameters
    ----------
    f : callable
        The Stieltjes density. It maps an array of positive numbers to an array of finite values
        that are not negative. A function of a single number also works, but more slowly.

    Raises
    ------
    ValueError
        If `f` is negative, infinite or zero everywhere, or if the integral cannot be computed.

    See Also
    --------
    BernsteinFunction : The methods of every Bernstein function.
    FromLevyDensity

    Notes
    -----
    The density may be discontinuous. It must have no pole except at zero, and no peak narrower
    than 1 % of its position. If its tail is heavy, it must decay like a power. It is evaluated
    from about 1e-78 to 1e78, so write it in a form that stays accurate there.

    A density alone gives no exact increments, so `~BernsteinFunction.sample_increments` raises
    `~mocopula.NoExactMethodError`.

    References
    ----------
    .. [1] R. L. Schilling, R. Song and Z. Vondracek, *Bernstein Functions*, 2nd edition,
       De Gruyter, 2012.

    Examples
    --------
    This density gives :math:`\psi(x) = \sqrt{x}`:

    >>> import numpy as np
    >>> from mocopula import bernstein as bf
    >>> psi = bf.FromStieltjesDensity(lambda u: 1 / (np.pi * np.sqrt(u)))
    >>> print(f"{psi(4.0):.6f}")
    2.000000
    """

    _is_stieltjes = True

    def _stieltjes_density(self, x: FloatArray) -> FloatArray:
        return self._density(x)

    def _levy_density(self, jump: FloatArray) -> FloatArray:
        def kernel(size: float, points: FloatArray, weights: FloatArray) -> FloatArray:
            return (weights * (points * np.exp(-size * points)))[:, None]

        measure = self._measure()
        return np.array([measure.integrate(partial(kernel, u), 1 / u, 1 / u, 1)[0] for u in jump])
