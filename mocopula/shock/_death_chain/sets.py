"""Which names of an exchangeable Marshall–Olkin law fail, and draws in which many do."""

import math

import numpy as np
from scipy.special import gammaln, xlogy

from mocopula._default_sets.forward_recursion import ForwardRecursion, Step, read_one
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._numerics.uniformisation import evolve
from mocopula._numerics.work import cost
from mocopula.core._hooks import Effort
from mocopula.shock._death_chain.boxes import ChainBetween

_MOST_TABLE_ENTRIES = 1e8


def chain_effort(x: FloatArray) -> Effort:
    """Describe the count law of a chain that runs from each bound to the next."""
    dim, stretches = float(len(x)), len(np.unique(x))
    if stretches == 1:
        return Effort(cost(calls=10, values=10 * dim**2))
    return Effort(cost(calls=50 * stretches, products=dim**3 * (1 + stretches / 2)))


def chain_recursion(
    chain: ChainBetween, x: FloatArray, moves: FloatArray | None = None
) -> ForwardRecursion:
    """Return the law of the failed set. A chain with constant `moves` has derivatives too."""
    order, dim = np.argsort(x, kind="stable"), len(x)

    def build() -> list[Step]:
        steps, stops = [], np.append(0, np.maximum(x[order], 0))
        for read, name in enumerate(order.tolist()):
            left, move, flux = dim - read, None, None
            alive = np.arange(left + 1)
            if not read:
                move = 1.0 * (alive == dim)[None]
            if stops[read + 1] > stops[read]:
                *rates, gap = chain(stops[[read]], stops[[read + 1]])
                laws = np.eye(left + 1) if move is None else move
                move = evolve(laws, rates[0], rates[1], np.repeat(gap, len(laws)))
            if moves is not None:
                flux = moves[: left + 1, :left] * ((alive[:, None] - alive[:-1]) / left)
            steps.append(Step(name, move, *read_one(left), flux))
        return steps

    stretches = len(np.unique(x))
    point_work = cost(products=dim**2 * (2 + stretches / 100))
    return ForwardRecursion(
        build, 3 * chain_effort(x).work + cost(calls=30 * dim), point_work, moves is not None
    )


class ConditionedChain:
    """Draws the death-counting chain, given that it reaches a rank by the latest bound.

    The uniformised chain takes a Poisson number of steps at sorted uniform times. Both that number
    and each step are drawn in proportion to the chance of arriving, so all weights are equal.
    """

    def __init__(self, moves: FloatArray, exits: FloatArray, x: FloatArray, rank: int) -> None:
        self._dim, self._horizon = len(exits) - 1, max(x.max(), 0)
        mean = exits[-1] * self._horizon
        if mean == math.inf:
            raise ValueError(
                'a name is certain to default, so method="importance" has no last shock to aim at; '
                'use method="monte-carlo"'
            )
        most = rank + 40 + 2 * mean + 10 * math.sqrt(rank + mean)
        if not most * len(exits) ** 2 < _MOST_TABLE_ENTRIES:
            raise ValueError(
                f'method="importance" would follow about {mean:.3g} shocks among {self._dim} '
                'names, which is too many; use method="monte-carlo"'
            )
        self._step = moves / exits[-1] + np.diag(1 - np.minimum(exits / exits[-1], 1))
        arrivals = [1.0 * (np.arange(len(exits)) <= self._dim - rank)]
        for _ in range(int(most)):
            arrivals.append(self._step @ arrivals[-1])
        self._arrivals, counts = np.array(arrivals), np.arange(len(arrivals))
        self._masses = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
        self._masses *= self._arrivals[:, -1]

    def _next_states(self, alive: FloatArray, left: int, rng: np.random.Generator) -> IndexArray:
        states, rows = np.unique(alive, return_inverse=True)
        ends = np.cumsum(self._step[states] * self._arrivals[left], axis=1)
        ends = ends / ends[:, -1:] + np.arange(len(states))[:, None]
        # Clear of the ends, so that rounding picks no state without mass.
        picks = rows + np.clip(rng.random(len(rows)), 1e-12, 1 - 1e-12)
        return np.searchsorted(ends.ravel(), picks) - rows * (self._dim + 1)

    def __call__(self, n: int, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        chance = self._masses.sum()
        # Column k holds the time at which k names are left, if a step ends just there.
        arrived = np.full((n, self._dim + 1), np.inf)
        if chance > 0:
            steps = rng.choice(len(self._masses), n, p=self._masses / chance)
            alive, clock = np.full(n, self._dim), np.zeros(n)
            for left in range(steps.max(), 0, -1):
                rows = np.flatnonzero(steps >= left)
                # The earliest of the remaining uniform times.
                share = -np.expm1(-rng.standard_exponential(len(rows)) / left)
                clock[rows] += (self._horizon - clock[rows]) * share
                alive[rows] = self._next_states(alive[rows], left - 1, rng)
                arrived[rows, alive[rows]] = np.minimum(arrived[rows, alive[rows]], clock[rows])
        times = np.minimum.accumulate(arrived[:, :-1], axis=1)
        return rng.permuted(times, axis=1), np.full(n, chance)
