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
    """A basket default swap that pays the loss of the name whose default has the given rank.

    The buyer of protection pays a running premium until that default or until maturity. At the
    default, the buyer receives the name's notional × (1 − recovery), and pays the accrued premium.
    Prices are per unit of the portfolio's mean notional, and to the buyer of protection.

    Parameters
    ----------
    rank : int
        The rank of the default that triggers the contract: 1 for the first, 2 for the second.
    maturity : float
        The time to maturity, in years.
    spread : float, default 0.0
        The running premium, as a fraction a year: 0.01 is 100 basis points.
    frequency : int, default 4
        The number of premium payments a year. Their dates count back from maturity, so a short
        period comes first.
    accrual : float, default 1.0
        The premium that a spread of 1 earns in a year, from 0.5 to 2. Use ``365 / 360`` for the
        Act/360 day count.

    See Also
    --------
    price : Value the swap.
    Tranche, CreditLinkedNote, RankedClaim

    Notes
    -----
    One shock can trigger several ranks at once. Names that default together are ranked at random.
    Names that the portfolio marks as ``defaulted`` have used up ranks, and a swap whose rank has
    passed is worth 0.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import credit
    >>> swap = credit.NthToDefault(rank=2, maturity=5)
    >>> book, model = credit.Portfolio(0.02, size=10), mc.from_kendall_tau("gamma", 0.4, 10)
    >>> print(f"{1e4 * credit.price(swap, book, model, discount=0.03).par_spread:.1f} bp")
    218.8 bp
    """

    rank: int
    """The rank of the default that triggers the contract: 1 for the first, 2 for the second."""
    maturity: float
    """The time to maturity, in years."""
    spread: float = 0.0
    """The running premium, as a fraction a year: 0.01 is 100 basis points."""
    frequency: int = 4
    """The number of premium payments a year."""
    accrual: float = 1.0
    """The premium that a spread of 1 earns in a year, from 0.5 to 2."""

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

    The holder receives the coupons and the principal as long as that default has not happened. No
    accrued coupon is paid at the default. Prices are to the holder, in the unit of the principal.

    Parameters
    ----------
    times : array_like of shape (m,)
        The coupon dates in years, positive and ascending, with shape ``(m,)``. The last is the
        maturity.
    coupons : float or array_like of shape (m,)
        The amount paid on each coupon date, in the unit of the principal. One number serves for all
        dates.
    principal : float
        The amount repaid at maturity. If the default comes first, the principal times the defaulted
        name's recovery rate is paid at that time.
    rank : int, default 1
        The rank of the default that ends the note: 1 for the first, 2 for the second.

    See Also
    --------
    price : Value the note.
    NthToDefault, RankedClaim

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import credit
    >>> note = credit.CreditLinkedNote(times=[1, 2, 3], coupons=5, principal=100)
    >>> book = credit.Portfolio(0.01, size=3)
    >>> print(f"{credit.price(note, book, mc.IndependenceCopula(3), discount=0.03).value:.2f}")
    100.14
    """

    times: Any
    """The coupon dates in years, positive and ascending, with shape ``(m,)``."""
    coupons: Any
    """The amount paid on each coupon date, in the unit of the principal."""
    principal: float
    """The amount repaid at maturity."""
    rank: int = 1
    """The rank of the default that ends the note: 1 for the first, 2 for the second."""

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
    """A claim that pays a function of the time of the default with the given rank, at that time.

    Prices are to the holder, in the unit of the payoff. Notionals and recoveries play no part.

    Parameters
    ----------
    rank : int
        The rank of the default that triggers the contract: 1 for the first, 2 for the second.
    maturity : float
        The time to maturity, in years.
    payoff : callable
        The function from an array of default times, in years, to the undiscounted amounts paid. It
        must be bounded, and may jump. An exact price may miss a feature of it that lasts less than
        a day.
    otherwise : float, default 0.0
        The amount paid at maturity if the rank has not been reached by then.

    See Also
    --------
    price : Value the claim.
    NthToDefault, CreditLinkedNote

    Examples
    --------
    Without discounting, a payment of 1 is worth the probability of a default by maturity:

    >>> import numpy as np
    >>> import mocopula as mc
    >>> from mocopula import credit
    >>> claim = credit.RankedClaim(rank=1, maturity=5, payoff=np.ones_like)
    >>> book = credit.Portfolio(0.02, size=10)
    >>> print(f"{credit.price(claim, book, mc.IndependenceCopula(10)).value:.4f}")
    0.6321
    """

    rank: int
    """The rank of the default that triggers the contract: 1 for the first, 2 for the second."""
    maturity: float
    """The time to maturity, in years."""
    payoff: Callable[[FloatArray], Any]
    """The function from an array of default times, in years, to the undiscounted amounts paid."""
    otherwise: float = 0.0
    """The amount paid at maturity if the rank has not been reached by then."""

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
