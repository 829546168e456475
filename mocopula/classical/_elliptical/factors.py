"""Boxes and counts of correlated normals, through the conditional-independence engine."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from mocopula._default_sets._conditional import normal_sides
from mocopula._default_sets.factor_means import (
    COUNT_FLOOR,
    Conditional,
    EvenGrid,
    FactorLaw,
    Mean,
    even_grid,
    even_step,
    integers_over,
    trapezoid_mean,
    trapezoid_rules,
)
from mocopula._numerics import _elementwise
from mocopula._numerics.arrays import FloatArray, IndexArray, batches, time_between
from mocopula._numerics.work import spend
from mocopula.classical._elliptical.correlation import Correlation

# The normal tail beyond this is below 1e-30.
_REACH = 11.5
_MOST_EVEN_NODES = 20_000
_MOST_KEPT = 1 << 21
_NORMAL = FactorLaw(lambda z: -(z**2) / 2, np.arange(-39.0, 40, 2))


def _log_density(nodes: FloatArray) -> FloatArray:
    squares = (nodes**2).sum(axis=1)
    return np.where(squares > _REACH**2, -np.inf, -squares / 2)


def narrow_chances(ends: FloatArray, widths: FloatArray) -> FloatArray:
    """Return the normal mass just below `ends` by a series, where a difference would cancel."""
    squares = np.clip(ends - widths / 2, -50, 50) ** 2
    series = 1 + widths**2 / 24 * (squares - 1 + widths**2 / 80 * (squares * (squares - 6) + 3))
    return np.exp(-squares / 2) * widths * series / np.sqrt(2 * np.pi)


class ScaleAxis(NamedTuple):
    """The law of the log of a squared scale, as far as it matters to some bounds."""

    #: From a step to the indices, the points and their log weights.
    grid: Callable[[float], tuple[IndexArray, FloatArray, FloatArray]]
    step: float
    floor: float


class NormalFactors:
    """The nodes for one correlation structure."""

    def __init__(self, correlation: Correlation) -> None:
        self.loadings = correlation.loadings
        # Without a residual, a name's conditional probability is a step.
        self.scales = 1 / np.maximum(correlation.residuals, 1e-100)
        # On the step itself a name counts as failed, not as half of each.
        self._nudges = np.where(correlation.residuals == 0, 1e50, 0.0)
        self.steps = even_step(1, ((self.loadings * self.scales[:, None]) ** 2).sum(axis=0))
        with np.errstate(over="ignore"):
            self._even_nodes = float(np.prod(2 * _REACH / self.steps))
        self.ranges = np.full((len(self.steps), 2), [-_REACH, _REACH])
        self._grids: dict[bytes, EvenGrid] = {}
        #: As `normal_sides` takes them.
        self.terms = self.scales, np.ascontiguousarray(self.loadings.T), self._nudges
        self.count = self.loadings.shape[1]
        self._is_single = self.count == 1
        #: Whether every conditional probability has a derivative.
        self.is_smooth = bool(correlation.residuals.all())

    @property
    def nodes(self) -> float:
        """About how many nodes a mean takes."""
        return min(self._even_nodes, _MOST_EVEN_NODES) if self._is_single else self._even_nodes

    def gaps(self, bounds: FloatArray, factors: FloatArray) -> FloatArray:
        """Return the bounds on the names' own noise. The factors' last axis is over the factors."""
        centres = factors * self.loadings[:, 0] if self._is_single else factors @ self.loadings.T
        with np.errstate(over="ignore"):
            gaps = (bounds - centres) * self.scales
        return gaps if self.is_smooth else gaps + self._nudges

    def sides(self, bounds: FloatArray, nodes: FloatArray) -> FloatArray:
        """Return the chances to lie below and above the bounds, in shape ``(2, m, dim)``."""
        return normal_sides(
            bounds, *self.terms, np.ascontiguousarray(nodes).reshape(len(nodes), -1)
        )

    def even_grid(self, steps: FloatArray) -> EvenGrid:
        """Return a grid over the factors that serves any bounds."""
        if (grid := self._grids.get(steps.tobytes())) is None:
            grid = even_grid(_log_density, self.ranges, steps)
            if grid[0].size <= _MOST_KEPT:
                self._grids[steps.tobytes()] = grid
        return grid

    def _around_failures(
        self, bounds: FloatArray, scales: FloatArray, step: float
    ) -> tuple[IndexArray, FloatArray, FloatArray]:
        """Return indices, and a single factor's values and log weights in a row for each scale.

        Steps widen with the distance from where names change sides, as the laws vary less there.
        """
        loadings, inside = self.loadings[:, 0], np.isfinite(bounds) & (self.loadings[:, 0] != 0)
        shares = (loadings * self.scales)[inside] ** 2
        if not (total := shares.sum()) > 1:
            indices = integers_over(-_REACH, _REACH, step)
            values = np.tile(indices * step, (len(scales), 1))
            return indices, values, values**2 / -2
        with np.errstate(over="ignore"):
            places = (bounds[inside] / loadings[inside] * scales[:, None]).clip(
                -2 * _REACH, 2 * _REACH
            )
        centres = (places @ shares / total).clip(-_REACH, _REACH)[:, None]
        spreads = np.sqrt((3 * len(shares) + 2 * (places - centres) ** 2 @ shares) / total)[:, None]
        # At the far end the density itself needs steps below 0.45.
        widths = np.maximum(spreads, self.steps[0] / 0.45 * (_REACH + np.abs(centres)))
        ends = widths * np.arcsinh((self.ranges - centres) / widths)
        indices = integers_over(ends.min(), ends.max(), step)
        rising = _elementwise.exp((indices * step / widths).clip(-300, 300))
        values = centres + widths / 2 * (rising - 1 / rising)
        return (
            indices,
            values,
            _elementwise.log(rising + 1 / rising) - values.clip(-40, 40) ** 2 / 2,
        )

    def _grid(self, bounds: FloatArray, axis: ScaleAxis | None, steps: FloatArray) -> EvenGrid:
        """Return a grid over the factors and, in a last column, the scale."""
        if axis is None and self._is_single:
            indices, values, logs = self._around_failures(bounds, np.ones(1), steps[0])
            return trapezoid_rules([indices], values.T, logs[0], COUNT_FLOOR)
        if axis is None:
            return self.even_grid(steps)
        outer, log_squares, outer_logs = axis.grid(steps[-1])
        scales = np.exp(np.maximum(log_squares / 2, -720))
        if self._is_single:
            indices, values, logs = self._around_failures(bounds, scales, steps[0])
            inner, factors = indices[None], values.reshape(-1, 1)
        else:
            values = self.even_grid(steps[:-1])[0]
            inner, logs = np.rint(values / steps[:-1]).astype(np.intp).T, _log_density(values)
            factors = np.tile(values, (len(scales), 1))
        spend(values=15 * len(factors))
        return trapezoid_rules(
            [*np.tile(inner, len(scales)), outer.repeat(inner.shape[1])],
            np.column_stack([factors, scales.repeat(inner.shape[1])]),
            (logs + outer_logs[:, None]).ravel(),
            axis.floor,
        )

    def _between_steps(self, bounds: FloatArray) -> FactorLaw:
        """Return a single factor's law as atoms, where no name has noise of its own."""
        edges = np.unique(np.append(bounds / self.loadings[:, 0], [-39, 0, 39]).clip(-39, 39))
        masses = np.abs(np.diff(ndtr(-np.abs(edges))))
        return FactorLaw(atoms=(edges[1:] + edges[:-1]) / 2, atom_masses=masses)

    def _steep_places(self, bounds: FloatArray) -> FloatArray:
        """Return values of a single factor that frame the steps of the names with little noise."""
        loadings = self.loadings[:, 0]
        steep = np.abs(loadings) * self.scales > 20
        centres = bounds[..., steep] / loadings[steep]
        widths = np.maximum(8 / self.scales[steep], 1e-14)
        return np.concatenate([centres - widths, centres + widths], axis=None)

    @property
    def needs_panels(self) -> bool:
        """Whether some name's chance is too steep in the factor for an even grid."""
        return self._is_single and self._even_nodes > _MOST_EVEN_NODES

    def mean(
        self, conditional: Conditional, size: int, bounds: FloatArray, axis: ScaleAxis | None = None
    ) -> Mean:
        """Average a conditional law of the names at or below their bounds. Panels take no axis."""
        if not self.needs_panels:
            steps = self.steps if axis is None else np.append(self.steps, axis.step)
            grid_of, floor = partial(self._grid, bounds, axis), axis.floor if axis else COUNT_FLOOR
            return trapezoid_mean(
                conditional, grid_of, steps, width=size, is_count=True, floor=floor
            )
        law = self._between_steps(bounds) if self._nudges.all() else _NORMAL
        marks = self._steep_places(bounds)
        return law.mean(conditional, size, width=size, landmarks=marks, floor=COUNT_FLOOR)

    def _batch_of_boxes(self, lower: FloatArray, upper: FloatArray, on_panels: bool) -> FloatArray:
        with np.errstate(over="ignore"):
            widths = time_between(lower, upper) * self.scales
        narrow = widths < 1e-3

        def conditional(factors: FloatArray, weights: FloatArray) -> FloatArray:
            factors = factors.reshape(len(factors), 1, -1)
            low, high = self.gaps(lower, factors), self.gaps(upper, factors)
            # Mirrored into the lower tail, where the distribution function has its digits.
            low, high = np.where(low > 0, (-high, -low), (low, high))
            chances = ndtr(high) - ndtr(low)
            if narrow.any():
                chances[:, narrow] = narrow_chances(high[:, narrow], widths[narrow])
            return chances.prod(axis=2)

        if not on_panels:
            grid_of, steps = self.even_grid, 0.9 * self.steps
            return trapezoid_mean(
                conditional, grid_of, steps, width=lower.size, is_count=False
            ).value
        marks = self._steep_places(np.stack([lower, upper]))
        return _NORMAL.mean(conditional, len(lower), width=lower.size, landmarks=marks).value

    def boxes(self, lower: FloatArray, upper: FloatArray, *, deep: bool) -> FloatArray:
        """Return the mass of boxes. `deep` asks for the digits of results below 1e-18 too."""
        result = np.zeros(len(lower))
        if not self.needs_panels:
            for part in batches(len(lower), 256):
                result[part] = self._batch_of_boxes(lower[part], upper[part], False)
        if self.needs_panels or (deep and self._is_single):
            rows = np.flatnonzero(result < 1e-18)
            for part in batches(len(rows), 4):
                some = rows[part]
                result[some] = self._batch_of_boxes(lower[some], upper[some], True)
        return result
