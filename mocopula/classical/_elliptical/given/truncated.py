"""Exact draws of correlated normals over a common scale, given that they exceed bounds.

Where the bounds are rarely met, Botev's minimax tilting proposes the draws. The logarithm of its
weight is concave, so its value at the saddle point bounds it, and that bound stays close to the
probability however small that is.
"""

from collections.abc import Callable

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.interrupt import checkpoint
from mocopula.classical._elliptical import orthants
from mocopula.classical._elliptical.correlation import Correlation
from mocopula.classical._elliptical.orthants import CommonScale
from mocopula.core._checks import NoExactMethodError
from mocopula.core._hooks import Sampler

MOST_TILTED = 300
_TRIALS = 2000
#: Maps a number of proposals and a generator to those that are accepted.
Proposals = Callable[[int, np.random.Generator], FloatArray]


class _Tilted:
    """Proposes the negated draws, which lie below the negated bounds times the scale."""

    def __init__(self, matrix: FloatArray, bounds: FloatArray, scale: CommonScale | None) -> None:
        box = np.stack([np.full(len(bounds), -np.inf), -bounds])
        self._root, order = orthants.ordered_for(matrix, box, scale)
        self._box, self._back, self._scale = box[:, order], np.argsort(order), scale
        self._grid = (
            np.zeros(2) if scale is None else orthants.zoomed(scale, self._root, self._box, 40)
        )
        starts = np.exp(self._grid[:-1])
        self._tilts, largest, means = orthants.saddles(
            self._root, orthants.scaled(self._box, starts)
        )
        self.is_bounded = bool(
            (largest > -np.inf).any() and np.diag(self._root).min() >= orthants.LEAST_DEVIATION
        )
        # Within a cell of the scale, the tangent at its start bounds the weights.
        slopes = -means @ (
            np.where(np.isfinite(bounds[order]), self._box[1], 0) / np.diag(self._root)
        )
        points = np.linspace(self._grid[:-1], self._grid[1:], 17)
        rises = slopes * (np.exp(points) - starts) + (scale.log_density(points) if scale else 0)
        self._bounds = largest + rises.max(axis=0) + 0.01
        if self.is_bounded:
            self._ends = np.cumsum(np.exp(self._bounds - self._bounds.max()))

    def __call__(self, n: int, rng: np.random.Generator) -> FloatArray:
        cells = np.searchsorted(self._ends, (1 - rng.random(n)) * self._ends[-1])
        logs = self._grid[cells] + rng.random(n) * np.diff(self._grid)[cells]
        uniforms = 1 - rng.random((len(self._root), n))
        weights, scores = orthants.tilted_draws(
            self._root, self._box, np.exp(logs), self._tilts[cells].T, uniforms
        )
        weights += self._scale.log_density(logs) if self._scale else 0
        kept = weights + rng.standard_exponential(n) > self._bounds[cells]
        return (self._root[self._back] @ scores[:, kept] / -np.exp(logs[kept])).T


def above_bounds(
    structure: Correlation, plain: Sampler, scale: CommonScale | None, bounds: FloatArray
) -> Sampler:
    """Return a sampler, from the unbounded one and the law of the scale."""

    def unchanged(n: int, rng: np.random.Generator) -> FloatArray:
        plain(draws := np.empty((n, len(bounds))), rng)
        return draws[(draws > bounds).all(axis=1)]

    propose: Proposals = unchanged
    share = len(propose(_TRIALS, np.random.default_rng(0))) / _TRIALS
    if share < 0.1 and len(bounds) <= MOST_TILTED:
        tilted = _Tilted(structure.matrix, bounds, scale)
        own = len(tilted(_TRIALS, np.random.default_rng(0))) / _TRIALS if tilted.is_bounded else 0
        # A tilted proposal costs about ten plain ones.
        if own > 10 * share:
            propose, share = tilted, own
    if share < 0.002:
        raise NoExactMethodError(
            f"a rare history of survival is drawn for up to {MOST_TILTED} names whose correlation "
            f"matrix is far from singular, or for any number on one factor; this has {len(bounds)}"
        )

    def draw(out: FloatArray, rng: np.random.Generator) -> None:
        done = 0
        while done < len(out):
            checkpoint()
            count = min(
                int(1.1 * (len(out) - done) / share) + 10, max((1 << 18) // len(bounds), 500)
            )
            found = propose(count, rng)[: len(out) - done]
            out[done : done + len(found)], done = found, done + len(found)

    return draw
