"""Elliptical copulas as trees of factors, and the derivatives by their parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._default_sets.factor_means import FactorLaw
from mocopula._default_sets.loss_grid import Grid
from mocopula._default_sets.trees.factors import Factor, NormalFactor, PositiveFactor
from mocopula._default_sets.trees.lattice import TreeLaw
from mocopula._default_sets.trees.tree import FactorTree
from mocopula._numerics.arrays import FloatArray
from mocopula.classical._elliptical.correlation import Correlation
from mocopula.classical._elliptical.sectors import Column, nested_columns
from mocopula.core._methods import require_affordable

_MOST_SEARCHED = 2000


def _columns_of(loadings: FloatArray) -> list[Column]:
    return [(own := np.flatnonzero(column), column[own]) for column in loadings.T]


@dataclass(frozen=True, eq=False)
class Loadings:
    """Loadings without their zeros."""

    columns: list[Column]
    residuals: FloatArray
    #: Whether they are the ones that the model was built from.
    are_given: bool = False

    @classmethod
    def sparsest(cls, structure: Correlation) -> "Loadings":
        """Return the loadings whose tree is the least deep, among those that are easily found."""
        found = cls(_columns_of(structure.loadings), structure.residuals, structure.given is None)
        if found.depth > 1 + found.forks and structure.dim <= _MOST_SEARCHED:
            columns = nested_columns(structure.matrix)
            if columns is not None:
                variances = np.ones(structure.dim)
                for names, values in columns:
                    variances[names] -= values**2
                nested = cls(columns, np.sqrt(variances.clip(0)))
                found = nested if nested.depth < found.depth else found
        if found.depth > 1 + found.forks and structure.reduced.loadings.shape[1] < found.depth:
            return cls(_columns_of(structure.reduced.loadings), structure.reduced.residuals)
        return found

    @cached_property
    def _root(self) -> FactorTree | None:
        factors = [NormalFactor(*column) for column in self.columns]
        return FactorTree.of(factors, np.zeros(len(self.residuals)), is_normal=True)

    @property
    def depth(self) -> float:
        """The most factors on the way to a name."""
        if self._root is None or not self.residuals.all():
            return np.inf
        return max(sum(b.factor is not None for b in path) for path in self._root.root.paths())

    @cached_property
    def forks(self) -> bool:
        return self.depth < np.inf and self._root is not None and self._root.root.forks

    def tree(self, bounds: FloatArray, scale: FactorLaw | None) -> FactorTree | None:
        """Return the tree of the names at or below their bounds, which a scale may multiply."""
        if self._root is None or not self.residuals.all():
            return None
        with np.errstate(over="ignore"):
            states = bounds / self.residuals
        factors: list[Factor] = [
            NormalFactor(names, values / self.residuals[names]) for names, values in self.columns
        ]
        if scale is None:
            return FactorTree(self._root.root, factors, states, is_normal=True)
        is_finite, everyone = np.abs(states) < 1e100, np.arange(len(states))
        factors.append(PositiveFactor(everyone, np.where(is_finite, states, 0), scale))
        root = self._root.root.under(len(factors) - 1)
        return FactorTree(root, factors, np.where(is_finite, 0, states), is_normal=True)

    def law(
        self, bounds: FloatArray, scale: FactorLaw | None, inner: Callable[[], FloatArray]
    ) -> "NormalTreeLaw":
        """Return the law of a `tree`. `inner` gives the derivatives of the bounds."""
        tree, last = self.tree(bounds, scale), None if scale is None else len(self.columns)
        assert tree is not None
        return NormalTreeLaw(tree, lambda: inner() / self.residuals, last, self)


@dataclass(frozen=True, eq=False)
class NormalTreeLaw(TreeLaw):
    """Has the derivatives of a `NormalMixture`."""

    loadings: Loadings | None = None

    def by_correlations(self, grid: Grid, payoffs: FloatArray) -> FloatArray:
        """Return the derivatives by each pair's correlation, by Plackett's identity."""
        assert self.loadings is not None
        dim, residuals = self.tree.dim, self.loadings.residuals
        require_affordable(100 * dim * payoffs.shape[1] * self.work(len(grid.support)), dim)
        pairs = np.array([self.by_pairs(grid, payoffs, name) for name in range(dim)])
        return pairs / np.outer(residuals, residuals)[..., None]

    def by_loadings(self, grid: Grid, payoffs: FloatArray, loadings: FloatArray) -> FloatArray:
        """Return the derivatives by the loadings, in shape ``(dim, factors, k)``."""
        assert self.loadings is not None
        if not self.loadings.are_given:
            return np.einsum("ijk,jf->ifk", self.by_correlations(grid, payoffs), loadings)
        # A loading adds its factor to a name's state, and takes some of the name's noise away.
        residuals = self.loadings.residuals[:, None, None]
        result = loadings[..., None] * self.by_states(grid, payoffs, None)[1][:, None] / residuals
        for factor in np.flatnonzero(loadings.any(axis=0)).tolist():
            result[:, factor] += self.by_states(grid, payoffs, factor)[0]
        return result / residuals
