"""Importance sampling for a Poisson process of shocks, each of which hits names independently.

Given the bounds, the order of the shocks does not matter: a name fails if any of them hits it. So
they are drawn source by source and one by one. A simpler law, which only counts the names that are
hit, gives the chance of still reaching the rank. A source's number of shocks, each one's class and
its victims are drawn in proportion to that chance, and the names' own risks under the condition
that they supply the rest. The weights are the exact likelihood ratios.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from mocopula._default_sets.trees.factors import KILLING
from mocopula._engines.importance import at_least
from mocopula._engines.reach import Reach
from mocopula._engines.victims import LEAST, Shocks, name_worths, sides_of, size_laws, victims
from mocopula._numerics.arrays import FloatArray, IndexArray, batches, equal_rows
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.uniforms import Uniforms, pick
from mocopula.core._checks import warn
from mocopula.core._hooks import WeightedSampler
from mocopula.core._margins.sequence import Margins

HIGHEST_RANK, _MOST_SHOCKS, _PILOT = 200, 300, 4
#: Over a whole draw, about this share of the choices ignores the simpler law.
_PLAIN_SHARE = 0.1
#: Within a band of time, the bounds that the rank needs differ by at most this factor.
_SPAN = 2
#: Ratios of the chances of the names that a rank needs. Beyond the first it matters who is hit, and
#: beyond the second a sample may miss heavy weights.
_UNLIKE, _TOO_UNLIKE = 10, 100


class ShockSource(NamedTuple):
    """Shocks to some names, in classes within which they are much alike."""

    names: IndexArray
    #: The mean number in each class.
    means: FloatArray
    #: From classes and a uniform for each.
    draw: Callable[[IndexArray, FloatArray, np.random.Generator], Shocks]
    #: Whether only the shocks that hit some name are counted.
    must_hit: bool
    #: Whether there is just one shock, instead of a Poisson number.
    is_single: bool = False


def bands(x: FloatArray, rank: int) -> list[tuple[float, float]]:
    """Cut time into bands, whose shocks are to be sources of their own.

    Only early shocks reach a name with a low bound. If the rank needs that name, a count of hits
    misleads, unless the late shocks form a source without it.
    """
    ends, edges = np.sort(x)[-rank:], [0.0]
    while len(ends := ends[ends > edges[-1]]):
        edges.append(float(ends[ends <= _SPAN * ends[0]][-1]))
    return list(pairwise(edges))


def _own_risks(own: Margins, x: FloatArray, start: float, stop: float) -> ShockSource:
    """Return the names' own risks within a band, as a single shock."""
    floors, tops = (own.cum_hazards(np.minimum(x, each)) for each in (start, stop))
    names = np.flatnonzero(tops > floors)
    gains = np.minimum(tops[names] - floors[names], KILLING)
    draw = partial(_own_shock, own, names, floors[names], gains)
    return ShockSource(names, np.ones(min(len(names), 1)), draw, must_hit=False, is_single=True)


def _own_shock(
    own: Margins,
    names: IndexArray,
    floors: FloatArray,
    gains: FloatArray,
    classes: IndexArray,
    *_: Any,
) -> Shocks:
    return Shocks(
        np.tile(gains, (len(classes), 1)),
        np.ones((len(classes), len(names)), dtype=bool),
        lambda _, columns, levels: own.times_of_names(floors[columns] + levels, names[columns]),
    )


def _pilot(source: ShockSource, rank: int) -> tuple[FloatArray, FloatArray]:
    """Return about the law of the number of timely hits in each class, and each name's mean."""
    laws, rng = np.zeros((len(source.means), rank + 1)), np.random.default_rng(0)
    hits = np.zeros(len(source.names))
    for part in batches(len(laws), 1 << 18, len(source.names)):
        classes = np.arange(part.start, part.stop)
        # The first is at the start of its time, when most names can be hit.
        for place in np.arange(_PILOT) / _PILOT + 1e-9:
            checkpoint()
            shocks = source.draw(classes, np.full(len(classes), place), rng)
            own = size_laws(timely := shocks.cum_hazards * shocks.are_timely, rank)
            counted = np.ones(len(classes))
            if source.must_hit:
                counted = np.maximum(-np.expm1(-shocks.cum_hazards.sum(axis=1)), LEAST)
                own[:, 1:] /= counted[:, None]
                own[:, 0] = np.maximum(1 - own[:, 1:].sum(axis=1), 0)
            laws[part] += own / _PILOT
            hits += source.means[part] @ (-np.expm1(-timely) / counted[:, None]) / _PILOT
    return laws, hits


