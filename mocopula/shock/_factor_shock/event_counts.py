"""Who fails under shocks without delay, if each name has its own bound.

A name's chance depends only on how many events of each kind have come by its bound. Those numbers
are a Markov chain, from which the names are read in the order of their bounds.
"""

from functools import partial

import numpy as np
from scipy.sparse import diags_array
from scipy.special import gammainc, gammaln, xlogy

from mocopula._default_sets.forward_recursion import ForwardRecursion, Step
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._numerics.work import cost
from mocopula.shock._factor_shock.delayed_factor import DelayedFactor

_MOST_STATES, _NEGLIGIBLE = 1500, 1e-16


def _states(means: FloatArray) -> IndexArray | None:
    """List the numbers of events of each kind that may be reached, unless they are too many."""
    states, chances = np.zeros((1, 0), dtype=np.intp), np.ones(1)
    for mean in means:
        tails = np.append(1, gammainc(np.arange(1, _MOST_STATES + 2), mean))
        rows, counts = np.nonzero(np.outer(chances, tails[tails > _NEGLIGIBLE]) > _NEGLIGIBLE)
        if len(rows) > _MOST_STATES:
            return None
        states, chances = np.column_stack([states[rows], counts]), chances[rows] * tails[counts]
    return states


def _steps(
    states: IndexArray, means: FloatArray, depths: FloatArray, bases: FloatArray, order: IndexArray
) -> list[Step]:
    steps: list[Step] = []
    before, counts = np.zeros(len(depths)), np.arange(states.max(initial=0) + 1)
    starts, stops = np.nonzero((states[:, None] <= states).all(axis=2))
    added, kinds = states[stops] - states[starts], np.arange(len(depths))
    for name in order.tolist():
        gaps, before = np.maximum(means[:, name] - before, 0)[:, None], means[:, name]
        move = None
        if gaps.any() or not steps:
            laws = np.exp(xlogy(counts, gaps) - gaps - gammaln(counts + 1))
            move = np.zeros((len(states),) * 2)
            move[starts, stops] = laws[kinds, added].prod(axis=1)
            move = move if steps else move[:1]
        cum_hazards = bases[name] + states @ depths[:, name]
        sides = (
            diags_array(each).tocsc() for each in (-np.expm1(-cum_hazards), np.exp(-cum_hazards))
        )
        steps.append(Step(name, move, *sides))
    return steps


def by_event_counts(
    factors: list[DelayedFactor], bases: FloatArray, x: FloatArray
) -> ForwardRecursion | None:
    """Return the law of the failed set, given the cumulative hazards that no event causes."""
    if any(factor.delayed.any() for factor in factors):
        return None
    bases, x = np.where(x == np.inf, np.inf, bases), np.where(x == np.inf, 0, np.maximum(x, 0))
    ends = [
        f.intensity._cumulative_hazard(np.minimum(np.append(0, f.stops)[:, None], x))
        for f in factors
    ]
    if not all(np.isfinite(own).all() for own in ends):
        return None
    means = np.vstack([np.diff(own, axis=0) for own in ends])
    depths = np.minimum(np.vstack([factor.depths for factor in factors]), 1e3)
    means, depths = means[acts := depths.any(axis=1)], depths[acts]
    if (states := _states(means.max(axis=1))) is None:
        return None
    dim, size = len(x), float(len(states))
    return ForwardRecursion(
        partial(_steps, states, means, depths, bases, np.argsort(x, kind="stable")),
        cost(calls=60 * dim, values=dim * size**2 / 2),
        cost(products=dim * size * (6 + size / 8)),
        error=size * _NEGLIGIBLE,
    )
