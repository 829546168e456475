"""Exact prices of a list of contracts, and their derivatives."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._failed_sets import FailedSets
from mocopula.core._structure import Parameter
from mocopula.credit._bumps import by_entries, hazard_shapes, parameter_stencil
from mocopula.credit._contracts import Discount
from mocopula.credit._deal import Deal
from mocopula.credit._exact_ranks import ExactRanks
from mocopula.credit._exact_tranches import ExactTranches
from mocopula.credit._time_tables import Sum, TimeTable, combined
from mocopula.credit._tranche import Tranche

_PARAMETER_STEP = 3e-4


class Exact:
    """Each result holds values above errors, and then runs over the contracts."""

    def __init__(self, deal: Deal, method: str) -> None:
        self._deal, self._method, self._engines = deal, method, {}
        self._sets = FailedSets(deal.model)
        for is_tranche, kind in enumerate([ExactRanks, ExactTranches]):
            own = [each for each in deal.contracts if isinstance(each, Tranche) == is_tranche]
            if own:
                engine: Any = kind(own, deal.portfolio, self._sets, deal.curve, method)
                self._engines[is_tranche] = engine, own

    def _legs(self, discount: Discount) -> list[list[Sum]]:
        contracts = self._deal.contracts
        return [self._engines[isinstance(c, Tranche)][0].legs(c, discount) for c in contracts]

    def _values(self, discount: Discount) -> list[Sum]:
        pairs = zip(self._legs(discount), self._deal.contracts, strict=True)
        return [combined(legs, contract._mix) for legs, contract in pairs]

    @cached_property
    def _today(self) -> list[Sum]:
        return self._values(self._deal.curve._factor)

    @cached_property
    def _tables(self) -> list[TimeTable]:
        return list(dict.fromkeys(line.table for value in self._today for line in value.lines))

    def _through(self, derivative: Callable[[TimeTable], FloatArray]) -> FloatArray:
        """Return the derivatives of the values, from those of the tables."""
        arrays = {table: derivative(table) for table in self._tables}
        sums = [sum(line.of(arrays[line.table]) for line in value.lines) for value in self._today]
        return np.stack(sums, axis=1)

    def legs(self) -> FloatArray:
        """Return the two legs of each contract."""
        totals = [[leg.total() for leg in legs] for legs in self._legs(self._deal.curve._factor)]
        return np.moveaxis(np.array(totals), -1, 0)

    def by_discounts(self, discounts: list[Discount]) -> FloatArray:
        """Return the values under each of some derivatives of the discount factor."""
        return np.array([[value.total() for value in self._values(d)] for d in discounts]).T

    def by_maturity(self) -> FloatArray:
        found: dict[int, FloatArray] = {}
        for engine, own in self._engines.values():
            found.update(zip(map(id, own), engine.by_maturity(own), strict=True))
        return np.array([found[id(contract)] for contract in self._deal.contracts]).T

    def by_hazards(self, by_node: bool) -> FloatArray:
        """Return the derivatives by the shifts of `hazard_shapes`."""
        if any(getattr(engine, "needs_one_clock", False) for engine, _ in self._engines.values()):
            raise NoExactMethodError(
                f"a shifted hazard changes whose loss is paid in a tie; {SIMULATE_INSTEAD}"
            )
        for table in self._tables:
            work = table.slopes.work(table.levels(table.times[-1:])[0])
            self._sets.check_work(len(table.times) * work, self._method)
        names, shapes = zip(*hazard_shapes(self._deal.model._margins, by_node), strict=True)

        def derivative(table: TimeTable) -> FloatArray:
            def shifted(slopes: FloatArray, hook: str) -> FloatArray:
                known = {shape: getattr(shape, hook)(table.times) for shape in set(shapes)}
                sizes = np.column_stack([known[shape] for shape in shapes])
                return slopes[:, :, list(names)] * sizes[:, :, None]

            total = shifted(table.by_levels, "_cumulative_hazard")
            return (
                total if table.by_hazards is None else total + shifted(table.by_hazards, "_hazard")
            )

        return self._through(derivative)

    def by_parameter(self, parameter: Parameter) -> FloatArray:
        """Return the derivatives by each entry of the parameter, flattened."""
        slopes, first = parameter.slopes, self._tables[0]
        if slopes is not None and first.slopes.has_formula(np.ones(self._deal.model.dim)):
            result = self._through(lambda table: table.by_parameter(slopes))
            return result.reshape(*result.shape[:2], -1)
        last = self._sets.bounds(np.array([self._deal.horizon]))[0]
        works = (
            len(table.times) * self._sets.work(table.means.grid, last) for table in self._tables
        )
        self._sets.check_work(4 * parameter.value.size * sum(works), self._method)

        def by_entry(index: tuple[int, ...]) -> FloatArray:
            models, weights, doubts = parameter_stencil(parameter, index, _PARAMETER_STEP, 100)

            def derivative(table: TimeTable) -> FloatArray:
                own = table.values[0]
                gaps = [table.under(FailedSets(m)).at(table.times)[0] - own for m in models]
                noise = 1e-14 * np.abs(own) * np.abs(weights).sum()
                errors = np.abs(np.tensordot(doubts, gaps, 1)) + noise
                return table.with_errors(np.tensordot(weights, gaps, 1), errors)

            values, errors = self._through(derivative)
            # At the end of a range, an unsettled difference may stand for an infinite slope.
            unsettled = (abs(weights.sum()) > 1e-6) & (errors > 0.01 * np.abs(values) + 1e-6)
            return np.stack([values, np.where(unsettled, np.inf, errors)])

        return by_entries(parameter, by_entry, len(self._deal.contracts))
