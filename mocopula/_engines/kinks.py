"""How names share a derivative where they fail together.

At equal bounds a mean payoff has a kink: a name's derivative depends on which of the names that tie
with it count as failing first. It is then the mean over all such orders in which names that the
model treats alike stay together. That is Owen's form of the Shapley value. These means add up to
the derivative by the joint shift, and do not depend on how the names are numbered.
"""

import math
from collections.abc import Iterator
from itertools import chain, permutations, product
from typing import NamedTuple

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, Function, IndexArray, equal_rows

#: Sets of names in turn. Those in one set share equally.
Order = list[IndexArray]

SAME_BOUND = 3e-12
#: How many orders stand for all, where those are too many.
SAMPLED = 24
_MOST_CURVES, _MOST_CROSSINGS = 400, 100
_CLEARANCE = 1e-11


def room_around(bounds: FloatArray, others: FloatArray) -> FloatArray:
    """Return each bound's distance to the next of its row of `others`, below and above it.

    One that it meets counts as above, where a hazard that jumps there has its next piece.
    """
    with np.errstate(invalid="ignore"):
        gaps = others - bounds[:, None]
    gaps[np.abs(gaps) <= SAME_BOUND * np.abs(bounds[:, None])] = 0
    sides = (-gaps, gaps < 0), (gaps, gaps >= 0)
    return np.stack([side.min(axis=1, where=own, initial=np.inf) for side, own in sides])


def _split(names: IndexArray, labels: IndexArray) -> list[IndexArray]:
    return [names[rows] for rows in equal_rows(labels[names, None])]


def _arrangements(kinds: list[IndexArray]) -> Iterator[Order]:
    """Yield the orders of some names that differ in more than the places of like ones."""
    if len(kinds) == 1:
        yield kinds
        return
    for place, kind in enumerate(kinds):
        rest = [*kinds[:place], *[kind[1:]] * (len(kind) > 1), *kinds[place + 1 :]]
        yield from ([kind[:1], *order] for order in _arrangements(rest))


class Orders(NamedTuple):
    """Orders of names with one bound: all of them, or a sample in pairs that mirror each other."""

    listed: list[Order]
    is_complete: bool

    @classmethod
    def of(cls, names: IndexArray, like: IndexArray, kinds: IndexArray, most: int) -> "Orders":
        """Names with one label in `like` stay together. Those of one kind may change places."""
        sets = [_split(own, kinds) for own in _split(names, like)]
        sizes = [[len(kind) for kind in own] for own in sets]
        log_count = math.lgamma(len(sets) + 1) + sum(
            math.lgamma(sum(own) + 1) - sum(math.lgamma(size + 1) for size in own) for own in sizes
        )
        if log_count <= math.log(most + 0.5):
            inner = product(*map(_arrangements, sets))
            return cls([[*chain(*turn)] for own in inner for turn in permutations(own)], True)
        rng, listed = np.random.default_rng(0), []

        def shuffled(own: list[IndexArray]) -> Order:
            return own if len(own) == 1 else list(rng.permutation(np.concatenate(own))[:, None])

        for _ in range(SAMPLED // 2):
            order = [part for place in rng.permutation(len(sets)) for part in shuffled(sets[place])]
            listed += [order, order[::-1]]
        return cls(listed, False)

    def beginnings(self, dim: int) -> tuple[BoolArray, list[tuple[IndexArray, IndexArray]]]:
        """Return the sets that begin an order, the empty one first.

        Beside them stand, for each order, the set up to each name's own part, and the set before.
        """
        places: dict[bytes, int] = {np.zeros(dim, dtype=bool).tobytes(): 0}
        steps = []
        for order in self.listed:
            held, (upto, before), last = np.zeros(dim, dtype=bool), np.zeros((2, dim), np.intp), 0
            for part in order:
                held[part], before[part] = True, last
                upto[part] = last = places.setdefault(held.tobytes(), len(places))
            steps.append((upto, before))
        return np.array([np.frombuffer(key, dtype=bool) for key in places]), steps


def mean_over_orders(derivatives: FloatArray, is_complete: bool) -> FloatArray:
    """Average values above errors, ``(orders, 2, ...)``. A sample's scatter joins the errors."""
    mean = derivatives.mean(axis=0)
    if not is_complete:
        pairs = (derivatives[::2, 0] + derivatives[1::2, 0]) / 2
        # A rare place in the order may matter much, and not be in the sample.
        mean[1] += (4 * pairs.std(axis=0, ddof=1) + np.ptp(pairs, axis=0)) / math.sqrt(len(pairs))
    return mean


def around_crossings(curves: Function, grid: FloatArray) -> FloatArray:
    """Return a point just before and just after each crossing that an ascending grid shows.

    `curves` maps points ``(m,)`` to values ``(m, k)``. If there are too many, none is returned.
    """
    values, columns = np.unique(curves(grid), axis=1, return_index=True)
    order = np.argsort(values, axis=1, kind="stable")
    if values.shape[1] > _MOST_CURVES or (order == order[0]).all():
        return np.zeros(0)
    below = values[:, :, None] < values[:, None, :]
    cell, first, second = np.nonzero(below[:-1] & below[1:].swapaxes(1, 2))
    if not 0 < len(cell) <= _MOST_CROSSINGS:
        return np.zeros(0)
    low, high, rows = grid[cell], grid[cell + 1], np.arange(len(cell))
    for _ in range(45):
        middle = (low + high) / 2
        at = curves(middle)
        before = at[rows, columns[first]] < at[rows, columns[second]]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    margin = _CLEARANCE * np.ptp(grid)
    points = np.unique([low - margin, high + margin])
    return points[(points > grid[0]) & (points < grid[-1])]
