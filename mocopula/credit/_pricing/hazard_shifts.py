"""Derivatives by each name's hazard rate, from shifted default times in the same scenarios."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mocopula._engines.failed_sets import FailedSets
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, equal_rows
from mocopula._numerics.symmetry import labels_of
from mocopula.core import Margin
from mocopula.core._margins.mapping import SAME
from mocopula.credit._pricing.bumps import hazard_shapes, hazard_stencil
from mocopula.credit._pricing.deal import Deal

#: At most this many names are shifted in a group that has one derivative by symmetry.
_MOST_SHIFTED = 4

#: Maps default times ``(n, dim)``, and which scenarios they are of, to values ``(n, contracts)``.
Values = Callable[[FloatArray, IndexArray], FloatArray]


class _Shift(NamedTuple):
    """One point of a stencil: a name's shifted margin, its weight, and its derivative's column."""

    name: int
    margin: Margin
    weight: float
    column: int


def _separate_ties(
    times: FloatArray, name: int, moved: FloatArray, sides: FloatArray
) -> FloatArray:
    """Move the names tied with `name` just outside the interval over which its time is shifted.

    `sides` is -1 for those to come before it, and 1 for those after. The shift then crosses no kink
    of the payoff, and gives the one-sided derivative however close the names' hazards are.
    """
    ends = np.sort([times[:, name], moved], axis=0)[..., None]
    earlier = np.minimum(times, np.nextafter(ends[0], -np.inf))
    later = np.maximum(times, np.nextafter(ends[1], np.inf))
    return np.select([sides < 0, sides > 0], [earlier, later], times)


def _signed_scales(sets: FailedSets) -> FloatArray:
    """Return the divisors that put all names' bounds on one scale, on which they rise with time."""
    return np.multiply(sets.source._tie_scales, -1.0 if sets.is_flipped else 1.0)


