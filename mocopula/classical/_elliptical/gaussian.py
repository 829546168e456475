"""The Gaussian copula."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from mocopula._engines.importance import CELLS
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.uniforms import Uniforms
from mocopula._tables.labels import first_labels
from mocopula.classical._elliptical.base import EllipticalCopula
from mocopula.classical._elliptical.conditional import one_factor_rows
from mocopula.classical._elliptical.correlation import from_correlation, from_loadings
from mocopula.classical._elliptical.mixture import conditioned_normals
from mocopula.core._hooks import WeightedSampler, require_exact_times
from mocopula.core._paths import Paths


class GaussianCopula(EllipticalCopula):
    r"""The copula of a multivariate normal law, :math:`C(u) = \Phi_R(\Phi^{-1}(u_1), \dots)`.

    Parameters
    ----------
    correlation : float or array_like
        One correlation for all pairs, or a positive semi-definite matrix, which may be singular.
    dim : int, optional
        The number of components. By default the size of the matrix, or 2.

    Examples
    --------
    >>> import mocopula as mc
    >>> print(f"{mc.GaussianCopula(0.5, dim=99).cdf([0.5] * 99):.12f}")
    0.010000000000
    """

    def __init__(self, correlation: ArrayLike, dim: int | None = None) -> None:
        self._structure = from_correlation(correlation, dim)
        self._pandas_index = first_labels(correlation)

    @classmethod
    def from_loadings(cls, loadings: ArrayLike) -> "GaussianCopula":
        r"""Build the copula of :math:`a_i^\top Z + \sqrt{1 - |a_i|^2} \, \epsilon_i`.

        `loadings` has the shape ``(dim,)`` or ``(dim, factors)``, with rows no longer than 1.
        """
        return cls._with(from_loadings(loadings), first_labels(loadings))

    @property
    def _shape(self) -> dict[str, float]:
        return {}

    def _tail_quantile(self, log_tail: FloatArray) -> FloatArray:
        return ndtri_exp(log_tail)

    def _factor_boxes(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return self._factors.boxes(lower, upper, deep=True)

    def _log_tail(self, x: FloatArray) -> FloatArray:
        return log_ndtr(-x)

    def _log_density(self, x: FloatArray) -> FloatArray:
        return -(x**2 + math.log(2 * math.pi)) / 2

    def _conditioned(self, x: FloatArray, rank: int, sign: int) -> WeightedSampler | None:
        if self._factor_form is not None and self._factors.count in CELLS:
            return None
        regular = (self.correlation + 1e-9 * np.eye(self.dim)) / (1 + 1e-9)
        root = np.asarray(np.linalg.cholesky(regular), dtype=float)
        bounds = sign * self._quantiles(x)

        def draw(uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
            normals, weights = conditioned_normals(root, bounds, rank, uniforms)
            return -self._log_tail(sign * normals), weights

        return draw

    def _importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        return self._conditioned(x, rank, 1)

    def _flipped_importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        return self._conditioned(x, rank, -1)

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        require_exact_times(self, paths)
        structure = self._structure.reduced
        if structure.loadings.shape[1] > 1 or self.dim < 4 or structure.residuals.min() < 0.1:
            return super()._log_likelihood(paths)
        x = np.where(paths.observed, paths.times.clip(1e-305, 1e100), paths.times.clip(0, 1e100))
        logs = one_factor_rows(structure, self._quantiles(x), paths.observed)
        return logs - x.sum(axis=1, where=paths.observed)

    def _copula_logpdf(self, cum_hazards: FloatArray) -> FloatArray:
        return self._logpdf_at(self._quantiles(cum_hazards).T)

    def _logpdf_at(self, x: FloatArray) -> FloatArray:
        squares = self._structure.squared_lengths(x)
        return ((x**2).sum(axis=0) - squares - self._structure.log_determinant) / 2

    def _edge_growth(self, sides: FloatArray) -> FloatArray:
        growth = np.abs(sides).sum(axis=1) - self._structure.squared_lengths(sides.T)
        return np.where(np.abs(growth) > 1e-14 * self.dim, growth, 0)

    def _spearman_rho(self, i: int, j: int) -> float:
        return min(6 / math.pi * math.asin(self._structure.between(i, j) / 2), 1)

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        tied = float(self._structure.between(i, j) == 1)
        return tied, tied
