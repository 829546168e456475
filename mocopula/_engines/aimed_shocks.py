"""Importance sampling for a Poisson process of shocks, each of which hits names independently.

Given the bounds, the order of the shocks does not matter: a name fails if any of them hits it. So
they are drawn one by one, and the number of names hit so far steers each choice. A simpler law, in
which shocks hit uniformly random names, gives the chance of still reaching the rank. The number of
shocks, each one's class and its victims are drawn in proportion to that chance, and the names' own
risks under the condition that they supply the rest. The weights are the exact likelihood ratios.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from mocopula._default_sets._conditional import poisson_binomial, state_sides
from mocopula._default_sets.sampling._kernel import tilted_failures
from mocopula._engines.importance import at_least
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, batches, equal_rows
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.uniforms import Uniforms, pick
from mocopula.core._margins.sequence import Margins

HIGHEST_RANK, _MOST_SHOCKS, _PILOT = 200, 300, 4
_LEAST = 1e-290
#: Over a whole draw, about this share of the choices ignores the simpler law.
_PLAIN_SHARE = 0.1


class Shocks(NamedTuple):
    """Some shocks of one source. Arrays have a row for each, and a column for each of its names."""

    #: What a shock adds to each name's cumulative hazard.
    cum_hazards: FloatArray
    #: Whether a hit would be within the name's bound.
    are_timely: BoolArray
    #: From rows, columns and cumulative hazards below theirs, to the times of the hits.
    times: Callable[[IndexArray, IndexArray, FloatArray], FloatArray]


class ShockSource(NamedTuple):
    """Shocks to some names, in classes within which they are much alike."""

    names: IndexArray
    #: The mean number in each class.
    means: FloatArray
    #: From classes and a uniform for each.
    draw: Callable[[IndexArray, FloatArray, np.random.Generator], Shocks]
    #: Whether only the shocks that hit some name are counted.
    must_hit: bool


def _sides(cum_hazards: FloatArray) -> FloatArray:
    return state_sides(cum_hazards.ravel(), False).reshape(2, *cum_hazards.shape)


def _size_laws(cum_hazards: FloatArray, rank: int) -> FloatArray:
    """Return the laws of the number of independent hits, with all from `rank` on as one."""
    laws = np.pad(poisson_binomial(*_sides(cum_hazards)), ((0, 0), (0, rank)))
    return np.column_stack([laws[:, :rank], laws[:, rank:].sum(axis=1)])


def _pilot(source: ShockSource, rank: int) -> FloatArray:
    """Return about the law of the number of timely hits in each class."""
    laws, rng = np.zeros((len(source.means), rank + 1)), np.random.default_rng(0)
    for part in batches(len(laws), 1 << 18, len(source.names)):
        classes = np.arange(part.start, part.stop)
        # The first is at the start of its time, when most names can be hit.
        for place in np.arange(_PILOT) / _PILOT + 1e-9:
            checkpoint()
            shocks = source.draw(classes, np.full(len(classes), place), rng)
            own = _size_laws(shocks.cum_hazards * shocks.are_timely, rank)
            if source.must_hit:
                own[:, 1:] /= np.maximum(-np.expm1(-shocks.cum_hazards.sum(axis=1)), _LEAST)[
                    :, None
                ]
                own[:, 0] = np.maximum(1 - own[:, 1:].sum(axis=1), 0)
            laws[part] += own / _PILOT
    return laws


def _unions(dim: int, rank: int) -> FloatArray:
    """Return the law of the size of the union of s random names with k others, up to the rank."""
    laws, sizes = np.empty((rank + 1,) * 3), np.arange(rank + 1)
    laws[0] = np.eye(rank + 1)
    for drawn in range(rank):
        is_new = np.clip((dim - sizes) / (dim - drawn), 0, 1) * (sizes < rank)
        laws[drawn + 1] = laws[drawn] * (1 - is_new)
        laws[drawn + 1, :, 1:] += (laws[drawn] * is_new)[:, :-1]
    return laws


class AimedShocks:
    """A weighted sampler for shocks and the names' own risks."""

    def __init__(
        self, sources: Sequence[ShockSource], own: Margins, x: FloatArray, rank: int
    ) -> None:
        self._sources, self._own, self._rank = [s for s in sources if s.means.any()], own, rank
        means = np.concatenate([[], *(source.means for source in self._sources)])
        if rank > HIGHEST_RANK or not (total := float(means.sum())) < _MOST_SHOCKS:
            raise ValueError(
                f'method="importance" aims at up to {HIGHEST_RANK} defaults under up to '
                f"{_MOST_SHOCKS} shocks on average, got {rank} and {means.sum():.3g}; use "
                'method="monte-carlo"'
            )
        self._shares = means / (total or 1)
        self._offsets = np.cumsum([0, *(len(source.means) for source in self._sources)])
        self._sizes = np.vstack(
            [np.zeros((0, rank + 1)), *(_pilot(s, rank) for s in self._sources)]
        )
        self._own_cum_hazards = np.where(x == np.inf, np.inf, own.cum_hazards(x))
        unions, sizes = _unions(len(x), rank), self._shares @ self._sizes
        last = _size_laws(self._own_cum_hazards[None], rank)[0] @ unions[..., -1]
        #: By the shocks that are left: the chance of reaching the rank from each number of hits,
        #: and that chance after a further shock of each size.
        values, after = [np.maximum(last, _LEAST)], []
        most = int(rank + 20 + total + 10 * math.sqrt(rank + total)) if total else 0
        for _ in range(most):
            after.append(unions @ values[-1])
            values.append(np.maximum(sizes @ after[-1], _LEAST))
        self._values, self._after, counts = np.array(values), np.array(after), np.arange(most + 1)
        self._natural = np.exp(xlogy(counts, total) - total - gammaln(counts + 1))
        # The square root favours the numbers of shocks that the simpler law may underrate.
        wanted = self._natural * self._values[:, 0]
        wider = np.sqrt(wanted)
        self._chances = 0.7 * wanted / wanted.sum() + 0.3 * wider / wider.sum()

    def _classes(
        self, left: IndexArray, hits: IndexArray, steps: IndexArray, uniforms: FloatArray
    ) -> tuple[IndexArray, FloatArray, FloatArray]:
        """Return each row's class, a new uniform, and the likelihood ratio."""
        classes, ratios, uniforms = (
            np.empty(len(left), np.intp),
            np.empty(len(left)),
            uniforms.copy(),
        )
        for rows in equal_rows(np.column_stack([left, steps])):
            counts, kinds = np.unique(hits[rows], return_inverse=True)
            wanted = self._shares * (self._sizes @ self._after[left[rows[0]]][:, counts] + _LEAST).T
            wanted /= np.maximum(wanted.sum(axis=1, keepdims=True), 1e-320)
            wider, share = np.sqrt(wanted * self._shares), _PLAIN_SHARE / steps[rows[0]]
            chances = wanted + share * (
                wider / (wider.sum(1, keepdims=True) + 1e-320) + self._shares
            )
            classes[rows], uniforms[rows] = pick(chances, uniforms[rows], kinds)
            own = classes[rows]
            ratios[rows] = self._shares[own] * chances.sum(axis=1)[kinds] / chances[kinds, own]
        return classes, uniforms, ratios

    def _victims(
        self,
        source: ShockSource,
        shocks: Shocks,
        is_new: BoolArray,
        values: FloatArray,
        needed: IndexArray,
        rng: np.random.Generator,
    ) -> tuple[FloatArray, FloatArray]:
        """Return each hit name's chance of an earlier hit, or 0, and the likelihood ratio."""
        uniforms, rows = Uniforms(len(values), rng), np.arange(len(values))
        new, old = shocks.cum_hazards * is_new, shocks.cum_hazards * ~is_new
        (failed, survived), chances = _sides(new), _sides(old)[0]
        tilted = values.copy()
        if source.must_hit:
            tilted[:, 0] *= np.where(needed > 0, -np.expm1(-old.sum(axis=1)), 1)
            # Once the rank is reached, all names count as new, and one hit is needed.
            tilted[needed == 0, 0], needed = 0, np.maximum(needed, 1)
        points = uniforms.columns(new.shape[1])
        means, shares = tilted_failures(failed, survived, tilted, needed, points)
        counts = np.minimum(np.count_nonzero(shares, axis=1), needed)
        levels = np.where(is_new, shares * failed, points * (points < chances))
        if source.must_hit:
            own = np.flatnonzero(counts == 0)
            sides = _sides(old[own])
            levels[own] = (
                at_least(sides, np.ones(len(own), np.intp), uniforms.columns(new.shape[1], own))[1]
                * sides[0]
            )
            means /= np.maximum(-np.expm1(-shocks.cum_hazards.sum(axis=1)), _LEAST)
        return levels * shocks.are_timely, means / values[rows, counts]

    def __call__(self, uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
        rank, rng = self._rank, uniforms.rng
        steps, _ = pick(self._chances, uniforms.column())
        weights = self._natural[steps] / self._chances[steps]
        times, hits = np.full((uniforms.n, len(self._own)), np.inf), np.zeros(uniforms.n, np.intp)
        for step in range(steps.max(initial=0)):
            checkpoint()
            rows = np.flatnonzero(steps > step)
            left = steps[rows] - step - 1
            classes, places, ratios = self._classes(
                left, hits[rows], steps[rows], uniforms.column(rows)
            )
            weights[rows] *= ratios
            owners = np.searchsorted(self._offsets, classes, "right") - 1
            for own in equal_rows(owners[:, None]):
                source, at = self._sources[owners[own[0]]], rows[own]
                shocks = source.draw(classes[own] - self._offsets[owners[own[0]]], places[own], rng)
                is_alive = times[at].take(source.names, axis=1) == np.inf
                is_new = (is_alive & shocks.are_timely) | (hits[at, None] == rank)
                reached = np.minimum(hits[at, None] + np.arange(rank + 1), rank)
                values = self._values[left[own, None], reached]
                levels, ratios = self._victims(source, shocks, is_new, values, rank - hits[at], rng)
                weights[at] *= ratios
                struck, columns = np.nonzero(levels)
                cells = at[struck], source.names[columns]
                thresholds = -np.log1p(-levels[struck, columns].clip(max=1 - 2.0**-53))
                times[cells] = np.minimum(times[cells], shocks.times(struck, columns, thresholds))
                hits[at] = np.minimum(np.count_nonzero(times[at] < np.inf, axis=1), rank)
        return times, weights * self._add_own_risks(times, rank - hits, uniforms)

    def _add_own_risks(
        self, times: FloatArray, needed: IndexArray, uniforms: Uniforms
    ) -> FloatArray:
        """Add the names' own failures, given that enough are new, and return that chance."""
        is_alive, chances = times == np.inf, -np.expm1(-self._own_cum_hazards)
        points = uniforms.columns(len(self._own))
        means, shares = at_least(
            _sides(np.where(is_alive, self._own_cum_hazards, 0)), needed, points
        )
        levels = np.where(is_alive, shares * chances, points * (points < chances))
        cells = np.nonzero(levels)
        thresholds = -np.log1p(-levels[cells].clip(max=1 - 2.0**-53))
        times[cells] = np.minimum(times[cells], self._own.times_of_names(thresholds, cells[1]))
        return means
