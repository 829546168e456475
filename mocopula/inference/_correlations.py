"""Gaussian and t copulas with a correlation matrix, factor loadings or free degrees of freedom.

Each parameter moves the matrix by e mᵀ + m eᵀ, for a unit vector e and some vector m. The scores
and the information of all structures follow from that form.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, gammaln, ndtri, stdtrit

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._numerics.interrupt import checkpoint
from mocopula.inference._ranks import Ranks

#: No name's own variance falls below this, so that the matrix stays regular.
LEAST_RESIDUAL = 1e-6
_SHRINK = math.sqrt(1 - LEAST_RESIDUAL)


class Directions(NamedTuple):
    """For each parameter, the index of its unit vector, and its other vector as a column."""

    names: IndexArray
    vectors: FloatArray


@dataclass(frozen=True, eq=False)
class Scores:
    """Ranks as the quantiles of a t law, or of the normal one if `df` is infinite."""

    ranks: Ranks
    df: float

    @cached_property
    def x(self) -> FloatArray:
        distinct, places = np.unique(self.ranks.uniforms, return_inverse=True)
        quantiles = ndtri(distinct) if self.df == math.inf else stdtrit(self.df, distinct)
        return np.asarray(quantiles[places].reshape(self.ranks.uniforms.shape))

    @cached_property
    def log_margins(self) -> FloatArray:
        if self.df == math.inf:
            return -(self.x**2 + math.log(2 * math.pi)) / 2
        constant = betaln(self.df / 2, 0.5) + math.log(self.df) / 2
        return np.asarray(-(self.df + 1) / 2 * np.log1p(self.x**2 / self.df) - constant)

    @cached_property
    def _products(self) -> FloatArray:
        return self.x.T @ self.x

    def weights(self, lengths: FloatArray) -> FloatArray:
        """Return each row's mean squared scale, given its squared Mahalanobis length."""
        return (
            np.ones(len(lengths))
            if self.df == math.inf
            else (self.df + self.ranks.dim) / (self.df + lengths)
        )

    def rows(self, precision: FloatArray, log_determinant: float) -> FloatArray:
        """Return each row's log density under the copula."""
        df, dim, lengths = self.df, self.ranks.dim, (self.x @ precision * self.x).sum(axis=1)
        joint = -(lengths + dim * math.log(2 * math.pi)) / 2
        if df < math.inf:
            constant = gammaln(dim / 2) - betaln(df / 2, dim / 2) - dim / 2 * math.log(df * math.pi)
            joint = constant - (df + dim) / 2 * np.log1p(lengths / df)
        return np.asarray(joint - log_determinant / 2 - self.log_margins.sum(axis=1))

    def loss(self, precision: FloatArray) -> tuple[float, FloatArray]:
        """Return what the lengths take from the mean log density, and the weighted products."""
        if self.df == math.inf:
            return float((precision * self._products).sum()) / (
                2 * self.ranks.n
            ), self._products / self.ranks.n
        lengths = (self.x @ precision * self.x).sum(axis=1)
        loss = (self.df + self.ranks.dim) / 2 * np.log1p(lengths / self.df).mean()
        return float(loss), (self.x.T * self.weights(lengths)) @ self.x / self.ranks.n


def inverse(matrix: FloatArray) -> tuple[FloatArray, float]:
    """Return the precision and the log determinant."""
    from scipy.linalg import cho_factor, cho_solve

    root = cho_factor(matrix)
    return cho_solve(root, np.eye(len(matrix))), 2 * float(np.log(np.diag(root[0])).sum())


def matrix_of(loadings: FloatArray) -> FloatArray:
    matrix = loadings @ loadings.T
    np.fill_diagonal(matrix, 1)
    return matrix


Loss = Callable[[FloatArray], tuple[float, FloatArray]]


