"""Contracts on the time of the m-th default."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from mocopula._numerics.arrays import FloatArray, read_only
from mocopula._tables.labels import aligned
from mocopula.core import _checks
from mocopula.credit._bootstrap import premium_dates
from mocopula.credit._contracts import Contract, Discount, check_maturity
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._defaults import Defaults
from mocopula.credit._portfolio import Portfolio


class Leg(NamedTuple):
    """Today's value if the rank is reached at each time up to maturity, and if it is not."""

    at_default: Callable[[FloatArray], FloatArray]
    otherwise: float = 0.0

    def change(self, times: FloatArray) -> FloatArray:
        return self.at_default(times) - self.otherwise


_NOTHING = Leg(np.zeros_like)


def _while_alive(dates: FloatArray, values: FloatArray) -> Leg:
    """Return the leg of payments that a default on or before their date cancels."""
    paid = np.append(0, np.cumsum(values))
    return Leg(lambda times: paid[np.searchsorted(dates[:-1], times)], paid[-1])


class RankedContract(Contract):
    """The first leg is multiplied by an amount of the name whose default has the rank."""

    rank: int

    @abstractmethod
    def _legs(self, discount: Discount) -> tuple[Leg, Leg]: ...

    @abstractmethod
    def _legs_by_maturity(self, curve: DiscountCurve) -> tuple[Leg, Leg]:
        """Return the derivatives of the legs by the maturity, from below."""

    @property
    @abstractmethod
    def _breaks(self) -> FloatArray:
        """The times at which quadrature is to split the legs."""

    @property
    def _schedule(self) -> Hashable:
        """Contracts with equal schedules have equal legs."""
        return id(self)

    def _amounts(self, portfolio: Portfolio) -> FloatArray:
        return np.ones(len(portfolio))

    def _jumps_at_ties(self, portfolio: Portfolio) -> bool:
        return bool(np.ptp(self._amounts(portfolio)))

    def _shortened(self, years: float) -> Self:
        return replace(self, maturity=self.maturity - years)  # type: ignore[type-var]

    def _least_defaults(self, portfolio: Portfolio) -> int:
        return self.rank

    def _undisturbed(self, discount: Discount) -> FloatArray:
        return np.array([leg.otherwise for leg in self._legs(discount)])

    def _largest_change(self, portfolio: Portfolio, discount: Discount) -> FloatArray:
        times = np.linspace(0, self.maturity, 257)[1:]
        largest = [np.abs(leg.change(times)).max() for leg in self._legs(discount)]
        return np.array(largest) * [self._amounts(portfolio).max(), 1]

    def _changes(self, defaults: Defaults, portfolio: Portfolio, discount: Discount) -> FloatArray:
        rows, times, amounts = defaults.at_rank(self.rank, self.maturity, self._amounts(portfolio))
        changes = np.zeros((len(defaults), 2))
        if len(rows):
            first, second = self._legs(discount)
            changes[rows, 0], changes[rows, 1] = amounts * first.change(times), second.change(times)
        return changes


@dataclass(frozen=True)
class NthToDefault(RankedContract):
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
    """

    rank: int
    maturity: float
    spread: float = 0.0
    frequency: int = 4

    def __post_init__(self) -> None:
        self._store(rank=_checks.check_integer("rank", self.rank, 1))
        self._check_premiums()

    @property
    def _schedule(self) -> Hashable:
        return self.maturity, self.frequency

    def _amounts(self, portfolio: Portfolio) -> FloatArray:
        return portfolio._shares * len(portfolio) * (1 - portfolio.recovery)

    @property
    def _breaks(self) -> FloatArray:
        return self._dates[1:]

    @cached_property
    def _dates(self) -> FloatArray:
        return premium_dates(self.maturity, self.frequency)

    def _legs(self, discount: Discount) -> tuple[Leg, Leg]:
        dates = self._dates
        paid = _while_alive(dates[1:], np.diff(dates) * discount(dates[1:]))

        def with_accrual(times: FloatArray) -> FloatArray:
            starts = dates[np.searchsorted(dates[1:-1], times)]
            return paid.at_default(times) + (times - starts) * discount(times)

        return Leg(discount), Leg(with_accrual, paid.otherwise)

    def _legs_by_maturity(self, curve: DiscountCurve) -> tuple[Leg, Leg]:
        # All dates move, and so only the first period grows.
        dates = self._dates
        values = np.diff(dates) * curve._slope(dates[1:])
        values[0] += curve._factor(dates[1:2])[0]
        paid = _while_alive(dates[1:], values)

        def with_accrual(times: FloatArray) -> FloatArray:
            return paid.at_default(times) - (times > dates[1]) * curve._factor(times)

        return _NOTHING, Leg(with_accrual, paid.otherwise)


@dataclass(frozen=True, eq=False, repr=False)
class CreditLinkedNote(RankedContract):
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

    def _amounts(self, portfolio: Portfolio) -> FloatArray:
        return self.principal * portfolio.recovery

    @property
    def _breaks(self) -> FloatArray:
        return self.times

    @property
    def _room(self) -> float:
        return float(np.diff(self.times, prepend=0)[-1])

    def _shortened(self, years: float) -> Self:
        return replace(self, times=np.append(self.times[:-1], self.maturity - years))

    @property
    def _payments(self) -> FloatArray:
        return self.coupons + self.principal * (self.times == self.maturity)

    def _legs(self, discount: Discount) -> tuple[Leg, Leg]:
        return Leg(discount), _while_alive(self.times, self._payments * discount(self.times))

    def _legs_by_maturity(self, curve: DiscountCurve) -> tuple[Leg, Leg]:
        return _NOTHING, Leg(np.zeros_like, self._payments[-1] * curve._slope(self.times)[-1])


@dataclass(frozen=True)
class RankedClaim(RankedContract):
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

    @property
    def _schedule(self) -> Hashable:
        return self.maturity, id(self.payoff), self.otherwise

    @property
    def _breaks(self) -> FloatArray:
        # So that the nodes between them are less than a day apart.
        return np.arange(1, 20 * self.maturity) / 20

    def _paid(self, times: FloatArray) -> FloatArray:
        amounts = _checks.evaluate("payoff", self.payoff, times)
        if not (good := np.isfinite(amounts)).all():
            raise ValueError(f"payoff must be finite, got {amounts[~good][0]} at {times[~good][0]}")
        return amounts

    def _at_maturity(self, discount: Discount) -> Leg:
        return Leg(np.zeros_like, self.otherwise * discount(np.array([self.maturity]))[0])

    def _legs(self, discount: Discount) -> tuple[Leg, Leg]:
        return Leg(lambda times: self._paid(times) * discount(times)), self._at_maturity(discount)

    def _legs_by_maturity(self, curve: DiscountCurve) -> tuple[Leg, Leg]:
        return _NOTHING, self._at_maturity(curve._slope)
