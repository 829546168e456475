"""Failed sets under a tree of factors: draw the factors, and skip to each next failure.

Names of similar chance share a bucket. Geometric steps at the bucket's highest chance propose
names, and thinning keeps each by its own chance, which is exact.
"""

import math
from functools import cache, partial

import numpy as np

from mocopula._default_sets._conditional import state_sides
from mocopula._default_sets.sampling._kernel import cell_edges, skip_through_buckets
from mocopula._default_sets.sampling.base import PLAIN_SHARE, FailedLists, SetSampler
from mocopula._default_sets.trees.tree import FactorTree
from mocopula._numerics.arrays import FloatArray, IndexArray

#: With more factors on a name, a bucket's bound is far above its chances.
_DEEPEST = 5


@cache
def _tables(is_normal: bool, is_flipped: bool) -> tuple[FloatArray, FloatArray]:
    """Return the chances at the edges of the cells, and the hazard of a name at each one's top."""
    edges = cell_edges()
    if is_normal:
        chances = state_sides(edges, True)[0]
    else:
        chances = np.exp(edges.clip(max=0)) if is_flipped else -np.expm1(-edges.clip(0))
    # At this hazard a step passes no name, to rounding.
    return chances, -np.log1p(-chances[1:].clip(max=1 - 2**-53))


def _even_parts(sizes: FloatArray, count: int) -> IndexArray:
    """Label runs of some sizes that have about equal sums."""
    sums = np.cumsum(sizes)
    return ((sums - sizes / 2) * (count / sums[-1])).astype(np.intp)


def _buckets(chances: FloatArray, slopes: FloatArray) -> tuple[IndexArray, IndexArray]:
    """Return an order of some names, and where each bucket begins: by chance, and then by slope."""
    expected, order = chances.sum(), np.argsort(chances)
    by_slope = int(1 + expected**0.25 / 2)
    labels = _even_parts(np.sqrt(chances[order]), int(1.5 + 2.5 * math.sqrt(expected) / by_slope))
    if by_slope > 1:
        order = order[np.lexsort([slopes[order], labels])]
        ranks = np.arange(len(order)) - np.searchsorted(labels, labels)
        labels = (labels * by_slope + ranks * by_slope // np.bincount(labels)[labels]).astype(
            np.intp
        )
    return order, np.flatnonzero(np.diff(labels, prepend=-1))


class BucketSampler(SetSampler):
    """An aim shifts the means of the factors' normal scores."""

    @staticmethod
    def serves(tree: FactorTree) -> bool:
        """Tell whether every factor can be drawn, and few act on any name."""
        is_shallow = max(map(len, tree.root.paths())) <= _DEEPEST
        return is_shallow and all(factor.can_draw for factor in tree.factors)

    def __init__(self, tree: FactorTree, chances: FloatArray) -> None:
        """The names' unconditional chances sort them. Those without any never fail."""
        self._tree, self.dim, self.expected = tree, tree.dim, chances.sum()
        ways = [[each for each in path if each.factor is not None] for path in tree.root.paths()]
        depth = max(map(len, ways))
        terms = np.zeros((tree.dim, depth + 1))
        terms[:, -1] = tree.bases
        paths, ordered, starts = [np.zeros((0, depth), np.intp)], [np.zeros(0, np.intp)], [0]
        for (*_, branch), way in zip(tree.root.paths(), ways, strict=True):
            if way and way[-1] is branch:
                terms[branch.names, len(way) - 1] = tree.slopes[branch]
            own = branch.names[branch.own]
            if len(own := own[chances[own] > 0]):
                order, firsts = _buckets(chances[own], terms[own, max(len(way) - 1, 0)])
                path = [each.factor for each in way] + [0] * (depth - len(way))
                paths.append(np.tile(np.array(path, np.intp), (len(firsts), 1)))
                ordered.append(own[order])
                starts[-1:] = (starts[-1] + np.append(firsts, len(own))).tolist()
        self._names = np.concatenate(ordered).astype(np.int32)
        self._paths, self._offsets = np.concatenate(paths), np.array(starts, np.intp)
        self._terms = terms[self._names]
        if tree.is_flipped:
            # The kernel's chances rise with the state, and a state of 0 must stay below 0.
            self._terms = -self._terms - 1e-300 * (np.arange(depth + 1) == depth)
        ends = (each.reduceat(self._terms, starts[:-1]) for each in (np.minimum, np.maximum))
        self._extremes = np.stack(list(ends), -1) if starts[-1] else np.zeros((0, depth + 1, 2))

    def _values(self, scores: FloatArray, rng: np.random.Generator) -> FloatArray:
        values = np.empty(scores.shape)
        for column, factor in enumerate(self._tree.factors):
            own = factor.at_scores(scores[:, column])
            values[:, column] = factor.draw(len(scores), rng) if own is None else own
        return values

    def draw(self, n: int, rng: np.random.Generator, aim: FloatArray | None = None) -> FailedLists:
        tree, weights = self._tree, None
        scores = rng.standard_normal((n, len(tree.factors)))
        if aim is not None:
            scores += (rng.random((n, 1)) > PLAIN_SHARE) * aim
            ratios = np.exp((scores @ aim - aim @ aim / 2).clip(max=600))
            weights = 1 / (PLAIN_SHARE + (1 - PLAIN_SHARE) * ratios)
        fill = partial(
            skip_through_buckets, self._values(scores, rng), self._offsets, self._paths,
            self._extremes, self._terms, self._names, *_tables(tree.is_normal, tree.is_flipped),
            tree.is_normal, rng,
        )  # fmt: skip
        lists = FailedLists.filled(fill, n, self.dim + 1.5 * n * self.expected)
        return lists._replace(weights=weights, scores=scores)

    def _first_aim(self, amounts: FloatArray) -> FloatArray:
        return np.zeros(len(self._tree.factors))

    def _next_aim(
        self, amounts: FloatArray, threshold: float, gains: FloatArray, scores: FloatArray
    ) -> FloatArray:
        if not gains.any():
            return self._first_aim(amounts)
        shares = gains / gains.sum()
        means = shares @ scores
        # A shift that is mere noise only spreads the weights.
        is_clear = np.abs(means) > 3 * np.sqrt(shares**2 @ (scores - means) ** 2)
        return means * is_clear
