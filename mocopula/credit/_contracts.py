"""What every contract shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import check_integer, check_number
from mocopula.core._frozen import Frozen
from mocopula.credit._curve import warn_unless_fractions
from mocopula.credit._defaults import Defaults
from mocopula.credit._portfolio import Portfolio

#: Maps times to discount factors. Legs are linear in it, so its derivative gives theirs.
Discount = Callable[[FloatArray], FloatArray]


def check_maturity(maturity: Any) -> float:
    """Return a maturity in years."""
    return check_number("maturity", maturity, 0, 1000, "(]")


class Contract(Frozen, ABC):
    """Two legs: payments for defaults, and payments that defaults end."""

    maturity: float

    @property
    def _spread(self) -> float | None:
        """The running spread, if this is a swap."""
        return getattr(self, "spread", None)

    @property
    def _mix(self) -> FloatArray:
        """The value as a combination of the legs."""
        return np.array([1.0, 1.0 if self._spread is None else -self._spread])

    def _check_premiums(self) -> None:
        swap: Any = self
        self._store(
            maturity=check_maturity(self.maturity),
            spread=check_number("spread", swap.spread),
            frequency=check_integer("frequency", swap.frequency, 1, 366),
        )
        warn_unless_fractions("spread", swap.spread, stacklevel=4)

    @property
    def _room(self) -> float:
        """How far the maturity can come forward."""
        return self.maturity

    def _jumps_at_ties(self, portfolio: Portfolio) -> bool:
        """Tell whether the value depends on the order of defaults that are all but simultaneous."""
        return False

    @abstractmethod
    def _shortened(self, years: float) -> Self: ...

    @abstractmethod
    def _least_defaults(self, portfolio: Portfolio) -> int:
        """Return how many names must default before any payment changes."""

    @abstractmethod
    def _undisturbed(self, discount: Discount) -> FloatArray:
        """Return the legs if no default matters."""

    @abstractmethod
    def _largest_change(self, portfolio: Portfolio, discount: Discount) -> FloatArray:
        """Return how far defaults can move each leg."""

    @abstractmethod
    def _changes(self, defaults: Defaults, portfolio: Portfolio, discount: Discount) -> FloatArray:
        """Return what each scenario adds to the undisturbed legs, in shape ``(n, 2)``."""
