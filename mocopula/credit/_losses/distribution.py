"""The law of a portfolio's loss, and its risk figures."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray, read_only
from mocopula._tables.text import as_html
from mocopula.core import Estimate, EstimateArray
from mocopula.core._checks import check_array, check_number
from mocopula.core._estimate import estimates, with_error

#: Sums that are equal but for their rounding count as one loss.
SAME_LOSS = 1e-12


class LossDistribution(ABC):
    """The result of `loss_distribution`. Each figure is an `Estimate` with its error."""

    #: The least chance that the law can tell from 0.
    _resolution: float

    def __init__(self, losses: FloatArray, masses: FloatArray, total: float) -> None:
        """Keep ascending losses with their masses, which may be counts."""
        firsts = np.flatnonzero(np.diff(losses, prepend=-np.inf) > SAME_LOSS * losses)
        masses = np.add.reduceat(masses, firsts)
        self._losses, self._chances = read_only(losses[firsts]), masses / total
        self._tails = np.minimum(np.append(np.cumsum(masses[::-1])[::-1], 0) / total, 1)

    def __repr__(self) -> str:
        return f"<LossDistribution by the method {self.method!r}, mean {self.mean():.6g}>"

    def _repr_html_(self) -> str:
        rows = [["level", "value at risk", "expected shortfall"]]
        for level in (p for p in (0.9, 0.99, 0.999) if 1 - p > self._resolution):
            figures = self.value_at_risk(level), self.expected_shortfall(level)
            rows.append([f"{level:.1%}", *map(with_error, figures)])
        return as_html([f"Loss by the method {self.method}: mean {with_error(self.mean())}", rows])

    @property
    @abstractmethod
    def method(self) -> str:
        """``"exact"`` or ``"monte-carlo"``."""

    @abstractmethod
    def _mean_error(self, values: FloatArray, kink: float | None) -> float:
        """Return the error of the mean of the losses, or of their excess over a kink."""

    @abstractmethod
    def _tail_error(self, bounds: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _quantile_error(self, level: float) -> float: ...

    @abstractmethod
    def _contributions(self, level: float) -> FloatArray:
        """Return each name's part of the expected shortfall, stacked with its error."""

    def _excess_error(self, level: float, threshold: float) -> float:
        return self._mean_error(np.maximum(self._losses - threshold, 0), threshold)

    def _estimate(self, value: Any, error: Any) -> Any:
        return estimates(value, error, self.method != "exact")

    def _tail(self, bounds: FloatArray) -> FloatArray:
        return self._tails[np.searchsorted(self._losses, bounds * (1 + SAME_LOSS), "right")]

    def _index(self, level: float) -> int:
        # The allowance keeps a level that ends an atom from being rounded past it.
        return int(np.searchsorted(-self._tails[1:], min(level - 1, 0) * (1 + 1e-13) - 2e-16))

    def _check_level(self, level: float) -> float:
        level = check_number("level", level, 0, 1)
        if 1 - level < self._resolution * (1 - 1e-9):
            raise ValueError(
                f"level={level!r} lies beyond all {1 / self._resolution:,.0f} scenarios; it needs "
                f"at least {1 / (1 - level):,.0f}, and many more for a small error"
            )
        return level

    def _tail_weights(self, level: float) -> tuple[float, float, float]:
        """Return the value at risk, and the shortfall's weights on outcomes at it and above it."""
        index = self._index(level)
        share = max(1 - level - self._tails[index + 1], 0) / self._chances[index]
        return self._losses[index], share / (1 - level), 1 / (1 - level)

    def mean(self) -> Estimate:
        """Return the expected loss."""
        return self._estimate(self._losses @ self._chances, self._mean_error(self._losses, None))

    def sf(self, x: ArrayLike) -> Any:
        """Return P(loss > x): an `Estimate` for a number, and an `EstimateArray` for an array."""
        bounds = check_array("x", x)
        return self._estimate(self._tail(bounds), self._tail_error(bounds))

    def value_at_risk(self, level: float) -> Estimate:
        """Return the smallest loss that is not exceeded with probability `level`."""
        level = self._check_level(level)
        return self._estimate(self._losses[self._index(level)], self._quantile_error(level))

    def expected_shortfall(self, level: float) -> Estimate:
        """Return the mean of the worst ``1 - level`` of outcomes, also where the law has atoms."""
        threshold = float(self.value_at_risk(level))
        value = np.maximum(self._losses - threshold, 0) @ self._chances
        error = self._excess_error(level, threshold)
        return self._estimate(threshold + value / (1 - level), error / (1 - level))

    def shortfall_contributions(self, level: float) -> EstimateArray:
        """Return each name's mean loss in the outcomes of `expected_shortfall`. They add up to it.

        A simulated law draws its scenarios again for this.
        """
        return self._estimate(*self._contributions(self._check_level(level)))


def tail_weights(
    losses: FloatArray, low: float, high: float, at: float, above: float
) -> FloatArray:
    """Return the weight of each outcome in a shortfall whose threshold is from `low` to `high`."""
    low, high = low * (1 - SAME_LOSS), high * (1 + SAME_LOSS)
    return np.where(losses > high, above, np.where(losses >= low, at, 0.0))