class _AimedSource:
    """Draws the shocks of one source, given the hits so far."""

    def __init__(self, source: ShockSource, rank: int, plain_share: float) -> None:
        self.source, self._rank, self._plain_share = source, rank, plain_share
        self._sizes, self.mean_hits = _pilot(source, min(rank, len(source.names)))
        self.reach, total = Reach(self.mean_hits, rank), float(source.means.sum())
        self._shares, span = source.means / total, self.reach.most + total
        counts = np.arange(int(span + 20 + 10 * math.sqrt(span)))
        self._natural = np.exp(xlogy(counts, total) - total - gammaln(counts + 1))
        if source.is_single:
            self._natural = np.array([0.0, 1.0])
        #: By the number of hits after this source, the chance of reaching the rank.
        self.later = np.ones(rank + 1)
        #: What a hit on each of its names is worth, unless they are much alike.
        self.worths: FloatArray | None = None

    def _values(self, unions: FloatArray) -> FloatArray:
        """Return that chance by the shocks that are left, and the hits outside and inside."""
        moves = np.tensordot(self._shares @ self._sizes, unions, 1).T
        values = np.empty((len(self._natural), self._rank + 1, self.reach.most + 1))
        values[0] = self.reach.by_state(self.later)
        for left in range(1, len(values)):
            checkpoint()
            values[left] = np.maximum(values[left - 1] @ moves, LEAST)
        return values

    def before(self) -> FloatArray:
        """Return that chance before any of its shocks, by the hits outside and inside."""
        return np.tensordot(self._natural, self._values(self.reach.unions()), 1)

    def _choose(
        self,
        natural: FloatArray,
        values: FloatArray,
        share: Any,
        kinds: IndexArray,
        uniforms: FloatArray,
    ) -> tuple[IndexArray, FloatArray, FloatArray]:
        """Choose by the values in each row's kind. Return also new uniforms, and the ratios."""
        wanted = natural * (values / values.max(axis=1, keepdims=True)) + 1e-320
        wanted /= wanted.sum(axis=1, keepdims=True)
        # The square roots favour the choices that the simpler law may underrate.
        others = np.sqrt(wanted), np.sqrt(wanted * natural) + 1e-320
        chances = wanted + share * (
            natural + sum(own / own.sum(axis=1, keepdims=True) for own in others)
        )
        chosen, places = pick(chances, uniforms, kinds)
        return chosen, places, natural[chosen] * chances.sum(axis=1)[kinds] / chances[kinds, chosen]

    def add(self, times: FloatArray, hits: IndexArray, uniforms: Uniforms) -> FloatArray:
        """Add the shocks to the times and the numbers of hits. Return the likelihood ratios."""
        source, rank, unions = self.source, self._rank, self.reach.unions()
        values = self._values(unions)
        is_alive = times.take(source.names, axis=1) == np.inf
        states, kinds = _distinct(*self.reach.state(is_alive, hits))
        steps, _, weights = self._choose(
            self._natural, values[:, *states].T, self._plain_share, kinds, uniforms.column()
        )
        for step in range(steps.max(initial=0)):
            checkpoint()
            rows = np.flatnonzero(steps > step)
            left, places = steps[rows] - step - 1, uniforms.column(rows)
            outside, inside = self.reach.state(is_alive[rows], hits[rows])
            classes = np.zeros(len(rows), np.intp)
            if len(self._shares) > 1:
                states, kinds = _distinct(left, outside, inside, steps[rows])
                after = np.empty((states.shape[1], len(unions)))
                for own in equal_rows(states[2, :, None]):
                    after[own] = values[*states[:2, own]] @ unions[:, states[2, own[0]]].T
                share = self._plain_share / states[3, :, None]
                classes, places, ratios = self._choose(
                    self._shares, after @ self._sizes.T + LEAST, share, kinds, places
                )
                weights[rows] *= ratios
            shocks = source.draw(classes, places, uniforms.rng)
            is_new = (is_alive[rows] & shocks.are_timely) | (hits[rows, None] == rank)
            new = np.arange(min(rank, len(source.names)) + 1)
            within = np.minimum(inside[:, None] + new, self.reach.most)
            beyond = np.minimum(hits[rows, None] + new, rank) - within
            needed = np.minimum(rank - hits[rows], new[-1])
            plain = self._plain_share / steps[rows] * values[left + 1, outside, inside]
            own_values = values[left[:, None], beyond, within] + plain[:, None]
            levels, ratios = victims(
                shocks,
                is_new,
                own_values,
                needed,
                self.worths,
                uniforms.rng,
                must_hit=source.must_hit,
            )
            weights[rows] *= ratios
            struck, columns = np.nonzero(levels)
            cells = rows[struck], source.names[columns]
            thresholds = -np.log1p(-levels[struck, columns].clip(max=1 - 2.0**-53))
            times[cells] = np.minimum(times[cells], shocks.times(struck, columns, thresholds))
            is_hit = is_alive[rows[struck], columns] & (times[cells] < np.inf)
            is_alive[rows[struck[is_hit]], columns[is_hit]] = False
            hits[rows] = np.minimum(
                hits[rows] + np.bincount(struck[is_hit], minlength=len(rows)), rank
            )
        return weights


