"""Who has failed by given times, asked of the model that lies beneath any change of margins."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._numerics.crossings import around_crossings
from mocopula._numerics.arrays import FloatArray, equal_rows
from mocopula._numerics.loss_grid import Grid, exact_grid, rounded_grid
from mocopula._numerics.set_law import ListedSets, SetLaw
from mocopula._numerics.sweep import random_subset
from mocopula.core import _fallbacks
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._margin import mirrored
from mocopula.core._model import DependenceModel
from mocopula.core._transformed import Transformed, times_of

#: Maps losses ``(n,)`` to payoffs ``(n, k)``.
Payoff = Callable[[FloatArray], FloatArray]

#: In nanoseconds: beyond the first, ``method="auto"`` simulates, and the second is refused.
MOST_WORK = {"auto": 3e10, "exact": 6e11}
#: A slope at a cumulative hazard of 0 is a limit, which is read here.
_FIRST_LEVEL = 1e-12
_FEWEST_POINTS = 1024
_RELATIVE_STEP = 1e-4


def check_work(work: float, method: str) -> None:
    """Refuse an exact computation that would take too long."""
    if work > MOST_WORK[method]:
        raise NoExactMethodError(
            f"the exact method would take about {work / 6e10:,.0f} minutes; "
            'use method="monte-carlo"'
        )


@dataclass(frozen=True, eq=False)
class FailedSets:
    """Bounds are on the source's scale. If it is flipped, a name fails above its bound."""

    model: DependenceModel

    @cached_property
    def source(self) -> DependenceModel:
        return self.model._source if isinstance(self.model, Transformed) else self.model

    @cached_property
    def is_flipped(self) -> bool:
        return isinstance(self.model, Transformed) and self.model._reversed

    def bounds(self, times: FloatArray) -> FloatArray:
        """Return the bounds ``(m, dim)`` at which the names have failed by each time."""
        x = np.repeat(times[:, None], self.model.dim, axis=1)
        return x if self.source is self.model else self.bounds_at(self.model._margins.levels(x))

    def bounds_at(self, levels: FloatArray) -> FloatArray:
        """Return the bounds at which the names reach cumulative hazards."""
        return times_of(self.source, mirrored(levels) if self.is_flipped else levels)

    def levels_of(self, draws: FloatArray) -> FloatArray:
        """Return the cumulative hazards at which the source's draws fail."""
        levels = np.where(draws == np.inf, np.inf, self.source._margins.levels(draws))
        return mirrored(levels) if self.is_flipped else levels

    def times_of(self, draws: FloatArray) -> FloatArray:
        """Return the failure times that the source's draws stand for."""
        if self.source is self.model:
            return draws
        return self.model._margins.times(self.levels_of(draws))

    def kinks(self, bounds: Callable[[FloatArray], FloatArray], grid: FloatArray) -> FloatArray:
        """Return points around those at which names that can tie change their order."""
        return np.zeros(0) if self.source._factor_form else around_crossings(bounds, grid)

    def law(self, x: FloatArray) -> SetLaw:
        """Return the law of the failed set at one row of bounds."""
        source = self.source
        law = source._set_law(x)
        if law is None and source._is_exchangeable and (x == x[0]).all():
            law = random_subset(source._count_pmf(x[None])[0], source._count_effort(x).error)
        if law is None:
            if len(x) > _fallbacks.MOST_COUNTED:
                raise NoExactMethodError(
                    f"no exact law is known for which of these {len(x)} names fail; "
                    f"{SIMULATE_INSTEAD}"
                )
            sets = _fallbacks.failed_sets(source._joint_logsf, x[None])[0]
            law = ListedSets.of_all(np.maximum(sets, 0), source._count_effort(x).error / len(sets))
        return law.flipped() if self.is_flipped else law

    def counts_alone(self, grid: Grid) -> bool:
        """Tell whether the model's own count law serves best."""
        return grid.is_count and self.source._factor_form is None

    def work(self, grid: Grid, x: FloatArray) -> float:
        """Return about how many nanoseconds the law of the loss takes at one row of bounds."""
        if self.counts_alone(grid):
            return self.source._count_effort(x).work
        if self.source._factor_form is None:
            check_work(self.source._count_effort(x).work, "exact")
        return self.law(x).work(len(grid.support))

    def grid(self, amounts: FloatArray, x: FloatArray, points: int, laws: int = 1) -> Grid:
        """Return an exact grid, or else one of up to so many points, as far as time allows."""
        if (exact := exact_grid(amounts)) is not None:
            return exact
        grid = rounded_grid(amounts, points)
        while points > _FEWEST_POINTS and laws * self.work(grid, x) > MOST_WORK["auto"] / 10:
            points //= 2
            grid = rounded_grid(amounts, points)
        return grid

    def counts(self, x: FloatArray) -> FloatArray:
        """Return the count laws above their errors, for rows of bounds."""
        pmf = np.clip(self.source._count_pmf(x), 0, 1)[:, :: -1 if self.is_flipped else 1]
        return np.stack([pmf, 1e-13 * pmf + self.source._count_effort(x[-1]).error / pmf.shape[1]])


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
        levels = np.where(levels == 0, _FIRST_LEVEL, levels)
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
        noise = 3 * (1e-13 * np.abs(values[2]) if self.grid.rounding else errors[2])
        return np.stack([slope, doubt + noise])

    def by_parameter(self, x: FloatArray, slopes: Callable[..., FloatArray]) -> FloatArray:
        """Return the derivatives by the dependence parameter, for rows of bounds."""
        laws = map(self._law, x)
        return np.array([slopes(law, self.grid, payoffs) for law, payoffs in laws])
