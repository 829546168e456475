"""A number that knows its error."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from mocopula.core._checks import check_array


class Estimate(float):
    """A float that also carries its error, and says whether it was simulated.

    Use it like any float. Arithmetic on it gives plain floats, without an error.

    Parameters
    ----------
    value : float
        The number itself.
    error : float, default 0.0
        The error, not negative and in the unit of `value`. It is a standard error if
        `simulated` is True. Otherwise it is the estimated error of a numerical method, or 0 for
        a closed form.
    simulated : bool, default False
        Whether the value comes from random draws.

    See Also
    --------
    EstimateArray, monte_carlo

    Notes
    -----
    For the package's results, the true value lies within ``error`` of an exact figure, and within
    about four times ``error`` of a simulated one.

    Examples
    --------
    >>> import mocopula as mc
    >>> price = mc.Estimate(9.5, 0.031, simulated=True)
    >>> price
    Estimate(9.5, error=0.031, simulated=True)
    >>> price.error, 2 * price
    (0.031, 19.0)
    """

    __slots__ = ("_error", "_simulated")
    _error: float
    _simulated: bool

    def __new__(cls, value: float, error: float = 0.0, simulated: bool = False) -> Self:
        if not error >= 0:
            raise ValueError(f"error must be zero or more, got {error!r}")
        estimate = super().__new__(cls, value)
        estimate._error, estimate._simulated = float(error), bool(simulated)
        return estimate

    @property
    def error(self) -> float:
        """The standard error if simulated, or else the numerical error, in the value's unit."""
        return self._error

    @property
    def simulated(self) -> bool:
        """Whether the value comes from random draws."""
        return self._simulated

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimate, (float(self), self.error, self.simulated)

    def __str__(self) -> str:
        return repr(float(self))

    def __repr__(self) -> str:
        if not (self.error or self.simulated):
            return str(self)
        return f"Estimate({float(self)!r}, error={self.error:.2g}, simulated={self.simulated})"


class EstimateArray(np.ndarray):
    """A read-only NumPy array of floats, each of which carries its error.

    Indexing gives an `Estimate` for one entry, and an `EstimateArray` for several. Arithmetic
    gives plain arrays. Operations such as ``reshape`` and ``copy`` drop the errors, and leave
    ``error`` as None.

    Parameters
    ----------
    values : array_like
        The numbers.
    error : float or array_like
        The error of each number, which must broadcast to the shape of `values`. It is a standard
        error if `simulated` is True, and otherwise the estimated error of a numerical method.
    simulated : bool, default False
        Whether the values come from random draws.

    See Also
    --------
    Estimate

    Examples
    --------
    >>> import mocopula as mc
    >>> figures = mc.EstimateArray([1.5, 2.5], [0.1, 0.2], simulated=True)
    >>> figures.error
    array([0.1, 0.2])
    >>> figures[1]
    Estimate(2.5, error=0.2, simulated=True)
    """

    error: Any
    """The error of each entry, in the shape and the unit of the values."""
    simulated: bool
    """Whether the values come from random draws."""

    def __new__(cls, values: ArrayLike, error: ArrayLike, simulated: bool = False) -> Any:
        array = np.array(values, dtype=float).view(cls)
        array.error = np.broadcast_to(np.array(error, dtype=float), array.shape)
        array.simulated, array.flags.writeable = bool(simulated), False
        return array

    def __array_finalize__(self, source: Any) -> None:
        # A reshaped or sorted copy no longer knows which error belongs where.
        self.error, self.simulated = None, getattr(source, "simulated", False)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __getitem__(self, key: Any) -> Any:
        part = np.asarray(self)[key]
        if self.error is None:
            return part
        return estimates(part, self.error[key], self.simulated)

    def __reduce_ex__(self, protocol: Any) -> Any:
        if self.error is None:
            return np.asarray(self).__reduce__()
        return EstimateArray, (np.asarray(self), self.error, self.simulated)

    def __repr__(self) -> str:
        return np.array_repr(np.asarray(self))

    def __str__(self) -> str:
        return str(np.asarray(self))


def estimates(values: Any, errors: Any, simulated: bool = False) -> Any:
    """Return an `Estimate` for a number, and an `EstimateArray` for an array."""
    return (EstimateArray if np.ndim(values) else Estimate)(values, errors, simulated)


def for_each(name: str, values: Any, figure: Callable[[Any], Any]) -> Any:
    """Return a figure at one value, or an `EstimateArray` whose leading axes are an array's."""
    if not np.ndim(values):
        return figure(values)
    array = check_array(name, values)
    figures = [figure(value) for value in array.ravel().tolist()]
    shape = (*array.shape, *np.shape(figures)[1:])
    errors = np.reshape([each.error for each in figures], shape)
    return EstimateArray(np.reshape(figures, shape), errors, any(x.simulated for x in figures))


class TailDependence(NamedTuple):
    """The coefficients of tail dependence of two names, as a named tuple.

    Parameters
    ----------
    lower : float
        The dependence among very early failures, from 0 to 1.
    upper : float
        The dependence among very late failures, from 0 to 1.

    See Also
    --------
    DependenceModel.tail_dependence : The method that returns it, with the definitions.

    Examples
    --------
    >>> import mocopula as mc
    >>> lower, upper = mc.GumbelCopula(2.0).tail_dependence()
    >>> print(f"{lower:.4f} {upper:.4f}")
    0.0000 0.5858
    """

    lower: float
    """The limiting probability that one name fails very early, given that the other does."""
    upper: float
    """The limiting probability that one name fails very late, given that the other does."""


def with_error(estimate: Estimate) -> str:
    """Show two digits of the error in brackets, and the value to the same place."""
    if not 1e-9 * abs(estimate) < estimate.error < math.inf:
        value = np.format_float_positional(estimate, 6, fractional=False, trim="-")
        return f"{value} ({0 if estimate.error < math.inf else math.inf})"
    places = 1 - math.floor(math.log10(estimate.error))
    value, error = (f"{round(x, places):.{max(places, 0)}f}" for x in (estimate, estimate.error))
    return f"{value} ({error})"
