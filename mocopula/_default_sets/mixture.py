"""Sets of names that fail independently, given a factor."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mocopula._default_sets import _losses
from mocopula._default_sets._conditional import frailty_sides, poisson_binomial
from mocopula._default_sets.factor_means import (
    COUNT_FLOOR,
    Conditional,
    FactorLaw,
    Mean,
    Rule,
)
from mocopula._default_sets.loss_grid import Grid, count_grid
from mocopula._default_sets.set_law import SetLaw
from mocopula._default_sets.trees.factors import PositiveFactor
from mocopula._default_sets.trees.tree import FactorTree
from mocopula._numerics import _elementwise
from mocopula._numerics.arrays import FloatArray, batches
from mocopula._numerics.work import cost, spend

#: Maps nodes of the factor to a derivative of each name's conditional chance, ``(m, dim)``.
ChanceDerivative = Callable[[FloatArray], FloatArray]


def _floors(weights: FloatArray, floor: float = COUNT_FLOOR) -> FloatArray:
    return 1e-4 * floor / np.maximum(weights, 1e-100)


def _laws(grid: Grid, sides: FloatArray, floors: FloatArray) -> FloatArray:
    if grid.is_count:
        return poisson_binomial(sides[0], sides[1], floors)
    return _losses.sum_laws(sides[0], sides[1], grid.sizes, grid.shares, len(grid.support), floors)


def _given_each(
    grid: Grid, sides: FloatArray, payoff: FloatArray, floors: FloatArray
) -> FloatArray:
    payoff = np.ascontiguousarray(payoff[None])
    return _losses.given_each_name(sides[0], sides[1], grid.sizes, grid.shares, payoff, floors)


def _responses(
    grid: Grid, sides: FloatArray, changes: FloatArray, payoffs: FloatArray, floors: FloatArray
) -> FloatArray:
    """Sum, over the nodes, each name's change of chance times what its failure adds to payoffs."""
    result = np.zeros((sides.shape[2], payoffs.shape[1]))
    if grid.is_count:
        steps = np.diff(payoffs, axis=0)
        if len(counts := np.flatnonzero(steps.any(axis=1))):
            first, last = counts[[0, -1]]
            # Untrimmed: dividing a name out carries a relative error at an end far inwards.
            pmf = poisson_binomial(sides[0], sides[1])
            others = _losses.leave_one_out(sides[0], sides[1], pmf, changes, floors, first, last)
            result = others.T @ steps[first : last + 1]
        return result
    for column, payoff in enumerate(payoffs.T):
        spared, lower, upper = _given_each(grid, sides, payoff, floors)
        gains = (lower - spared) * (1 - grid.shares) + (upper - spared) * grid.shares
        result[:, column] = (changes * gains).sum(axis=0)
    return result


