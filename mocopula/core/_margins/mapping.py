"""The map of failure times from a model's own margins to other ones.

Names stay tied only if one function maps them all. Rounding must not decide that: 0.01 + 0.1 is
not the double 0.11. So maps that agree to twelve digits are made one, which is called their clock.
Where two maps agree only over some time, the times that they give are made equal.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, first_equal
from mocopula.core._checks import NoExactMethodError
from mocopula.core._margins.base import mirrored
from mocopula.core._margins.draws import DrawMap, InPlace, Scale, multiply
from mocopula.core._margins.sequence import Margins

#: Cumulative hazards are the same within the first relative gap, and suspect within the second.
SAME, NEAR = 1e-12, 1e-6
#: The clock of the names that keep their times.
_UNCHANGED = -1
_CUM_HAZARDS = np.geomspace(1e-3, 20, 24)
_MOST_CLOCKS = 256


def beyond_doubles() -> ValueError:
    return ValueError(
        "the model's own failure times exceed the largest double, so they cannot be mapped to "
        "other margins; use the model's own margins, or parameters with a lighter tail"
    )


def times_at(margins: Margins, cum_hazards: FloatArray) -> FloatArray:
    """Return the times at which continuous margins reach cumulative hazards."""
    times = margins.times(cum_hazards)
    # Beyond 37, the mass that an overflow misplaces is below rounding.
    if ((times == np.inf) & (cum_hazards < 37)).any():
        raise beyond_doubles()
    return times


class _Clocks(NamedTuple):
    #: For each name, the name whose map it takes, or `_UNCHANGED`.
    leaders: IndexArray
    #: The clocks that some other name only just misses.
    missed: IndexArray


@dataclass(frozen=True, eq=False)
class MarginMap:
    """Takes each name from its source margin to its target, keeping or reversing the order."""

    source: Margins
    target: Margins
    is_reversed: bool = False
    #: Tells whether equal times matter to the source. If not, curves need not be compared.
    needs_clocks: Callable[[], bool] = lambda: True

    @cached_property
    def _ratios(self) -> FloatArray | None:
        """The factor on each name's times, if all hazard rates are constant."""
        source, target = self.source.rates, self.target.rates
        if self.is_reversed or source is None or target is None:
            return None
        with np.errstate(all="ignore"):
            ratios = source / target
        return ratios if ratios.min() > 1e-100 and ratios.max() < 1e100 else None

    def _clocks_of_ratios(self, ratios: FloatArray) -> _Clocks:
        values = np.append(ratios, 1.0)
        order = np.argsort(values, kind="stable")
        gaps = np.diff(np.log(values[order]), prepend=-np.inf)
        runs = np.empty_like(order)
        runs[order] = np.cumsum(gaps > SAME) - 1
        firsts = order[gaps > SAME]
        firsts[runs[-1]] = _UNCHANGED
        sizes, is_near = np.bincount(runs[:-1], minlength=len(firsts)), gaps[gaps > SAME] <= NEAR
        later = np.flatnonzero(is_near & (sizes > 0) & np.roll(sizes > 0, 1))
        if np.unique(runs[:-1][np.abs(ratios - 1) <= NEAR]).size > 1:
            later = np.append(later, runs[-1])
        return _Clocks(firsts[runs[:-1]], firsts[np.append(later, later[later != runs[-1]] - 1)])

    def _only(self, names: IndexArray) -> "MarginMap":
        """Return the map of some names."""
        parts = self.source.take(names), self.target.take(names)
        return MarginMap(*parts, self.is_reversed)

    def _flipped(self, cum_hazards: FloatArray) -> FloatArray:
        return mirrored(cum_hazards) if self.is_reversed else cum_hazards

    def _gaps(self, x: FloatArray, y: FloatArray) -> FloatArray:
        """Return how far each name is from taking the times `x` to `y`, by row and name."""
        shape = len(x), len(self.source)
        wanted = self._flipped(self.source.cum_hazards(np.broadcast_to(x, shape)))
        found = self.target.cum_hazards(np.broadcast_to(y, shape))
        with np.errstate(all="ignore"):
            gaps = np.maximum(np.abs(found - wanted) - self.source.noise, 0) / wanted
        # In the far tails, a mirrored cumulative hazard or a SciPy law has too few digits to tell.
        is_far = (np.minimum(found, wanted) > 25) | (np.maximum(found, wanted) < 1e-12)
        return np.where(is_far, 0.0, np.nan_to_num(gaps, nan=np.inf))

    def probes(self) -> FloatArray:
        """Return source times ``(m, 1)`` that cover the first name's law and every piece."""
        first = self._only(np.zeros(1, dtype=np.intp))
        knots = self.target.knots[np.isfinite(self.target.knots), None]
        moved = first.source.times(first._flipped(first.target.cum_hazards(knots)))
        quantiles = first.source.times(_CUM_HAZARDS[:, None])
        points = np.unique(np.concatenate([quantiles, moved, self.source.knots], axis=None))
        points = points[np.abs(points) < 1e300]
        # Between the knots, where no hazard is about to jump.
        return np.append((points[1:] + points[:-1]) / 2, 2 * np.abs(points[-1:]))[:, None]

    def _gaps_to(self, leader: int, names: IndexArray) -> FloatArray:
        """Return the largest gap of each of some names to a clock."""
        if leader == _UNCHANGED:
            part = self._only(names)
            x = part.probes()
            return part._gaps(x, x).max(axis=0, initial=0)
        x = self._only(np.append(leader, names)).probes()
        y = self._only(np.array([leader]))._mapped(x)
        return self._only(names)._gaps(x, y).max(axis=0, initial=0)

    def _clocks_of_curves(self) -> _Clocks:
        names = np.arange(len(self.source))
        pairs = self.source.kinds * len(names) + self.target.kinds
        _, firsts, kinds = np.unique(pairs, return_index=True, return_inverse=True)
        # One point on each candidate clock rules out nearly all names at once.
        candidates, distinct = firsts[:_MOST_CLOCKS], self._only(firsts)
        x = np.minimum(self.source.take(candidates).times(np.full(len(candidates), 0.7)), 1e300)
        y = self._only(candidates)._mapped(x)
        rough = distinct._gaps(np.append(x[0], x)[:, None], np.append(x[0], y)[:, None])
        rough[0] += self.is_reversed
        leaders, is_open, missed = firsts.copy(), np.ones(len(firsts), dtype=bool), []
        # A candidate leads only later names, and the first row stands for no change.
        is_near = np.triu(rough <= NEAR)
        for place in np.flatnonzero(is_near.any(axis=1)).tolist():
            leader = int(candidates[place - 1]) if place else _UNCHANGED
            if place and not is_open[place - 1]:
                continue
            if len(own := np.flatnonzero(is_open & is_near[place])):
                gaps = self._gaps_to(leader, firsts[own])
                leaders[own[gaps <= SAME]], is_open[own[gaps <= SAME]] = leader, False
                if (gaps > SAME).any(where=gaps <= NEAR) and (place or (gaps <= NEAR).sum() > 1):
                    missed.append(leader)
        is_common = (leaders == leaders[0]).all()
        return _Clocks(leaders[kinds], np.array([] if is_common else missed, dtype=np.intp))

    @cached_property
    def _clocks(self) -> _Clocks:
        dim, none = len(self.source), np.zeros(0, dtype=np.intp)
        if (ratios := self._ratios) is not None:
            if np.ptp(ratios) > SAME * ratios[0]:
                return self._clocks_of_ratios(ratios)
            return _Clocks(np.full(dim, _UNCHANGED if abs(ratios[0] - 1) <= SAME else 0), none)
        if not self.is_reversed and self.source == self.target:
            return _Clocks(np.full(dim, _UNCHANGED), none)
        if self.source.first_with_atom is None:
            if self.source.are_alike and self.target.are_alike:
                return _Clocks(np.zeros(dim, dtype=np.intp), none)
            if not self.needs_clocks():
                return _Clocks(np.arange(dim), none)
        try:
            return self._clocks_of_curves()
        except NoExactMethodError:
            # Margins that cannot be read cannot be mapped either, which whoever tries is told.
            return _Clocks(np.arange(dim), none)

    @property
    def clocks(self) -> IndexArray:
        """A label for each name. Names with one label keep their ties."""
        return self._clocks.leaders

    @cached_property
    def is_identity(self) -> bool:
        """Whether the target only restates the source."""
        return bool((self.clocks == _UNCHANGED).all())

    @cached_property
    def has_one_clock(self) -> bool:
        """Whether all failures keep their order."""
        return not self.is_reversed and bool((self.clocks == self.clocks[0]).all())

    @property
    def nearly_restates(self) -> bool:
        """Whether ties are broken by margins that only just differ from the source's."""
        return _UNCHANGED in self._clocks.missed

    @property
    def nearly_ties(self) -> bool:
        """Whether two names only just miss having one clock."""
        return bool(len(self._clocks.missed))

    @cached_property
    def factors(self) -> FloatArray | None:
        """The factor on each name's times, if the map does no more than that."""
        if self.is_identity:
            return np.ones(len(self.source))
        return None if self._ratios is None else np.append(self._ratios, 1.0)[self.clocks]

    @cached_property
    def factor(self) -> float | None:
        """The factor, if all names share one."""
        return float(self.factors[0]) if self.factors is not None and self.has_one_clock else None

    @cached_property
    def _by_leaders(self) -> tuple["MarginMap", IndexArray]:
        """The plain map in which each name has its leader's margins, and the unchanged names."""
        names, is_unchanged = np.arange(len(self.source)), self.clocks == _UNCHANGED
        leaders = np.where(is_unchanged, names, self.clocks)
        return self if (leaders == names).all() else self._only(leaders), names[is_unchanged]

    def _mapped(self, x: FloatArray) -> FloatArray:
        return self.target.times(self._flipped(self.source.cum_hazards(x)))

    @cached_property
    def _partly_shared(self) -> IndexArray:
        """The names whose clock agrees with another one over some time, as up to a knot."""
        _, firsts, kinds = np.unique(self.clocks, return_index=True, return_inverse=True)
        if len(firsts) == 1 or not self.needs_clocks():
            return firsts[:0]
        x = self.source[0]._inverse_cumulative_hazard(np.geomspace(1e-7, 20, 48))
        y = self._only(firsts)._mapped(np.repeat(x[:, None], len(firsts), axis=1))
        leaders = first_equal(y, SAME)
        is_met = (leaders != np.arange(len(firsts))) & np.isfinite(y)
        return np.flatnonzero(np.isin(kinds, np.union1d(leaders[is_met], np.nonzero(is_met)[1])))

    def source_times(self, cum_hazards: FloatArray) -> FloatArray:
        """Return the source's times at which the target reaches cumulative hazards."""
        return times_at(self.source, self._flipped(cum_hazards))

    def target_cum_hazards(self, x: FloatArray) -> FloatArray:
        """Return the target's cumulative hazards at the source's times."""
        return self._flipped(np.where(x == np.inf, np.inf, self.source.cum_hazards(x)))

    def forward(self, x: FloatArray) -> FloatArray:
        """Return the times ``(..., dim)`` that the source's draws stand for."""
        if self.is_identity:
            return x
        if self.factors is not None:
            with np.errstate(over="ignore"):
                return x * (self.factor or self.factors)
        plain, unchanged = self._by_leaders
        times = plain._mapped(x)
        times[..., unchanged] = x[..., unchanged]
        self._restore_ties(times)
        return times

    def _restore_ties(self, times: FloatArray) -> None:
        if len(names := self._partly_shared):
            rows = times[..., names].reshape(-1, len(names))
            rows = np.take_along_axis(rows, first_equal(rows, SAME), axis=1)
            times[..., names] = rows.reshape(*times.shape[:-1], -1)

    def for_draws(self, scale: Scale | None = None) -> InPlace:
        """Return `forward` for blocks of draws, in place. They may be on a scale of their own."""
        if scale is None and self.factors is not None:
            return partial(multiply, self.factors)
        if scale is None:
            plain, unchanged = self._by_leaders
            steps = DrawMap(plain.source, plain.target, self.is_reversed, SAME)
            return partial(self._map_draws, steps, unchanged)
        is_unchanged = self.clocks == _UNCHANGED
        leaders = np.where(is_unchanged, is_unchanged.argmax(), self.clocks)
        target = (
            self.target if (leaders == np.arange(len(leaders))).all() else self.target.take(leaders)
        )
        return partial(self._map_draws, DrawMap(scale, target, self.is_reversed, SAME), leaders[:0])

    def _map_draws(self, steps: DrawMap, unchanged: IndexArray, draws: FloatArray) -> None:
        if not steps.is_bounded and draws.max(initial=0) == np.inf:
            raise beyond_doubles()
        if steps.keeps_ties:
            steps(draws)
            return
        kept = draws[:, unchanged]
        steps(draws)
        draws[:, unchanged] = kept
        self._restore_ties(draws)

    def source_cum_hazards(self, x: FloatArray) -> FloatArray:
        """Return the source's cumulative hazards at the target's times."""
        return self._flipped(np.where(x == np.inf, np.inf, self.target.cum_hazards(x)))

    def backward(self, x: FloatArray) -> FloatArray:
        """Return the source's bounds that the times ``(..., dim)`` stand for."""
        if self.is_identity:
            return x
        if self.factors is not None:
            with np.errstate(over="ignore"):
                return np.maximum(x, 0) / self.factors
        plain, unchanged = self._by_leaders
        bounds = times_at(plain.source, plain.source_cum_hazards(x))
        bounds[..., unchanged] = x[..., unchanged]
        return bounds
