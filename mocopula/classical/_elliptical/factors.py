"""Boxes and counts of correlated normals, through the conditional-independence engine."""

from functools import cache, partial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtr

from mocopula._default_sets._conditional import apply_cdf
from mocopula._default_sets.factor_means import (
    COUNT_FLOOR,
    Conditional,
    FactorLaw,
    Mean,
    trapezoid_mean,
)
from mocopula._numerics.arrays import FloatArray, Function, batches, time_between
from mocopula.classical._elliptical.correlation import Correlation

# The normal tail beyond this is below 1e-30.
_REACH = 11.5
_MOST_EVEN_NODES = 20_000
_NORMAL = FactorLaw(lambda z: -(z**2) / 2, np.arange(-39.0, 40, 2))


class SymmetricCdf:
    """The distribution function of a symmetric law, to an absolute 2e-15, in a few nanoseconds."""

    def __init__(self, cdf: Function, octaves: int) -> None:
        self._cdf = cdf
        edges = np.outer(2.0 ** np.arange(octaves), 1 + np.arange(128) / 128).ravel() - 1
        widths = np.repeat(2.0 ** np.arange(octaves) / 128, 128)
        nodes = (chebyshev.chebpts1(8) + 1) / 2
        # About the value at the edge, or the solver's rounding would be relative to all of it.
        base = cdf(-edges)
        changes = cdf(-edges - np.outer(nodes, widths)) - base
        coefficients = np.linalg.solve(np.vander(nodes, increasing=True), changes)
        coefficients[0] += base
        self.table = np.ascontiguousarray(coefficients.T / widths[:, None] ** np.arange(8))

    def apply(self, values: FloatArray) -> None:
        """Replace each entry of a contiguous array by its probability."""
        flat = values.reshape(-1)
        if apply_cdf(self.table, flat):
            beyond = np.abs(flat) > 1
            flat[beyond] = self._cdf(flat[beyond])


@cache
def normal_cdf() -> SymmetricCdf:
    """Return the tabulated normal distribution function."""
    # It ends at 7. Further out the tail falls too fast for a panel to keep its relative digits.
    return SymmetricCdf(ndtr, 3)


def _log_density(nodes: FloatArray) -> FloatArray:
    squares = (nodes**2).sum(axis=1)
    return np.where(squares > _REACH**2, -np.inf, -squares / 2)


def _narrow_chances(ends: FloatArray, widths: FloatArray) -> FloatArray:
    """Return the normal mass just below `ends` by a series, where a difference would cancel."""
    squares = np.clip(ends - widths / 2, -50, 50) ** 2
    series = 1 + widths**2 / 24 * (squares - 1 + widths**2 / 80 * (squares * (squares - 6) + 3))
    return np.exp(-squares / 2) * widths * series / np.sqrt(2 * np.pi)


class NormalFactors:
    """The nodes for one correlation structure."""

    def __init__(self, correlation: Correlation) -> None:
        self.loadings = correlation.loadings
        # Without a residual, a name's conditional probability is a step.
        self.scales = 1 / np.maximum(correlation.residuals, 1e-100)
        # On the step itself a name counts as failed, not as half of each.
        self._nudges = np.where(correlation.residuals == 0, 1e50, 0)
        # Each name carries at most 2 / π of Fisher information on its shift, which bounds how
        # narrow a peak can be. Halving catches what the bound does not.
        information = 0.64 * ((self.loadings * self.scales[:, None]) ** 2).sum(axis=0)
        self._steps = 0.55 / np.sqrt(1 + information)
        with np.errstate(over="ignore"):
            self._even_nodes = float(np.prod(2 * _REACH / self._steps))
        ranges = np.tile([-_REACH, _REACH], (len(self._steps), 1))
        self._on_grid = partial(trapezoid_mean, log_density=_log_density, ranges=ranges, grids={})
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

    def mean(self, conditional: Conditional, size: int, bounds: FloatArray) -> Mean:
        """Average a conditional law of the names at or below their bounds."""
        if not self.needs_panels:
            return self._on_grid(conditional, steps=self._steps, width=size, is_count=True)
        marks = self._steep_places(bounds)
        return _NORMAL.mean(conditional, size, width=size, landmarks=marks, floor=COUNT_FLOOR)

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
                chances[:, narrow] = _narrow_chances(high[:, narrow], widths[narrow])
            return chances.prod(axis=2)

        if not on_panels:
            steps = 0.9 * self._steps
            return self._on_grid(conditional, steps=steps, width=lower.size, is_count=False).value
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