class HazardShifts(NamedTuple):
    """The shifts of `hazard_shapes`. Names that the deal treats alike share a column."""

    shifts: list[_Shift]
    #: For each name and shape: its column, its shape, and the size of its shift.
    columns: IndexArray
    shapes: list[Margin]
    steps: FloatArray
    #: Labels of the names that stay together in the random order of a tie.
    like: IndexArray
    #: The contracts' distinct maturities, ascending.
    maturities: FloatArray
    horizon: float

    @classmethod
    def of(cls, deal: Deal, by_node: bool, share: float) -> "HazardShifts":
        """Shift each cumulative hazard at the horizon by about this share."""
        sets, margins, book = FailedSets(deal.model), deal.model._margins, deal.portfolio
        cum_hazards = margins.cum_hazards(np.full(len(margins), deal.horizon))
        steps = share * np.where(cum_hazards > 0, np.minimum(cum_hazards, 1), 0.01) / deal.horizon
        like = equal = np.arange(len(margins))
        if sets.compares_bounds:
            like = sets.source._like_names(labels_of(sets.map.clocks))
            equal = sets.source._like_names(
                labels_of(like, *(own[book._live] for own in book._traits))
            )
            # Margins of one law may still differ in their nodes.
            equal = labels_of(equal, margins.kinds) if by_node else equal
        peers = {equal[own[0]]: own[:_MOST_SHIFTED].tolist() for own in equal_rows(equal[:, None])}
        names, shapes = zip(*hazard_shapes(margins, by_node), strict=True)
        places: dict[tuple[int, Margin], int] = {}
        pairs = zip(equal[list(names)], shapes, strict=True)
        columns = np.array([places.setdefault(pair, len(places)) for pair in pairs])
        shifts = [
            _Shift(name, margin, weight / len(peers[label]), column)
            for (label, shape), column in places.items()
            for name in peers[label]
            for margin, weight in hazard_stencil(margins[name], shape, steps[name])
        ]
        maturities = np.unique([contract.maturity for contract in deal.contracts])
        return cls(
            shifts, columns, list(shapes), steps[list(names)], like, maturities, deal.horizon
        )

    def acts_before(self, maturities: FloatArray) -> BoolArray:
        """Tell, by maturity, which shapes move a hazard before it."""
        known = {shape: shape.cumulative_hazard(maturities) > 0 for shape in set(self.shapes)}
        return np.column_stack([known[shape] for shape in self.shapes])

    def highest(self, sets: FailedSets, maturity: float) -> FloatArray:
        """Return cumulative hazards at a maturity that no shift exceeds."""
        cum_hazards = sets.model._margins.cum_hazards(np.full(sets.model.dim, maturity))
        highest = cum_hazards.copy()
        for name, margin, _, _ in self.shifts:
            highest[name] = max(highest[name], float(margin.cumulative_hazard(maturity)))
        if not sets.source._may_tie:
            return highest
        # A shifted name takes along those that a shock fails with it, or before it.
        scales = _signed_scales(sets)
        bounds, reached = (sets.map.source_times(own) / scales for own in (cum_hazards, highest))
        order = np.argsort(bounds)
        lasts = np.searchsorted(bounds[order], bounds * (1 + SAME * np.sign(bounds)), "right") - 1
        reached = np.maximum.accumulate(reached[order])[lasts]
        return np.maximum(highest, sets.map.target_cum_hazards((reached * scales)[None])[0])

    def _tie_order(self, draws: FloatArray) -> FloatArray:
        """Return a random order of the names in each scenario, which the draws themselves seed."""
        rng = np.random.default_rng(zlib.crc32(draws[:64].tobytes()))
        return rng.integers(1 << 30, size=draws.shape)[:, self.like] + rng.random(draws.shape)

    def _leads(
        self, times: FloatArray, name: int, moved: FloatArray, bounds: FloatArray
    ) -> FloatArray:
        """Return 1 for the names that one shock fails after `name`, -1 before it and 0 with it.

        A payoff jumps at its maturity. If the shift passes one, the order there counts, as
        cumulative hazards may cross nearby. `bounds` rise with those, by maturity and name.
        """
        own = times[:, [name]]
        leads = 1.0 * (times > own) - (times < own)
        first, last = np.searchsorted(self.maturities, np.sort([own[:, 0], moved], axis=0))
        own = bounds[:, [name]]
        there = np.where(np.isclose(bounds, own, SAME, 0), 0, np.where(bounds < own, 1, -1))
        leads[first < last] = there[first[first < last]]
        return leads

    def derivatives(self, values: Values, sets: FailedSets, draws: FloatArray) -> FloatArray:
        """Return each scenario's differences, in shape ``(n, contracts, columns)``."""
        cum_hazards, times = sets.map.target_cum_hazards(draws), sets.map.forward(draws)
        base = values(times, np.arange(len(times)))
        result = np.zeros((*base.shape, self.columns.max() + 1))
        if may_tie := sets.source._may_tie:
            shocks, order = draws / sets.source._tie_scales, self._tie_order(draws)
            bounds = sets.bounds(self.maturities) / _signed_scales(sets)
        for name, margin, weight, column in self.shifts:
            # Only the scenarios in which this name defaults, before or after, can change.
            reached = cum_hazards[:, name] <= margin.cumulative_hazard(self.horizon)
            rows = np.flatnonzero(reached | (times[:, name] <= self.horizon))
            own, before = times[rows], base[rows]
            moved = margin._inverse_cumulative_hazard(cum_hazards[rows, name])
            if may_tie:
                is_tied = np.isclose(shocks[rows], shocks[rows, name, None], 1e-14, 0)
                is_tied[:, name] = False
                some, leads = is_tied.any(axis=1), self._leads(own, name, moved, bounds)
                is_later = np.where(leads == 0, order[rows] > order[rows, name, None], leads > 0)
                sides = (is_tied * (2.0 * is_later - 1))[some]
                own[some] = _separate_ties(own[some], name, moved[some], sides)
                before[some] = values(own[some], rows[some])
            own[:, name] = moved
            result[rows, :, column] += weight * (values(own, rows) - before)
        return result
