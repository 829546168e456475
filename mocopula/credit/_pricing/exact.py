"""Exact prices of a list of contracts, and their derivatives."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._engines.failed_sets import FailedSets
from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._hooks import Parameter
from mocopula.core._methods import require_affordable
from mocopula.credit._contracts.base import Discount
from mocopula.credit._contracts.cash_flows import AtDefault, CashFlows, OnDates
from mocopula.credit._pricing.bumps import by_entries, hazard_shapes, parameter_stencil
from mocopula.credit._pricing.deal import Deal
from mocopula.credit._pricing.exact_at_default import ExactAtDefault
from mocopula.credit._pricing.exact_on_dates import ExactOnDates
from mocopula.credit._pricing.time_tables import Sum, TimeTable, combined

_ENGINES: dict[type, Any] = {AtDefault: ExactAtDefault, OnDates: ExactOnDates}
_PARAMETER_STEP = 3e-4


class Exact:
    """Exact figures. In each result, axis 0 is (values, errors) and axis 1 the contracts."""

    def __init__(self, deal: Deal, *, may_invert: bool = True) -> None:
        self._deal, self._sets = deal, FailedSets(deal.model)
        self._flows = deal.checked_cash_flows()
        #: Each engine, with the places of its contracts.
        self._engines: list[tuple[Any, list[int]]] = []
        for kind, engine in _ENGINES.items():
            if own := [place for place, each in enumerate(self._flows) if type(each) is kind]:
                flows = [self._flows[place] for place in own]
                self._engines.append((engine(flows, self._sets, deal.curve, may_invert), own))

    @cached_property
    def _on_grids(self) -> "Exact | None":
        """The engine for derivatives by the law, if this one has inverted a law and so has none."""
        is_inverted = any(engine.is_inverted for engine, _ in self._engines)
        return Exact(self._deal, may_invert=False) if is_inverted else None

    def _legs(self, flows: list[CashFlows], version: Hashable) -> list[list[Sum]]:
        """Return each contract's legs. `version` tells these cash flows from their derivatives."""
        found = {
            place: engine.legs(index, flows[place], version)
            for engine, own in self._engines
            for index, place in enumerate(own)
        }
        return [found[place] for place in range(len(flows))]

    def _values(self, flows: list[CashFlows], version: Hashable) -> list[Sum]:
        return list(map(combined, self._legs(flows, version), self._deal.leg_weights))

    @cached_property
    def _today(self) -> list[Sum]:
        return self._values(self._flows, None)

    @cached_property
    def _tables(self) -> list[TimeTable]:
        return list(dict.fromkeys(term.table for value in self._today for term in value.terms))

    def _by_chain_rule(self, derivative: Callable[[TimeTable], FloatArray]) -> FloatArray:
        """Return the derivatives of the values, from those of the tables."""
        arrays = {table: derivative(table) for table in self._tables}
        sums = [sum(term.of(arrays[term.table]) for term in value.terms) for value in self._today]
        return np.stack(sums, axis=1)

    def legs(self) -> FloatArray:
        """Return the two legs of each contract."""
        totals = [[leg.total() for leg in legs] for legs in self._legs(self._flows, None)]
        return np.moveaxis(np.array(totals), -1, 0)

    def by_discounts(self, discounts: list[Discount]) -> FloatArray:
        """Return the values under each of some derivatives of the discount factor."""
        values = (self._values(self._deal.cash_flows(each), each) for each in discounts)
        return np.array([[value.total() for value in own] for own in values]).T

    def by_maturity(self) -> FloatArray:
        """Return the derivatives by the maturity: of the payments, and of who has defaulted."""
        if self._on_grids:
            return self._on_grids.by_maturity()
        moved, weights = self._deal.cash_flows_by_maturity(), self._deal.leg_weights
        result = np.array([value.total() for value in self._values(moved, "maturity")])
        for engine, own in self._engines:
            result[own] += engine.by_later_dates(weights[own])
        return result.T

    def by_hazards(self, by_node: bool) -> FloatArray:
        """Return the derivatives by the shifts of `hazard_shapes`."""
        if self._on_grids:
            return self._on_grids.by_hazards(by_node)
        if any(engine.needs_one_clock for engine, _ in self._engines):
            raise NoExactMethodError(
                f"a shifted hazard changes whose loss is paid in a tie; {SIMULATE_INSTEAD}"
            )
        for table in self._tables:
            work = table.derivatives.work(table.cum_hazards(table.times[-1:])[0])
            require_affordable(len(table.times) * work, self._deal.model.dim)
        names, shapes = zip(*hazard_shapes(self._deal.model._margins, by_node), strict=True)

        def derivative(table: TimeTable) -> FloatArray:
            def shifted(derivatives: FloatArray, hook: str) -> FloatArray:
                known = {shape: getattr(shape, hook)(table.times) for shape in set(shapes)}
                sizes = np.column_stack([known[shape] for shape in shapes])
                return derivatives[:, :, list(names)] * sizes[:, :, None]

            total = shifted(table.by_cum_hazards, "_cumulative_hazard")
            if table.by_hazards is not None:
                total = total + shifted(table.by_hazards, "_hazard")
            return total

        return self._by_chain_rule(derivative)

    def by_parameter(self, parameter: Parameter) -> FloatArray:
        """Return the derivatives by each entry of the parameter, flattened."""
        if self._on_grids:
            return self._on_grids.by_parameter(parameter)
        derivatives, first = parameter.derivatives, self._tables[0]
        if derivatives is not None and first.derivatives.has_formula(np.ones(self._deal.model.dim)):
            result = self._by_chain_rule(lambda table: table.by_parameter(derivatives))
            return result.reshape(*result.shape[:2], -1)
        last = self._sets.bounds(np.array([self._deal.horizon]))[0]
        works = (
            len(table.times) * self._sets.work(table.means.grid, last) for table in self._tables
        )
        require_affordable(4 * parameter.value.size * sum(works), len(last))

        def by_entry(index: tuple[int, ...]) -> FloatArray:
            models, weights, error_weights = parameter_stencil(
                parameter, index, _PARAMETER_STEP, 100
            )

            def derivative(table: TimeTable) -> FloatArray:
                own = table.values[0]
                gaps = [table.under(FailedSets(m)).at(table.times)[0] - own for m in models]
                noise = 1e-14 * np.abs(own) * np.abs(weights).sum()
                errors = np.abs(np.tensordot(error_weights, gaps, 1)) + noise
                return table.with_errors(np.tensordot(weights, gaps, 1), errors)

            values, errors = self._by_chain_rule(derivative)
            # At the end of a range, an unsettled difference may stand for an infinite derivative.
            unsettled = (abs(weights.sum()) > 1e-6) & (errors > 0.01 * np.abs(values) + 1e-6)
            return np.stack([values, np.where(unsettled, np.inf, errors)])

        return by_entries(parameter, by_entry, len(self._deal.contracts))