def _distinct(*columns: IndexArray) -> tuple[IndexArray, IndexArray]:
    """Return the distinct rows, with an array for each column, and the kind of each row."""
    shape = [own.max() + 1 for own in columns]
    keys, kinds = np.unique(np.ravel_multi_index(columns, shape), return_inverse=True)
    return np.array(np.unravel_index(keys, shape)), kinds


def _spread(chances: FloatArray, sources: list[_AimedSource], rank: int) -> float:
    """Return how far the likeliest names differ, both in all and in some source's hits."""
    is_needed = chances >= np.sort(chances)[-rank:][0]
    hits = [chances[is_needed], *(own.mean_hits[is_needed[own.source.names]] for own in sources)]
    hits = [own[own > LEAST] for own in hits]
    ratios = [float(own.max() / own.min()) if len(own) else 1.0 for own in hits]
    return min(ratios[0], max(ratios[1:], default=1.0))


class AimedShocks:
    """A weighted sampler for shocks and the names' own risks."""

    def __init__(
        self, sources: Sequence[ShockSource], own: Margins, x: FloatArray, rank: int
    ) -> None:
        self._own, self._rank = own, rank
        total = sum(float(source.means.sum()) for source in sources)
        if rank > HIGHEST_RANK or not total < _MOST_SHOCKS:
            raise ValueError(
                f'method="importance" aims at up to {HIGHEST_RANK} defaults under up to '
                f"{_MOST_SHOCKS} shocks on average, got {rank} and {total:.3g}; use "
                'method="monte-carlo"'
            )
        if late := bands(x, rank)[1:]:
            sources = [*sources, *(_own_risks(own, x, *band) for band in late)]
            x = np.minimum(x, late[0][0])
        # With sectors first, the number of hits says all that a wider source needs to know.
        sources = sorted(
            (s for s in sources if s.means.any()),
            key=lambda s: (len(s.names), s.is_single, -s.means.sum()),
        )
        self._sources = [_AimedSource(s, rank, _PLAIN_SHARE / len(sources)) for s in sources]
        self._own_cum_hazards = np.where(x == np.inf, np.inf, own.cum_hazards(x))
        earlier = np.zeros((len(sources) + 1, len(x)))
        for index, each in enumerate(self._sources):
            earlier[index + 1 :, each.source.names] += each.mean_hits
        chances = -np.expm1(np.minimum(earlier - earlier[-1], 0) - self._own_cum_hazards)
        #: The ratio of the chances of the names that the rank needs.
        self.spread = _spread(chances[0], self._sources, rank)
        if self.spread > _UNLIKE:
            for each, row in zip(
                self._sources, name_worths(chances[0], chances, rank), strict=False
            ):
                logs = np.log(row[each.source.names])
                each.worths = np.exp(logs - logs.max())
        last = Reach(-np.expm1(-self._own_cum_hazards), rank)
        moves = np.tensordot(size_laws(self._own_cum_hazards[None], last.most)[0], last.unions(), 1)
        reached = last.by_state(1.0 * (np.arange(rank + 1) == rank)) @ moves.T
        later = last.by_hits(np.maximum(reached, LEAST), earlier[-1], np.arange(len(x)))
        for index, each in reversed(list(enumerate(self._sources))):
            each.later = later
            later = (
                each.reach.by_hits(each.before(), earlier[index], each.source.names)
                if index
                else later
            )

    def __call__(self, uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
        times, hits = np.full((uniforms.n, len(self._own)), np.inf), np.zeros(uniforms.n, np.intp)
        weights = np.ones(uniforms.n)
        for each in self._sources:
            weights *= each.add(times, hits, uniforms)
        return times, weights * self._add_own_risks(times, self._rank - hits, uniforms)

    def _add_own_risks(
        self, times: FloatArray, needed: IndexArray, uniforms: Uniforms
    ) -> FloatArray:
        """Add the names' own failures, given that enough are new, and return that chance."""
        is_alive, chances = times == np.inf, -np.expm1(-self._own_cum_hazards)
        points = uniforms.columns(len(self._own))
        means, shares = at_least(
            sides_of(np.where(is_alive, self._own_cum_hazards, 0)), needed, points
        )
        levels = np.where(is_alive, shares * chances, points * (points < chances))
        cells = np.nonzero(levels)
        thresholds = -np.log1p(-levels[cells].clip(max=1 - 2.0**-53))
        times[cells] = np.minimum(times[cells], self._own.times_of_names(thresholds, cells[1]))
        return means


def warn_if_uneven(sampler: WeightedSampler) -> None:
    """Warn where heavy weights are too rare for a sample to show them."""
    if isinstance(sampler, AimedShocks) and sampler.spread > _TOO_UNLIKE:
        warn(
            "importance sampling aims at names whose probabilities of default differ by a factor "
            f"of over {_TOO_UNLIKE}, so its weights are uneven and its standard error may be too "
            "small; compare several seeds, or use an exact method"
        )