def _least(
    loss: Loss,
    point: FloatArray,
    rows_of: Callable[[FloatArray], FloatArray],
    back: Callable[[FloatArray], FloatArray],
) -> tuple[FloatArray, bool]:
    """Search over vectors whose angles are the correlations. Return them with the length 1.

    `rows_of` maps a point to the vectors, and `back` a gradient by those to one by the point.
    """
    from scipy.optimize import minimize

    def objective(point: FloatArray) -> tuple[float, FloatArray]:
        checkpoint()
        lengths = np.linalg.norm(rows := rows_of(point), axis=1, keepdims=True)
        units = rows / lengths
        precision, log_determinant = inverse(matrix_of(_SHRINK * units))
        value, products = loss(precision)
        slopes = precision - precision @ products @ precision
        np.fill_diagonal(slopes, 0)
        by_units = _SHRINK**2 * slopes @ units
        gradient = (by_units - units * (by_units * units).sum(axis=1, keepdims=True)) / lengths
        return value + log_determinant / 2, back(gradient)

    options = {"ftol": 1e-15, "gtol": 1e-7, "maxiter": 3000, "maxfun": 6000, "maxcor": 20}
    found = minimize(objective, point, method="L-BFGS-B", jac=True, options=options)
    rows = rows_of(found.x)
    units = _SHRINK * rows / np.linalg.norm(rows, axis=1, keepdims=True)
    return units, bool(np.abs(found.jac).max() < 1e-4)


def best_loadings(loss: Loss, start: FloatArray) -> tuple[FloatArray, bool]:
    """Return the loadings with the least loss, and whether the search ended there."""
    dim, count = start.shape
    free = start / np.sqrt(np.maximum(1 - (start**2).sum(axis=1, keepdims=True), 1e-4))
    # In units of each name's own noise, the loadings have no bounds.
    units, converged = _least(
        loss,
        free.ravel(),
        lambda point: np.hstack([point.reshape(dim, count), np.eye(dim)]),
        lambda gradient: gradient[:, :count].ravel(),
    )
    return units[:, :count], converged


def best_matrix(loss: Loss, start: FloatArray) -> tuple[FloatArray, bool]:
    """Return the correlation matrix with the least loss, and whether the search ended there."""
    root, lower = np.linalg.cholesky(start), np.tri(len(start)) > 0

    def rows_of(point: FloatArray) -> FloatArray:
        # Relative to the start's own Cholesky factor, the curvature is nearly even.
        change = np.zeros(start.shape)
        change[lower] = point
        return np.asarray(root @ change)

    units, converged = _least(
        loss, np.eye(len(start))[lower], rows_of, lambda by: (root.T @ by)[lower]
    )
    return matrix_of(units), converged


def covariance(
    scores: Scores,
    matrix: FloatArray,
    directions: Directions,
    mixing: FloatArray | None,
    fits_df: bool,
) -> tuple[FloatArray, FloatArray]:
    """Return the information for one row, and the spread of the scores with the ranks' noise.

    `mixing` maps the parameters to the directions, if they are not the same. A fitted `df` is last.
    """
    (names, vectors), (precision, log_determinant) = directions, inverse(matrix)
    ranks, df, moved = scores.ranks, scores.df, precision @ vectors
    traces = moved[names, np.arange(len(names))]

    def of_rows(own: Scores) -> tuple[FloatArray, FloatArray, FloatArray]:
        y = own.x @ precision
        weights, projected = own.weights((y * own.x).sum(axis=1))[:, None], y @ vectors
        return weights * y[:, names] * projected - traces, y, weights

    def mixed(values: FloatArray) -> FloatArray:
        return values if mixing is None else values @ mixing

    plain, y, weights = of_rows(scores)
    share = 1.0 if df == math.inf else (df + ranks.dim) / (df + ranks.dim + 2)
    products = precision[np.ix_(names, names)] * (vectors.T @ moved) + moved[names] * moved[names].T
    information = mixed(mixed(share * products - (1 - share) * np.outer(traces, traces)).T)
    rows = mixed(plain)
    if fits_df:
        others = [Scores(ranks, df * factor) for factor in (0.999, 1.001)]
        low, middle, high = (
            own.rows(precision, log_determinant) for own in (others[0], scores, others[1])
        )
        cross = mixed(of_rows(others[0])[0] - of_rows(others[1])[0]).mean(axis=0) / (0.002 * df)
        curvature = (2 * middle - low - high).mean() / (0.001 * df) ** 2
        information = np.block([[information, cross[:, None]], [cross, curvature]])
        rows = np.column_stack([rows, (high - low) / (0.002 * df)])
    # A row raises the rank of every later row in each column, and so moves that row's score.
    influence, x = rows.copy(), scores.x
    slopes = (x * (1 if df == math.inf else (df + 1) / (df + x**2)) - weights * y) * np.exp(
        -scores.log_margins
    )
    for name, order in enumerate(ranks.order[:, ::-1]):
        checkpoint()
        influence[order] -= np.cumsum((rows * slopes[:, [name]])[order], axis=0) / ranks.n
    return information, np.atleast_2d(np.cov(influence.T))
