"""The exact law of a portfolio's loss."""

from functools import cached_property

import numpy as np

from mocopula._default_sets.loss_grid import Grid
from mocopula._default_sets.set_law import SetLaw
from mocopula._engines.failed_sets import FailedSets, SampledSets
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._pickles import stored
from mocopula.core import DependenceModel
from mocopula.core._methods import require_affordable
from mocopula.credit._losses.distribution import TabulatedLosses, by_group, tail_weights


@stored
class ExactLosses(TabulatedLosses):
    """Errors are those of the quadrature, and of rounding the amounts onto a grid."""

    method = "exact"
    _resolution = 0.0

    def __init__(self, model: DependenceModel, bounds: FloatArray, grid: Grid) -> None:
        self._model, self._bounds, self._grid = model, bounds, grid
        sets = self._sets
        if sets.counts_alone(grid):
            (pmf, errors), losses = sets.counts(bounds[None])[:, 0], grid.support
            noise = np.zeros(len(pmf))
        else:
            law = self._law
            (pmf, errors, _), losses, noise = law.pmf(grid), law.support(grid), law.noise(grid)
        held = np.flatnonzero(pmf > 0)
        order = held[np.argsort(losses[held])]
        super().__init__(losses[order], pmf[order], 1.0)
        places = np.maximum(np.searchsorted(self._losses, losses, "right") - 1, 0)
        self._errors = np.bincount(places, errors, len(self._losses))
        self._is_rounded = bool(noise.any())

    @property
    def _sets(self) -> FailedSets:
        return FailedSets(self._model)

    @cached_property
    def _law(self) -> SetLaw:
        return self._sets.law(self._bounds)

    def _rounding_error(self, losses: FloatArray) -> FloatArray:
        """Return how far rounding may have moved outcomes near these losses."""
        if not self._is_rounded:
            return np.zeros(np.shape(losses))
        return self._grid.rounding + 2 * self._grid.noise(losses)

    def _mass_near(self, losses: FloatArray) -> FloatArray:
        radius = self._rounding_error(losses)
        return self._tail(losses - radius) - self._tail(losses + radius)

    def _mean_error(self, values: FloatArray, kink: float | None) -> float:
        error = float(values @ self._errors)
        if kink is None:
            return error
        gaps = self._rounding_error(self._losses) - np.abs(self._losses - kink)
        return error + float(self._chances @ np.maximum(gaps, 0) * (kink > 0)) / 2

    def _variance(self) -> tuple[float, float]:
        squares = (self._losses - self._losses @ self._chances) ** 2
        rounding = self._chances @ self._grid.noise(self._losses) ** 2 * self._is_rounded
        return squares @ self._chances, squares @ self._errors + 1.01 * rounding

    def _tail_error(self, bounds: FloatArray) -> FloatArray:
        beyond = np.append(np.cumsum(self._errors[::-1])[::-1], 0)
        return beyond[np.searchsorted(self._losses, bounds, "right")] + self._mass_near(bounds)

    def _quantile_error(self, level: float) -> float:
        value = self._losses[self._index(level)]
        # The law's own error can move the level past the edge of an atom. Rounding alone cannot.
        tail_error = float(self._errors[self._index(level) + 1 :].sum())
        tail_error *= tail_error > 1e-9 * (1 - level)
        moved = self._losses[[self._index(level + side * tail_error) for side in (-1, 1)]]
        return float(self._rounding_error(value) + np.abs(moved - value).max())

    def _contributions(self, level: float, groups: IndexArray) -> FloatArray:
        law, grid = self._law, self._grid
        require_affordable(4 * law.work(len(grid.support)), self._model.dim)
        threshold, at, above = self._tail_weights(level)
        parts = law.contributions(
            grid, tail_weights(law.support(grid), threshold, threshold, at, above)
        )
        # Rounding can swap outcomes across the threshold, and they hold different names.
        swapped = float(self._mass_near(np.array(threshold))) * above * (threshold > 0)
        relative = float(self._tail_error(np.array(threshold))) * above
        errors = (relative + 1e-12) * parts + swapped * grid.amounts / 4
        return by_group(np.stack([parts, errors]), groups)


@stored
class ConditionalLosses(ExactLosses):
    """The law given draws of the factors. An error adds those of the chances that it rests on."""

    method = "conditional"

    def __init__(self, sets: SampledSets, bounds: FloatArray, grid: Grid) -> None:
        self._sampled = sets
        super().__init__(sets.model, bounds, grid)

    @property
    def _sets(self) -> FailedSets:
        return self._sampled
