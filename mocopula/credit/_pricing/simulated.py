"""Simulated prices of a list of contracts, and their derivatives on common random numbers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mocopula._engines.failed_sets import FailedSets
from mocopula._engines.scenarios import IMPORTANCE_METHODS, Scenarios, Simulation
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core import DependenceModel
from mocopula.core._checks import NoExactMethodError, check_draws, warn
from mocopula.core._hooks import Parameter
from mocopula.core._margins.mapping import NEAR, SAME
from mocopula.core._standard_errors import warn_of_no_hit
from mocopula.credit._contracts.base import Contract, Discount
from mocopula.credit._contracts.cash_flows import CashFlows, Defaults
from mocopula.credit._pricing.bumps import by_entries, parameter_stencil
from mocopula.credit._pricing.deal import Deal
from mocopula.credit._pricing.hazard_shifts import HazardShifts

# Payoffs jump, so a smaller step trades bias for noise. That pays only with more scenarios.
_MOST_FOR_FULL_STEPS = 200_000
_HAZARD_STEP, _MATURITY_STEP, _PARAMETER_STEP = 0.1, 0.02, 0.015
# Among more names some crossing is always near, and none matters much.
_MOST_CROSSING = 12

Statistic = Callable[..., FloatArray]
#: They draw the recoveries, if those are random.
Uniforms = FloatArray | None


def _value_changes(flows: list[CashFlows], weights: FloatArray, defaults: Defaults) -> FloatArray:
    pairs = zip(flows, weights, strict=True)
    return np.column_stack([each.changes(defaults) @ own for each, own in pairs])


def _undisturbed(deal: Deal, discount: Discount | None = None) -> FloatArray:
    """Return each contract's value if no default matters."""
    return (deal.leg_weights * [each.undisturbed for each in deal.cash_flows(discount)]).sum(axis=1)


# The statistics. Each gives shape (n, contracts × columns), and 0 where no default matters.


def _legs(deal: Deal, sets: FailedSets, draws: FloatArray, uniforms: Uniforms = None) -> FloatArray:
    defaults = Defaults(sets.map.forward(draws), uniforms)
    legs = np.stack([each.changes(defaults) for each in deal.cash_flows()], 1)
    # The sum gives the covariance of the legs.
    return np.concatenate([legs, legs.sum(axis=2, keepdims=True)], axis=2).reshape(len(draws), -1)


def _values(
    discounts: list[Discount],
    deal: Deal,
    sets: FailedSets,
    draws: FloatArray,
    uniforms: Uniforms = None,
) -> FloatArray:
    defaults = Defaults(sets.map.forward(draws), uniforms)
    changes = [_value_changes(deal.cash_flows(d), deal.leg_weights, defaults) for d in discounts]
    return np.stack(changes, 2).reshape(len(draws), -1)


def _kinks(deal: Deal) -> FloatArray:
    """Return the curves' knots, and the times near a maturity at which tied names change order."""
    sets, times = FailedSets(deal.model), [deal.curve.times, deal.model._margins.knots]
    if sets.source._may_tie and deal.model.dim <= _MOST_CROSSING:
        shares = 1 - _MATURITY_STEP * np.linspace(2, 0, 5)
        maturities = {contract.maturity for contract in deal.contracts}
        times += [sets.kinks(sets.bounds, maturity * shares) for maturity in maturities]
    return np.concatenate(times)


def _maturity_stencil(
    contract: Contract, deal: Deal, shrink: float, kinks: FloatArray
) -> tuple[Deal, FloatArray]:
    """Return the contract at three maturities, and their weights in the derivative."""
    rank = replace(deal, contracts=[contract]).cash_flows()[0].least_defaults
    # A high rank's law is like a high power of time.
    share = shrink * min(_MATURITY_STEP, 0.1 / rank)
    clear = contract.maturity - kinks[kinks < contract.maturity * (1 - 1e-9)].max(initial=0)
    step = min(share * contract.maturity, contract._most_shortening / 3, clear / 2)
    shortened = [contract._shortened(steps * step) for steps in range(3)]
    return replace(deal, contracts=shortened), np.array([1.5, -2, 0.5]) / step


