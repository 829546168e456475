"""The simulated law of a portfolio's loss."""

import copy
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core import DependenceModel
from mocopula.core._checks import check_rng
from mocopula.core._chunks import Chunk, run_chunks
from mocopula.core._monte_carlo import Moments, RunningMoments
from mocopula.core._scenarios import Simulation
from mocopula.credit._distribution import LossDistribution, tail_weights
from mocopula.credit._kernel import total_losses


@dataclass(frozen=True, eq=False)
class Exposure:
    """A name loses its amount if its draw is at most its threshold."""

    model: DependenceModel
    thresholds: FloatArray
    amounts: FloatArray

    def _draws(self, chunk: Chunk) -> FloatArray:
        return self.model._draw_chunk(chunk, max(self.thresholds.max(), 0))

    def losses(self, chunk: Chunk) -> FloatArray:
        return total_losses(self._draws(chunk), self.thresholds, self.amounts)

    def tail_moments(self, weights: tuple[float, float, float], chunk: Chunk) -> Moments:
        draws = self._draws(chunk)
        scales = tail_weights(total_losses(draws, self.thresholds, self.amounts), *weights)
        return Moments.of((draws <= self.thresholds) * self.amounts * scales[:, None])


class SimulatedLosses(LossDistribution):
    """Errors are standard errors. Where no scenario counts, they are what one could add."""

    method = "monte-carlo"

    def __init__(self, exposure: Exposure, how: Simulation) -> None:
        self._exposure, self._scenarios, self._resolution = exposure, how.n, 1 / how.n
        rng = check_rng(how.rng)
        # An executor may be closed by the time that the scenarios are needed again.
        self._again = how._replace(rng=copy.deepcopy(rng), executor=None)
        parts: list[FloatArray] = []
        self._run(exposure.losses, parts.append, how._replace(rng=rng))
        losses, counts = np.unique(np.concatenate(parts), return_counts=True)
        super().__init__(losses, counts.astype(float), how.n)
        if not losses.any() and self._most:
            warnings.warn(
                f"none of the {how.n:,} scenarios had a loss, so each error is what a single one "
                'could add; use more, or method="exact"',
                RuntimeWarning,
                stacklevel=3,
            )

    def _run(self, task: Callable[[Chunk], Any], collect: Any, how: Simulation) -> None:
        self._exposure.model._sampler("auto")
        run_chunks(
            task, collect, how.n, self._exposure.model.dim,
            rng=how.rng, workers=how.workers, executor=how.executor, progress=how.progress,
        )  # fmt: skip

    @property
    def _most(self) -> float:
        """The largest loss that can happen."""
        return float(self._exposure.amounts @ (self._exposure.thresholds > -np.inf))

    def _mean_error(self, values: FloatArray, kink: float | None) -> float:
        if not values.any():
            return max(self._most - (kink or 0), 0) / self._scenarios
        variance = (values - values @ self._chances) ** 2 @ self._chances
        return math.sqrt(variance / (self._scenarios - 1))

    def _tail_error(self, bounds: FloatArray) -> FloatArray:
        tails = self._tail(bounds)
        unseen = (tails == 0) & (bounds * (1 + 1e-12) < self._most)
        errors = np.sqrt(tails * (1 - tails) / (self._scenarios - 1))
        return np.where(unseen, self._resolution, errors)

    def _quantile_error(self, level: float) -> float:
        # From the order statistics that lie two binomial standard deviations to each side.
        spread = 2 * math.sqrt(level * (1 - level) / self._scenarios)
        low, high = (self._losses[self._index(level + side * spread)] for side in (-1, 1))
        return float(high - low) / 4

    def _contributions(self, level: float) -> FloatArray:
        running = RunningMoments()
        task = partial(self._exposure.tail_moments, self._tail_weights(level))
        self._run(task, running.add, self._again._replace(rng=copy.deepcopy(self._again.rng)))
        means, errors = running.result()
        one = self._exposure.amounts * (self._exposure.thresholds > -np.inf) / (1 - level)
        return np.stack([means, np.where(means == 0, one / self._scenarios, errors)])
