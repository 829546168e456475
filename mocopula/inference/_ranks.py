"""Ranks, in which a repeated value covers an interval."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray


@dataclass(frozen=True, eq=False)
class Ranks:
    """Each entry covers (below / n, up_to / n] of its margin. The first axis is the column."""

    #: How many values of the column are smaller, and how many are smaller or equal.
    below: IndexArray
    up_to: IndexArray
    #: The rows from the least value up.
    order: IndexArray

    @classmethod
    def of(cls, values: FloatArray) -> "Ranks":
        """Rank the columns of an array of shape ``(n, dim)``."""
        columns = np.ascontiguousarray(values.T)
        order = np.argsort(columns, axis=1)
        below, up_to = np.empty_like(order), np.empty_like(order)
        for name, rows in enumerate(order):
            ordered = columns[name, rows]
            cuts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
            counts = np.diff(cuts)
            below[name, rows], up_to[name, rows] = cuts[:-1].repeat(counts), cuts[1:].repeat(counts)
        return cls(below, up_to, order)

    @property
    def dim(self) -> int:
        return self.below.shape[0]

    @property
    def n(self) -> int:
        return self.below.shape[1]

    @cached_property
    def uniforms(self) -> FloatArray:
        """The mid-ranks over n + 1, of shape ``(n, dim)``."""
        return np.ascontiguousarray((self.below + self.up_to + 1).T) / 2 / (self.n + 1)

    @cached_property
    def tied_share(self) -> float:
        """The largest share, in any column, of the pairs of rows that have equal values."""
        return float(((self.up_to - self.below).mean(axis=1).max() - 1) / (self.n - 1))

    @cached_property
    def cuts(self) -> list[IndexArray]:
        """The ends of each column's intervals, from 0 to n."""
        return [np.append(np.unique(column), self.n) for column in self.below]

    def take(self, names: list[int]) -> "Ranks":
        return Ranks(self.below[names], self.up_to[names], self.order[names])

    def flipped(self) -> "Ranks":
        """Return the ranks from the largest value down."""
        return Ranks(self.n - self.up_to, self.n - self.below, self.order[:, ::-1].copy())

    def merged(self, bins: int) -> "Ranks":
        """Join neighbouring values, to leave about so many in each column."""
        below, up_to = self.below.copy(), self.up_to.copy()
        for name, cuts in enumerate(self.cuts):
            if len(cuts) > bins + 1:
                # A frequent value stays alone, and leaves the other bins to the rest.
                sizes = np.append(0, np.minimum(np.diff(cuts), self.n / bins))
                is_kept = np.diff(np.floor(np.cumsum(sizes) / sizes.sum() * bins), prepend=-1) > 0
                is_kept[:-1] |= np.diff(cuts) >= self.n / bins
                kept = np.append(cuts[:-1][is_kept[:-1]], self.n)
                places = np.searchsorted(kept, below[name], "right")
                below[name], up_to[name] = kept[places - 1], kept[places]
        return Ranks(below, up_to, self.order)

    def pairs(self, most: float) -> list[tuple[int, int]]:
        """Return all pairs of columns, or about `most` in which each column is equally frequent."""
        if self.dim * (self.dim - 1) / 2 <= max(most, self.dim):
            return list(combinations(range(self.dim), 2))
        # Shuffled, because neighbouring columns tend to be more alike than others.
        ring = np.random.default_rng(0).permutation(self.dim).tolist()
        gaps = range(1, max(int(most / self.dim), 1) + 1)
        return [(ring[place - gap], name) for gap in gaps for place, name in enumerate(ring)]

    def influence(self, name: int, cuts: IndexArray, derivatives: FloatArray) -> FloatArray:
        """Return each row's effect on a figure that has these derivatives by a column's cuts."""
        by_cut = np.bincount(cuts, derivatives, self.n + 1)
        return np.cumsum(by_cut[::-1])[::-1][self.up_to[name]]
