"""How many of a shock's victims are new, if only the number of earlier hits is known.

A source of shocks has some names that it hits often, and others seldom or never. Its first hits use
up the former, so later shocks find fewer. A state is a pair: the number of hits inside, that would
leave the source as much to hit as it has, and the remaining hits outside. It only steers an
importance sampler, so it need not be exact. It is exact for like names.
"""

import numpy as np
from scipy.special import softmax

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray


def _left_after(counts: IndexArray, rates: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the weight of the names that are alive, when so many have failed at these rates."""
    if not rates.any():
        return np.full(len(counts), weights.sum())
    rates = np.where(rates > 0, np.maximum(rates / rates.max(), 1e-30), 0)
    times = np.geomspace(0.1 / rates.sum(), 40 / rates[rates > 0].min(), 200)
    alive = np.exp(-np.outer(np.append(0, times), rates))
    return np.interp(counts, (1 - alive).sum(axis=1), alive @ weights)


def _log_ways(odds: FloatArray, most: int) -> FloatArray:
    """Return for each size up to `most` the log of the sum over subsets of their odds' product."""
    logs = np.append(0, np.full(most, -np.inf))
    for own in np.log(odds[odds > 0]):
        logs[1:] = np.logaddexp(logs[1:], logs[:-1] + own)
    return logs


class Reach:
    """`chances` are in proportion to how often the source hits each of its names."""

    def __init__(self, chances: FloatArray, rank: int) -> None:
        self._chances, self._rank = chances / (chances.max() or 1), rank
        #: The most hits inside that are told apart.
        self.most = min(rank, len(chances))
        self._left = _left_after(np.arange(self.most + 1), self._chances, self._chances)

    def unions(self) -> FloatArray:
        """Return the law of the hits inside, by a shock's number of victims and the hits before."""
        laws = np.empty((self.most + 1,) * 3)
        laws[0] = np.eye(self.most + 1)
        for drawn in range(self.most):
            is_new = np.minimum(self._left / max(self._left[drawn], 1e-300), 1)
            is_new[-1] = 0
            laws[drawn + 1] = laws[drawn] * (1 - is_new)
            laws[drawn + 1, :, 1:] += (laws[drawn] * is_new)[:, :-1]
        return laws

    def _split(self, left: FloatArray, hits: IndexArray) -> tuple[IndexArray, IndexArray]:
        inside = np.searchsorted(-(self._left[1:] + self._left[:-1]) / 2, -left)
        inside = np.minimum(inside, hits)
        return hits - inside, inside

    def state(self, is_alive: BoolArray, hits: IndexArray) -> tuple[IndexArray, IndexArray]:
        """Return the hits outside and inside, for each row of the source's names."""
        return self._split(np.dot(is_alive, self._chances), hits)

    def by_state(self, values: FloatArray) -> FloatArray:
        """Arrange values for each number of hits by the hits outside and inside."""
        totals = np.add.outer(np.arange(self._rank + 1), np.arange(self.most + 1))
        return values[np.minimum(totals, self._rank)]

    def by_hits(self, values: FloatArray, rates: FloatArray, names: IndexArray) -> FloatArray:
        """Undo `by_state`, for earlier hits that fall on all names at these rates."""
        weights, hits = np.zeros(len(rates)), np.arange(self._rank + 1)
        weights[names] = self._chances
        inside = self._split(_left_after(hits, rates, weights), hits)[1]
        # If the sources share some names only, the hits among those vary about their mean.
        is_shared = weights > 0.01
        ways = _log_ways(rates[is_shared], self._rank), _log_ways(rates[~is_shared], self._rank)
        gaps = hits[:, None] - hits
        logs = np.where(gaps >= 0, ways[0] + ways[1][gaps], -np.inf)
        logs[np.isneginf(logs).all(axis=1), 0] = 0
        chances = softmax(logs, axis=1)
        shifts = np.rint(hits - (chances @ hits)[:, None] + 1e-9).astype(np.intp)
        inside = np.clip(inside[:, None] + shifts, 0, np.minimum(hits, self.most)[:, None])
        return (chances * values[hits[:, None] - inside, inside]).sum(axis=1)
