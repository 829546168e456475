"""The two kinds of cash flow that contracts state, and that engines value.

Each has two legs: payments for defaults, and payments that defaults end. Values are discounted.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mocopula._default_sets.trees.severities import Severities
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula.core._checks import check_integer

_SHARES = np.linspace(0, 1, 65)


class Defaults:
    """Simulated default times, with scenarios by row, and the summaries that contracts share."""

    def __init__(self, times: FloatArray, uniforms: FloatArray | None = None) -> None:
        """The uniforms, in the shape of the times, draw any random amounts."""
        self.times, self._uniforms = times, uniforms
        self._sums: dict[Hashable, FloatArray] = {}

    def __len__(self) -> int:
        return len(self.times)

    @cached_property
    def _ordered(self) -> FloatArray:
        return np.sort(self.times, axis=1)

    def at_rank(
        self, rank: int, maturity: float, amounts: FloatArray
    ) -> tuple[IndexArray, FloatArray, FloatArray | float]:
        """Return the rows that reach a rank in time, when they do, and that name's amount.

        Tied names are ranked at random, which averages their amounts.
        """
        rows = np.flatnonzero(self._ordered[:, rank - 1] <= maturity)
        times = self._ordered[rows, rank - 1]
        if (amounts == amounts[0]).all():
            return rows, np.maximum(times, 0), float(amounts[0])
        tied = self.times[rows] == times[:, None]
        return rows, np.maximum(times, 0), tied @ amounts / tied.sum(axis=1)

    def sums_by(self, dates: FloatArray, payment: "Payment") -> FloatArray:
        """Return the summed amounts of the names that have defaulted by each date."""
        key = dates.tobytes(), payment.amounts.tobytes(), payment.laws
        if key not in self._sums:
            rows, names = np.nonzero(self.times <= dates[-1])
            cells = rows * len(dates) + np.searchsorted(dates, self.times[rows, names])
            amounts = payment.amounts[names]
            if payment.severities is not None and self._uniforms is not None:
                amounts = payment.severities.draw(names, self._uniforms[rows, names])
            sums = np.bincount(cells, amounts, len(self) * len(dates))
            self._sums[key] = sums.reshape(len(self), len(dates)).cumsum(axis=1)
        return self._sums[key]


def _check_shape(name: str, array: FloatArray, shape: tuple[int, ...]) -> None:
    if getattr(array, "shape", None) != shape:
        raise ValueError(
            f"the cash flows' {name} must be an array of shape {shape}, got {array!r:.80}"
        )


class CashFlows(ABC):
    """What a simulation reads of any cash flows. Arrays have an entry for each leg."""

    #: The legs if no default matters.
    undisturbed: FloatArray
    #: How many names must default before any payment changes.
    least_defaults: int
    #: Whether the value depends on the order of defaults that are all but simultaneous.
    jumps_at_ties = False

    @abstractmethod
    def check(self, dim: int) -> None:
        """Refuse what the engines would misread, for a portfolio of so many names."""

    @abstractmethod
    def seasoned(self, defaulted: BoolArray) -> "CashFlows":
        """Return what is still to be paid on the other names, after these have defaulted."""

    @abstractmethod
    def largest_change(self) -> FloatArray:
        """Return how far defaults can move each leg."""

    @abstractmethod
    def changes(self, defaults: Defaults) -> FloatArray:
        """Return what each scenario adds to the undisturbed legs, in shape ``(n, 2)``."""


class Leg(NamedTuple):
    """Today's value if the rank is reached at each time up to maturity, and if it is not."""

    at_default: Callable[[FloatArray], FloatArray] = np.zeros_like
    otherwise: float = 0.0

    def change(self, times: FloatArray) -> FloatArray:
        return self.at_default(times) - self.otherwise


@dataclass(eq=False)
class AtDefault(CashFlows):
    """Payments that depend on when the default of one rank comes."""

    rank: int
    maturity: float
    legs: tuple[Leg, ...]
    #: For each name, the factor on the first leg if its default has the rank.
    amounts: FloatArray
    #: The times at which a leg may jump.
    breaks: FloatArray = field(default_factory=lambda: np.zeros(0))
    #: Contracts with one key have equal legs, and share their integrals.
    key: Hashable = field(default_factory=object)

    def __post_init__(self) -> None:
        self.undisturbed = np.array([leg.otherwise for leg in self.legs])
        self.least_defaults = self.rank
        self.jumps_at_ties = bool(np.ptp(self.amounts))

    def check(self, dim: int) -> None:
        if check_integer("rank", self.rank, 1) > dim:
            raise ValueError(f"rank is {self.rank}, but the portfolio has {dim} names")
        _check_shape("legs", self.undisturbed, (2,))
        _check_shape("amounts", self.amounts, (dim,))

    def seasoned(self, defaulted: BoolArray) -> "AtDefault":
        rank, amounts = self.rank - int(defaulted.sum()), self.amounts[~defaulted]
        if rank > 0:
            return replace(self, rank=rank, amounts=amounts)
        return AtDefault(1, self.maturity, (Leg(), Leg()), 0 * amounts)

    def largest_change(self) -> FloatArray:
        times = np.linspace(0, self.maturity, 257)[1:]
        largest = [np.abs(leg.change(times)).max() for leg in self.legs]
        return np.array(largest) * [np.abs(self.amounts).max(), 1]

    def changes(self, defaults: Defaults) -> FloatArray:
        rows, times, amounts = defaults.at_rank(self.rank, self.maturity, self.amounts)
        changes = np.zeros((len(defaults), 2))
        if len(rows):
            first, second = self.legs
            changes[rows, 0], changes[rows, 1] = amounts * first.change(times), second.change(times)
        return changes


