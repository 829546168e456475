"""Correlation structures, all kept as loadings on common factors and a residual for each name."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, read_only
from mocopula.core._checks import NoExactMethodError, check_array, check_dim, check_memory

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Correlation:
    """Name i is ``loadings[i] @ factors + residuals[i] * noise``, with independent normals."""

    loadings: FloatArray
    residuals: FloatArray
    #: One number or a matrix, if that is what was given.
    given: float | FloatArray | None

    @property
    def dim(self) -> int:
        return len(self.residuals)

    def between(self, i: int, j: int) -> float:
        """Return the correlation of two different names."""
        if self.given is None:
            return float(np.clip(self.loadings[i] @ self.loadings[j], -1, 1))
        return float(self.given[i, j] if isinstance(self.given, np.ndarray) else self.given)

    @cached_property
    def matrix(self) -> FloatArray:
        check_memory(f"the correlation matrix of {self.dim} names", 4 * self.dim**2, "use fewer")
        matrix = self.loadings @ self.loadings.T if self.given is None else self.given
        matrix = np.clip(np.broadcast_to(matrix, (self.dim, self.dim)), -1, 1)
        np.fill_diagonal(matrix, 1)
        return read_only(matrix)

    @cached_property
    def whitening(self) -> tuple[FloatArray, float]:
        """A matrix that makes the names independent, and the log determinant."""
        values, vectors = np.linalg.eigh(self.matrix)
        if values[0] < 2e-16 * self.dim * values[-1]:
            raise NoExactMethodError("the correlation matrix is singular, so there is no density")
        return vectors / np.sqrt(values), float(np.log(values).sum())

    def take(self, indices: IndexArray) -> "Correlation":
        """Return the structure of some names."""
        if self.given is None:
            return from_loadings(self.loadings[indices])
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
        left, sizes, _ = np.linalg.svd(self.loadings, full_matrices=False)
        rank = max(1, int((sizes > 1e-8).sum()))
        return Correlation(left[:, :rank] * sizes[:rank], self.residuals, None)


def from_loadings(loadings: Any) -> Correlation:
    """Return the structure with the given loadings, of shape (dim,) or (dim, factors)."""
    array = check_array("loadings", loadings, -1 - _ROUNDING, 1 + _ROUNDING)
    if array.ndim not in (1, 2) or not array.size:
        raise ValueError(f"loadings must have shape (dim,) or (dim, factors), got {array.shape}")
    array = array.reshape(len(array), -1)
    lengths = np.linalg.norm(array, axis=1)
    if lengths.max() > 1 + _ROUNDING:
        raise ValueError(
            f"the squared loadings of name {lengths.argmax()} sum to {lengths.max() ** 2:.6g}, "
            "but must not exceed 1"
        )
    return Correlation(read_only(array), np.sqrt(np.maximum(1 - lengths, 0) * (1 + lengths)), None)


def _indefinite(smallest: float) -> ValueError:
    return ValueError(
        f"correlation must be positive semi-definite, but its smallest eigenvalue is {smallest:.6g}"
    )


def _decompose(matrix: FloatArray, given: float | FloatArray) -> Correlation:
    # The smallest eigenvalue becomes every name's residual variance, which saves a factor.
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING * len(matrix):
        raise _indefinite(values[0])
    values = np.where(values > 2e-16 * len(matrix) * values[-1], values, 0)
    kept = values - values[0] > 2e-16 * len(matrix) * values[-1]
    kept[-1] = True
    loadings = vectors[:, kept] * np.sqrt(values[kept] - values[0])
    # Names that correlate fully must come out exactly tied.
    loadings = loadings[(matrix == 1).argmax(axis=1)]
    return Correlation(loadings, np.full(len(matrix), np.sqrt(values[0])), given)


def _constant(correlation: float, dim: int, given: float | FloatArray) -> Correlation:
    if (smallest := 1 + (dim - 1) * correlation) < -_ROUNDING:
        raise _indefinite(smallest)
    if correlation < 0 and dim > 2:
        check_memory(f"a negative correlation among {dim} names", 4 * dim**2, "use fewer")
        return _decompose(np.where(np.eye(dim), 1, correlation), given)
    loadings = np.full((dim, 1), np.sqrt(abs(correlation)))
    loadings[1:] *= -1 if correlation < 0 else 1
    return Correlation(loadings, np.full(dim, np.sqrt(1 - abs(correlation))), given)


def from_correlation(correlation: Any, dim: int | None) -> Correlation:
    """Return the structure with a correlation matrix, or with one correlation for all pairs."""
    array = check_array("correlation", correlation, -1 - _ROUNDING, 1 + _ROUNDING)
    array = np.clip(array, -1, 1)
    if array.ndim == 0:
        return _constant(float(array), 2 if dim is None else check_dim(dim), float(array))
    size = len(array) if dim is None else check_dim(dim)
    if array.shape != (size, size) or not size:
        raise ValueError(
            f"correlation must be a number or have shape {(size, size)}, got {array.shape}; "
            "for factor loadings, use from_loadings"
        )
    if np.abs(array - array.T).max() > _ROUNDING or np.abs(np.diag(array) - 1).max() > _ROUNDING:
        raise ValueError("correlation must be symmetric, with ones on its diagonal")
    matrix = read_only(np.where(np.eye(size), 1, (array + array.T) / 2))
    pairs = matrix[np.triu_indices(size, 1)]
    if (pairs == pairs[:1]).all():
        return _constant(float(pairs[0]) if size > 1 else 0.0, size, matrix)
    return _decompose(matrix, matrix)
