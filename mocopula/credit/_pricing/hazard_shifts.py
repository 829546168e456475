"""Derivatives by each name's hazard rate, from shifted default times in the same scenarios."""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mocopula._engines.failed_sets import FailedSets
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, equal_rows, first_equal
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


def _places(bounds: FloatArray) -> IndexArray:
    """Count the bounds below each one. Those that only rounding parts share a place."""
    bounds = bounds[first_equal(bounds[None], SAME)[0]]
    return np.searchsorted(np.sort(bounds), bounds)


class _Ties:
    """The order of the names that one shock fails. Among equal times it is random."""

    def __init__(
        self, sets: FailedSets, draws: FloatArray, like: IndexArray, maturity: float
    ) -> None:
        self._shocks, self._maturity = draws / sets.source._tie_scales, maturity
        # Each name's place at the maturity, from the last to fail.
        self._places = _places(sets.bounds(np.array([maturity]))[0] / _signed_scales(sets))
        rng = np.random.default_rng(zlib.crc32(draws[:64].tobytes()))
        groups, within = rng.integers(1 << 30, size=draws.shape), rng.random(draws.shape)
        self._order = groups[:, like] + within
        self._last_order = groups[:, sets.source._like_names(labels_of(self._places))] + within

    def sides(
        self, rows: IndexArray, times: FloatArray, name: int, moved: FloatArray
    ) -> FloatArray:
        """Return -1 for the names tied with `name` that come before it, 1 for those after, or 0."""
        shocks, order, own = self._shocks[rows], self._order[rows], times[:, [name]]
        is_tied = np.isclose(shocks, shocks[:, [name]], 1e-14, 0)
        is_tied[:, name] = False
        is_later = np.where(times == own, order > order[:, [name]], times > own)
        # A payoff jumps at the maturity, so a shift past it needs the order there. Cumulative
        # hazards may cross nearby.
        passes = (own[:, 0] <= self._maturity) != (moved <= self._maturity)
        order, gaps = self._last_order[rows[passes]], self._places - self._places[name]
        is_later[passes] = np.where(gaps == 0, order > order[:, [name]], gaps < 0)
        return is_tied * (2.0 * is_later - 1)


class HazardShifts(NamedTuple):
    """The shifts of `hazard_shapes`. Names that the deal treats alike share a column."""

    shifts: list[_Shift]
    #: For each name and shape: its column, its shape, and the size of its shift.
    columns: IndexArray
    shapes: list[Margin]
    steps: FloatArray
    #: Labels of the names that stay together in the random order of a tie.
    like: IndexArray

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
        return cls(shifts, columns, list(shapes), steps[list(names)], like)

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
        places, by_place = _places(bounds), np.full(len(bounds), -np.inf)
        np.maximum.at(by_place, places, reached)
        reached = np.maximum.accumulate(by_place)[places]
        return np.maximum(highest, sets.map.target_cum_hazards((reached * scales)[None])[0])

    def derivatives(
        self, values: Values, sets: FailedSets, draws: FloatArray, maturity: float
    ) -> FloatArray:
        """Return each scenario's differences, in shape ``(n, contracts, columns)``.

        `maturity` is the contracts' last. If names can tie, it must be their only one.
        """
        cum_hazards, times = sets.map.target_cum_hazards(draws), sets.map.forward(draws)
        base = values(times, np.arange(len(times)))
        result = np.zeros((*base.shape, self.columns.max() + 1))
        ties = _Ties(sets, draws, self.like, maturity) if sets.source._may_tie else None
        for name, margin, weight, column in self.shifts:
            # Only the scenarios in which this name defaults, before or after, can change.
            reached = cum_hazards[:, name] <= margin.cumulative_hazard(maturity)
            rows = np.flatnonzero(reached | (times[:, name] <= maturity))
            own, before = times[rows], base[rows]
            moved = margin._inverse_cumulative_hazard(cum_hazards[rows, name])
            if ties is not None:
                sides = ties.sides(rows, own, name, moved)
                some = sides.any(axis=1)
                own[some] = _separate_ties(own[some], name, moved[some], sides[some])
                before[some] = values(own[some], rows[some])
            own[:, name] = moved
            result[rows, :, column] += weight * (values(own, rows) - before)
        return result
