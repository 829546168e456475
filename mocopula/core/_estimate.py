"""A number that knows its error."""

from typing import Any, NamedTuple


class Estimate(float):
    """A float with an error attached. Arithmetic on it gives plain floats.

    Parameters
    ----------
    value : float
        The number itself.
    error : float
        A standard error if `simulated`; otherwise the estimated error of a numerical method,
        or 0 for a closed form.
    simulated : bool
        Whether the value comes from random draws.

    Examples
    --------
    >>> from mocopula import Estimate
    >>> Estimate(9.8123, 0.031, simulated=True)
    Estimate(9.8123, error=0.031, simulated=True)
    """

    __slots__ = ("_error", "_simulated")
    _error: float
    _simulated: bool

    def __new__(cls, value: float, error: float = 0.0, simulated: bool = False) -> "Estimate":
        if not error >= 0:
            raise ValueError(f"error must be zero or more, got {error!r}")
        estimate = super().__new__(cls, value)
        estimate._error, estimate._simulated = float(error), bool(simulated)
        return estimate

    @property
    def error(self) -> float:
        """The standard error, or the numerical method's estimate of its error."""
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


class TailDependence(NamedTuple):
    """The tail-dependence coefficients of a pair."""

    lower: float
    """The limit of P(both fail early | one does)."""
    upper: float
    """The limit of P(both fail late | one does)."""
