"""Exact legs of payments that depend on the accumulated loss on given dates."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from mocopula._default_sets.loss_grid import count_grid
from mocopula._default_sets.trees.severities import Severities
from mocopula._engines.failed_sets import FailedSets, MeanPayoffs, Payoff
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.mesh import Functional
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._methods import require_affordable
from mocopula.credit._contracts.cash_flows import OnDates, Payment
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._pricing.time_tables import Sum, Term, TimeTable, combined

#: A payment's function, and the factor by which the summed amounts are scaled for it.
Column = tuple[Callable[[FloatArray], FloatArray], float]

_MOST_POINTS = 1 << 12


def _stacked(columns: list[Column], sums: FloatArray) -> FloatArray:
    return np.column_stack([function(factor * sums) for function, factor in columns])


def _as_multiple(payment: Payment, known: list[Payment]) -> tuple[int, float]:
    """Return whose known amounts these are a multiple of, and the factor. New ones are added."""
    amounts = payment.amounts
    for index, other in enumerate(known):
        if payment.laws != other.laws:
            continue
        if amounts.tobytes() == other.amounts.tobytes():
            return index, 1.0
        factor = amounts.sum() / other.amounts.sum() if other.amounts.any() else 1.0
        if (np.abs(amounts - factor * other.amounts) <= 1e-14 * amounts).all():
            return index, factor
    known.append(payment)
    return len(known) - 1, 1.0


class ExactOnDates:
    """For each list of amounts, one table holds the means of all payments on all dates."""

    needs_one_clock = is_inverted = False

    def __init__(
        self, flows: list[OnDates], sets: FailedSets, curve: DiscountCurve, may_invert: bool
    ) -> None:
        self._flows, self._sets, self._may_invert = flows, sets, may_invert
        times = np.unique(np.concatenate([each.dates for each in flows]))
        # Dates of several maturities may differ by their rounding alone.
        self._times = times[np.diff(times, append=np.inf) > 1e-13 * times]
        firsts: list[Payment] = []
        columns: dict[int, dict[Column, int]] = {}
        #: For each contract and payment: its table, and its column there.
        self._places: list[list[tuple[int, int]]] = [[] for _ in flows]
        for each, places in zip(flows, self._places, strict=True):
            for payment in each.payments:
                index, factor = _as_multiple(payment, firsts)
                own = columns.setdefault(index, {})
                places.append((index, own.setdefault((payment.function, factor), len(own))))
        payoffs = (partial(_stacked, list(own)) for own in columns.values())
        self._tables = list(map(self._table, firsts, payoffs))

    def _table(self, payment: Payment, payoff: Payoff) -> TimeTable:
        sets, times, amounts = self._sets, self._times, payment.amounts
        if payment.severities is not None and not self._may_invert:
            raise NoExactMethodError(
                f"with random recoveries, this derivative has no exact method; {SIMULATE_INSTEAD}"
            )
        if payment.severities or (self._may_invert and sets.inverts(amounts, times[-1])):
            table = TimeTable(MeanPayoffs(sets, count_grid(len(amounts)), payoff))
            values = self._inverted(payment.severities or Severities.fixed(amounts), payoff)
            table.times, table.values, self.is_inverted = times, values, True
            return table
        last = sets.bounds(times[-1:])[0]
        grid = sets.grid(amounts, last, _MOST_POINTS, len(times))
        require_affordable(len(times) * sets.work(grid, last), len(last))
        table = TimeTable(MeanPayoffs(sets, grid, payoff))
        table.times, table.values = times, table.at(times)
        return table

    def _inverted(self, severities: Severities, payoff: Payoff) -> FloatArray:
        times = self._times.tolist()
        at = partial(self._sets.inversion, severities=severities, effort=len(times) ** -0.5)
        require_affordable(len(times) * at(times[-1]).work(), self._sets.model.dim)
        return np.stack([at(time).tails().mean(payoff) for time in times], axis=1)

    def legs(self, index: int, flows: OnDates, version: Hashable) -> list[Sum]:
        """Return the two legs of a contract, from its cash flows under any discounting."""
        rows = np.searchsorted(self._times, flows.dates)
        legs = [Sum(fixed, []) for fixed in flows.undisturbed]
        for payment, (table, column) in zip(flows.payments, self._places[index], strict=True):
            for leg, weights in zip(legs, payment.weights, strict=True):
                by_time = np.bincount(rows, weights, len(self._times)).astype(float)
                functional = Functional(by_time, np.zeros(0))
                leg.terms.append(Term(self._tables[table], column, functional))
        return legs

    def by_later_dates(self, leg_weights: FloatArray) -> list[FloatArray]:
        """Return what each value gains as all dates move with the maturity, and its error."""
        rates = {table: table.with_errors(*table.by_time(self._times)) for table in self._tables}
        values = (
            combined(self.legs(index, flows, None), weights)
            for index, (flows, weights) in enumerate(zip(self._flows, leg_weights, strict=True))
        )
        return [np.sum([term.of(rates[term.table]) for term in each.terms], 0) for each in values]
