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
    r"""The copula of a multivariate normal law.

    This is the market's standard model of dependent defaults [1]_. With the standard normal
    distribution function :math:`\Phi`, and the joint distribution function :math:`\Phi_R` of
    standard normal variables with the correlation matrix :math:`R`,

    .. math:: C(u) = \Phi_R\bigl(\Phi^{-1}(u_1), \dots, \Phi^{-1}(u_d)\bigr).

    Parameters
    ----------
    correlation : float or array_like of shape (dim, dim)
        The correlations :math:`R` of the underlying normal variables. One number applies to all
        pairs, and must lie between ``-1 / (dim - 1)`` and 1. A matrix must be symmetric and
        positive semi-definite, with ones on its diagonal. It may be singular.
    dim : int, optional
        The number of names. By default it is the size of the matrix, or 2 for one number.

    Raises
    ------
    ValueError
        If ``correlation`` does not give a valid correlation matrix of this dimension.

    See Also
    --------
    StudentTCopula : The same correlations, with dependence in both tails.
    nearest_correlation : Repair a matrix that is not positive semi-definite.
    from_kendall_tau : Build the family ``"gaussian"`` from Kendall's tau.

    Notes
    -----
    A pair with the correlation :math:`\rho` has Kendall's tau :math:`(2 / \pi) \arcsin \rho` and
    Spearman's rho :math:`(6 / \pi) \arcsin(\rho / 2)`. It has no tail dependence unless
    :math:`\rho = 1`. The copula is its own survival copula.

    ``cdf``, ``probability`` and ``count_pmf`` are integrals over common normal factors, given which
    the names are independent. They are exact for any number of names with one factor, which
    includes one non-negative correlation for all pairs, and for moderate numbers of names with two
    or three factors. ``count_pmf`` and portfolio losses are also exact for any number of factors
    that form a tree of sectors.

    With more factors, ``cdf`` and ``probability`` serve up to 200 names by quasi-Monte Carlo
    integration with a fixed seed [2]_. Its relative error is below 1e-3 for up to 10 names, and a
    warning gives the error where it may be larger. ``count_pmf`` then serves up to 6 names, with an
    error near 1e-4. See :doc:`/classical` for the methods.

    ``sample`` has the single method ``"auto"``, which is exact. There is no density if the matrix
    is singular.

    References
    ----------
    .. [1] D. X. Li, "On default correlation: a copula function approach", *Journal of Fixed Income*
       9 (2000), 43–54.
    .. [2] A. Genz and F. Bretz, *Computation of Multivariate Normal and t Probabilities*, Springer,
       2009.

    Examples
    --------
    With the correlation 1/2, every number of names below the median is equally likely:

    >>> import mocopula as mc
    >>> copula = mc.GaussianCopula(0.5, dim=4)
    >>> copula.count_pmf(0.5).round(6)
    array([0.2, 0.2, 0.2, 0.2, 0.2])
    >>> print(f"{copula.kendall_tau():.4f}")
    0.3333
    """

    def __init__(self, correlation: ArrayLike, dim: int | None = None) -> None:
        self._structure = from_correlation(correlation, dim)
        self._pandas_index = first_labels(correlation)

    @classmethod
    def from_loadings(cls, loadings: ArrayLike) -> "GaussianCopula":
        r"""Build the copula of a normal factor model.

        Name :math:`i` has the latent variable
        :math:`a_i^\top Z + \sqrt{1 - |a_i|^2} \, \epsilon_i`, where the factors :math:`Z` and the
        residuals :math:`\epsilon_i` are independent standard normal variables. So two names have
        the correlation :math:`a_i^\top a_j`.

        Parameters
        ----------
        loadings : array_like of shape (dim,) or (dim, factors)
            Row ``i`` holds the loadings :math:`a_i` of name ``i``. The squares in each row must sum
            to at most 1. A vector means one factor.

        Returns
        -------
        GaussianCopula
            The copula with these correlations.

        Raises
        ------
        ValueError
            If the squared loadings of a name sum to more than 1.

        See Also
        --------
        StudentTCopula.from_loadings : The t copula with the same correlations.

        Examples
        --------
        >>> import mocopula as mc
        >>> mc.GaussianCopula.from_loadings([0.8, 0.5, 0.3]).correlation.round(2)
        array([[1.  , 0.4 , 0.24],
               [0.4 , 1.  , 0.15],
               [0.24, 0.15, 1.  ]])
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
