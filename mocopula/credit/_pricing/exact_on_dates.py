"""Exact legs of payments that depend on the accumulated loss on given dates."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np

from mocopula._engines.failed_sets import FailedSets, MeanPayoffs
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.mesh import Functional
from mocopula.core._methods import require_affordable
from mocopula.credit._contracts.cash_flows import OnDates
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._pricing.time_tables import Sum, Term, TimeTable, combined

#: A payment's function, and the factor by which the summed amounts are scaled for it.
Column = tuple[Callable[[FloatArray], FloatArray], float]

_MOST_POINTS = 1 << 12


def _stacked(columns: list[Column], sums: FloatArray) -> FloatArray:
    return np.column_stack([function(factor * sums) for function, factor in columns])


def _as_multiple(amounts: FloatArray, known: list[FloatArray]) -> tuple[int, float]:
    """Return which known amounts these are a multiple of, and the factor. New ones are added."""
    for index, other in enumerate(known):
        if amounts.tobytes() == other.tobytes():
            return index, 1.0
        factor = amounts.sum() / other.sum() if other.any() else 1.0
        if (np.abs(amounts - factor * other) <= 1e-14 * amounts).all():
            return index, factor
    known.append(amounts)
    return len(known) - 1, 1.0


class ExactOnDates:
    """For each list of amounts, one table holds the means of all payments on all dates."""

    needs_one_clock = False

    def __init__(self, flows: list[OnDates], sets: FailedSets, curve: DiscountCurve) -> None:
        self._flows = flows
        times = np.unique(np.concatenate([each.dates for each in flows]))
        # Dates of several maturities may differ by their rounding alone.
        self._times = times[np.diff(times, append=np.inf) > 1e-13 * times]
        amounts: list[FloatArray] = []
        columns: dict[int, dict[Column, int]] = {}
        #: For each contract and payment: its table, and its column there.
        self._places: list[list[tuple[int, int]]] = [[] for _ in flows]
        for each, places in zip(flows, self._places, strict=True):
            for payment in each.payments:
                index, factor = _as_multiple(payment.amounts, amounts)
                own = columns.setdefault(index, {})
                places.append((index, own.setdefault((payment.function, factor), len(own))))
        self._tables = []
        last = sets.bounds(self._times[-1:])[0]
        for own_amounts, own in zip(amounts, columns.values(), strict=True):
            grid = sets.grid(own_amounts, last, _MOST_POINTS, len(self._times))
            require_affordable(len(self._times) * sets.work(grid, last), len(last))
            table = TimeTable(MeanPayoffs(sets, grid, partial(_stacked, list(own))))
            table.times, table.values = self._times, table.at(self._times)
            self._tables.append(table)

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
