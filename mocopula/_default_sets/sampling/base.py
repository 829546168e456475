"""What the samplers of failed sets share, and the pilot runs that aim them at large losses."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mocopula._default_sets.sampling._kernel import sums_by_row
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, batches

#: This share of an importance sample is drawn plainly, so no weight exceeds its reciprocal.
PLAIN_SHARE = 0.2
_PILOT, _MOST_PILOTS = 2000, 6


class FailedLists(NamedTuple):
    """Row r has the failed names from ``ends[r]`` to ``ends[r + 1]``."""

    ends: IndexArray
    names: NDArray[np.int32]
    #: Of each row, in an importance sample.
    weights: FloatArray | None = None
    #: The normal scores of each row's factors, in an importance sample of a tree.
    scores: FloatArray | None = None

    @classmethod
    def of_marks(cls, failed: BoolArray) -> "FailedLists":
        return cls(np.append(0, failed.sum(axis=1).cumsum()), failed.nonzero()[1].astype(np.int32))

    @classmethod
    def filled(cls, fill: Callable[[Any, Any, int], int], n: int, room: float) -> "FailedLists":
        """Call a kernel with ever more room, until it has listed all rows."""
        ends, names, row = np.zeros(n + 1, dtype=np.intp), np.empty(int(room) + 2, np.int32), 0
        while (row := fill(ends, names, row)) < n:
            names, listed = np.empty(3 * len(names), np.int32), names[: ends[row]]
            names[: len(listed)] = listed
        return cls(ends, names[: ends[n]])

    def sums(self, amounts: FloatArray) -> FloatArray:
        """Return the summed amounts of each row."""
        return sums_by_row(self.ends, self.names, amounts)


class SetSampler(ABC):
    """An aim is an array that steers importance sampling. Its meaning is the subclass's own."""

    dim: int
    #: The mean number of failures.
    expected: float

    @abstractmethod
    def draw(
        self, n: int, rng: np.random.Generator, aim: FloatArray | None = None
    ) -> FailedLists: ...

    @abstractmethod
    def aim(self, amounts: FloatArray, level: float) -> FloatArray:
        """Return an aim at the losses beyond a quantile, which depends on the law alone."""


class AdaptiveSampler(SetSampler):
    """Finds its aim by the cross-entropy method, in pilot runs with their own fixed seed."""

    @abstractmethod
    def _first_aim(self, amounts: FloatArray, level: float) -> FloatArray: ...

    @abstractmethod
    def _next_aim(
        self,
        aim: FloatArray,
        amounts: FloatArray,
        threshold: float,
        gains: FloatArray,
        scores: FloatArray,
    ) -> FloatArray:
        """Aim at losses beyond a threshold, from each pilot row's weighted excess over it."""

    def aim(self, amounts: FloatArray, level: float) -> FloatArray:
        aim, rng = self._first_aim(amounts, level), np.random.default_rng(0)

        def pilot(rows: slice) -> tuple[Any, ...]:
            lists = self.draw(n := rows.stop - rows.start, rng, aim)
            scores = np.zeros((n, 0)) if lists.scores is None else lists.scores
            return lists.sums(amounts), lists.weights, scores

        for _ in range(_MOST_PILOTS):
            runs = map(pilot, batches(_PILOT, 1 << 23, self.dim))
            losses, weights, scores = map(np.concatenate, zip(*runs, strict=True))
            order = np.argsort(-losses)
            beyond = int(np.searchsorted(np.cumsum(weights[order]), (1 - level) * _PILOT))
            # Each run moves on only so far that a tenth of it still shows the way.
            threshold = losses[order[np.clip(beyond, _PILOT // 10, _PILOT - 1)]]
            if not (excess := (losses - threshold).clip(0)).any():
                excess = 1.0 * (losses >= threshold) * (losses > 0)
            aim = self._next_aim(aim, amounts, threshold, weights * excess, scores)
            if beyond > _PILOT // 10:
                break
        return aim