class Mixture(SetLaw):
    """The law of a set of names that are independent given a factor."""

    dim: int
    #: About how many nodes a mean takes.
    nodes: float
    _is_flipped = False

    @abstractmethod
    def _sides(self, nodes: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _average(self, conditional: Conditional, size: int) -> Mean: ...

    def _by_bounds(self, nodes: FloatArray) -> FloatArray:
        raise NotImplementedError

    def tree(self) -> FactorTree | None:
        """Return the same law as a tree of factors, if it is one."""
        return None

    def sides(self, nodes: FloatArray) -> FloatArray:
        """Return each name's conditional chances to fail and to survive, ``(2, m, dim)``."""
        return self._sides(nodes)[:: -1 if self._is_flipped else 1]

    def work(self, points: int) -> float:
        per_node = cost(values=self.dim, products=points * (4 + self.dim / 4))
        return cost(calls=10) + self.nodes * per_node

    def flipped(self) -> "Mixture":
        other = copy.copy(self)
        other._is_flipped = not self._is_flipped
        vars(other).pop("_means", None)
        return other

    def pmf(self, grid: Grid) -> Mean:
        def conditional(nodes: FloatArray, weights: FloatArray) -> FloatArray:
            return _laws(grid, self.sides(nodes), _floors(weights))

        if grid not in self._means:
            self._means[grid] = self._average(conditional, len(grid.support))
        return self._means[grid]

    def counts(self) -> Mean:
        """Return the law of the number of failures."""
        return self.pmf(count_grid(self.dim))

    def _batches(self, grid: Grid, floor: float = 0.0) -> Iterator[Rule]:
        nodes, weights = self.pmf(grid).rule
        held = np.flatnonzero(weights > floor)
        for part in batches(len(held), 1 << 16, self.dim):
            spend(calls=10, values=6 * len(held[part]) * self.dim)
            yield Rule(nodes[held[part]], weights[held[part]])

    def contributions(self, grid: Grid, payoff: FloatArray) -> FloatArray:
        total = np.zeros(self.dim)
        amounts = (grid.outcomes * [1 - grid.shares, grid.shares])[:, None]
        for nodes, weights in self._batches(grid, COUNT_FLOOR):
            sides = self.sides(nodes)
            means = _given_each(grid, sides, payoff, _floors(weights))[1:]
            total += weights @ (sides[0] * (means * amounts).sum(axis=0))
        return total

    def _floor(self, grid: Grid, payoffs: FloatArray) -> float:
        """Return a mass that moves no derivative, judged by the chance that a payoff changes."""
        pmf = self.pmf(grid).value
        away = (pmf @ (payoffs != payoffs[end]) for end in (0, -1))
        return max(COUNT_FLOOR, 1e-14 * np.minimum(*away).min())

    def derivatives(
        self, grid: Grid, payoffs: FloatArray, by_parameter: ChanceDerivative | None = None
    ) -> FloatArray:
        """Return the derivatives by each name's bound, or else by a parameter of its own."""
        total, floor = np.zeros((self.dim, payoffs.shape[1])), self._floor(grid, payoffs)
        for nodes, weights in self._batches(grid, 1e-4 * floor):
            changes = (by_parameter or self._by_bounds)(nodes) * weights[:, None]
            total += _responses(grid, self.sides(nodes), changes, payoffs, _floors(weights, floor))
        return -total if self._is_flipped else total

    def pair_derivatives(
        self, grid: Grid, payoffs: FloatArray, by_parameter: ChanceDerivative
    ) -> FloatArray:
        """Return the mixed second derivatives of every pair of names, ``(dim, dim, k)``."""
        total = np.zeros((self.dim, self.dim, payoffs.shape[1]))
        floor = self._floor(grid, payoffs)
        for nodes, weights in self._batches(grid, 1e-4 * floor):
            changes, sides, floors = by_parameter(nodes), self.sides(nodes), _floors(weights, floor)
            for name in range(self.dim):
                both, fixed = changes * (weights * changes[:, name])[:, None], sides.copy()
                both[:, name] = 0
                for fails in (1, 0):
                    fixed[0, :, name], fixed[1, :, name] = fails, 1 - fails
                    total[name] += (2 * fails - 1) * _responses(grid, fixed, both, payoffs, floors)
        return total


@dataclass(eq=False)
class FrailtyMixture(Mixture):
    """A name escapes with probability exp(-own - V * rate), given the law of log V."""

    law: FactorLaw
    log_rates: FloatArray
    own_cum_hazards: FloatArray | float = 0.0
    #: Returns the derivative of each log rate by its name's bound.
    inner_derivatives: Callable[[], FloatArray] | None = None

    def __post_init__(self) -> None:
        self.dim, self.has_derivatives = len(self.log_rates), self.inner_derivatives is not None
        self.nodes = 60 * len(self.law.edges) + len(self.law.atoms)
        self._own = np.full(self.dim, self.own_cum_hazards, dtype=float)

    def _sides(self, nodes: FloatArray) -> FloatArray:
        return frailty_sides(np.ascontiguousarray(nodes), self.log_rates, self._own)

    def _by_bounds(self, nodes: FloatArray) -> FloatArray:
        assert self.inner_derivatives is not None
        cum_hazards = _elementwise.exp(nodes.clip(-1e300, 1e300)[:, None] + self.log_rates)
        by_log_rates = cum_hazards * self._sides(nodes)[1]
        return by_log_rates * self.inner_derivatives()

    def _average(self, conditional: Conditional, size: int) -> Mean:
        return self.law.mean_of_counts(conditional, size, self.log_rates)

    def tree(self) -> FactorTree | None:
        names = np.flatnonzero(np.isfinite(self.log_rates))
        # Beyond this, rates and frailties exist only as logarithms.
        if np.abs(self.log_rates[names]).max(initial=0) > 200:
            return None
        factor = PositiveFactor(names, np.exp(self.log_rates[names]), self.law)
        tree = FactorTree.of([factor], np.where(self.log_rates == np.inf, np.inf, self._own))
        return tree.flipped() if tree and self._is_flipped else tree
