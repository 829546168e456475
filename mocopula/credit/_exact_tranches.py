"""Exact legs of tranches."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.mesh import Functional
from mocopula.core._failed_sets import FailedSets
from mocopula.core._mean_payoffs import MeanPayoffs
from mocopula.credit._contracts import Discount
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._portfolio import Portfolio
from mocopula.credit._time_tables import Line, Sum, TimeTable, combined
from mocopula.credit._tranche import Tranche

Column = Callable[[FloatArray], FloatArray]

_MOST_POINTS = 1 << 12


def _stacked(columns: list[Column], losses: FloatArray) -> FloatArray:
    return np.column_stack([column(losses) for column in columns])


def _scaled(column: Column, factor: float, losses: FloatArray) -> FloatArray:
    return column(factor * losses)


class ExactTranches:
    """One table holds the mean losses of all tranches at all dates, and one may hold repayments."""

    def __init__(
        self,
        contracts: list[Tranche],
        portfolio: Portfolio,
        sets: FailedSets,
        curve: DiscountCurve,
        method: str,
    ) -> None:
        self._curve = curve
        times = np.unique(np.concatenate([contract._dates[1:] for contract in contracts]))
        # Dates of several maturities may differ by their rounding alone.
        self._times = times[np.diff(times, append=np.inf) > 1e-13 * times]
        recovery, shares = portfolio.recovery, portfolio._shares
        amounts = shares * (1 - recovery), shares * recovery
        columns: tuple[list[Column], list[Column]] = [], []
        places: dict[tuple[float, float], list[tuple[int, int]]] = {}
        for (low, high), tranche in {(c.attachment, c.detachment): c for c in contracts}.items():
            own: list[tuple[int, Column]] = [(0, tranche._lost)]
            if tranche._may_amortise(portfolio):
                if np.ptp(recovery) == 0 and recovery[0] < 1:
                    own.append(
                        (0, partial(_scaled, tranche._repaid, recovery[0] / (1 - recovery[0])))
                    )
                else:
                    own.append((1, tranche._repaid))
            for kind, column in own:
                places.setdefault((low, high), []).append((kind, len(columns[kind])))
                columns[kind].append(column)
        self._places, self._tables = places, []
        last = sets.bounds(self._times[-1:])[0]
        for own_amounts, own_columns in zip(amounts, filter(None, columns), strict=False):
            grid = sets.grid(own_amounts, last, _MOST_POINTS, len(self._times))
            sets.check_work(len(self._times) * sets.work(grid, last), method)
            table = TimeTable(MeanPayoffs(sets, grid, partial(_stacked, own_columns)))
            table.times, table.values = self._times, table.at(self._times)
            self._tables.append(table)

    def _sums(
        self, contract: Tranche, paid: FloatArray, premiums: FloatArray, whole: float
    ) -> list[Sum]:
        rows = np.searchsorted(self._times, contract._dates[1:])

        def lines(weights: FloatArray) -> list[Line]:
            by_time = np.bincount(rows, weights, len(self._times)).astype(float)
            functional = Functional(by_time, np.zeros(0))
            places = self._places[contract.attachment, contract.detachment]
            return [Line(self._tables[kind], column, functional) for kind, column in places]

        return [Sum(0.0, lines(paid)[:1]), Sum(whole, lines(-premiums))]

    def legs(self, contract: Tranche, discount: Discount) -> list[Sum]:
        """Return the two legs."""
        return self._sums(contract, *contract._weights(discount))

    def by_maturity(self, contracts: list[Tranche]) -> list[FloatArray]:
        """Return each value's derivative by the maturity, above its error."""
        rates = {table: table.with_errors(*table.rates(self._times)) for table in self._tables}
        results = []
        for contract in contracts:
            moved = self._sums(contract, *contract._weights_by_maturity(self._curve))
            lines = combined(self.legs(contract, self._curve._factor), contract._mix).lines
            start = combined(moved, contract._mix).total()
            results.append(sum((line.of(rates[line.table]) for line in lines), start))
        return results
