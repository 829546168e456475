"""Derivatives of mean payoffs by each name's cumulative hazard."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mocopula._default_sets.forward_recursion import random_subset
from mocopula._default_sets.loss_grid import count_grid
from mocopula._engines.failed_sets import MeanPayoffs
from mocopula._engines.kinks import SAME_BOUND, SAMPLED, Orders, mean_over_orders, room_around
from mocopula._numerics.arrays import FloatArray, IndexArray, equal_rows, first_equal
from mocopula._numerics.symmetry import labels_of
from mocopula._numerics.work import spend

#: A derivative at a cumulative hazard of 0 is a limit, read at the first and judged by the second.
_FIRST_CUM_HAZARDS = 1e-12, 1e-10
#: Where differences at those drown in rounding, these take their place.
_LATER_CUM_HAZARDS = 1e-6, 1e-5
_RELATIVE_STEP = 1e-4
#: All orders of six names. Their derivatives need only the 64 subsets.
_MOST_ORDERS = 720
#: On the changes after one, two and three steps: a derivative, and its gap to one of lower order.
_STENCILS = np.array([[3, -3 / 2, 1 / 3], [1, -1, 1 / 3]])


class _Ties(NamedTuple):
    """The names that share a bound, and those among them that share their derivative."""

    groups: list[IndexArray]
    #: Labels of the names that the model treats alike.
    like: IndexArray
    #: Of those that also lose the same.
    equal: IndexArray


class Derivatives:
    """Results hold values above errors, in shape ``(2, m, dim, k)``."""

    def __init__(self, means: MeanPayoffs) -> None:
        self._means, self._sets, self._source = means, means.sets, means.sets.source
        self._dim = self._source.dim

    def has_formula(self, cum_hazards: FloatArray) -> bool:
        """Tell whether the model has a formula for the derivatives at one row."""
        x = self._sets.map.source_times(cum_hazards)
        self._sets.work(self._means.grid, x)
        law = self._source._set_law(x)
        return law is not None and law.has_derivatives

    @cached_property
    def _is_smooth(self) -> bool:
        """Whether no names need to move together, neither for a kink nor for an exact law."""
        source = self._source
        return not (source._may_tie or (source._is_exchangeable and source._factor_form is None))

    def _bounds(self, cum_hazards: FloatArray) -> tuple[FloatArray, IndexArray]:
        """Return the bounds, with those made equal that only rounding parts, and their leaders."""
        x, scales = self._sets.map.source_times(cum_hazards), self._source._tie_scales
        if self._is_smooth:
            return x, np.broadcast_to(np.arange(self._dim), x.shape)
        leaders = first_equal(x / scales, SAME_BOUND)
        return np.take_along_axis(x, leaders, axis=1) * (scales / scales[leaders]), leaders

    def _ties(self, leaders: IndexArray) -> _Ties:
        groups = equal_rows(leaders[:, None])
        if len(groups) == self._dim:
            return _Ties(groups, leaders, leaders)
        like = self._source._like_names(leaders)
        equal = self._source._like_names(labels_of(like, self._means.grid.amounts))
        return _Ties(groups, like, equal)

    def _orders(self, names: IndexArray, ties: _Ties, most: int = _MOST_ORDERS) -> Orders:
        kinds = ties.equal
        if not self._source._is_exchangeable:
            # Two names of like sectors are alike, but cannot change places alone.
            is_mixed = np.bincount(np.unique(np.c_[ties.like, kinds], axis=0)[:, 0]) > 1
            kinds = np.where(is_mixed[ties.like], -1 - np.arange(self._dim), kinds)
        return Orders.of(names, ties.like, kinds, most)

    def _is_random_subset(self, ties: _Ties) -> bool:
        return self._source._is_exchangeable and len(ties.groups) == 1 < self._dim

    def work(self, cum_hazards: FloatArray) -> float:
        """Return the cost of the derivatives at one row of cumulative hazards."""
        cum_hazards = np.where(cum_hazards == 0, _FIRST_CUM_HAZARDS[0], cum_hazards)
        (x,), (leaders,) = self._bounds(cum_hazards[None])
        grid, columns, ties = self._means.grid, self._means.columns, self._ties(leaders)
        work = self._sets.work(grid, x)
        if self._is_random_subset(ties):
            return work * (4 if grid.is_count else 5 + columns)
        if self.has_formula(cum_hazards):
            if self._source._factor_form is not None:
                return 3 * work * (1 if grid.is_count else columns)
            return work * (5 + columns) * len(self._permutations(ties)[0])
        moves = sum(
            len(self._orders(own, ties).beginnings(self._dim)[0]) - 1 for own in ties.groups
        )
        if moves > 1:
            moved = cum_hazards * (1 + _RELATIVE_STEP * (np.arange(self._dim) == 0))
            work = max(work, self._sets.work(grid, self._sets.map.source_times(moved)))
        return work * (1 + 3 * moves)

    def at(self, cum_hazards: FloatArray) -> FloatArray:
        """Return the derivatives at rows of cumulative hazards."""
        if not cum_hazards.all():
            return self._at_zero(cum_hazards)
        x, leaders = self._bounds(cum_hazards)
        result = np.empty((2, *cum_hazards.shape, self._means.columns))
        for rows in equal_rows(leaders):
            ties = self._ties(leaders[rows[0]])
            if self._is_random_subset(ties):
                part = self._of_random_subset(x[rows], cum_hazards[rows], ties)
            elif self.has_formula(cum_hazards[rows[-1]]):
                orders = self._permutations(ties)
                part = np.stack([self._by_formula(x[r], cum_hazards[r], *orders) for r in rows], 1)
            else:
                part = self._by_differences(x[rows], cum_hazards[rows], ties)
            for names in equal_rows(ties.equal[:, None]) if len(ties.groups) < self._dim else ():
                part[:, :, names] = part[:, :, names].mean(axis=2, keepdims=True)
            result[:, rows] = part
        return result

    def _at_zero(self, cum_hazards: FloatArray) -> FloatArray:
        is_zero = cum_hazards == 0

        def limit(first: tuple[float, float]) -> tuple[FloatArray, FloatArray]:
            near, far = (self.at(np.where(is_zero, at, cum_hazards)) for at in first)
            gaps = 4 * np.abs(near[0] - far[0]) * is_zero[..., None]
            return np.stack([near[0], near[1] + gaps]), near[1]

        result, rounding = limit(_FIRST_CUM_HAZARDS)
        if (is_noisy := is_zero[..., None] & (rounding > 1e-4 * np.abs(result[0]))).any():
            later = limit(_LATER_CUM_HAZARDS)[0]
            result = np.where(is_noisy & (later[1] < result[1]), later, result)
        return result

    def _of_random_subset(self, x: FloatArray, cum_hazards: FloatArray, ties: _Ties) -> FloatArray:
        """Exchangeable names with one bound fail in a random order.

        So each is the k-th with the same chance, after a random subset of the others.
        """
        means, ranks = self._means, np.arange(1, self._dim + 1)
        if means.grid.is_count:
            return self._by_differences(x, cum_hazards, ties)
        counts = MeanPayoffs(
            self._sets, count_grid(self._dim), lambda n: (n[:, None] >= ranks).astype(float)
        )
        together = ties._replace(equal=ties.like)
        by_rank = Derivatives(counts)._by_differences(x, cum_hazards, together)[:, :, 0]
        rates = by_rank * self._dim / ranks
        payoffs = means.payoff(means.grid.support)
        derivatives = np.array(
            [random_subset(np.append(0, row)).derivatives(means.grid, payoffs) for row in rates[0]]
        )
        sizes = np.abs(rates[0]) + 1e-4 * np.abs(rates[0]).max(axis=1, keepdims=True) + 1e-300
        relative_errors = (rates[1] / sizes).max(axis=1)[:, None, None]
        return np.stack([derivatives, np.abs(derivatives) * relative_errors])

    def _permutations(self, ties: _Ties) -> tuple[list[IndexArray], bool]:
        """Return numberings of exchangeable names that put those with one bound in each order."""
        tied = [own for own in ties.groups if len(own) > 1 and np.ptp(ties.equal[own])]
        orders = [self._orders(own, ties, SAMPLED) for own in tied]
        count = math.lcm(*(len(each.listed) for each in orders))
        if count > SAMPLED:
            orders, count = [self._orders(own, ties, 1) for own in tied], SAMPLED
        numberings = np.tile(np.arange(self._dim), (count, 1))
        for own, (listed, _) in zip(tied, orders, strict=True):
            repeats = count // len(listed)
            numberings[:, own] = [np.concatenate(order) for order in listed] * repeats
        return list(numberings), all(each.is_complete for each in orders)

    def _by_formula(
        self,
        x: FloatArray,
        cum_hazards: FloatArray,
        numberings: list[IndexArray],
        is_complete: bool,
    ) -> FloatArray:
        spend(calls=70 * len(numberings))
        (law, payoffs), grid = self._means.law(x), self._means.grid
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            # Of each bound by its name's cumulative hazard, for the chain rule.
            inner = 1 / self._source._working_margins.hazards(x)
            if self._sets.is_flipped:
                inner = -inner / np.expm1(cum_hazards)
        derivatives = np.empty((len(numberings), self._dim, payoffs.shape[1]))
        for row, names in zip(derivatives, numberings, strict=True):
            own = grid
            if len(numberings) > 1:
                parts = {key: getattr(grid, key)[names] for key in ("amounts", "sizes", "shares")}
                own = replace(grid, **parts)
            row[names] = law.derivatives(own, payoffs)
        derivatives *= np.where(np.isfinite(inner) & (cum_hazards < np.inf), inner, 0)[:, None]
        errors = 1e-11 * np.abs(derivatives)
        return mean_over_orders(np.stack([derivatives, errors], axis=1), is_complete)

    def _shifts(self, x: FloatArray, sizes: FloatArray, names: IndexArray) -> FloatArray:
        """Return a step of some tied names' bounds, to the side on which no kink is in the way."""
        scales, first = self._source._tie_scales, names[0]
        knots = self._source._working_margins.knots / scales[first]
        others = np.delete(x / scales, slice(None) if self._is_smooth else names, axis=1)
        others = np.hstack([others, np.broadcast_to(knots, (len(x), len(knots)))])
        below, above = room_around(x[:, first] / scales[first], others) / 3.5
        size = (sizes / scales)[:, names].min(axis=1)
        down, up = np.minimum(size, below), np.minimum(size, above)
        steps = np.where(below >= up, -down, up)
        return steps[:, None] * scales

    def _by_differences(self, x: FloatArray, cum_hazards: FloatArray, ties: _Ties) -> FloatArray:
        """Move each set that begins an order, and take one-sided differences of the third order."""
        mapping, (own, own_errors) = self._sets.map, self._means.at(x)
        # A law with few digits needs longer steps.
        share = max(_RELATIVE_STEP, self._source._count_effort(x[-1]).error ** (1 / 3) / 2)
        with np.errstate(invalid="ignore"):
            earlier = mapping.source_times(cum_hazards - share * np.minimum(cum_hazards, 1))
            sizes = np.abs(earlier - x)
        sizes = np.where(np.isfinite(sizes) & (cum_hazards < np.inf), sizes, 0)
        # A law's error is mostly shared by its neighbours. The high differences see the rest.
        noise = 1e-13 * np.abs(own) if self._means.grid.rounding else own_errors
        result = np.zeros((2, *x.shape, own.shape[1]))
        for names in ties.groups:
            orders = self._orders(names, ties)
            moved, steps = orders.beginnings(self._dim)
            shifts = np.arange(1.0, 4)[:, None, None] * self._shifts(x, sizes, names)
            changes = np.zeros((len(moved), 2, *own.shape))
            for change, mask in zip(changes[1:], moved[1:], strict=True):
                values = self._means.at((x + shifts * mask).reshape(-1, self._dim))[0]
                change[:] = np.tensordot(_STENCILS, values.reshape(3, *own.shape) - own, 1)
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                reached = mapping.target_cum_hazards(x + shifts * moved.any(axis=0))
                gains = reached - mapping.target_cum_hazards(x)
                inner = 1 / np.tensordot(_STENCILS[0], gains, 1)[:, names]
            inner = np.where(np.isfinite(inner), inner, 0)[..., None]
            by_order = []
            for upto, before in steps:
                parts = (moved[upto[names]].sum(axis=1) - moved[before[names]].sum(axis=1))[:, None]
                added = changes[upto[names]] - changes[before[names]]
                derivatives, doubts = np.moveaxis(added, 0, 2)
                errors = (np.abs(doubts) + noise[:, None]) * np.abs(inner)
                by_order.append(np.stack([derivatives * inner, errors]) / parts)
            result[:, :, names] = mean_over_orders(np.array(by_order), orders.is_complete)
        return result