class Payment(NamedTuple):
    """A function of the summed amounts of the names that have defaulted, paid on each date."""

    #: For each name, and not negative.
    amounts: FloatArray
    #: Monotone, and 0 at 0. Contracts share the work for functions that compare equal.
    function: Callable[[FloatArray], FloatArray]
    #: What one unit of the function on each date adds to each leg, in shape ``(2, dates)``.
    weights: FloatArray
    #: If the amounts are only the means of random ones.
    severities: Severities | None = None
    #: What one unit adds to each leg if it is there from the start. By default the first leg has
    #: paid for it already, and the second feels it on every date.
    settled: FloatArray | None = None

    @property
    def largest(self) -> FloatArray:
        """The most that each name can add."""
        return self.amounts if self.severities is None else self.severities.scales

    @property
    def laws(self) -> Hashable:
        return self.severities and self.severities.laws


@dataclass(frozen=True)
class _Beyond:
    """What a function gains beyond a start."""

    function: Callable[[FloatArray], FloatArray]
    start: float

    def __call__(self, sums: FloatArray) -> FloatArray:
        return 1.0 * self.function(self.start + sums) - self.function(np.array([self.start]))


@dataclass(eq=False)
class OnDates(CashFlows):
    """Payments that depend on who has defaulted by each of some ascending dates."""

    dates: FloatArray
    payments: list[Payment]
    undisturbed: FloatArray = field(default_factory=lambda: np.zeros(2))
    #: The check takes a third of a fast price, so a contract that is sure to pass may waive it.
    needs_check: bool = True

    def check(self, dim: int) -> None:
        if not self.needs_check:
            return
        _check_shape("undisturbed", self.undisturbed, (2,))
        if not (self.payments and np.diff(self.dates, prepend=0).min() > 0):
            raise ValueError("cash flows need a payment, and dates that are positive and ascending")
        for amounts, function, weights, *_ in self.payments:
            _check_shape("amounts", amounts, (dim,))
            _check_shape("weights", weights, (2, len(self.dates)))
            sums = np.cumsum(np.sort(amounts))
            paid = function(np.sort(np.concatenate([sums, sums[-1] * _SHARES])))
            steps = np.diff(paid * 1.0)
            if amounts.min() < 0 or paid[0] or steps.min() < 0 < steps.max():
                raise ValueError(
                    "a payment needs amounts that are not negative, and a function that is "
                    "monotone and 0 at 0; write any other as the sum of several payments"
                )

    @cached_property
    def least_defaults(self) -> int:  # type: ignore[override]
        worst = [each.function(np.cumsum(-np.sort(-each.largest))) for each in self.payments]
        return 1 + int(np.count_nonzero(~np.any(worst, axis=0)[:-1]))

    def seasoned(self, defaulted: BoolArray) -> "OnDates":
        payments, undisturbed = [], self.undisturbed
        for amounts, function, weights, severities, settled in self.payments:
            start = amounts[defaulted].sum(keepdims=True)
            effect = weights.sum(axis=1) * [0, 1] if settled is None else settled
            undisturbed = undisturbed + function(start) * effect
            rest = _Beyond(function, start.item())
            random = severities and severities.take(~defaulted)
            payments.append(Payment(amounts[~defaulted], rest, weights, random))
        return OnDates(self.dates, payments, undisturbed, needs_check=False)

    def largest_change(self) -> FloatArray:
        total = np.zeros(2)
        for each in self.payments:
            from_each_date = np.abs(np.cumsum(each.weights[:, ::-1], axis=1)).max(axis=1)
            total += np.abs(each.function(each.largest.sum(keepdims=True))) * from_each_date
        return total

    def changes(self, defaults: Defaults) -> FloatArray:
        total = np.zeros((len(defaults), 2))
        for each in self.payments:
            total += each.function(defaults.sums_by(self.dates, each)) @ each.weights.T
        return total
