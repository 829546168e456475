"""The simulated law of a portfolio's loss."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mocopula._engines.scenarios import Simulation
from mocopula._numerics.arrays import FloatArray
from mocopula._pickles import stored
from mocopula.core import DependenceModel, NoExactMethodError
from mocopula.core._checks import check_rng
from mocopula.core._chunks import Chunk, run_chunks
from mocopula.core._hooks import scatter
from mocopula.core._standard_errors import warn_of_no_hit, widening
from mocopula.credit._losses._kernel import total_losses
from mocopula.credit._losses.distribution import SAME_LOSS, LossDistribution, tail_weights
from mocopula.credit._losses.histogram import MEAN_ERROR, Bins

#: A loss that more scenarios share counts as an atom.
_ATOM = 10


@stored
@dataclass(frozen=True, eq=False)
class Exposure:
    """A name loses its amount if its draw is at most its threshold."""

    model: DependenceModel
    thresholds: FloatArray
    amounts: FloatArray

    def _draws(self, chunk: Chunk) -> FloatArray:
        """Return the scenarios of `losses`. Any failure that brings no loss may be at inf."""
        if (lister := self.model._on_margins.failure_lister(self.thresholds)) is not None:
            draws = np.empty((chunk.stop - chunk.start, self.model.dim))
            scatter(lister, draws, chunk.rng())
            return draws
        return self.model._on_margins.draw(chunk, max(self.thresholds.max(), 0))

    def losses(self, chunk: Chunk) -> FloatArray:
        if (lister := self.model._on_margins.failure_lister(self.thresholds)) is None:
            return total_losses(self._draws(chunk), self.thresholds, self.amounts)
        n = chunk.stop - chunk.start
        rows, names, _ = lister(n, chunk.rng())
        return np.bincount(rows, self.amounts.take(names), n).astype(float, copy=False)

    def tail_sums(self, ranges: FloatArray, weights: list[float], chunk: Chunk) -> FloatArray:
        """Sum three powers of the shortfall's weights, and count the losses in some ranges.

        The first range is the threshold. There is a column for the scenarios in which each name
        defaults, and a last one for all.
        """
        draws = self._draws(chunk)
        losses = total_losses(draws, self.thresholds, self.amounts)
        rows = np.flatnonzero(losses >= ranges.min() * (1 - SAME_LOSS))
        low, high = ranges[0]
        powers = tail_weights(losses[rows], low, high, *weights) ** np.c_[[1, 2, 4]]
        terms = np.vstack([powers, *(tail_weights(losses[rows], a, b, 1, 0) for a, b in ranges)])
        return np.column_stack([terms @ (draws[rows] <= self.thresholds), terms.sum(axis=1)])


@stored
class SimulatedLosses(LossDistribution):
    """Errors are standard errors, plus what binning the losses can add.

    Where no scenario contributes to a figure, its error is what a single one could contribute.
    """

    method = "monte-carlo"

    def __init__(self, exposure: Exposure, how: Simulation) -> None:
        self._exposure, self._scenarios, self._resolution = exposure, how.n, 1 / how.n
        rng = check_rng(how.rng)
        # An executor may be closed by the time that the scenarios are needed again.
        self._again = how._replace(rng=copy.deepcopy(rng), executor=None)
        bins = Bins.covering(exposure.amounts)
        table = bins.empty()
        self._run(exposure.losses, partial(bins.add, table), how._replace(rng=rng), bins.summarise)
        counts, losses, self._least, self._greatest = bins.read(table)
        self._masses = counts / how.n
        super().__init__(losses, counts, how.n)
        if not losses.any() and self._most:
            warn_of_no_hit(how.n, "had a loss")

    def _run(
        self, task: Callable[[Chunk], Any], collect: Any, how: Simulation, merge: Any = None
    ) -> None:
        self._exposure.model._on_margins.sampler()
        run_chunks(
            task, collect, how.n, self._exposure.model.dim,
            rng=how.rng, workers=how.workers, executor=how.executor, progress=how.progress,
            merge=merge,
        )  # fmt: skip

    @property
    def _most(self) -> float:
        """The largest loss that can happen."""
        return float(self._exposure.amounts @ (self._exposure.thresholds > -np.inf))

    @cached_property
    def _surely(self) -> float:
        """The loss of the names that are certain to default."""
        exposure = self._exposure
        try:
            cum_hazards = exposure.model._margins.cum_hazards(exposure.thresholds)
        except NoExactMethodError:
            return 0.0
        return float(exposure.amounts @ (cum_hazards == np.inf))

    def _bin_of(self, losses: Any) -> Any:
        return np.maximum(np.searchsorted(self._least, losses, "right") - 1, 0)

    def _width_at(self, loss: float) -> float:
        width = (self._greatest - self._least)[self._bin_of(loss)]
        return float(width * (width > SAME_LOSS * loss))

    def _mean_error(self, values: FloatArray, kink: float | None) -> float:
        if not values.any():
            return max(self._most - (kink or 0), 0) / self._scenarios
        if len(values) == 1:
            return (self._most - self._surely) / self._scenarios
        squares = ((values - values @ self._chances) / values.max()) ** 2
        variance = squares @ self._chances
        factor = values.max() * widening(
            self._scenarios * variance**2 / (squares**2 @ self._chances)
        )
        binning = MEAN_ERROR * self._masses @ (self._greatest * (self._greatest > self._least))
        if kink is not None:
            binning += self._masses[self._bin_of(kink)] * self._width_at(kink)
        return float(factor * math.sqrt(variance / (self._scenarios - 1)) + binning)

    def _tail_error(self, bounds: FloatArray) -> FloatArray:
        tails, inner = self._tail(bounds), bounds * (1 + SAME_LOSS)
        unseen = (tails == 0) & (inner < self._most)
        unseen |= (tails == 1) & (inner >= self._surely)
        errors = np.sqrt(tails * (1 - tails) / (self._scenarios - 1))
        errors = errors * widening(self._scenarios * np.minimum(tails, 1 - tails))
        own = self._bin_of(bounds)
        splits = (self._least[own] <= inner) & (inner < self._greatest[own])
        return np.where(unseen, self._resolution, errors) + splits * self._masses[own]

    def _quantile_range(self, level: float) -> tuple[float, float]:
        """Return the order statistics that lie two binomial standard deviations to each side."""
        spread = 2 * math.sqrt(level * (1 - level) / self._scenarios)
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
        return max(LossDistribution._excess_error(self, level, each) for each in others)

    def _contributions(self, level: float) -> FloatArray:
        n, amounts = self._scenarios, self._exposure.amounts
        threshold, *weights = self._tail_weights(level)
        low, high = self._quantile_range(level)
        bins = self._bin_of([[threshold, threshold], [low, low], [high, high], [low, high]])
        ranges = np.column_stack([self._least[bins[:, 0]], self._greatest[bins[:, 1]]])
        sums = np.zeros((3 + len(ranges), len(amounts) + 1))
        task = partial(self._exposure.tail_sums, ranges, weights)
        self._run(task, sums.__iadd__, self._again._replace(rng=copy.deepcopy(self._again.rng)))
        failed, survived = sums[:, :-1], np.maximum(sums[:, -1:] - sums[:, :-1], 0)
        shares = failed[0] / n
        # The value at risk is random too, so a name's default varies about its chance there: over
        # the range in which it may lie, or at an atom in that range.
        rows = [*(3 + np.flatnonzero(sums[3:-1, -1] > _ATOM)), -1]
        centres = failed[rows] / sums[rows, -1:]
        second, fourth = (
            failed[row] * (1 - centres) ** power + survived[row] * centres**power
            for row, power in ((1, 2), (2, 4))
        )
        variances = np.maximum(second / n - (shares - centres) ** 2, 0) / (n - 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            errors = (widening(second**2 / fourth) * np.sqrt(variances)).max(axis=0)
        one = (self._exposure.thresholds > -np.inf) / (1 - level) / n
        return amounts * np.stack([shares, np.maximum(errors, one)])
