"""Importance sampling of losses, for models whose sampler aims at a number of defaults."""

from collections.abc import Callable
from functools import cache

import numpy as np

from mocopula._default_sets.sampling.base import PLAIN_SHARE, FailedLists, SetSampler
from mocopula._engines.aimed_shocks import HIGHEST_RANK, warn_if_uneven
from mocopula._numerics.arrays import BoolArray, FloatArray
from mocopula._numerics.uniforms import Uniforms
from mocopula.core._hooks import Sampler, WeightedSampler

_PILOT = 500
#: The aim is the number of defaults that is so many times likelier than the tail.
_MARGIN = 4


class RankedSets(SetSampler):
    """Plain draws serve below a number of defaults, the aim, and weighted ones from it on."""

    def __init__(
        self, plain: Sampler, weighted: Callable[[int], WeightedSampler], x: FloatArray, sign: int
    ) -> None:
        self._plain, self._weighted, self._x, self._sign = plain, cache(weighted), x, sign
        self.dim = len(x)

    def _failed(self, draws: FloatArray) -> BoolArray:
        return (draws <= self._x) == (self._sign > 0)

    def _aimed(self, rank: int, n: int, rng: np.random.Generator) -> tuple[BoolArray, FloatArray]:
        draws, weights = self._weighted(rank)(Uniforms(n, rng))
        failed = self._failed(draws)
        return failed, weights * (failed.sum(axis=1) >= rank)

    def aim(self, amounts: FloatArray, level: float) -> FloatArray:
        def is_likely(rank: int) -> bool:
            weights = self._aimed(rank, _PILOT, np.random.default_rng(0))[1]
            return bool(weights.mean() > _MARGIN * (1 - level))

        low, high = 1, 2
        while high <= min(self.dim, HIGHEST_RANK) and is_likely(high):
            low, high = high, 2 * high
        high = min(high, self.dim + 1, HIGHEST_RANK + 1)
        while high - low > 1 + low // 16:
            middle = (low + high) // 2
            low, high = (middle, high) if is_likely(middle) else (low, middle)
        warn_if_uneven(self._weighted(low))
        return np.array([float(low)])

    def draw(self, n: int, rng: np.random.Generator, aim: FloatArray | None = None) -> FailedLists:
        assert aim is not None
        rank, is_plain = int(aim[0]), rng.random(n) < PLAIN_SHARE
        failed, weights = np.empty((n, self.dim), dtype=bool), np.empty(n)
        if is_plain.any():
            self._plain(draws := np.empty((is_plain.sum(), self.dim)), rng)
            failed[is_plain] = self._failed(draws)
            weights[is_plain] = np.where(failed[is_plain].sum(axis=1) < rank, 1 / PLAIN_SHARE, 0)
        if not is_plain.all():
            failed[~is_plain], own = self._aimed(rank, n - is_plain.sum(), rng)
            weights[~is_plain] = own / (1 - PLAIN_SHARE)
        # A draw without weight joins those without a default, so that every loss has some mass.
        failed[weights < 1e-70] = False
        return FailedLists.of_marks(failed)._replace(weights=np.maximum(weights, 1e-70))
