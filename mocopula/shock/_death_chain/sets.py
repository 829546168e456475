"""Which names of an exchangeable Marshall–Olkin law fail, and draws in which many do."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammaln, xlogy

from mocopula._default_sets.forward_recursion import ForwardRecursion, Step, read_one
from mocopula._default_sets.loss_grid import Grid
from mocopula._engines.importance import require_finite
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._numerics.uniforms import Uniforms, pick
from mocopula._numerics.work import Effort, cost, spend
from mocopula.shock._death_chain._kernel import Stretches
from mocopula.shock._death_chain.boxes import TopRows, count_work, stretches_of

_MOST_TABLE_ENTRIES = 1e8
#: The compiled derivatives keep dim³ / 6 numbers.
_MOST_KEPT = 500


def chain_effort(x: FloatArray) -> Effort:
    """Describe the count law of a chain that runs from each bound to the next."""
    dim, stretches = float(len(x)), len(np.unique(x))
    if stretches == 1:
        return Effort(cost(calls=10, values=10 * dim**2))
    return Effort(count_work(len(x), stretches))


@dataclass(frozen=True, eq=False)
class ChainRecursion(ForwardRecursion):
    """Counts and their derivatives have a compiled recursion."""

    stretches: Callable[[], Stretches] = field(kw_only=True)
    order: IndexArray = field(kw_only=True)
    moves: FloatArray | None = field(kw_only=True)

    def derivatives(self, grid: Grid, payoffs: FloatArray) -> FloatArray:
        if not grid.is_count or self.moves is None or len(self.order) > _MOST_KEPT:
            return super().derivatives(grid, payoffs)
        gains = np.diff(payoffs[:: -1 if self.is_flipped else 1], axis=0).T.copy()
        result = np.empty(gains.shape[::-1])
        spend(products=(2 + len(gains)) * count_work(len(self.order), len(self.order)))
        result[self.order] = self.stretches().derivatives(self.moves, gains)
        return result


def chain_recursion(
    tops: TopRows, x: FloatArray, moves: FloatArray | None = None
) -> ChainRecursion:
    """Return the law of the failed set. A chain with constant `moves` has derivatives too."""
    order, dim = np.argsort(x, kind="stable"), len(x)

    def stretches() -> Stretches:
        return next(stretches_of(tops, x[None]))

    def build() -> list[Step]:
        steps, stops = [], np.append(0, np.maximum(x[order], 0))
        chain, timed = stretches(), stops[1:] > stops[:-1]
        for read, (name, place) in enumerate(zip(order.tolist(), timed.cumsum() - 1, strict=True)):
            left, flux = dim - read, None
            move = chain.top_matrix(place, left + 1) if timed[read] else None
            alive = np.arange(left + 1)
            if not read:
                move = 1.0 * (alive == dim)[None] if move is None else move[-1:]
            if moves is not None:
                flux = moves[: left + 1, :left] * ((alive[:, None] - alive[:-1]) / left)
            steps.append(Step(name, move, *read_one(left), flux))
        return steps

    return ChainRecursion(
        build,
        3 * chain_effort(x).work + cost(calls=30 * dim),
        cost(products=dim**2 * (2 + len(np.unique(x)) / 100)),
        moves is not None,
        stretches=stretches,
        order=order,
        moves=moves,
    )


class ConditionedChain:
    """Draws the death-counting chain, given that it reaches a rank by the latest bound.

    The uniformised chain takes a Poisson number of steps at sorted uniform times. Both that number
    and each step are drawn in proportion to the chance of arriving, so all weights are equal.
    """

    def __init__(self, moves: FloatArray, exits: FloatArray, x: FloatArray, rank: int) -> None:
        self._dim, self._horizon = len(exits) - 1, max(x.max(), 0)
        mean = (fastest := exits.max()) * require_finite(self._horizon)
        most = rank + 40 + 2 * mean + 10 * math.sqrt(rank + mean)
        if not most * len(exits) ** 2 < _MOST_TABLE_ENTRIES:
            raise ValueError(
                f'method="importance" would follow about {mean:.3g} shocks among {self._dim} '
                'names, which is too many; use method="monte-carlo"'
            )
        self._step = moves / fastest + np.diag(1 - exits / fastest)
        arrivals = [1.0 * (np.arange(len(exits)) <= self._dim - rank)]
        for _ in range(int(most)):
            arrivals.append(self._step @ arrivals[-1])
        self._arrivals, counts = np.array(arrivals), np.arange(len(arrivals))
        self._masses = np.exp(xlogy(counts, mean) - mean - gammaln(counts + 1))
        self._masses *= self._arrivals[:, -1]

    def _next_states(self, alive: IndexArray, left: IndexArray, points: FloatArray) -> IndexArray:
        pairs, rows = np.unique(left * (self._dim + 1) + alive, return_inverse=True)
        lefts, states = np.divmod(pairs, self._dim + 1)
        return pick(self._step[states] * self._arrivals[lefts], points, rows)[0]

    def __call__(self, uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
        n, chance = uniforms.n, self._masses.sum()
        # Column k holds the time at which k names are left, if a step ends just there.
        arrived = np.full((n, self._dim + 1), np.inf)
        steps, _ = pick(self._masses, uniforms.column())
        alive, clock = np.full(n, self._dim), np.zeros(n)
        for step in range(steps.max()):
            rows = np.flatnonzero(steps > step)
            left, points = steps[rows] - step, uniforms.columns(2, rows)
            # The earliest of the remaining uniform times.
            clock[rows] += (self._horizon - clock[rows]) * -np.expm1(np.log(points[:, 0]) / left)
            alive[rows] = self._next_states(alive[rows], left - 1, points[:, 1])
            arrived[rows, alive[rows]] = np.minimum(arrived[rows, alive[rows]], clock[rows])
        times = np.minimum.accumulate(arrived[:, :-1], axis=1)
        return uniforms.rng.permuted(times, axis=1), np.full(n, chance)
