"""Correlation structures, all kept as loadings on common factors and a residual for each name."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, read_only
from mocopula._tables.labels import square
from mocopula.classical._elliptical.nearest import nearest_correlation
from mocopula.core._checks import NoExactMethodError, check_array, check_dim, check_memory

_ROUNDING = 1e-12
# Rows of loadings this close to unit length are meant to have it.
_UNIT_ROUNDING = 5e-16


@dataclass(frozen=True, eq=False)
class Correlation:
    """Name i is ``loadings[i] @ factors + residuals[i] * noise``, with independent normals."""

    loadings: FloatArray
    residuals: FloatArray
    #: One number or a matrix, if that is what was given.
    given: float | FloatArray | None
    #: Whether the loadings were given as a vector.
    is_flat: bool = False

    @property
    def given_loadings(self) -> FloatArray:
        return self.loadings[:, 0] if self.is_flat else self.loadings

    @property
    def dim(self) -> int:
        return len(self.residuals)

    def between(self, i: int, j: int) -> float:
        """Return the correlation of two different names."""
        if self.given is None:
            product = float(self.loadings[i] @ self.loadings[j])
            return float(np.sign(product)) if abs(product) > 1 - _UNIT_ROUNDING else product
        return float(self.given[i, j] if isinstance(self.given, np.ndarray) else self.given)

    @cached_property
    def matrix(self) -> FloatArray:
        check_memory(f"the correlation matrix of {self.dim} names", 4 * self.dim**2, "use fewer")
        matrix = self.loadings @ self.loadings.T if self.given is None else self.given
        matrix = np.clip(np.broadcast_to(matrix, (self.dim, self.dim)), -1, 1)
        np.fill_diagonal(matrix, 1)
        return read_only(matrix)

    @cached_property
    def _eigen(self) -> tuple[FloatArray, FloatArray] | None:
        """The matrix's eigenvalues and vectors, if the factors alone cannot invert it."""
        if self.residuals.min() > 0:
            return None
        # Each name without a residual needs a factor of its own.
        if (self.residuals == 0).sum() <= self.loadings.shape[1]:
            values, vectors = np.linalg.eigh(self.matrix)
            if values[0] > 2e-16 * self.dim * values[-1]:
                return values, vectors
        raise NoExactMethodError("the correlation matrix is singular, so there is no density")

    @cached_property
    def _precision(self) -> FloatArray:
        """The precision of the factors, given the names."""
        slopes = self.loadings / self.residuals[:, None]
        return np.eye(slopes.shape[1]) + slopes.T @ slopes

    @cached_property
    def log_determinant(self) -> float:
        if self._eigen is not None:
            return float(np.log(self._eigen[0]).sum())
        return float(2 * np.log(self.residuals).sum() + np.linalg.slogdet(self._precision)[1])

    @cached_property
    def _to_likeliest(self) -> FloatArray:
        """The matrix from the names to the likeliest factors."""
        return np.linalg.solve(self._precision, self.loadings.T / self.residuals**2).astype(float)

    def squared_lengths(self, x: FloatArray) -> FloatArray:
        """Return each column's squared Mahalanobis length."""
        if self._eigen is not None:
            return (1 / self._eigen[0]) @ (self._eigen[1].T @ x) ** 2
        # Woodbury's identity, as a sum of squares at the likeliest factors.
        factors = self._to_likeliest @ x
        centres = self.loadings * factors if len(factors) == 1 else self.loadings @ factors
        noise = (x - centres) / self.residuals[:, None]
        return (noise**2).sum(axis=0) + (factors**2).sum(axis=0)

    def take(self, indices: IndexArray) -> "Correlation":
        """Return the structure of some names."""
        if self.given is None:
            return from_loadings(self.given_loadings[indices])
        if isinstance(self.given, np.ndarray):
            return from_correlation(self.given[np.ix_(indices, indices)], None)
        return from_correlation(self.given, len(indices))

    @cached_property
    def reduced(self) -> "Correlation":
        """The same law on as few factors as are easily found."""
        if self.loadings.shape[1] == 1:
            return self
        if self.dim <= self.loadings.shape[1] and self.given is None:
            return from_correlation(self.matrix, None)
        # Many names on few factors: the small matrix shows at once that none can be saved.
        if self.dim > 2000 and np.linalg.eigvalsh(self.loadings.T @ self.loadings)[0] > 1e-6:
            return self
        left, sizes, _ = np.linalg.svd(self.loadings, full_matrices=False)
        rank = max(1, int((sizes > 1e-8).sum()))
        return Correlation(left[:, :rank] * sizes[:rank], self.residuals, None)


def _rounding_of(values: Any) -> float:
    """Return how far the arithmetic of an array's own type may have moved a correlation."""
    with suppress(TypeError, ValueError):
        if (kind := np.asarray(values).dtype).kind == "f":
            return max(_ROUNDING, 8 * float(np.finfo(kind).eps))
    return _ROUNDING


