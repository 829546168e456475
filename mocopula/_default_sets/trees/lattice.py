"""A tree's law of amounts that are whole numbers. Every sum has positive terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from mocopula._default_sets import _losses
from mocopula._default_sets._conditional import poisson_binomial
from mocopula._default_sets.factor_means import COUNT_FLOOR, Mean, trapezoid_errors
from mocopula._default_sets.loss_grid import Grid, count_grid
from mocopula._default_sets.set_law import SetLaw
from mocopula._default_sets.trees.factors import Fineness
from mocopula._default_sets.trees.tree import FactorTree, Rules, Transform, work_of
from mocopula._numerics import _elementwise
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._numerics.work import SECOND, spend

_FLOOR = 1e-6 * COUNT_FLOOR
#: A rule is made finer only while that costs no more than this.
_MOST_WORK = 20 * SECOND


@dataclass(frozen=True, eq=False)
class Masses(Transform):
    """The chance of each sum."""

    sizes: FloatArray | IndexArray
    shares: FloatArray
    is_count: bool = False
    #: A name that is put on the side 0 or 1, with the normal density of its state as a weight.
    pinned: tuple[int, int] | None = None

    @classmethod
    def on(cls, grid: Grid) -> "Masses":
        return cls(grid.sizes, grid.shares, grid.is_count)

    def factors(self, names: IndexArray, sides: FloatArray) -> Any:
        """Return the weight that a pinned name gives to each row."""
        if self.pinned is None or self.pinned[0] not in names:
            return 1.0
        states = ndtri(sides[:, :, names == self.pinned[0]].min(axis=0))
        return np.exp(states**2 / -2) / np.sqrt(2 * np.pi)

    def _sides(self, names: IndexArray, sides: FloatArray) -> FloatArray:
        if self.pinned is None:
            return sides
        return np.where(names == self.pinned[0], np.eye(2)[self.pinned[1], :, None, None], sides)

    def width(self, names: IndexArray) -> int:
        return int(1 + self.sizes[names].sum() + np.count_nonzero(self.shares[names]))

    def _terms(self, names: IndexArray) -> tuple[IndexArray, FloatArray]:
        return self.sizes[names].astype(np.intp), self.shares[names]

    def of_names(self, names: IndexArray, sides: FloatArray) -> FloatArray:
        spend(products=sides.shape[1] * self.work(names))
        floors, own = np.full(sides.shape[1], _FLOOR), self._sides(names, sides)
        if self.is_count:
            laws = poisson_binomial(own[0], own[1], floors)
        else:
            laws = _losses.sum_laws(own[0], own[1], *self._terms(names), self.width(names), floors)
        return laws if self.pinned is None else laws * self.factors(names, sides)

    def given_each(self, names: IndexArray, sides: FloatArray, payoffs: FloatArray) -> FloatArray:
        """Return each row's mean payoff if a name adds nothing, its size, and one more."""
        spend(products=4 * sides.shape[1] * self.work(names))
        floors, sides = np.full(sides.shape[1], _FLOOR), self._sides(names, sides)
        return _losses.given_each_name(sides[0], sides[1], *self._terms(names), payoffs, floors)

    def combine(self, first: FloatArray, second: FloatArray) -> FloatArray:
        first, second = sorted([first, second], key=lambda laws: laws.shape[-1])
        shape = np.broadcast_shapes(first.shape[:-1], second.shape[:-1])
        short, long = (
            np.ascontiguousarray(np.broadcast_to(each, (*shape, each.shape[-1]))).reshape(
                -1, each.shape[-1]
            )
            for each in (first, second)
        )
        spend(products=len(short) * self.combining_work(short.shape[1], long.shape[1]))
        return _losses.convolutions(short, long).reshape(*shape, -1)

    def weigh_part(self, weights: FloatArray, other: FloatArray, is_first: bool) -> FloatArray:
        spend(products=len(other) * self.combining_work(other.shape[1], weights.shape[1]))
        return _losses.correlations(weights, np.ascontiguousarray(other))

    def work(self, names: IndexArray) -> float:
        return len(names) * (10 + self.width(names) / (16 if self.is_count else 6))

    def combining_work(self, first: int, second: int) -> float:
        return min(first, second) * (3 + max(first, second) / 6)


