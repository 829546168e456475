"""What every contract shares."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import NoExactMethodError, check_integer, check_number
from mocopula.core._frozen import Frozen
from mocopula.credit._contracts.cash_flows import CashFlows
from mocopula.credit._curve import DiscountCurve, warn_unless_fractions
from mocopula.credit._portfolio import Portfolio
from mocopula.credit._schedule import check_accrual, premium_dates

#: Maps times to discount factors. Legs are linear in it, so its derivative gives theirs.
Discount = Callable[[FloatArray], FloatArray]


def check_maturity(maturity: Any) -> float:
    """Return a maturity in years."""
    return check_number("maturity", maturity, 0, 1000, "(]")


class Contract(Frozen, ABC):
    """A contract states its cash flows, and the engines value them."""

    maturity: float
    """The time to maturity, in years."""

    @abstractmethod
    def _cash_flows(self, portfolio: Portfolio, discount: Discount) -> CashFlows:
        """Return the two legs, which must be linear in `discount`."""

    def _cash_flows_by_maturity(self, portfolio: Portfolio, curve: DiscountCurve) -> CashFlows:
        """Return the legs' derivatives by the maturity, from below, for fixed defaults."""
        raise NoExactMethodError(
            f"{type(self).__name__} has no _cash_flows_by_maturity, so this derivative is not exact"
        )

    @property
    def _spread(self) -> float | None:
        """The running spread, if this is a swap."""
        return getattr(self, "spread", None)

    @property
    def _leg_weights(self) -> FloatArray:
        """The value as a combination of the legs."""
        return np.array([1.0, 1.0 if self._spread is None else -self._spread])

    @property
    def _most_shortening(self) -> float:
        """How far the maturity can come forward."""
        return self.maturity

    def _shortened(self, years: float) -> Self:
        return replace(self, maturity=self.maturity - years)  # type: ignore[type-var]


class Swap(Contract):
    """A contract whose second leg is a running premium of 1."""

    spread: float
    frequency: int
    accrual: float = 1.0

    def _check_premiums(self) -> None:
        self._store(
            maturity=check_maturity(self.maturity),
            spread=check_number("spread", self.spread),
            frequency=check_integer("frequency", self.frequency, 1, 366),
            accrual=check_accrual(self.accrual),
        )
        warn_unless_fractions("spread", self.spread, stacklevel=4)

    @cached_property
    def _dates(self) -> FloatArray:
        return premium_dates(self.maturity, self.frequency)

    def _premiums(self, discount: Discount) -> FloatArray:
        """Return the value of each period's premium."""
        return self.accrual * np.diff(self._dates) * discount(self._dates[1:])

    def _premiums_by_maturity(self, curve: DiscountCurve) -> FloatArray:
        # All dates move, and so only the first period grows.
        derivatives = self._premiums(curve._derivative)
        derivatives[0] += self.accrual * curve._factor(self._dates[1:2])[0]
        return derivatives
