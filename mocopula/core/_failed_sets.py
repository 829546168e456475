"""Who has failed by given times, asked of the model that lies beneath any change of margins."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.crossings import around_crossings
from mocopula._numerics.loss_grid import Grid, exact_grid, rounded_grid
from mocopula._numerics.set_law import ListedSets, SetLaw
from mocopula._numerics.sweep import random_subset
from mocopula.core import _fallbacks
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._hazards import ImplicitMargin
from mocopula.core._margin import mirrored
from mocopula.core._margin_map import MarginMap, times_at
from mocopula.core._methods import check_work
from mocopula.core._model import DependenceModel
from mocopula.core._structure import Effort
from mocopula.core._transformed import Transformed

_FEWEST_POINTS, _GRID_WORK = 1024, 3e9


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

    @cached_property
    def map(self) -> MarginMap:
        """The map from the source's times to the model's."""
        model = self.model
        if isinstance(model, Transformed):
            return model._map
        return MarginMap(model._margins, model._margins)

    def check_work(self, work: float, method: str) -> None:
        """Refuse an exact computation that would take too long."""
        check_work(work, self.model.dim, method)

    def bounds(self, times: FloatArray) -> FloatArray:
        """Return the bounds ``(m, dim)`` at which the names have failed by each time."""
        x = np.repeat(times[:, None], self.model.dim, axis=1)
        if self.source is self.model or self.source._reads_ties():
            return self.map.backward(x)
        # The same bits as the derivatives get, which then reuse each law.
        return times_at(self.source._margins, self.map.source_levels(x))

    def bounds_at(self, levels: FloatArray) -> FloatArray:
        """Return the bounds at which the names reach cumulative hazards."""
        return times_at(self.source._margins, mirrored(levels) if self.is_flipped else levels)

    def levels_of(self, draws: FloatArray) -> FloatArray:
        """Return the cumulative hazards at which the source's draws fail."""
        levels = np.where(draws == np.inf, np.inf, self.source._margins.levels(draws))
        return mirrored(levels) if self.is_flipped else levels

    def times_of(self, draws: FloatArray) -> FloatArray:
        """Return the failure times that the source's draws stand for."""
        return draws if self.map.is_identity else self.map.forward(draws)

    def kinks(self, bounds: Callable[[FloatArray], FloatArray], grid: FloatArray) -> FloatArray:
        """Return points around those at which names that can tie change their order."""
        if not self.source._reads_ties():
            return np.zeros(0)
        return around_crossings(lambda points: bounds(points) / self.source._tie_scales, grid)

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

    def sf_effort(self) -> Effort:
        """Describe one value of the model's survival function. Its error is a relative one."""
        work, error = self.source._sf_effort()
        if self.is_flipped and self.source._factor_form is None:
            middle = self.source._margins.times(np.linspace(0.5, 1, self.source.dim))
            work += self.source._count_effort(middle).work / 30
        if not self.map.is_identity and isinstance(self.source._margins[0], ImplicitMargin):
            work *= 10
        return Effort(work, error)

    def counts_alone(self, grid: Grid) -> bool:
        """Tell whether the model's own count law serves best."""
        return grid.is_count and self.source._factor_form is None

    def work(self, grid: Grid, x: FloatArray) -> float:
        """Return about how many nanoseconds the law of the loss takes at one row of bounds."""
        if self.counts_alone(grid):
            return self.source._count_effort(x).work
        if self.source._factor_form is None:
            self.check_work(self.source._count_effort(x).work, "exact")
        return self.law(x).work(len(grid.support))

    def grid(self, amounts: FloatArray, x: FloatArray, points: int, laws: int = 1) -> Grid:
        """Return an exact grid, or else one of up to so many points, as far as time allows."""
        if (exact := exact_grid(amounts)) is not None:
            return exact
        grid = rounded_grid(amounts, points)
        while points > _FEWEST_POINTS and laws * self.work(grid, x) > _GRID_WORK:
            points //= 2
            grid = rounded_grid(amounts, points)
        return grid

    def counts(self, x: FloatArray) -> FloatArray:
        """Return the count laws above their errors, for rows of bounds."""
        pmf = np.clip(self.source._count_pmf(x), 0, 1)[:, :: -1 if self.is_flipped else 1]
        return np.stack([pmf, 1e-13 * pmf + self.source._count_effort(x[-1]).error / pmf.shape[1]])
