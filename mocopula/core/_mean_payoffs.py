"""Means of functions of the loss, and their derivatives."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import FloatArray, equal_rows
from mocopula._numerics.loss_grid import Grid
from mocopula._numerics.set_law import SetLaw
from mocopula.core._failed_sets import FailedSets

#: Maps losses ``(n,)`` to payoffs ``(n, k)``.
Payoff = Callable[[FloatArray], FloatArray]

#: A slope at a cumulative hazard of 0 is a limit, read at the first and judged by the second.
_FIRST_LEVELS = 1e-12, 1e-10
_RELATIVE_STEP = 1e-4


class MeanPayoffs:
    """Means of functions of the loss, and their derivatives by each name's cumulative hazard."""

    def __init__(self, sets: FailedSets, grid: Grid, payoff: Payoff) -> None:
        self.sets, self.grid, self.payoff = sets, grid, payoff
        self._laws: dict[bytes, SetLaw] = {}

    @cached_property
    def _on_grid(self) -> FloatArray:
        return self.payoff(self.grid.support)

    def _law(self, x: FloatArray) -> tuple[SetLaw, FloatArray]:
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
        law, payoffs = self._law(x)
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

    def has_slopes(self, levels: FloatArray) -> bool:
        """Tell whether the model has a formula for the slopes at a row of levels."""
        law = self.sets.source._set_law(self.sets.bounds_at(levels))
        return law is not None and law.has_slopes

    def slopes(self, levels: FloatArray) -> FloatArray:
        """Return the derivatives above their errors, in shape ``(2, m, dim, k)``."""
        if not levels.all():
            near, far = (self.slopes(np.where(levels == 0, at, levels)) for at in _FIRST_LEVELS)
            return np.stack(
                [near[0], near[1] + 4 * np.abs(near[0] - far[0]) * (levels == 0)[..., None]]
            )
        alike = self.sets.source._is_exchangeable and (levels == levels[:, :1]).all()
        if alike and self.sets.counts_alone(self.grid):
            together = self._difference(levels, slice(None)) / levels.shape[1]
            return np.repeat(together[:, :, None], levels.shape[1], axis=2)
        if not self.has_slopes(levels[-1]):
            names = range(levels.shape[1])
            return np.stack([self._difference(levels, slice(i, i + 1)) for i in names], axis=2)
        slopes = np.array([self._row_slopes(row) for row in levels])
        return np.stack([slopes, 1e-11 * np.abs(slopes)])

    def slope_work(self, levels: FloatArray) -> float:
        """Return about how many nanoseconds the slopes take at one row of levels."""
        work, columns = self.sets.work(self.grid, self.sets.bounds_at(levels)), len(self._on_grid.T)
        if self.sets.source._factor_form is not None and self.has_slopes(levels):
            return 3 * work * (1 if self.grid.is_count else columns)
        if (
            self.sets.source._is_exchangeable
            and levels.min() == levels.max()
            and self.grid.is_count
        ):
            return 5 * work
        return work * (5 + columns if self.has_slopes(levels) else 4 * len(levels))

    def _row_slopes(self, levels: FloatArray) -> FloatArray:
        x = self.sets.bounds_at(levels)
        law, payoffs = self._law(x)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            paces = 1 / self.sets.source._margins.hazards(x)
            paces = -paces / np.expm1(levels) if self.sets.is_flipped else paces
        slopes = law.slopes(self.grid, payoffs)
        slopes *= np.where(np.isfinite(paces) & (levels < np.inf), paces, 0)[:, None]
        if self.sets.source._is_exchangeable and self.sets.source._factor_form is None:
            # Names that can tie have only one-sided slopes. Like ones share that of their group.
            for rows in equal_rows(np.column_stack([x, self.grid.amounts])):
                slopes[rows] = slopes[rows].mean(axis=0)
        return slopes

    def _difference(self, levels: FloatArray, names: slice) -> FloatArray:
        """Return the mean of the two one-sided slopes, each to the second order.

        Where one side would pass another name's bound, which may be a kink, the other serves alone.
        """
        own = levels[:, names.start or 0]
        steps = _RELATIVE_STEP * np.minimum(own, 1)
        moved = np.repeat(levels[None], 5, axis=0)
        moved[:, :, names] += np.arange(-2, 3)[:, None, None] * steps[:, None]
        x = self.sets.bounds_at(moved.reshape(-1, levels.shape[1]))
        values, errors = self.at(x).reshape(2, 5, len(levels), -1) / steps[:, None]
        stencils = np.array([[1, -4, 0, 4, -1], [-1, 4, -6, 4, -1], [-1, 2, 0, -2, 1]]) / 4
        slope, kink, bend = np.tensordot(stencils, values, 1)
        x = x.reshape(moved.shape)
        sides = 1.0 * (x > x[:, :, names][:, :, :1]) - (x < x[:, :, names][:, :, :1])
        passes = (sides[[0, 4]] * sides[2] < 0).any(axis=2)
        lean = (1.0 * passes[0] - passes[1])[:, None]
        slope = slope + lean * kink
        doubt = np.where(lean, _RELATIVE_STEP**2 * np.abs(slope), np.abs(kink) + np.abs(bend))
        # A law's error is mostly shared by its neighbours. The high differences see the rest.
        noise = 1e-13 * np.abs(values[2]) if self.grid.rounding else errors[2] / 2
        return np.stack([slope, doubt + noise])

    def by_parameter(self, x: FloatArray, slopes: Callable[..., FloatArray]) -> FloatArray:
        """Return the derivatives by the dependence parameter, for rows of bounds."""
        laws = map(self._law, x)
        return np.array([slopes(law, self.grid, payoffs) for law, payoffs in laws])
