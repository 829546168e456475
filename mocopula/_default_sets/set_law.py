"""The law of the set of failed names, in a form that gives the law of their summed amounts."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._default_sets.factor_means import Mean
from mocopula._default_sets.loss_grid import Grid
from mocopula._numerics.arrays import BoolArray, FloatArray, bits_of
from mocopula._numerics.work import cost


class SetLaw(ABC):
    """The law of the set of names that are at or below their bounds."""

    #: Whether `derivatives` is known.
    has_derivatives = False

    @cached_property
    def _means(self) -> dict[Grid, Mean]:
        """Where a subclass may keep its `pmf` on each grid."""
        return {}

    @abstractmethod
    def work(self, points: int) -> float:
        """Return the cost of the law on so many points."""

    @abstractmethod
    def flipped(self) -> "SetLaw":
        """Return the law of the other names."""

    def without_derivatives(self) -> "SetLaw":
        """Return the law for a caller whose bounds are not the ones that it knows."""
        other = copy.copy(self)
        vars(other)["has_derivatives"] = False
        return other

    def support(self, grid: Grid) -> FloatArray:
        """Return the loss that each entry of `pmf` stands for."""
        return grid.support

    def noise(self, grid: Grid) -> FloatArray:
        """Return a bound on the standard deviation of the rounding at each entry."""
        return grid.noise(grid.support)

    @abstractmethod
    def pmf(self, grid: Grid) -> Mean:
        """Return the law of the loss."""

    def means(self, grid: Grid, payoffs: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the means of some columns on the support, their errors, and the law."""
        pmf, errors, _ = self.pmf(grid)
        return pmf @ payoffs, errors @ np.abs(payoffs), pmf

    @abstractmethod
    def contributions(self, grid: Grid, payoff: FloatArray) -> FloatArray:
        """Return the mean of each name's loss times a payoff, which is given on the support."""

    def derivatives(self, grid: Grid, payoffs: FloatArray) -> FloatArray:
        """Return the derivative of the mean of each column by each bound, in shape (dim, k)."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class ListedSets(SetLaw):
    """Every set with its probability. No grid is needed."""

    failed: BoolArray
    probabilities: FloatArray
    #: The absolute error of each probability.
    error: float = 0.0

    @classmethod
    def of_all(cls, probabilities: FloatArray, error: float = 0.0) -> "ListedSets":
        """Return the law whose entry k is for the set of the bits of k."""
        return cls(bits_of(len(probabilities).bit_length() - 1), probabilities, error)

    def work(self, points: int) -> float:
        return cost(values=2 * self.failed.size)

    def flipped(self) -> "ListedSets":
        return ListedSets(~self.failed, self.probabilities, self.error)

    def support(self, grid: Grid) -> FloatArray:
        return np.einsum("sn,n->s", self.failed, grid.amounts)

    def noise(self, grid: Grid) -> FloatArray:
        return np.zeros(len(self.failed))

    def pmf(self, grid: Grid) -> Mean:
        return Mean(self.probabilities, 1e-13 * self.probabilities + self.error)

    def contributions(self, grid: Grid, payoff: FloatArray) -> FloatArray:
        return grid.amounts * np.einsum("s,sn->n", self.probabilities * payoff, self.failed)
