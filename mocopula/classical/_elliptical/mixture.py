"""Elliptical copulas as mixtures: their losses, their derivatives, and importance sampling."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mocopula._default_sets.factor_means import Conditional, Mean
from mocopula._default_sets.loss_grid import Grid
from mocopula._default_sets.mixture import Mixture
from mocopula._engines.importance import lower_scores
from mocopula._numerics import _elementwise
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.uniforms import Uniforms
from mocopula.classical._elliptical.factors import NormalFactors


@dataclass(eq=False)
class NormalMixture(Mixture):
    """A node holds the factors and then, for the t law, the scale that multiplies the bounds."""

    factors: NormalFactors
    bounds: FloatArray
    #: Returns the derivative of each bound by its name's cumulative hazard.
    inner_derivatives: Callable[[], FloatArray]
    average: Callable[[Conditional, int, FloatArray], Mean]
    nodes: float

    def __post_init__(self) -> None:
        self.dim, self.has_derivatives = len(self.bounds), self.factors.is_smooth

    def _scale(self, nodes: FloatArray) -> FloatArray | float:
        return nodes[:, -1:] if nodes.ndim > 1 and nodes.shape[1] > self.factors.count else 1.0

    def _gaps(self, nodes: FloatArray) -> FloatArray:
        factors = nodes.reshape(len(nodes), -1)[:, : self.factors.count]
        return self.factors.gaps(self.bounds * self._scale(nodes), factors)

    def _sides(self, nodes: FloatArray) -> FloatArray:
        return self.factors.sides(self.bounds, nodes)

    def _average(self, conditional: Conditional, size: int) -> Mean:
        return self.average(conditional, size, self.bounds)

    def _densities(self, nodes: FloatArray) -> FloatArray:
        """Return the conditional density of each name's normal at its bound."""
        gaps = np.clip(self._gaps(nodes), -30, 30)
        return _elementwise.exp(gaps * gaps * -0.5) * (self.factors.scales / math.sqrt(2 * math.pi))

    def _by_bounds(self, nodes: FloatArray) -> FloatArray:
        return self._densities(nodes) * self._scale(nodes) * self.inner_derivatives()

    def _by_loadings(self, nodes: FloatArray) -> FloatArray:
        slants = self.factors.loadings[:, 0] * self.factors.scales
        factor = nodes.reshape(len(nodes), -1)[:, :1]
        return self._densities(nodes) * (np.clip(self._gaps(nodes), -30, 30) * slants - factor)

    def by_correlations(self, grid: Grid, payoffs: FloatArray) -> FloatArray:
        """Return the derivatives by each pair's correlation, by Plackett's identity."""
        return self.pair_derivatives(grid, payoffs, self._densities)

    def by_loadings(self, grid: Grid, payoffs: FloatArray, loadings: FloatArray) -> FloatArray:
        """Return the derivatives by the loadings, in shape ``(dim, factors, k)``."""
        if loadings.shape[1] == 1:
            return self.derivatives(grid, payoffs, self._by_loadings)[:, None]
        return np.einsum("ijk,jf->ifk", self.by_correlations(grid, payoffs), loadings)


def conditioned_normals(
    root: FloatArray, bounds: FloatArray, rank: int, uniforms: Uniforms
) -> tuple[FloatArray, FloatArray]:
    """Draw normals of which `rank` lie below their bounds, and weights, after Joshi and Kainth.

    `root` is the Cholesky factor. Each name in turn gets at least its share of the failures that
    are still needed.
    """
    dim, n = len(bounds), uniforms.n
    scores, weights, needed = np.empty((dim, n)), np.ones(n), np.full(n, rank)
    for name in range(dim):
        gap = (bounds[name] - root[name, :name] @ scores[:name]) / root[name, name]
        failed, survived = ndtr(gap), ndtr(-gap)
        # Names that cannot fail take no share.
        able = max(1, np.count_nonzero(bounds[name:] > -np.inf))
        chance = np.where(failed > 0, np.clip(needed / able, failed, 1), 0)
        hit = (points := uniforms.column()) < chance
        ratios = np.where(hit, failed, survived) / np.where(hit, chance, 1 - chance)
        weights *= ratios
        scores[name] = lower_scores(ratios * np.where(hit, points, 1 - points)) * np.where(
            hit, 1, -1
        )
        needed -= hit
    return (root @ scores).T, weights
