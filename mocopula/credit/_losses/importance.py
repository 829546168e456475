"""The law of a portfolio's loss, from an importance sample."""

import math
from typing import Any

import numpy as np

from mocopula._default_sets.sampling.base import PLAIN_SHARE
from mocopula._engines.scenarios import Simulation
from mocopula._numerics.arrays import FloatArray
from mocopula._pickles import stored
from mocopula.core._standard_errors import widening
from mocopula.credit._losses.distribution import SAME_LOSS
from mocopula.credit._losses.simulated import SimulatedLosses

_LAST = 100


@stored
class WeightedLosses(SimulatedLosses):
    """The weights do not sum to the number of scenarios, and the gap is shared by their squares.

    That leaves the tail, whose weights are small, as it is. Dividing by the sum would not.
    """

    method = "importance"

    def _tally(self, how: Simulation) -> tuple[FloatArray, ...]:
        bins = self._exposure.bins
        table, sums = bins.empty(), np.zeros((5, bins.size))

        def collect(drawn: tuple[FloatArray, FloatArray]) -> None:
            losses, weights = drawn
            places = bins.tally(losses, table)
            powers = weights, weights**2, weights**4, weights * losses, weights**2 * losses
            for total, terms in zip(sums, powers, strict=True):
                np.add.at(total, places, terms)

        self._run(self._exposure.weighted_losses, collect, how)
        counts, _, least, greatest = bins.read(table)
        first, self._squares, self._fourths, *of_losses = sums[:, table[:, 0] > 0]
        # Among a few scenarios the gap can be so large that a weight would turn negative.
        self._gap = min((first.sum() - how.n) / self._squares.sum(), 0.9 * PLAIN_SHARE)
        masses = first - self._gap * self._squares
        self._scale = how.n / masses.sum()
        losses = np.clip((of_losses[0] - self._gap * of_losses[1]) / masses, least, greatest)
        # One more scenario beyond them all could weigh as much as the heavier of the last ones.
        last = np.cumsum(counts[::-1])[::-1] - counts < _LAST
        self._resolution *= min(math.sqrt(self._fourths[last].sum() / self._squares[last].sum()), 1)
        return masses * self._scale, losses, least, greatest

    def _adjusted(self, weights: Any) -> Any:
        return self._scale * weights * (1 - self._gap * weights)

    def _by_loss(self, of_bins: FloatArray) -> FloatArray:
        places = np.searchsorted(self._losses, self._greatest, "right") - 1
        return np.bincount(places.clip(0), of_bins, len(self._losses)) / self._scenarios

    def _spread(self, values: FloatArray) -> tuple[float, float]:
        squares, fourths = self._by_loss(self._squares), self._by_loss(self._fourths)
        gaps = values - values @ squares / squares.sum()
        second = gaps**2 @ squares
        return max(second - (gaps @ self._chances) ** 2, 0), second**2 / (gaps**4 @ fourths)

    def _tail_spread(self, bounds: FloatArray) -> FloatArray:
        places = np.searchsorted(self._losses, bounds * (1 + SAME_LOSS), "right")
        squares, fourths = (
            np.append(np.cumsum(self._by_loss(each)[::-1])[::-1], 0)
            for each in (self._squares, self._fourths)
        )
        centres = squares[places] / squares[0]
        second = squares[places] * (1 - centres)
        fourth = fourths[places] * (1 - centres) ** 4 + (fourths[0] - fourths[places]) * centres**4
        variances = np.maximum(second - (self._tails[places] - centres) ** 2, 0)
        events = self._scenarios * second**2 / np.maximum(fourth, 1e-300)
        errors = widening(events) * np.sqrt(variances / (self._scenarios - 1))
        return np.maximum(errors, self._resolution * (second > 0))

    def _level_spread(self, level: float) -> float:
        index = self._index(level)
        # From just below it too, as one heavy scenario may have put the quantile where it is.
        return float(self._tail_spread(self._losses[[max(index - 1, 0), index]]).max())

    def _excess_error(self, level: float, threshold: float) -> float:
        # A loan that reaches the tail by itself does so at any weight, and may not have been seen.
        exposure = self._exposure
        alone = exposure.largest.max(where=exposure.thresholds > -np.inf, initial=0)
        excess = max(alone + self._mean()[0] - self._quantile_range(level)[0], 0)
        unseen = excess / PLAIN_SHARE / self._scenarios
        return max(super()._excess_error(level, threshold), unseen)