@dataclass(frozen=True, eq=False)
class TreeLaw(SetLaw):
    """The law of the failed set under a tree of factors."""

    tree: FactorTree
    #: For a normal tree: returns the derivatives of the names' states by their bounds.
    inner_derivatives: Callable[[], FloatArray] | None = None
    #: The number of the factor that multiplies those, if one does.
    scale: int | None = None

    @cached_property
    def has_derivatives(self) -> bool:  # type: ignore[override]
        return self.inner_derivatives is not None

    @cached_property
    def _first_rules(self) -> Rules | None:
        return self.tree.rules(Fineness(_FLOOR))

    @cached_property
    def _settled(self) -> dict[Grid, Rules]:
        return {}

    def work(self, points: int) -> float:
        dim = self.tree.dim
        even = Masses(np.full(dim, (points - 1) / dim), np.zeros(dim), points == dim + 1)
        return work_of(self._first_rules, even)

    @property
    def is_feasible(self) -> bool:
        """Whether the count law takes less than some minutes."""
        return self.work(self.tree.dim + 1) < 10 * _MOST_WORK

    def flipped(self) -> "TreeLaw":
        return replace(self, tree=self.tree.flipped())

    def pmf(self, grid: Grid) -> Mean:
        rules, masses, scale = (self._first_rules, Masses.on(grid), 1.0)
        while grid not in self._means:
            assert rules is not None
            fine, coarse = rules.mean(masses)
            errors, scale = trapezoid_errors(fine, coarse, is_count=True), 0.6 * scale
            is_rough = errors == np.inf
            finer = self.tree.rules(Fineness(_FLOOR, scale)) if is_rough.any() else None
            if scale < 0.1 or work_of(finer, masses) > _MOST_WORK:
                errors[is_rough] = (np.abs(fine - coarse) + 1e-13 * fine + COUNT_FLOOR)[is_rough]
                self._means[grid], self._settled[grid] = Mean(fine, errors), rules
            rules = finer
        return self._means[grid]

    def counts(self) -> Mean:
        """Return the law of the number of failures."""
        return self.pmf(count_grid(self.tree.dim))

    def _rules(self, grid: Grid) -> Rules:
        self.pmf(grid)
        return self._settled[grid]

    def contributions(self, grid: Grid, payoff: FloatArray) -> FloatArray:
        masses, total = Masses.on(grid), np.zeros(self.tree.dim)
        amounts = grid.outcomes * [1 - grid.shares, grid.shares]

        def add(names: IndexArray, _: FloatArray, sides: FloatArray, payoffs: FloatArray) -> None:
            # The payoff has the mean 1, so these rows add nothing that a double could hold.
            rows = np.flatnonzero(payoffs.max(axis=1) > 1e-22)
            sides = np.ascontiguousarray(sides[:, rows])
            means = masses.given_each(names, sides, payoffs[rows])[1:]
            total[names] += np.einsum("rn,orn,on->n", sides[0], means, amounts[:, names])

        self._rules(grid).visit(masses, payoff.astype(float), add)
        return total

    def _by_states(
        self, grid: Grid, payoff: FloatArray, rules: Rules, masses: Masses
    ) -> FloatArray:
        sums = np.zeros((2, self.tree.dim))

        def add(names: IndexArray, states: FloatArray, sides: FloatArray, ahead: Any) -> None:
            spared, lower, upper = masses.given_each(names, sides, ahead)
            shares, states = grid.shares[names], states.clip(-30, 30)
            gains = (lower - spared) * (1 - shares) + (upper - spared) * shares
            gains *= masses.factors(names, sides) * _elementwise.exp(states * states * -0.5)
            sums[:, names] += gains.sum(axis=0), np.einsum("rn,rn->n", gains, states)

        # From whichever end holds the mass, so that small derivatives keep their digits.
        rules.visit(masses, payoff - payoff[self.pmf(grid).value.argmax()], add)
        return sums * ((-1 if self.tree.is_flipped else 1) / np.sqrt(2 * np.pi))

    def by_states(self, grid: Grid, payoffs: FloatArray, factor: int | None) -> FloatArray:
        """Return the mean derivatives by each name's normal state, ``(2, dim, k)``.

        The second have the state itself as a weight, and both have any factor's value.
        """
        rules = self._rules(grid) if factor is None else self._rules(grid).times_factor(factor)
        masses = Masses.on(grid)
        return np.stack([self._by_states(grid, each, rules, masses) for each in payoffs.T], axis=-1)

    def by_pairs(self, grid: Grid, payoffs: FloatArray, name: int) -> FloatArray:
        """Return the mixed derivatives by one name's state and each other's, ``(dim, k)``."""
        rules, masses = self._rules(grid), Masses.on(grid)
        failed, survived = (
            np.column_stack([self._by_states(grid, each, rules, own)[0] for each in payoffs.T])
            for own in (replace(masses, pinned=(name, side)) for side in (0, 1))
        )
        mixed = (survived - failed) if self.tree.is_flipped else (failed - survived)
        return mixed * (np.arange(self.tree.dim) != name)[:, None]

    def derivatives(self, grid: Grid, payoffs: FloatArray) -> FloatArray:
        assert self.inner_derivatives is not None
        return self.by_states(grid, payoffs, self.scale)[0] * self.inner_derivatives()[:, None]
