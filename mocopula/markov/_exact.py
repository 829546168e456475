"""Exact answers from a chain of failed sets. ``failed[s, i]`` tells whether i has failed in s."""

import numpy as np
from scipy.sparse import diags_array

from mocopula._default_sets.forward_recursion import ForwardRecursion, Step
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, time_between
from mocopula._numerics.quadrature import graded_edges, integrate
from mocopula._numerics.work import cost
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._estimate import Estimate
from mocopula.markov._chain import MOST_DENSE, Chain


def _in_order(bounds: FloatArray) -> tuple[IndexArray, FloatArray, FloatArray]:
    """Return, step by step, each row's next bound: its column, its time and the wait for it."""
    order = np.argsort(bounds, axis=1)
    times = np.take_along_axis(bounds, order, axis=1)
    stops = np.maximum(times, 0)
    gaps = time_between(np.pad(stops[:, :-1], ((0, 0), (1, 0))), stops)
    # An infinite bound asks nothing of the chain.
    return order.T, times.T, np.where(times < np.inf, gaps, 0).T


def box_probability(
    chain: Chain, failed: BoolArray, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """Run the chain from bound to bound, and keep the states that respect each.

    Return the mass that is kept beside the mass that is lost, so that the smaller has its digits.
    """
    dim = lower.shape[1]

    def compute(rows: slice) -> FloatArray:
        bounds = np.hstack([lower[rows], upper[rows]])
        laws, lost = chain.start(len(bounds)), np.zeros(len(bounds))
        for column, time, gap in zip(*_in_order(bounds), strict=True):
            laws = chain.evolve(laws, gap)
            kept = (failed.T[column % dim] == (column >= dim)[:, None]) | (time == np.inf)[:, None]
            lost += laws.sum(axis=1, where=~kept)
            laws *= kept
        return np.column_stack([laws.sum(axis=1), lost])

    return chain.in_batches(compute, len(lower))


def forward_recursion(chain: Chain, failed: BoolArray, x: FloatArray) -> ForwardRecursion:
    """Return the law of the set of names with X ≤ x, for a small chain."""

    def build() -> list[Step]:
        steps: list[Step] = []
        for (name,), (time,), gap in zip(*_in_order(x[None]), strict=True):
            laws = np.eye(chain.size) if steps else chain.start(1)
            counted = 1.0 * (failed[:, name] | (time == np.inf))
            move = chain.evolve(laws, np.repeat(gap, len(laws)))
            steps.append(Step(name, move, diags_array(counted), diags_array(1 - counted)))
        return steps

    return ForwardRecursion(
        build,
        len(x) * cost(calls=100, products=chain.size**3),
        len(x) * cost(products=chain.size * (5 + chain.size / 20)),
    )


def count_pmf(chain: Chain, failed: BoolArray, x: FloatArray) -> FloatArray:
    """Return the law of the number of names with X ≤ x, reading each name at its own bound."""
    dim = x.shape[1]

    def compute(rows: slice) -> FloatArray:
        laws = chain.start(len(x[rows]))[:, None]
        for name, time, gap in zip(*_in_order(x[rows]), strict=True):
            flat = chain.evolve(laws.reshape(-1, chain.size), np.repeat(gap, laws.shape[1]))
            counted = (failed.T[name] | (time == np.inf)[:, None])[:, None]
            laws = np.pad(flat.reshape(laws.shape), ((0, 0), (0, 1), (0, 0)))
            laws = np.where(counted, np.roll(laws, 1, axis=1), laws)
        return laws.sum(axis=2)

    return chain.in_batches(compute, len(x), dim + 1)


def tie_probability(chain: Chain, failed: BoolArray) -> float:
    """Return the chance that one transition takes all the names of the given columns."""
    return float((chain.sojourns * ~failed.any(axis=1)) @ (chain.moves @ failed.all(axis=1)))


def _races(chain: Chain, failed: BoolArray) -> FloatArray:
    """Return the chance that a name fails sooner from state a than, independently, from b."""
    from scipy.linalg import solve_sylvester

    alive = ~failed & chain.reachable
    generator = chain.moves.toarray()[np.ix_(alive, alive)] - np.diag(chain.exits[alive])
    rates = (chain.moves @ failed)[alive]
    races = np.zeros((chain.size, chain.size))
    races[np.ix_(failed, alive)] = 1
    sources = np.outer(rates, np.ones(len(rates)))
    races[np.ix_(alive, alive)] = solve_sylvester(generator, generator.T, -sources)
    return races


def rank_correlation(chain: Chain, failed: BoolArray, *, kendall: bool) -> Estimate:
    """Return tau or rho of the two columns, from the chance that both fail before rival copies.

    The rivals come from one other path for tau, and from two for rho. The integral is over the time
    of the first of the two failures; what follows is a race between two chains.
    """
    if chain.size > MOST_DENSE:
        raise NoExactMethodError(f"the chain has over {MOST_DENSE} states; {SIMULATE_INSTEAD}")
    neither = ~failed.any(axis=1)
    first, second = failed.T
    races = _races(chain, first), _races(chain, second)

    def integrand(log_time: FloatArray) -> FloatArray:
        time = np.exp(log_time)
        laws = chain.laws_at(time)
        flows = (laws * neither) @ chain.moves
        total = np.zeros(len(time))
        for entered, race, lost in ((first, races[1], first), (second & ~first, races[0], second)):
            rivals = laws * neither if kendall else laws * (laws @ ~lost)[:, None]
            total += (((flows * entered) @ race) * rivals).sum(axis=1)
        return (time * total)[:, None]

    exits = chain.exits[chain.reachable & neither]
    edges = graded_edges(
        -np.log(exits.max()) - 3, np.log((100 + chain.size) / exits.min()), reach=32
    )
    both_sooner = integrate(integrand, edges, 1)[0]
    return Estimate(4 * both_sooner - 1 if kendall else 12 * both_sooner - 3, 1e-11)
