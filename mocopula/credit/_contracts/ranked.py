"""Contracts on the time of the m-th default."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from mocopula._numerics.arrays import FloatArray, read_only
from mocopula._tables.labels import aligned
from mocopula.core import _checks
from mocopula.credit._contracts.base import Contract, Discount, Swap, check_maturity
from mocopula.credit._contracts.cash_flows import AtDefault, Leg
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._portfolio import Portfolio


def _while_alive(dates: FloatArray, values: FloatArray) -> Leg:
    """Return the leg of payments that a default on or before their date cancels."""
    paid = np.append(0, np.cumsum(values))
    return Leg(lambda times: paid[np.searchsorted(dates[:-1], times)], paid[-1])


@dataclass(frozen=True)
class NthToDefault(Swap):
    """A swap that pays the loss of the name whose default has the given rank.

    The loss and the accrued premium are paid at default. Figures are per unit of the portfolio's
    mean notional, and to the buyer of protection.

    Parameters
    ----------
    rank : int
        1 for the first default.
    maturity : float
        In years.
    spread : float
        The running premium, as a fraction a year.
    frequency : int
        Premium payments a year. Their dates count back from maturity.
    accrual : float
        The premium that a spread of 1 earns in a year. ``365 / 360`` gives Act/360.
    """

    rank: int
    maturity: float
    spread: float = 0.0
    frequency: int = 4
    accrual: float = 1.0

    def __post_init__(self) -> None:
        self._store(rank=_checks.check_integer("rank", self.rank, 1))
        self._check_premiums()

    def _with_legs(self, portfolio: Portfolio, *legs: Leg) -> AtDefault:
        losses = portfolio._shares * len(portfolio) * (1 - portfolio.recovery)
        key = type(self), self.maturity, self.frequency, self.accrual
        return AtDefault(self.rank, self.maturity, legs, losses, self._dates[1:], key)

    def _cash_flows(self, portfolio: Portfolio, discount: Discount) -> AtDefault:
        dates = self._dates
        paid = _while_alive(dates[1:], self._premiums(discount))

        def with_accrual(times: FloatArray) -> FloatArray:
            starts = dates[np.searchsorted(dates[1:-1], times)]
            return paid.at_default(times) + self.accrual * (times - starts) * discount(times)

        return self._with_legs(portfolio, Leg(discount), Leg(with_accrual, paid.otherwise))

    def _cash_flows_by_maturity(self, portfolio: Portfolio, curve: DiscountCurve) -> AtDefault:
        paid = _while_alive(self._dates[1:], self._premiums_by_maturity(curve))

        def with_accrual(times: FloatArray) -> FloatArray:
            shorter = self.accrual * (times > self._dates[1])
            return paid.at_default(times) - shorter * curve._factor(times)

        return self._with_legs(portfolio, Leg(), Leg(with_accrual, paid.otherwise))


@dataclass(frozen=True, eq=False, repr=False)
class CreditLinkedNote(Contract):
    """A bond that ends at the default with the given rank, and then pays that name's recovery.

    No accrued coupon is paid. The value is to the holder.

    Parameters
    ----------
    times : array_like
        The coupon dates in years, ascending. The last is the maturity.
    coupons : array_like
        The amount at each date, or one for all.
    principal : float
        Paid at maturity. At the default, it is paid times the name's recovery rate.
    rank : int
        1 for the first default.
    """

    times: Any
    coupons: Any
    principal: float
    rank: int = 1

    def __post_init__(self) -> None:
        times, coupons = aligned(times=self.times, coupons=self.coupons)
        times = _checks.check_grid(np.atleast_1d(times))
        coupons = _checks.check_array("coupons", coupons, finite=True)
        if coupons.shape not in ((), times.shape):
            raise ValueError(f"coupons must be one for all or {len(times)}, got {coupons.shape}")
        _checks.check_positive("the first of times", times[0])
        self._store(
            times=read_only(times),
            coupons=read_only(np.broadcast_to(coupons, times.shape)),
            principal=_checks.check_non_negative("principal", self.principal),
            rank=_checks.check_integer("rank", self.rank, 1),
            maturity=check_maturity(times[-1]),
        )

    @property
    def _most_shortening(self) -> float:
        return float(np.diff(self.times, prepend=0)[-1])

    def _shortened(self, years: float) -> Self:
        return replace(self, times=np.append(self.times[:-1], self.maturity - years))

    @property
    def _payments(self) -> FloatArray:
        return self.coupons + self.principal * (self.times == self.maturity)

    def _with_legs(self, portfolio: Portfolio, *legs: Leg) -> AtDefault:
        recovered = self.principal * portfolio.recovery
        return AtDefault(self.rank, self.maturity, legs, recovered, self.times, id(self))

    def _cash_flows(self, portfolio: Portfolio, discount: Discount) -> AtDefault:
        paid = _while_alive(self.times, self._payments * discount(self.times))
        return self._with_legs(portfolio, Leg(discount), paid)

    def _cash_flows_by_maturity(self, portfolio: Portfolio, curve: DiscountCurve) -> AtDefault:
        last = self._payments[-1] * curve._derivative(self.times)[-1]
        return self._with_legs(portfolio, Leg(), Leg(otherwise=last))


@dataclass(frozen=True)
class RankedClaim(Contract):
    """Pays a function of the time of the default with the given rank, at that time.

    Parameters
    ----------
    rank : int
        1 for the first default.
    maturity : float
        In years.
    payoff : callable
        From an array of times to the amounts, before discounting. It must be bounded, and may jump.
        An exact price may miss a feature that lasts less than a day.
    otherwise : float
        Paid at maturity if the rank is not reached by then.
    """

    rank: int
    maturity: float
    payoff: Callable[[FloatArray], Any]
    otherwise: float = 0.0

    def __post_init__(self) -> None:
        self._store(
            rank=_checks.check_integer("rank", self.rank, 1),
            maturity=check_maturity(self.maturity),
            otherwise=_checks.check_number("otherwise", self.otherwise),
        )
        self._paid(self.maturity * np.array([0.5, 1]))

    def _paid(self, times: FloatArray) -> FloatArray:
        amounts = _checks.evaluate("payoff", self.payoff, times)
        if not (good := np.isfinite(amounts)).all():
            raise ValueError(f"payoff must be finite, got {amounts[~good][0]} at {times[~good][0]}")
        return amounts

    def _with_payment(self, portfolio: Portfolio, payment: Leg, discount: Discount) -> AtDefault:
        legs = payment, Leg(otherwise=self.otherwise * discount(np.array([self.maturity]))[0])
        # So that the nodes between them are less than a day apart.
        breaks = np.arange(1, 20 * self.maturity) / 20
        key = type(self), self.maturity, id(self.payoff), self.otherwise
        return AtDefault(self.rank, self.maturity, legs, np.ones(len(portfolio)), breaks, key)

    def _cash_flows(self, portfolio: Portfolio, discount: Discount) -> AtDefault:
        payment = Leg(lambda times: self._paid(times) * discount(times))
        return self._with_payment(portfolio, payment, discount)

    def _cash_flows_by_maturity(self, portfolio: Portfolio, curve: DiscountCurve) -> AtDefault:
        return self._with_payment(portfolio, Leg(), curve._derivative)
