"""Exact legs of payments that depend on the time of one rank's default."""

from collections.abc import Hashable

import numpy as np

from mocopula._default_sets.loss_grid import count_grid
from mocopula._engines.failed_sets import FailedSets, MeanPayoffs
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.mesh import Functional, panels_between, refine
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._methods import budget, require_affordable
from mocopula.credit._contracts.cash_flows import AtDefault
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._pricing.time_tables import ChainTriggers, Sum, Term, TimeTable, Triggers

# Near 0 the laws are like fractional powers of time, and much smoother in this root of it.
_GRADING = 3


class ExactAtDefault:
    """One table holds the laws of all ranks. Each list of unequal amounts adds `Triggers`."""

    is_inverted = False

    def __init__(
        self, flows: list[AtDefault], sets: FailedSets, curve: DiscountCurve, may_invert: bool
    ) -> None:
        self._flows, self._sets, self._curve = flows, sets, curve
        self._ranks = np.unique([each.rank for each in flows])
        self._maturities = np.unique([each.maturity for each in flows])
        knots = sets.model._margins.knots
        knots = knots[(knots > 0) & (knots < self._maturities[-1])]
        grid = np.union1d(knots, self._maturities[-1] * np.linspace(0, 1, 65)[1:] ** 2)
        kinks = sets.kinks(sets.bounds, grid)
        self._edges = np.unique(np.concatenate([[0], knots, kinks, self._maturities]))
        self._shapes = [
            (leg, each.maturity, size)
            for each in {each.key: each for each in flows}.values()
            for leg in each.legs
            if (size := np.abs(leg.change(np.linspace(0, each.maturity, 65)[1:])).max())
        ]
        self._means = MeanPayoffs(sets, count_grid(sets.model.dim), self._reached)
        self._functionals: dict[Hashable, Functional] = {}
        #: Whether the price of unequal amounts needs all names' hazards to move together.
        self.needs_one_clock = False
        tables = {b"": TimeTable(self._means)}
        self._keys = [self._key(each.amounts) for each in flows]
        for each, key in zip(flows, self._keys, strict=True):
            if key not in tables:
                tables[key] = self._triggers(each.amounts)
        self._tables = {key: self._tabulated(table, bool(key)) for key, table in tables.items()}

    def _reached(self, counts: FloatArray) -> FloatArray:
        return (counts[:, None] >= self._ranks).astype(float)

    def _key(self, amounts: FloatArray) -> bytes:
        """Return the key of the amounts' table. It is empty if their mean can stand for them."""
        if np.ptp(amounts) <= 1e-15 * np.abs(amounts).max():
            return b""
        source = self._sets.source
        if (
            source._is_exchangeable
            and self._sets.compares_bounds
            and not np.ptp(self._sets.map.clocks)
        ):
            self.needs_one_clock = True
            return b""
        return amounts.tobytes()

    def _triggers(self, amounts: FloatArray) -> Triggers:
        source, margins = self._sets.source, self._sets.model._margins
        fails_at_once = margins.cum_hazards(np.zeros(len(margins))).any()
        jumps = fails_at_once or any(margin._is_discrete for margin in margins)
        table = Triggers(self._means, amounts)
        if (
            not jumps
            and source._factor_form
            and table.derivatives.has_formula(np.ones(len(margins)))
        ):
            return table
        if not jumps and self._sets.map.has_one_clock and source._transitions is not None:
            self.needs_one_clock = True
            return ChainTriggers(self._means, amounts)
        raise NoExactMethodError(
            "with unequal notionals or recoveries, an exact price needs a factor copula and "
            "margins without atoms, equal margins in an exchangeable model, or a small shock model "
            f"or Markov chain with its own margins; {SIMULATE_INSTEAD}"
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

    def _tabulated(self, table: TimeTable, is_density: bool) -> TimeTable:
        last = self._sets.bounds(self._edges[-1:])[0]
        work = self._sets.work(self._means.grid, last) * (4 if is_density else 1)
        require_affordable(work * (60 + 20 * len(self._edges)), len(last))
        table.mesh, table.values = refine(
            table.at,
            panels_between(self._edges, _GRADING),
            self._maturities,
            is_density=is_density,
            sensitivity=(lambda _: 1.0) if is_density else self._sensitivity,
            most_points=int(min(budget(len(last)) / work, 5000 + 100 * len(self._edges))),
        )
        table.times = table.mesh.points
        return table

    def legs(self, index: int, flows: AtDefault, version: Hashable) -> list[Sum]:
        """Return the two legs of a contract, from its cash flows under any discounting."""
        own, column = self._keys[index], int(np.searchsorted(self._ranks, flows.rank))
        tables = self._tables[own], self._tables[b""]
        factors = 1.0 if own else flows.amounts.mean(), 1.0
        sums: list[Sum] = []
        for leg, table, factor in zip(flows.legs, tables, factors, strict=True):
            assert table.mesh is not None
            key = table, self._flows[index].key, version, len(sums)
            if key not in self._functionals:
                breaks = np.append(flows.breaks, self._curve.times)
                self._functionals[key] = table.mesh.integral(leg.change, flows.maturity, breaks)
            term = Term(table, column, self._functionals[key], factor)
            sums.append(Sum(leg.otherwise, [term]))
        return sums

    def by_later_dates(self, leg_weights: FloatArray) -> list[FloatArray]:
        """Return what each value gains from defaults right at the maturity, and its error."""
        rates = {table: table.by_time(self._maturities) for table in self._tables.values()}
        results = []
        for index, (flows, weights) in enumerate(zip(self._flows, leg_weights, strict=True)):
            row, total = np.searchsorted(self._maturities, flows.maturity), np.zeros(2)
            parts = zip(flows.legs, self.legs(index, flows, None), weights, strict=True)
            for leg, (_, (term,)), weight in parts:
                jump = weight * term.factor * leg.change(np.array([flows.maturity]))[0]
                total += np.array([jump, abs(jump)]) * rates[term.table][:, row, term.column]
            results.append(total)
        return results
