"""The law of a portfolio's loss, and its risk figures."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray, read_only
from mocopula.core import Estimate
from mocopula.core._checks import check_array, check_number


class LossDistribution:
    """The result of `loss_distribution`. Each figure is an `Estimate` with its standard error."""

    def __init__(self, losses: FloatArray) -> None:
        distinct, counts = np.unique(losses, return_counts=True)
        self._losses, self._counts = read_only(distinct), counts
        self._ranks = np.cumsum(counts)
        self._scenarios = len(losses)

    def __repr__(self) -> str:
        return f"<LossDistribution of {self._scenarios:,} scenarios, mean {self.mean():.6g}>"

    @property
    def method(self) -> str:
        """How the law was found."""
        return "monte-carlo"

    def _average(self, values: FloatArray) -> Estimate:
        mean = float(values @ self._counts / self._scenarios)
        variance = (values - mean) ** 2 @ self._counts / (self._scenarios - 1)
        return Estimate(mean, math.sqrt(variance / self._scenarios), simulated=True)

    def _order_statistic(self, rank: float) -> float:
        # The factor keeps a rank such as 0.07 * 100 from being rounded up past its integer.
        index = np.searchsorted(self._ranks, min(rank * (1 - 1e-15), self._scenarios))
        return float(self._losses[index])

    def mean(self) -> Estimate:
        """Return the expected loss."""
        return self._average(self._losses)

    def sf(self, x: ArrayLike) -> Any:
        """Return P(loss > x): an `Estimate` for a number, and a plain array for an array."""
        bounds = check_array("x", x)
        # A sum of losses that equals x but for its rounding does not exceed x.
        at_most = np.searchsorted(self._losses, bounds * (1 + 1e-12), side="right")
        share = (self._scenarios - np.append(0, self._ranks)[at_most]) / self._scenarios
        if bounds.ndim:
            return share
        return Estimate(share, math.sqrt(share * (1 - share) / (self._scenarios - 1)), True)

    def _check_level(self, level: float) -> float:
        level = check_number("level", level, 0, 1)
        if (1 - level) * self._scenarios < 1 - 1e-9:
            raise ValueError(
                f"level={level!r} lies beyond all {self._scenarios:,} scenarios; it needs at "
                f"least {1 / (1 - level):,.0f}, and many more for a small error"
            )
        return level

    def value_at_risk(self, level: float) -> Estimate:
        """Return the smallest loss that is not exceeded with probability `level`.

        Its error is a quarter of the distance between the order statistics that lie two binomial
        standard deviations to each side.
        """
        rank = self._check_level(level) * self._scenarios
        spread = 2 * math.sqrt(rank * (1 - level))
        low, value, high = (self._order_statistic(rank + side * spread) for side in (-1, 0, 1))
        return Estimate(value, (high - low) / 4, simulated=True)

    def expected_shortfall(self, level: float) -> Estimate:
        """Return the mean of the worst ``1 - level`` of outcomes, also where the law has atoms."""
        threshold = self.value_at_risk(level)
        excess = self._average(np.maximum(self._losses - threshold, 0))
        return Estimate(threshold + excess / (1 - level), excess.error / (1 - level), True)
