"""Which names one shock hits, drawn in proportion to the chance of still reaching a rank."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from mocopula._default_sets._conditional import poisson_binomial, state_sides
from mocopula._default_sets.sampling._kernel import tilted_failures
from mocopula._engines.importance import at_least
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula._numerics.uniforms import Uniforms

LEAST = 1e-290
#: Among unlike names, about this share of the choices is a safeguard against a poor guide.
_GUARD = 0.3


class Shocks(NamedTuple):
    """Some shocks of one source. Arrays have a row for each, and a column for each of its names."""

    #: What a shock adds to each name's cumulative hazard.
    cum_hazards: FloatArray
    #: Whether a hit would be within the name's bound.
    are_timely: BoolArray
    #: From rows, columns and cumulative hazards below theirs, to the times of the hits.
    times: Callable[[IndexArray, IndexArray, FloatArray], FloatArray]


def sides_of(cum_hazards: FloatArray) -> FloatArray:
    """Return the chances of a hit, and of none."""
    return state_sides(cum_hazards.ravel(), False).reshape(2, *cum_hazards.shape)


def size_laws(cum_hazards: FloatArray, rank: int) -> FloatArray:
    """Return the laws of the number of independent hits, with all from `rank` on as one."""
    laws = np.pad(poisson_binomial(*sides_of(cum_hazards)), ((0, 0), (0, rank)))
    return np.column_stack([laws[:, :rank], laws[:, rank:].sum(axis=1)])


def name_worths(chances: FloatArray, later: FloatArray, rank: int) -> FloatArray:
    """Return how much a hit on each name helps, for each row of their chances of a later one.

    Given that the rank is reached, all odds rise by about one factor. A name that is then likely to
    fail anyway is worth little.
    """
    odds, (low, high) = logit(chances.clip(1e-100, 1 - 1e-9)), (0.0, 250.0)
    while high - low > 0.01:
        middle = (low + high) / 2
        low, high = (middle, high) if expit(odds + middle).sum() < rank - 0.3 else (low, middle)
    return 1 / (1 + later * np.expm1(low))


def _with_rare_numbers(values: FloatArray, laws: FloatArray, needed: IndexArray) -> FloatArray:
    """Raise the values of rare numbers of victims, as those may be the very names that matter."""
    beyond = laws * (np.arange(laws.shape[1]) > needed[:, None])
    laws = laws - beyond
    laws[np.arange(len(laws)), needed] += beyond.sum(axis=1)
    wanted = laws * (values / values.max(axis=1, keepdims=True)) + LEAST
    roots = np.sqrt(wanted / wanted.sum(axis=1, keepdims=True))
    return values * (1 + _GUARD / (roots * roots.sum(axis=1, keepdims=True)))


def _by_worth(
    failed: FloatArray,
    survived: FloatArray,
    shares: FloatArray,
    worths: FloatArray,
    rng: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Draw as many victims anew, with odds times worths of at most 1. Return also the ratios."""
    uniforms, counts = Uniforms(len(shares), rng), np.count_nonzero(shares, axis=1)
    given = 1.0 * (np.arange(counts.max() + 2) == counts[:, None]), counts + 1
    points = uniforms.columns(len(worths))
    natural = tilted_failures(failed, survived, *given, points)[0]
    tilted, others = tilted_failures(failed * worths, survived, *given, points)
    # A row whose sum underflows keeps its victims.
    is_sound = tilted > 1e20 * LEAST
    shares = np.where((is_sound & (uniforms.column() > _GUARD))[:, None], others, shares)
    logs = np.dot(shares > 0, np.log(worths)) + np.log(natural + LEAST) - np.log(tilted + LEAST)
    return shares, 1 / (_GUARD + (1 - _GUARD) * np.exp(np.where(is_sound, logs, 0)))


def victims(
    shocks: Shocks,
    is_new: BoolArray,
    values: FloatArray,
    needed: IndexArray,
    worths: FloatArray | None,
    rng: np.random.Generator,
    *,
    must_hit: bool,
) -> tuple[FloatArray, FloatArray]:
    """Return each hit name's chance of an earlier hit, or 0, and the likelihood ratio.

    `values` are the chances of the rank by the number of new victims. Like names need no `worths`.
    """
    uniforms, rows = Uniforms(len(values), rng), np.arange(len(values))
    new, old = shocks.cum_hazards * is_new, shocks.cum_hazards * ~is_new
    (failed, survived), chances = sides_of(new), sides_of(old)[0]
    allowed = np.ones(values.shape)
    if must_hit:
        allowed[:, 0] = np.where(needed > 0, -np.expm1(-old.sum(axis=1)), 0)
        # Once the rank is reached, all names count as new, and one hit is needed.
        needed = np.maximum(needed, 1)
    if worths is not None:
        values = _with_rare_numbers(values, allowed * size_laws(new, values.shape[1] - 1), needed)
    points = uniforms.columns(new.shape[1])
    means, shares = tilted_failures(failed, survived, allowed * values, needed, points)
    counts = np.minimum(np.count_nonzero(shares, axis=1), needed)
    if worths is not None and len(own := np.flatnonzero((counts > 0) & (counts < needed))):
        shares[own], ratios = _by_worth(failed[own], survived[own], shares[own], worths, rng)
        means[own] *= ratios
    levels = np.where(is_new, shares * failed, points * (points < chances))
    if must_hit:
        own = np.flatnonzero(counts == 0)
        sides = sides_of(old[own])
        levels[own] = (
            at_least(sides, np.ones(len(own), np.intp), uniforms.columns(new.shape[1], own))[1]
            * sides[0]
        )
        means /= np.maximum(-np.expm1(-shocks.cum_hazards.sum(axis=1)), LEAST)
    return levels * shocks.are_timely, means / values[rows, counts]
