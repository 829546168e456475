"""Simulated prices of a list of contracts, and their derivatives on common random numbers."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core import DependenceModel, Margin
from mocopula.core._failed_sets import FailedSets
from mocopula.core._scenarios import Scenarios, Simulation
from mocopula.core._structure import Parameter
from mocopula.credit._bumps import by_entries, hazard_shapes, hazard_stencil, parameter_stencil
from mocopula.credit._contracts import Contract, Discount
from mocopula.credit._deal import Deal
from mocopula.credit._defaults import Defaults

# Payoffs jump, so smaller shifts would trade a negligible bias for noise.
_HAZARD_STEP, _MATURITY_STEP, _PARAMETER_STEP = 0.1, 0.02, 0.015

Bump = tuple[IndexArray, list[tuple[Margin, float]]]


def _value_changes(deal: Deal, defaults: Defaults, discount: Discount | None = None) -> FloatArray:
    discount = discount or deal.curve._factor
    changes = [c._changes(defaults, deal.portfolio, discount) @ c._mix for c in deal.contracts]
    return np.column_stack(changes)


# The statistics. Each gives shape (n, contracts × columns), and 0 where no default matters.


def _legs(deal: Deal, sets: FailedSets, draws: FloatArray) -> FloatArray:
    defaults = Defaults(sets.times_of(draws))
    legs = np.stack(
        [c._changes(defaults, deal.portfolio, deal.curve._factor) for c in deal.contracts], 1
    )
    # The sum gives the covariance of the legs.
    return np.concatenate([legs, legs.sum(axis=2, keepdims=True)], axis=2).reshape(len(draws), -1)


def _values(
    discounts: list[Discount], deal: Deal, sets: FailedSets, draws: FloatArray
) -> FloatArray:
    defaults = Defaults(sets.times_of(draws))
    return np.stack([_value_changes(deal, defaults, d) for d in discounts], 2).reshape(
        len(draws), -1
    )


def _maturity_stencil(contract: Contract, deal: Deal) -> list[tuple[Contract, float]]:
    # A high rank's law is like a high power of time, and a curve's knot is a kink.
    share = min(_MATURITY_STEP, 0.1 / contract._least_defaults(deal.portfolio))
    knots = np.append(deal.curve.times, deal.model._margins.knots)
    clear = contract.maturity - knots[knots < contract.maturity * (1 - 1e-9)].max(initial=0)
    step = min(share * contract.maturity, contract._room / 3, clear / 2)
    weights = enumerate([1.5, -2, 0.5])
    return [(contract._shortened(k * step), weight / step) for k, weight in weights]


def _by_maturity(deal: Deal, sets: FailedSets, draws: FloatArray) -> FloatArray:
    defaults, columns = Defaults(sets.times_of(draws)), []
    for contract in deal.contracts:
        shortened, weights = zip(*_maturity_stencil(contract, deal), strict=True)
        columns.append(_value_changes(replace(deal, contracts=list(shortened)), defaults) @ weights)
    return np.column_stack(columns)


def _by_hazards(bumps: list[Bump], deal: Deal, sets: FailedSets, draws: FloatArray) -> FloatArray:
    levels, times = sets.levels_of(draws), sets.times_of(draws)
    base = _value_changes(deal, Defaults(times))
    result = np.zeros((*base.shape, len(bumps)))
    for column, (names, stencil) in enumerate(bumps):
        for margin, weight in stencil:
            # Only the scenarios in which these names default, before or after, can change.
            reached = levels[:, names] <= margin.cumulative_hazard(deal.horizon)
            rows = np.flatnonzero((reached | (times[:, names] <= deal.horizon)).any(axis=1))
            shifted = times[rows]
            shifted[:, names] = margin._inverse_cumulative_hazard(levels[rows][:, names])
            gaps = _value_changes(deal, Defaults(shifted)) - base[rows]
            result[rows, :, column] += weight * gaps / len(names)
    return result.reshape(len(draws), -1)


def _hazard_steps(deal: Deal) -> tuple[list[IndexArray], FloatArray]:
    """Return the names that shift with each name, and by how much.

    Where names can tie, the price has a kink at equal bounds. Like names then shift together, and
    no shift reaches another name.
    """
    sets, margins, names = FailedSets(deal.model), deal.model._margins, np.arange(deal.model.dim)
    levels = margins.levels(np.full(len(margins), deal.horizon))
    steps = _HAZARD_STEP * np.where(levels > 0, np.minimum(levels, 1), 0.01)
    groups = list(names[:, None])
    if sets.source._factor_form is None:
        bounds = sets.bounds(np.array([deal.horizon]))[0]
        distinct = np.unique(bounds)
        for side in (-1, 1):
            places = np.clip(np.searchsorted(distinct, bounds) + side, 0, len(distinct) - 1)
            with np.errstate(invalid="ignore"):
                gaps = np.abs(sets.levels_of(distinct[places]) - levels)
            steps = np.where(gaps > 1e-6 * steps, np.minimum(steps, gaps / 2), steps)
        if sets.source._is_exchangeable:
            peers = (names[bounds == bound] for bound in bounds)
            groups = [
                own if margins.take(own).are_alike else groups[i] for i, own in enumerate(peers)
            ]
    return groups, steps / deal.horizon / [len(group) for group in groups]


class Simulated:
    """Each result holds values above standard errors, and then runs over the contracts."""

    def __init__(self, deal: Deal, how: Simulation) -> None:
        self._deal, self._how = deal, how
        self._largest = np.array(
            [each._largest_change(deal.portfolio, deal.curve._factor) for each in deal.contracts]
        )

    def _mean(
        self,
        statistic: Callable[[Deal, FailedSets, FloatArray], FloatArray],
        models: Sequence[DependenceModel] = (),
        factors: Any = (1.0,),
        bumps: Sequence[Bump] = (),
    ) -> FloatArray:
        deal, models = self._deal, tuple(models) or (self._deal.model,)
        FailedSets(deal.model).bounds(np.array([deal.horizon]))
        # Importance sampling aims at one rank and one maturity at a time.
        groups: dict[tuple[int, float], list[int]] = {}
        for index, each in enumerate(deal.contracts):
            aim = each._least_defaults(deal.portfolio), each.maturity
            groups.setdefault(aim if self._how.method == "importance" else (1, 0.0), []).append(
                index
            )
        results: dict[int, FloatArray] = {}
        for (rank, maturity), indices in groups.items():
            levels = deal.model._margins.levels(np.full(deal.model.dim, maturity))
            for names, stencil in bumps:
                highest = max(margin.cumulative_hazard(maturity) for margin, _ in stencil)
                levels[names] = np.maximum(levels[names], highest)
            part = replace(deal, contracts=[deal.contracts[index] for index in indices])
            scenarios = Scenarios(models, tuple(factors), partial(statistic, part), levels, rank)
            means = scenarios.mean(self._how).reshape(2, len(indices), -1)
            results.update(zip(indices, means.swapaxes(0, 1), strict=True))
        return np.stack([results[index] for index in range(len(deal.contracts))], axis=1)

    def _flag_unseen(self, result: FloatArray, unseen: Any, one_event: FloatArray) -> FloatArray:
        """Give figures that no scenario moved the error of a single event, and say so."""
        if (unseen := unseen & (one_event > 0)).any():
            contract = self._deal.contracts[int(np.argmax(unseen.any(axis=1)))]
            warnings.warn(
                f"none of the {self._how.n:,} scenarios had a default that matters to "
                f"{contract!r:.120}, so its error is what a single one could add; use more, or "
                'method="importance" or "exact"',
                RuntimeWarning,
                stacklevel=2,
            )
            result[1] = np.where(unseen, one_event / self._how.n, result[1])
        return result

    def _derivative(self, result: FloatArray, steps: Any) -> FloatArray:
        mixes = np.abs([contract._mix for contract in self._deal.contracts])
        one_event = (self._largest * mixes).sum(axis=1, keepdims=True) / steps
        return self._flag_unseen(result, np.reshape(~result.any(axis=(0, 2)), (-1, 1)), one_event)

    def legs(self) -> FloatArray:
        """Return the two legs of each contract, and their sum."""
        result, deal = self._mean(_legs), self._deal
        largest = np.column_stack([self._largest, np.abs(np.diff(self._largest))])
        self._flag_unseen(result, np.reshape(~result.any(axis=(0, 2)), (-1, 1)), largest)
        result[0, :, :2] += [each._undisturbed(deal.curve._factor) for each in deal.contracts]
        return result

    def by_discounts(self, discounts: list[Discount]) -> FloatArray:
        result = self._derivative(self._mean(partial(_values, discounts)), 1 / self._deal.horizon)
        result[0] += [[c._undisturbed(d) @ c._mix for d in discounts] for c in self._deal.contracts]
        return result

    def by_maturity(self) -> FloatArray:
        deal = self._deal
        result = self._derivative(self._mean(_by_maturity), _MATURITY_STEP * deal.horizon)[..., 0]
        for index, contract in enumerate(deal.contracts):
            for each, weight in _maturity_stencil(contract, deal):
                result[0, index] += weight * each._undisturbed(deal.curve._factor) @ each._mix
        return result

    def by_hazards(self, by_node: bool) -> FloatArray:
        margins, (groups, steps) = self._deal.model._margins, _hazard_steps(self._deal)
        shapes = hazard_shapes(margins, by_node)
        columns: dict[tuple[int, Margin], int] = {}
        picks = [
            columns.setdefault((groups[name][0], shape), len(columns)) for name, shape in shapes
        ]
        bumps = [(groups[i], hazard_stencil(margins[i], shape, steps[i])) for i, shape in columns]
        result = self._mean(partial(_by_hazards, bumps), bumps=bumps)[..., picks]
        return self._derivative(result, steps[[name for name, _ in shapes]])

    def by_parameter(self, parameter: Parameter) -> FloatArray:
        deal = self._deal

        def by_entry(index: tuple[int, ...]) -> FloatArray:
            models, weights, _ = parameter_stencil(parameter, index, _PARAMETER_STEP, 4)
            if abs(weights.sum()) > 1e-9:
                models, weights = [*models, deal.model], np.append(weights, -weights.sum())
            return self._mean(partial(_values, [deal.curve._factor]), models, weights)[..., 0]

        return self._derivative(
            by_entries(parameter, by_entry, len(deal.contracts)), _PARAMETER_STEP
        )
