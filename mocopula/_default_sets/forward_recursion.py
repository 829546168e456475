"""Sets of names that are read one by one from a hidden Markov chain."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from mocopula._default_sets.factor_means import Mean
from mocopula._default_sets.loss_grid import Grid
from mocopula._default_sets.set_law import SetLaw
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.work import cost, spend


class Step(NamedTuple):
    """Matrices, dense or sparse, from old states to new ones. The chain starts with one state."""

    name: int
    #: Acts before the name is read, unless it is None.
    move: Any
    failed: Any
    survived: Any
    #: The rates at which the name fails right at its bound, if they are known.
    flux: Any = None


@lru_cache(256)
def read_one(left: int) -> tuple[Any, Any]:
    """Return `failed` and `survived` for one of `left` exchangeable names, by the number alive."""
    shares, states, shape = np.arange(1, left + 1) / left, np.arange(left + 1), (left + 1, left)
    failed = csc_array((shares[::-1].copy(), states[:-1], states), shape)
    return failed, csc_array((shares, states[1:], states), shape)


def _shifted(grid: Grid, name: int, payoffs: FloatArray, length: int) -> list[FloatArray]:
    """Return the payoffs after a name's failure, for each of its two outcomes, times its chance."""
    size, share = grid.sizes[name], grid.shares[name]
    lower = (1 - share) * payoffs[:, size : size + length]
    return [lower, share * payoffs[:, size + 1 : size + 1 + length]] if share else [lower]


def _apply(matrix: Any, payoffs: FloatArray) -> FloatArray:
    return (matrix @ payoffs.reshape(len(payoffs), -1)).reshape(-1, *payoffs.shape[1:])


@dataclass(frozen=True, eq=False)
class ForwardRecursion(SetLaw):
    """Laws run forwards through the steps, by state and by sum, and payoffs run backwards."""

    build: Callable[[], list[Step]]
    #: The cost of building the steps, and of taking them for each point of the grid.
    build_work: float
    point_work: float
    has_derivatives: bool = False
    #: The absolute error of each probability.
    error: float = 0.0
    is_flipped: bool = False

    def work(self, points: int) -> float:
        return self.build_work + self.point_work * points

    def flipped(self) -> "ForwardRecursion":
        return replace(self, is_flipped=not self.is_flipped)

    def _steps(self) -> list[Step]:
        # Built for each use: they are large, and a price holds a hundred of these laws.
        steps = self.build()
        if self.is_flipped:
            return [step._replace(failed=step.survived, survived=step.failed) for step in steps]
        return steps

    @staticmethod
    def _advance(grid: Grid, step: Step, law: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the law as the name is read, and after it."""
        checkpoint()
        spend(calls=15, values=law.size)
        law = law if step.move is None else step.move.T @ law
        size, share, length = grid.sizes[step.name], grid.shares[step.name], law.shape[1]
        failed = step.failed.T @ law
        after = np.zeros((len(failed), length + size + (share > 0)))
        after[:, :length] = step.survived.T @ law
        if share:
            after[:, size + 1 :] += share * failed
            failed *= 1 - share
        after[:, size : size + length] += failed
        return law, after

    def pmf(self, grid: Grid) -> Mean:
        if grid not in self._means:
            law = np.ones((1, 1))
            for step in self._steps():
                law = self._advance(grid, step, law)[1]
            pmf = law.sum(axis=0)
            self._means[grid] = Mean(pmf, 1e-13 * pmf + self.error / len(pmf))
        return self._means[grid]

    def _backwards(
        self, grid: Grid, payoffs: FloatArray
    ) -> Iterator[tuple[Step, FloatArray, FloatArray]]:
        """Yield the steps from the last, with the law as the name is read and the payoffs after."""
        steps, law = self._steps(), np.ones((1, 1))
        # Only every so many laws are kept, and the others found again.
        stride, kept = math.isqrt(len(steps)), {}
        for index, step in enumerate(steps):
            if index % stride == 0:
                kept[index] = law
            law = self._advance(grid, step, law)[1]
        ahead = np.broadcast_to(payoffs, (len(law), *payoffs.shape))
        for first in reversed(kept):
            law, run = kept[first], []
            for step in steps[first : first + stride]:
                read, law = self._advance(grid, step, law)
                run.append((step, read))
            for step, read in reversed(run):
                yield step, read, ahead
                hit: Any = sum(_shifted(grid, step.name, ahead, read.shape[1]))
                ahead = _apply(step.survived, ahead[:, : read.shape[1]]) + _apply(step.failed, hit)
                ahead = ahead if step.move is None else _apply(step.move, ahead)

    def contributions(self, grid: Grid, payoff: FloatArray) -> FloatArray:
        result, outcomes = np.zeros(len(grid.sizes)), grid.outcomes
        for step, law, ahead in self._backwards(grid, payoff):
            failed = step.failed.T @ law
            for kind, hit in enumerate(_shifted(grid, step.name, ahead, law.shape[1])):
                result[step.name] += outcomes[kind, step.name] * (failed * hit).sum()
        return result

    def derivatives(self, grid: Grid, payoffs: FloatArray) -> FloatArray:
        result = np.zeros((len(grid.sizes), payoffs.shape[1]))
        for step, law, ahead in self._backwards(grid, payoffs):
            gains = sum(_shifted(grid, step.name, ahead, law.shape[1])) - ahead[:, : law.shape[1]]
            result[step.name] = np.tensordot(step.flux.T @ law, gains)
        return -result if self.is_flipped else result


def random_subset(counts: FloatArray, error: float = 0.0) -> ForwardRecursion:
    """Return the law of exchangeable names with one bound, from the law of their number.

    Its `derivatives` are the means of what each name adds to a payoff where it is among the failed.
    """
    dim = len(counts) - 1

    def build() -> list[Step]:
        starts = [counts[None, ::-1], *[None] * (dim - 1)]
        reads = (read_one(dim - name) for name in range(dim))
        return [
            Step(name, start, failed, survived, failed)
            for name, (start, (failed, survived)) in enumerate(zip(starts, reads, strict=True))
        ]

    return ForwardRecursion(build, cost(calls=60 * dim), cost(products=2 * dim**2), error=error)