def _by_maturity(
    shrink: float,
    kinks: FloatArray,
    deal: Deal,
    sets: FailedSets,
    draws: FloatArray,
    uniforms: Uniforms = None,
) -> FloatArray:
    defaults, columns = Defaults(sets.map.forward(draws), uniforms), []
    for contract in deal.contracts:
        three, weights = _maturity_stencil(contract, deal, shrink, kinks)
        columns.append(_value_changes(three.cash_flows(), three.leg_weights, defaults) @ weights)
    return np.column_stack(columns)


def _by_hazards(
    shifts: HazardShifts, deal: Deal, sets: FailedSets, draws: FloatArray, uniforms: Uniforms = None
) -> FloatArray:
    flows, weights = deal.cash_flows(), deal.leg_weights

    def values(times: FloatArray, rows: IndexArray) -> FloatArray:
        own = None if uniforms is None else uniforms[rows]
        return _value_changes(flows, weights, Defaults(times, own))

    return shifts.derivatives(values, sets, draws, deal.horizon).reshape(len(draws), -1)


class Simulated:
    """Simulated figures. In each result, axis 0 is (values, errors) and axis 1 the contracts."""

    def __init__(self, deal: Deal, how: Simulation) -> None:
        self._deal, self._how, self._flows = deal, how, deal.checked_cash_flows()
        self._shrink = min(1, _MOST_FOR_FULL_STEPS / check_draws(how.n)) ** (1 / 3)
        self._largest = np.array([each.largest_change() for each in self._flows])
        self._is_importance = how.method in IMPORTANCE_METHODS
        #: What a scenario typically weighs in importance sampling, for each contract.
        self._weights = np.ones((len(deal.contracts), 1))

    def _scenarios(
        self,
        indices: list[int],
        statistic: Statistic,
        models: Sequence[DependenceModel] = (),
        factors: Any = (1.0,),
        shifts: HazardShifts | None = None,
    ) -> Scenarios:
        """Return the simulation of some contracts. Importance sampling aims at the first."""
        deal, aim = self._deal, self._deal.contracts[indices[0]]
        limits: Any = float(aim.maturity)
        if self._is_importance and shifts is not None:
            limits = shifts.highest(FailedSets(deal.model), limits)
        part = replace(deal, contracts=[deal.contracts[index] for index in indices])
        return Scenarios(
            tuple(models) or (deal.model,), tuple(factors), partial(statistic, part), limits,
            self._flows[indices[0]].least_defaults, deal.portfolio.recovery_laws is not None,
        )  # fmt: skip

    def _mean(self, statistic: Statistic, *models_and_factors: Any, **keywords: Any) -> FloatArray:
        deal = self._deal
        FailedSets(deal.model).bounds(np.array([deal.horizon]))
        # Importance sampling aims at one rank and one maturity at a time. A shift of a hazard
        # orders tied names for one maturity.
        has_ties = "shifts" in keywords and FailedSets(deal.model).source._may_tie
        groups: dict[tuple[int, float], list[int]] = {}
        for index, each in enumerate(deal.contracts):
            rank = self._flows[index].least_defaults if self._is_importance else 1
            maturity = each.maturity if self._is_importance or has_ties else 0.0
            groups.setdefault((rank, maturity), []).append(index)
        results: dict[int, FloatArray] = {}
        for indices in groups.values():
            scenarios = self._scenarios(indices, statistic, *models_and_factors, **keywords)
            moments = scenarios.moments(self._how)
            if self._is_importance:
                self._weights[indices] = scenarios.typical_weight()
            means = np.stack([moments.mean, moments.error]).reshape(2, len(indices), -1)
            results.update(zip(indices, means.swapaxes(0, 1), strict=True))
        return np.stack([results[index] for index in range(len(deal.contracts))], axis=1)

    def _offers_importance(self, index: int) -> bool:
        if self._is_importance:
            return False
        other = Simulated(self._deal, self._how._replace(method="importance"))
        try:
            return other._scenarios([index], _legs).offers_importance()
        except NoExactMethodError:
            return False

    def _floor_errors(
        self, result: FloatArray, one_event: FloatArray, is_difference: bool = False
    ) -> FloatArray:
        """Give figures at least the error of a single event, as a rare jump may have been missed.

        If no scenario moved any of a contract's figures, say so.
        """
        one_event = np.broadcast_to(one_event / self._how.n, result[1].shape)
        if (unseen := ~result.any(axis=(0, 2)) & one_event.any(axis=1)).any():
            index = int(unseen.argmax())
            warn_of_no_hit(
                self._how.n,
                f"had a default that matters to {self._deal.contracts[index]!r:.120}",
                ', or method="importance"' * self._offers_importance(index),
            )
        if self._is_importance:
            # Equal weights on conditioned scenarios leave a price no error, and rightly so.
            one_event = one_event * np.where(result[0] == 0, 1, is_difference * self._weights)
        result[1] = np.maximum(result[1], one_event)
        return result

    def _derivative(self, result: FloatArray, steps: Any) -> FloatArray:
        largest = (self._largest * np.abs(self._deal.leg_weights)).sum(axis=1, keepdims=True)
        return self._floor_errors(result, largest / steps, is_difference=True)

    def legs(self) -> FloatArray:
        """Return the two legs of each contract, and their sum."""
        result = self._mean(_legs)
        largest = np.column_stack([self._largest, np.abs(np.diff(self._largest))])
        self._floor_errors(result, largest)
        self._warn_of_near_ties()
        result[0, :, :2] += [each.undisturbed for each in self._flows]
        return result

    def _warn_of_near_ties(self) -> None:
        sets = FailedSets(self._deal.model)
        jumps = any(each.jumps_at_ties for each in self._flows)
        # Margins that nearly restate the model's own have had their warning.
        if jumps and sets.map.nearly_ties > sets.map.nearly_restates and sets.source._may_tie:
            warn(
                f"some names' hazards differ by less than a relative {NEAR:g}, but by more than "
                f"{SAME:g}, so they fail one after the other, and the price of a basket with "
                "unequal losses jumps there; if they are meant to be equal, give all their digits"
            )

    def by_discounts(self, discounts: list[Discount]) -> FloatArray:
        deal, result = self._deal, self._mean(partial(_values, discounts))
        changes = np.array(
            [[each.largest_change() for each in deal.cash_flows(d)] for d in discounts]
        )
        self._floor_errors(result, (changes * np.abs(deal.leg_weights)).sum(axis=2).T)
        result[0] += np.transpose([_undisturbed(deal, discount) for discount in discounts])
        return result

    def by_maturity(self) -> FloatArray:
        deal, kinks = self._deal, _kinks(self._deal)
        stencils = [_maturity_stencil(own, deal, self._shrink, kinks) for own in deal.contracts]
        steps = np.array([[1.5 / weights[0]] for _, weights in stencils])
        means = self._mean(partial(_by_maturity, self._shrink, kinks))
        result = self._derivative(means, steps)[..., 0]
        result[0] += [weights @ _undisturbed(three) for three, weights in stencils]
        return result

    def by_hazards(self, by_node: bool) -> FloatArray:
        shifts = HazardShifts.of(self._deal, by_node, self._shrink * _HAZARD_STEP)
        result = self._mean(partial(_by_hazards, shifts), shifts=shifts)[..., shifts.columns]
        maturities = np.array([contract.maturity for contract in self._deal.contracts])
        # A piece of a curve that begins after the maturity has no effect.
        with np.errstate(divide="ignore"):
            return self._derivative(result, shifts.steps / shifts.acts_before(maturities))

    def by_parameter(self, parameter: Parameter) -> FloatArray:
        deal, step = self._deal, self._shrink * _PARAMETER_STEP

        def by_entry(index: tuple[int, ...]) -> FloatArray:
            models, weights, _ = parameter_stencil(parameter, index, step, 4)
            if abs(weights.sum()) > 1e-9:
                models, weights = [*models, deal.model], np.append(weights, -weights.sum())
            return self._mean(partial(_values, [deal.curve._factor]), models, weights)[..., 0]

        steps = np.full(parameter.value.shape, step)
        if parameter.is_symmetric:
            np.fill_diagonal(steps, np.inf)
        return self._derivative(by_entries(parameter, by_entry, len(deal.contracts)), steps.ravel())
