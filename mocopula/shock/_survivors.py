"""Importance sampling for flipped shock models: draws in which many names outlive their bounds.

Given that some names survive, the shocks are those of the model without the ones that would have
hit them too early. So m names are picked, and the rest is drawn under that condition. A draw with N
survivors arises from any m of them, so its weight is divided by the number of such choices.
"""

import math
from abc import ABC, abstractmethod
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array

from mocopula._numerics.arrays import FloatArray, batches
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.sparse import rows_of
from mocopula._numerics.uniforms import Uniforms, pick
from mocopula.core._hooks import Sampler
from mocopula.core._margins.sequence import Margins
from mocopula.shock._given import allowed_hits, log_choices
from mocopula.shock._subset_kernel import hit_listed

_PILOT, _MOST_LEVELS = 400, 1 << 19


class _Survivors(ABC):
    """A weighted sampler. The number of names that it picks is the best in a pilot run."""

    def __init__(self, x: FloatArray, rank: int) -> None:
        self._x, self._rank = x, rank
        counts = np.unique(np.rint(rank * np.append(0, np.geomspace(1 / 32, 1, 11)))).astype(int)
        self._picked = min(counts[::-1].tolist(), key=self._spread)

    def _spread(self, picked: int) -> float:
        """Return the second moment of the weights over their squared mean."""
        _, weights = self._weighted(picked, Uniforms(_PILOT, np.random.default_rng(0)))
        weights = weights / max(weights.max(), 1e-300)
        return float(weights @ weights / weights.sum() ** 2) if weights.any() else np.inf

    @abstractmethod
    def _draw(self, picked: int, uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
        """Return draws, and the log of their set's chance to survive over that to be picked."""

    def _weighted(self, picked: int, uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
        times, logs = self._draw(picked, uniforms)
        survivors = np.count_nonzero(times > self._x, axis=1)
        logs = logs - log_choices(np.maximum(survivors, picked), picked)
        return times, np.exp(logs) * (survivors >= self._rank)

    def __call__(self, uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
        return self._weighted(self._picked, uniforms)


class ExchangeableSurvivors(_Survivors):
    """Picks a set in proportion to its chance of survival, by a recursion from the latest bound."""

    def __init__(self, fresh: Sampler, exits: FloatArray, x: FloatArray, rank: int) -> None:
        self._fresh, self._order = fresh, np.argsort(-x, kind="stable")
        #: Entry (i, k) is the log chance that the i-th name survives too, if k before it do.
        self._logs = -np.outer(x[self._order].clip(0, 1e290), np.diff(exits[: rank + 1]).clip(0))
        self._logs[x[self._order] == np.inf] = -np.inf
        super().__init__(x, rank)

    def _draw(self, picked: int, uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
        dim = len(self._x)
        ahead = np.full((dim + 1, picked + 2), -np.inf)
        ahead[:, picked], logs = 0, np.pad(self._logs[:, :picked], ((0, 0), (0, 1)))
        for place in reversed(range(dim)):
            later = ahead[place + 1]
            ahead[place, :-1] = np.logaddexp(later[:-1], logs[place] + later[1:])
        bounds, counts = np.zeros((uniforms.n, dim)), np.zeros(uniforms.n, dtype=np.intp)
        # A set that has no chance in doubles has the weight 0 however it is drawn.
        for place, name in enumerate(self._order if ahead[0, 0] > -750 else []):
            gaps = logs[place, counts] + ahead[place + 1, counts + 1] - ahead[place, counts]
            is_picked = uniforms.column() < np.exp(gaps)
            bounds[is_picked, name], counts = max(self._x[name], 0), counts + is_picked
        times = np.empty(bounds.shape)
        allowed_hits(self._fresh, bounds, times, uniforms.rng)
        return times, np.full(uniforms.n, ahead[0, 0])


class ListedSurvivors(_Survivors):
    """Picks a set by its chance of survival, or among too many sets, its names one by one."""

    def __init__(self, incidence: csr_array, hazards: Margins, x: FloatArray, rank: int) -> None:
        self._members, self._hazards = rows_of(incidence), hazards
        self._shocks = np.repeat(np.arange(len(hazards)), np.diff(incidence.indptr))
        bounds = x[incidence.indices]
        #: The cumulative hazard that each shock must exceed to spare each of its names.
        self._needed = hazards.take(self._shocks).cum_hazards(bounds).clip(0, 1e4)
        self._needed[bounds == np.inf] = 1e4
        self._by_name = csr_array(
            (self._needed, incidence.indices, incidence.indptr), incidence.shape
        ).T.tocsr()
        entries = np.arange(incidence.nnz)
        self._sums = csr_array((np.ones(len(entries)), (incidence.indices, entries)))
        super().__init__(x, rank)

    def _among_all(self, picked: int, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        sets = np.array(list(combinations(range(len(self._x)), picked)), dtype=np.intp)
        levels = self._by_name.toarray()[sets].max(axis=1, initial=0)
        logs = -levels.sum(axis=1)
        chances = np.exp(logs - logs.max())
        total = logs.max() + np.log(chances.sum())
        return levels[pick(chances, points[:, 0])[0]], np.full(len(points), total)

    def _one_by_one(self, picked: int, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        rows, logs = np.arange(len(points)), np.zeros(len(points))
        levels, is_open = (
            np.zeros((len(self._hazards), len(rows))),
            np.ones((len(rows), len(self._x))),
        )
        for step in range(picked):
            checkpoint()
            further = self._sums @ np.maximum(self._needed[:, None] - levels[self._shocks], 0)
            chances = is_open * (np.exp(-further.T) + 1e-300)
            names, _ = pick(chances, points[:, step], rows)
            # The set could have come in any order.
            logs += np.log(chances.sum(axis=1) / (step + 1))
            levels, is_open[rows, names] = np.maximum(levels, self._by_name[names].toarray().T), 0
        return levels.T, logs

    def _draw(self, picked: int, uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
        n, dim, points = uniforms.n, len(self._x), uniforms.columns(max(picked, 1))
        are_few = max(math.comb(dim, picked) * picked, dim) * len(self._hazards) < _MOST_LEVELS
        times, logs = np.full((n, dim), np.inf), np.zeros(n)
        for part in batches(n, _MOST_LEVELS, len(self._needed)):
            # The cumulative hazard that each shock is known to exceed.
            levels, logs[part] = (self._among_all if are_few else self._one_by_one)(
                picked, points[part]
            )
            arrivals = self._hazards.times(levels + uniforms.rng.standard_exponential(levels.shape))
            hit_listed(*self._members, np.ascontiguousarray(arrivals), times[part])
        return times, logs
