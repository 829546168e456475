"""Exact legs of contracts on the m-th default time."""

from collections.abc import Hashable

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.loss_grid import count_grid
from mocopula._numerics.mesh import Functional, panels_between, refine
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._failed_sets import FailedSets
from mocopula.core._mean_payoffs import MeanPayoffs
from mocopula.core._methods import most_work
from mocopula.credit._contracts import Discount
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._portfolio import Portfolio
from mocopula.credit._ranked import Leg, RankedContract
from mocopula.credit._time_tables import ChainTriggers, Line, Sum, TimeTable, Triggers, combined

# Near 0 the laws are like fractional powers of time, and much smoother in this root of it.
_GRADING = 3


class ExactRanks:
    """One table holds the laws of all ranks. Unlike amounts take another, of their densities."""

    def __init__(
        self,
        contracts: list[RankedContract],
        portfolio: Portfolio,
        sets: FailedSets,
        curve: DiscountCurve,
        method: str,
    ) -> None:
        self._portfolio, self._sets, self._curve, self._method = portfolio, sets, curve, method
        self._ranks = np.unique([contract.rank for contract in contracts])
        self._maturities = np.unique([contract.maturity for contract in contracts])
        knots = sets.model._margins.knots
        knots = knots[(knots > 0) & (knots < self._maturities[-1])]
        grid = np.union1d(knots, self._maturities[-1] * np.linspace(0, 1, 65)[1:] ** 2)
        kinks = sets.kinks(sets.bounds, grid)
        self._edges = np.unique(np.concatenate([[0], knots, kinks, self._maturities]))
        self._shapes = [
            (leg, contract.maturity, size)
            for contract in {contract._schedule: contract for contract in contracts}.values()
            for leg in contract._legs(curve._factor)
            if (size := np.abs(leg.change(np.linspace(0, contract.maturity, 65)[1:])).max())
        ]
        self._means = MeanPayoffs(sets, count_grid(len(portfolio)), self._reached)
        self._functionals: dict[Hashable, Functional] = {}
        #: Whether the price of unlike amounts holds only while no hazard moves alone.
        self.needs_one_clock = False
        tables = {b"": TimeTable(self._means)}
        for contract in contracts:
            if (key := self._key(amounts := contract._amounts(portfolio))) not in tables:
                tables[key] = self._triggers(amounts)
        self._tables = {key: self._filled(table, bool(key)) for key, table in tables.items()}

    def _reached(self, counts: FloatArray) -> FloatArray:
        return (counts[:, None] >= self._ranks).astype(float)

    def _key(self, amounts: FloatArray) -> bytes:
        if np.ptp(amounts) <= 1e-15 * amounts.max():
            return b""
        source = self._sets.source
        if source._is_exchangeable and source._reads_ties() and not np.ptp(self._sets.map.clocks):
            self.needs_one_clock = True
            return b""
        return amounts.tobytes()

    def _triggers(self, amounts: FloatArray) -> Triggers:
        source, margins = self._sets.source, self._sets.model._margins
        jumps = margins.levels(np.zeros(len(margins))).any() or any(m._is_discrete for m in margins)
        table = Triggers(self._means, amounts)
        if not jumps and source._factor_form and table.slopes.has_formula(np.ones(len(margins))):
            return table
        if not jumps and self._sets.map.has_one_clock and source._transitions is not None:
            self.needs_one_clock = True
            return ChainTriggers(self._means, amounts)
        raise NoExactMethodError(
            "with unlike notionals or recoveries, an exact price needs a factor copula and margins "
            "without atoms, like names in an exchangeable model, or a small shock model or Markov "
            f"chain with its own margins; {SIMULATE_INSTEAD}"
        )

    def _sensitivity(self, times: FloatArray) -> float:
        """Return how much the legs vary over a panel, relative to their size."""
        variations = [
            np.abs(np.diff(leg.change(times))).sum() / size
            for leg, maturity, size in self._shapes
            if times[-1] <= maturity
        ]
        maturity = self._maturities[np.searchsorted(self._maturities, times[-1])]
        return float(max([*variations, np.ptp(times) / maturity]))

    def _filled(self, table: TimeTable, is_density: bool) -> TimeTable:
        last = self._sets.bounds(self._edges[-1:])[0]
        work = self._sets.work(self._means.grid, last) * (4 if is_density else 1)
        self._sets.check_work(work * (60 + 20 * len(self._edges)), self._method)
        table.mesh, table.values = refine(
            table.at,
            panels_between(self._edges, _GRADING),
            self._maturities,
            is_density=is_density,
            sensitivity=(lambda _: 1.0) if is_density else self._sensitivity,
            most_points=int(
                min(most_work(len(last), self._method) / work, 5000 + 100 * len(self._edges))
            ),
        )
        table.times = table.mesh.points
        return table

    def _parts(self, contract: RankedContract) -> list[tuple[TimeTable, float]]:
        """Return each leg's table, and the factor on it."""
        amounts = contract._amounts(self._portfolio)
        key = self._key(amounts)
        return [(self._tables[key], 1.0 if key else amounts.mean()), (self._tables[b""], 1.0)]

    def _sums(self, contract: RankedContract, legs: tuple[Leg, Leg], kind: Hashable) -> list[Sum]:
        sums, column = [], int(np.searchsorted(self._ranks, contract.rank))
        for index, (table, factor) in enumerate(self._parts(contract)):
            assert table.mesh is not None
            if (key := (table, contract._schedule, kind, index)) not in self._functionals:
                breaks = np.append(contract._breaks, self._curve.times)
                self._functionals[key] = table.mesh.integral(
                    legs[index].change, contract.maturity, breaks
                )
            line = Line(table, column, self._functionals[key], factor)
            sums.append(Sum(legs[index].otherwise, [line]))
        return sums

    def legs(self, contract: RankedContract, discount: Discount) -> list[Sum]:
        """Return the two legs."""
        return self._sums(contract, contract._legs(discount), discount)

    def by_maturity(self, contracts: list[RankedContract]) -> list[FloatArray]:
        """Return each value's derivative by the maturity, above its error."""
        rates = {table: table.rates(self._maturities) for table in self._tables.values()}
        results = []
        for contract in contracts:
            moved = self._sums(contract, contract._legs_by_maturity(self._curve), "maturity")
            total = combined(moved, contract._mix).total()
            row = np.searchsorted(self._maturities, contract.maturity)
            legs = contract._legs(self._curve._factor)
            for leg, (_, (line,)), mix in zip(legs, moved, contract._mix, strict=True):
                jump = mix * line.factor * leg.change(np.array([contract.maturity]))[0]
                total = total + np.array([jump, abs(jump)]) * rates[line.table][:, row, line.column]
            results.append(total)
        return results
