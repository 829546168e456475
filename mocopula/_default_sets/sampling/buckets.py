"""Failed sets under a tree of factors: draw the factors, and skip to each next failure.

Names of similar chance share a bucket. Geometric steps at the bucket's highest chance propose
names, and thinning keeps each by its own chance, which is exact.
"""

import math
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from mocopula._default_sets._conditional import state_sides
from mocopula._default_sets.sampling._kernel import cell_edges, skip_through_buckets
from mocopula._default_sets.sampling.base import PLAIN_SHARE, AdaptiveSampler, FailedLists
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


def _ratios(scores: FloatArray, aim: FloatArray) -> FloatArray:
    """Return the density under each shift of an aim over the plain one, times its chance."""
    joint, size, chances = np.split(aim, scores.shape[1] + np.arange(2))
    singles = size * np.hstack([scores, -scores]) - size**2 / 2
    logs = np.column_stack([scores @ joint - joint @ joint / 2, singles])
    return chances * np.exp(logs.clip(max=600))


class BucketSampler(AdaptiveSampler):
    """Importance sampling shifts the factors' normal scores: all together, or one up or down.

    The single shifts reach tails with several sources. For k factors, an aim holds the joint shift,
    the size of a single one, and then the chances of the joint one, of k up and of k down.
    """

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
            count, rows = len(tree.factors), np.flatnonzero(rng.random(n) > PLAIN_SHARE)
            kinds = rng.choice(2 * count + 1, len(rows), p=aim[count + 1 :]) - 1
            scores[rows[kinds < 0]] += aim[:count]
            rows, (is_down, factors) = rows[kinds >= 0], np.divmod(kinds[kinds >= 0], count)
            scores[rows, factors] += aim[count] * (1 - 2 * is_down)
            weights = 1 / (PLAIN_SHARE + (1 - PLAIN_SHARE) * _ratios(scores, aim).sum(axis=1))
        fill = partial(
            skip_through_buckets, self._values(scores, rng), self._offsets, self._paths,
            self._extremes, self._terms, self._names, *_tables(tree.is_normal, tree.is_flipped),
            tree.is_normal, rng,
        )  # fmt: skip
        lists = FailedLists.filled(fill, n, self.dim + 1.5 * n * self.expected)
        return lists._replace(weights=weights, scores=scores)

    def _first_aim(self, amounts: FloatArray, level: float) -> FloatArray:
        count = len(self._tree.factors)
        chances = np.full(2 * count + 1, 1 / (2 * count + 1))
        return np.concatenate([np.zeros(count), [max(ndtri(level), 0)], chances])

    def _next_aim(
        self,
        aim: FloatArray,
        amounts: FloatArray,
        threshold: float,
        gains: FloatArray,
        scores: FloatArray,
    ) -> FloatArray:
        if not gains.any():
            return aim
        count, shares = scores.shape[1], gains / gains.sum()
        means = shares @ scores
        # A shift that is mere noise only spreads the weights.
        is_clear = np.abs(means) > 3 * np.sqrt(shares**2 @ (scores - means) ** 2)
        # Each shift gets what it explains of the tail, beside an even part for what was not seen.
        even = np.append(1, np.full(2 * count, 1 / max(2 * count, 1)))
        aim = np.concatenate([means * is_clear, aim[count : count + 1], even / even.sum()])
        ratios = _ratios(scores, aim) + 1e-300
        aim[count + 1 :] = 0.4 * aim[count + 1 :] + 0.6 * shares @ (ratios / ratios.sum(1)[:, None])
        return aim
