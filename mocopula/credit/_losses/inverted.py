"""The law of a portfolio's loss, by inverting its characteristic function."""

from functools import cached_property

import numpy as np

from mocopula._default_sets.trees.inversion import Inversion
from mocopula._default_sets.trees.severities import Severities
from mocopula._engines.failed_sets import FailedSets
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._pickles import stored
from mocopula.core import DependenceModel
from mocopula.credit._losses.distribution import LossDistribution, by_group


@stored
class InvertedLosses(LossDistribution):
    """The tail is linear between close points, and its error is known at each."""

    method = "exact"
    _resolution = 0.0

    def __init__(self, model: DependenceModel, horizon: float, severities: Severities) -> None:
        self._model, self._horizon, self._severities = model, horizon, severities

    @cached_property
    def _inversion(self) -> Inversion:
        return FailedSets(self._model).inversion(self._horizon, self._severities)

    def solved(self) -> "InvertedLosses":
        """Do the work."""
        found = self._inversion.tails()
        self._points, self._tails, self._errors, self._excess_errors, self._expected = found
        return self

    @cached_property
    def _most(self) -> float:
        return float(self._severities.scales.sum())

    def _mean(self) -> tuple[float, float]:
        return self._expected, 1e-14 * self._expected

    def _variance(self) -> tuple[float, float]:
        return self._inversion.variance()

    def _tail(self, bounds: FloatArray) -> FloatArray:
        tails = np.interp(bounds, self._points, self._tails, left=1)
        return tails * (bounds < self._most)

    def _tail_error(self, bounds: FloatArray) -> FloatArray:
        errors = np.interp(bounds, self._points, self._errors, left=0)
        return errors * (bounds < self._most)

    def _crossing(self, tails: FloatArray, chance: float) -> float:
        """Return the first loss at which a falling tail is down to a chance."""
        if not (stop := int(np.searchsorted(-tails, -chance))):
            return 0.0
        if stop == len(tails):
            return self._most
        loss = np.interp(chance, tails[[stop, stop - 1]], self._points[[stop, stop - 1]])
        return min(float(loss), self._most)

    def _quantile(self, level: float) -> float:
        return self._crossing(self._tails, 1 - level)

    def _quantile_error(self, level: float) -> float:
        # The true tail falls, so a bound at one point holds on one side of it too.
        least = np.maximum.accumulate((self._tails - self._errors)[::-1])[::-1]
        most = np.minimum.accumulate(self._tails + self._errors)
        value = self._quantile(level)
        return max(abs(self._crossing(each, 1 - level) - value) for each in (least, most))

    def _excess(self, level: float, threshold: float) -> tuple[float, float]:
        if not threshold:
            return self._mean()
        points = np.append(threshold, self._points[self._points > threshold])
        value, error = np.trapezoid(
            [np.interp(points, self._points, y) for y in (self._tails, self._errors)], points
        )
        error = min(error, np.interp(threshold, self._points, self._excess_errors))
        value = min(value, (1 - level) * (self._most - threshold))
        # The shortfall is stationary in the threshold, whose error counts only with the tail's.
        slip = self._quantile_error(level) * float(self._tail_error(np.array(threshold)))
        return value, error + slip

    def _contributions(self, level: float, groups: IndexArray) -> FloatArray:
        threshold, total = self._quantile(level), self.expected_shortfall(level)
        inversion = self._inversion
        if not threshold:
            means = self._severities.means * inversion.chances / (1 - level)
            return by_group(np.stack([means, 1e-14 * means]), groups)
        parts, errors = inversion.contributions(threshold, 1 - level) / (1 - level)
        # They have fewer frequencies than the shortfall, which therefore sets their sum.
        factor = total / parts.sum() if parts.any() else 1.0
        errors += parts * (abs(factor - 1) + total.error / total)
        # Next to an atom, the outcomes that the blur swaps may hold other names.
        swapped = float(self._tail_error(np.array(threshold))) / (1 - level)
        errors += np.minimum(swapped * self._severities.scales / 2, parts)
        return by_group(np.stack([factor * parts, errors]), groups)
