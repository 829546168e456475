"""The simulated law of a portfolio's loss."""

import copy
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from mocopula._engines.scenarios import Simulation
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._pickles import stored
from mocopula.core import NoExactMethodError
from mocopula.core._checks import check_rng
from mocopula.core._chunks import Chunk, run_chunks
from mocopula.core._standard_errors import warn_of_no_hit, widening
from mocopula.credit._losses._kernel import add_by_group
from mocopula.credit._losses.distribution import SAME_LOSS, TabulatedLosses, tail_weights
from mocopula.credit._losses.exposure import Exposure, Rows
from mocopula.credit._losses.histogram import MEAN_ERROR

#: A loss that more scenarios share counts as an atom.
_ATOM = 10
#: For contributions, the sums hold these powers of a scenario's weight and of a group's loss.
_OF_WEIGHT = np.array([1, 2, 2, 4, 4, 4, 4])
_OF_LOSS = np.array([1, 1, 2, 1, 2, 3, 4, 1, 1, 1, 1], dtype=np.intp)


@stored
class SimulatedLosses(TabulatedLosses):
    """Errors are standard errors, plus what binning the losses can add.

    Where no scenario contributes to a figure, its error is what a single one could contribute.
    """

    method = "monte-carlo"

    def __init__(self, exposure: Exposure, how: Simulation) -> None:
        self._exposure, self._scenarios, self._resolution = exposure, how.n, 1 / how.n
        rng = check_rng(how.rng)
        # An executor may be closed by the time that the scenarios are needed again.
        self._again = how._replace(rng=copy.deepcopy(rng), executor=None)
        counts, losses, self._least, self._greatest = self._tally(how._replace(rng=rng))
        self._masses = counts / how.n
        super().__init__(losses, counts, how.n)
        if not losses.any() and self._most:
            warn_of_no_hit(how.n, "had a loss")

    @property
    def _model(self) -> Any:
        return self._exposure.model

    def _tally(self, how: Simulation) -> tuple[FloatArray, ...]:
        """Return the count, the mean, the least and the greatest loss of each bin with any."""
        bins = self._exposure.bins
        table = bins.empty()
        self._run(self._exposure.losses, partial(bins.add, table), how, bins.summarise)
        return bins.read(table)

    def _adjusted(self, weights: Any) -> Any:
        """Return what scenarios with these weights count."""
        return 1.0

    def _spread(self, values: FloatArray) -> tuple[float, float]:
        """Return one scenario's variance of some values, and the share of those that decide it."""
        squares = (values - values @ self._chances) ** 2
        variance = float(squares @ self._chances)
        return variance, variance**2 / float(squares**2 @ self._chances)

    def _tail_spread(self, bounds: FloatArray) -> FloatArray:
        """Return the standard errors of the tail."""
        tails = self._tail(bounds)
        errors = np.sqrt(tails * (1 - tails) / (self._scenarios - 1))
        return errors * widening(self._scenarios * np.minimum(tails, 1 - tails))

    def _level_spread(self, level: float) -> float:
        """Return the standard error of the tail at a quantile."""
        return math.sqrt(level * (1 - level) / self._scenarios)

    def _run(
        self, task: Callable[[Chunk], Any], collect: Any, how: Simulation, merge: Any = None
    ) -> None:
        run_chunks(
            task, collect, how.n, self._exposure.prepare(),
            rng=how.rng, workers=how.workers, executor=how.executor, progress=how.progress,
            merge=merge, has_large_results=merge is None,
        )  # fmt: skip

    @property
    def _most(self) -> float:
        """The largest loss that can happen."""
        return float(self._exposure.largest @ (self._exposure.thresholds > -np.inf))

    @cached_property
    def _surely(self) -> float:
        """The loss of the names that are certain to default."""
        exposure = self._exposure
        try:
            cum_hazards = exposure.model._margins.cum_hazards(exposure.thresholds)
        except NoExactMethodError:
            return 0.0
        is_fixed = exposure.severities is None or exposure.severities.is_fixed
        return float(exposure.amounts @ ((cum_hazards == np.inf) & is_fixed))

    def _bin_of(self, losses: Any) -> Any:
        return np.maximum(np.searchsorted(self._least, losses, "right") - 1, 0)

    def _width_at(self, loss: float) -> float:
        width = (self._greatest - self._least)[self._bin_of(loss)]
        return float(width * (width > SAME_LOSS * loss))

    def _mean_error(self, values: FloatArray, kink: float | None) -> float:
        binning = MEAN_ERROR * self._masses @ (self._greatest * (self._greatest > self._least))
        if kink is not None:
            binning += self._masses[self._bin_of(kink)] * self._width_at(kink)
        if not values.any():
            return float(max(self._most - (kink or 0), 0) / self._scenarios + binning)
        if len(values) == 1:
            return float((self._most - self._surely) / self._scenarios + binning)
        variance, deciding = self._spread(values / values.max())
        factor = values.max() * widening(np.array(self._scenarios * deciding))
        return float(factor * math.sqrt(variance / (self._scenarios - 1)) + binning)

    def _variance(self) -> tuple[float, float]:
        if len(self._losses) == 1:
            return 0.0, (self._most - self._surely) ** 2 / self._scenarios
        squares = (self._losses - self._losses @ self._chances) ** 2
        within = self._masses @ (self._greatest - self._least) ** 2 / 4
        if not np.ptp(squares):
            return squares[0], squares[0] / self._scenarios + within
        variance, deciding = self._spread(squares / squares.max())
        error = widening(np.array(self._scenarios * deciding)) * (variance / self._scenarios) ** 0.5
        return squares @ self._chances, squares.max() * error + within

    def _tail_error(self, bounds: FloatArray) -> FloatArray:
        tails, inner = self._tail(bounds), bounds * (1 + SAME_LOSS)
        unseen = (tails == 0) & (inner < self._most)
        unseen |= (tails == 1) & (inner >= self._surely)
        errors, own = self._tail_spread(bounds), self._bin_of(bounds)
        splits = (self._least[own] <= inner) & (inner < self._greatest[own])
        return np.where(unseen, self._resolution, errors) + splits * self._masses[own]

    def _quantile_range(self, level: float) -> tuple[float, float]:
        """Return the order statistics that lie two standard deviations to each side."""
        spread = 2 * self._level_spread(level)
        low, high = (self._losses[self._index(level + side * spread)] for side in (-1, 1))
        high = max(high, self._most) if level + spread >= 1 else high
        if high == low:
            # Next to the edge of an atom, the truth may be a whole step away.
            low, high = (self._losses[self._index(level + side * 2 * spread)] for side in (-1, 1))
        return float(low), float(high)

    def _quantile_error(self, level: float) -> float:
        low, high = self._quantile_range(level)
        return (high - low) / 4 + self._width_at(self._losses[self._index(level)])

    def _excess_error(self, level: float, threshold: float) -> float:
        # The true value at risk may be an atom lower, and more of the tail random.
        others = threshold, self._quantile_range(level)[0]
        return max(TabulatedLosses._excess_error(self, level, each) for each in others)

    def _tail_sums(self, level: float, groups: IndexArray, scales: FloatArray) -> FloatArray:
        """Draw the scenarios again, and sum over those of the shortfall, for each group.

        The last four columns count the losses at the value at risk, at the ends of the range in
        which it may lie, and within that range. A last row is for a loss of 1 in every scenario.
        """
        threshold, *weights = self._tail_weights(level)
        low, high = self._quantile_range(level)
        bins = self._bin_of([[threshold, threshold], [low, low], [high, high], [low, high]])
        ranges = np.column_stack([self._least[bins[:, 0]], self._greatest[bins[:, 1]]])
        sums = np.zeros((len(scales) + 1, len(_OF_LOSS)))

        def add(rows: Rows) -> None:
            own = tail_weights(rows.losses, *ranges[0], *weights) * self._adjusted(rows.weights)
            counts = [tail_weights(rows.losses, a, b, 1, 0) for a, b in ranges]
            terms, labels = (
                np.column_stack([own[:, None] ** _OF_WEIGHT, *counts]),
                groups[rows.names],
            )
            add_by_group(rows.ends, labels, rows.amounts / scales[labels], terms, _OF_LOSS, sums)
            sums[-1] += terms.sum(axis=0)

        task = partial(self._exposure.tail, ranges.min() * (1 - SAME_LOSS))
        self._run(task, add, self._again._replace(rng=copy.deepcopy(self._again.rng)))
        return sums.T

    def _contributions(self, level: float, groups: IndexArray) -> FloatArray:
        n, exposure = self._scenarios, self._exposure
        largest = np.zeros(groups.max() + 1)
        np.maximum.at(largest, groups, exposure.largest * (exposure.thresholds > -np.inf))
        sums = self._tail_sums(level, groups, np.where(largest > 0, largest, 1))
        own, whole = sums[:, :-1], sums[:, -1:]
        shares = own[0] / n
        # The value at risk is random too, so a group's loss varies about its mean there: over the
        # range in which it may lie, or at an atom in that range.
        rows = [*(7 + np.flatnonzero(whole[7:-1] > _ATOM)), -1]
        c = own[rows] / whole[rows].clip(1)
        second = (own[2] - c * (2 * own[1] - c * whole[1])).clip(1e-150)
        fourth = own[6] - c * (4 * own[5] - c * (6 * own[4] - c * (4 * own[3] - c * whole[3])))
        variances = np.maximum(second / n - (shares - c) ** 2, 0) / (n - 1)
        errors = (widening(second**2 / fourth.clip(second**2 / n)) * np.sqrt(variances)).max(axis=0)
        # What one more scenario of the tail would add, at a typical weight.
        one = 1 / (1 - level) / n if exposure.aim is None else whole[1] / whole[0].clip(1e-300) / n
        # Within the bin of the value at risk, the order of the outcomes is not known.
        threshold, at, above = self._tail_weights(level)
        swapped = self._masses[self._bin_of(threshold)] * min(at, above - at)
        totals = np.minimum(np.bincount(groups, exposure.largest), self._width_at(threshold))
        return np.stack(
            [largest * shares, largest * np.maximum(errors, one) + swapped * totals / 4]
        )
