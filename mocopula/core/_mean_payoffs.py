"""Means of functions of the loss."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.loss_grid import Grid
from mocopula._numerics.set_law import SetLaw
from mocopula.core._failed_sets import FailedSets

#: Maps losses ``(n,)`` to payoffs ``(n, k)``.
Payoff = Callable[[FloatArray], FloatArray]


class MeanPayoffs:
    """Means of some functions of the loss, at any bounds."""

    def __init__(self, sets: FailedSets, grid: Grid, payoff: Payoff) -> None:
        self.sets, self.grid, self.payoff = sets, grid, payoff
        self._laws: dict[bytes, SetLaw] = {}

    @cached_property
    def _on_grid(self) -> FloatArray:
        return self.payoff(self.grid.support)

    @property
    def columns(self) -> int:
        """The number of functions."""
        return self._on_grid.shape[1]

    def law(self, x: FloatArray) -> tuple[SetLaw, FloatArray]:
        """Return the law with the payoffs on its support. A mixture keeps its nodes for slopes."""
        law = self._laws.get(x.tobytes()) or self.sets.law(x)
        if law.has_slopes:
            self._laws[x.tobytes()] = law
        support = law.support(self.grid)
        return law, self._on_grid if support is self.grid.support else self.payoff(support)

    @cached_property
    def _rounding(self) -> FloatArray:
        """What rounding the amounts once more, and twice as coarsely, would do to the payoffs."""
        losses, noise = self.grid.support, 2 * self.grid.noise(self.grid.support)
        return np.abs(
            (self.payoff(losses + noise) + self.payoff(losses - noise)) / 2 - self._on_grid
        )

    def _row(self, x: FloatArray) -> FloatArray:
        law, payoffs = self.law(x)
        pmf, error, _ = law.pmf(self.grid)
        errors = error @ np.abs(payoffs)
        if self.grid.rounding and payoffs is self._on_grid:
            errors += pmf @ self._rounding
        return np.stack([pmf @ payoffs, errors])

    def at(self, x: FloatArray) -> FloatArray:
        """Return the means above their errors, in shape ``(2, m, k)``, for rows of bounds."""
        if self.sets.counts_alone(self.grid):
            pmf, errors = self.sets.counts(x)
            return np.stack([pmf @ self._on_grid, errors @ np.abs(self._on_grid)])
        return np.stack([self._row(row) for row in x], axis=1)

    def by_parameter(self, x: FloatArray, slopes: Callable[..., FloatArray]) -> FloatArray:
        """Return the derivatives by the dependence parameter, for rows of bounds."""
        laws = map(self.law, x)
        return np.array([slopes(law, self.grid, payoffs) for law, payoffs in laws])