def from_loadings(loadings: Any) -> Correlation:
    """Return the structure with the given loadings, of shape (dim,) or (dim, factors)."""
    rounding = _rounding_of(loadings)
    array = check_array("loadings", loadings, -1 - rounding, 1 + rounding)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"loadings must have shape (dim,) or (dim, factors), got {array.shape}")
    is_flat, array = array.ndim == 1, array.reshape(len(array), -1)
    lengths = np.linalg.norm(array, axis=1)
    if lengths.max() > 1 + rounding:
        raise ValueError(
            f"the squared loadings of name {lengths.argmax()} sum to {lengths.max() ** 2:.6g}, "
            "but must not exceed 1"
        )
    if lengths.max() > 1 + _ROUNDING:
        array = array / np.maximum(lengths, 1)[:, None]
    variances = np.where(lengths > 1 - _UNIT_ROUNDING, 0, (1 - lengths) * (1 + lengths))
    return Correlation(read_only(array), np.sqrt(variances), None, is_flat)


def _indefinite(smallest: float, given: float | FloatArray) -> ValueError:
    advice = "; mocopula.nearest_correlation(matrix) gives the nearest valid one"
    return ValueError(
        f"correlation must be positive semi-definite, but its smallest eigenvalue is {smallest:.6g}"
        + advice * bool(np.ndim(given))
    )


def _decompose(matrix: FloatArray, given: float | FloatArray) -> Correlation:
    # The smallest eigenvalue becomes every name's residual variance, which saves a factor.
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING * len(matrix):
        raise _indefinite(values[0], given)
    values = np.where(values > 2e-16 * len(matrix) * values[-1], values, 0)
    kept = values - values[0] > 2e-16 * len(matrix) * values[-1]
    kept[-1] = True
    loadings = vectors[:, kept] * np.sqrt(values[kept] - values[0])
    # Names that correlate fully must come out exactly tied.
    loadings = loadings[(matrix == 1).argmax(axis=1)]
    return Correlation(loadings, np.full(len(matrix), np.sqrt(values[0])), given)


def _one_factor(matrix: FloatArray) -> Correlation | None:
    """Return the structure of a matrix whose correlations are products of loadings, if they are."""
    pairs = matrix - np.eye(len(matrix))
    first, second = np.unravel_index(np.abs(pairs).argmax(), pairs.shape)
    third = np.abs(pairs[first] * pairs[second]).argmax()
    if pairs[first, third] * pairs[second, third] * pairs[first, second] <= 0:
        return None
    own = np.sqrt(pairs[first, second] * pairs[first, third] / pairs[second, third])
    loadings = np.where(np.arange(len(matrix)) == first, own, pairs[first] / own)
    misses = np.outer(loadings, loadings) - np.diag(loadings**2) - pairs
    if np.abs(loadings).max() > 1 + _UNIT_ROUNDING or np.abs(misses).max() > 1e-15:
        return None
    return replace(from_loadings(loadings), given=matrix)


def _constant(correlation: float, dim: int, given: float | FloatArray) -> Correlation:
    if (smallest := 1 + (dim - 1) * correlation) < -_ROUNDING:
        raise _indefinite(smallest, given)
    if correlation < 0 and dim > 2:
        check_memory(f"a negative correlation among {dim} names", 4 * dim**2, "use fewer")
        return _decompose(np.where(np.eye(dim), 1, correlation), given)
    loadings = np.full((dim, 1), np.sqrt(abs(correlation)))
    loadings[1:] *= -1 if correlation < 0 else 1
    return Correlation(loadings, np.full(dim, np.sqrt(1 - abs(correlation))), given)


def from_correlation(correlation: Any, dim: int | None) -> Correlation:
    """Return the structure with a correlation matrix, or with one correlation for all pairs."""
    rounding = _rounding_of(correlation)
    array = check_array(
        "correlation", square("correlation", correlation), -1 - rounding, 1 + rounding
    )
    array = np.clip(array, -1, 1)
    if array.ndim == 0:
        return _constant(float(array), 2 if dim is None else check_dim(dim), float(array))
    size = len(array) if dim is None else check_dim(dim)
    if array.shape != (size, size) or not size:
        raise ValueError(
            f"correlation must be a number or have shape {(size, size)}, got {array.shape}; "
            "for factor loadings, use from_loadings"
        )
    if np.abs(array - array.T).max() > rounding or np.abs(np.diag(array) - 1).max() > rounding:
        raise ValueError("correlation must be symmetric, with ones on its diagonal")
    matrix = read_only(np.where(np.eye(size), 1, (array + array.T) / 2))
    if rounding > _ROUNDING and -rounding * size < np.linalg.eigvalsh(matrix)[0] < 0:
        # A singular matrix, which its short type cannot hold.
        matrix = read_only(nearest_correlation(matrix, min_eigenvalue=0))
    pairs = matrix[np.triu_indices(size, 1)]
    if (pairs == pairs[:1]).all():
        return _constant(float(pairs[0]) if size > 1 else 0.0, size, matrix)
    return _one_factor(matrix) or _decompose(matrix, matrix)
