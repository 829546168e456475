"""The Student t copula."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, betaln, gammaln, stdtr, stdtrit

from mocopula._default_sets.factor_means import (
    COUNT_FLOOR,
    Conditional,
    FactorLaw,
    Mean,
    Rule,
    Stretched,
    even_grid,
    joined,
    trapezoid_mean,
)
from mocopula._default_sets.frailty_laws import (
    edges_around_zero,
    gamma_law,
    log_gamma_density,
    log_gamma_quantile,
)
from mocopula._numerics.arrays import FloatArray, log1p_exp
from mocopula._tables.labels import first_labels
from mocopula.classical._elliptical.base import EllipticalCopula
from mocopula.classical._elliptical.correlation import from_correlation, from_loadings
from mocopula.classical._elliptical.factors import ScaleAxis
from mocopula.classical._elliptical.orthants import CommonScale
from mocopula.core._checks import check_number
from mocopula.core._estimate import Estimate

# Weights below exp(-70) of the largest that matters are left out.
_DEPTH = 70.0


def _cdf(df: float, x: FloatArray) -> FloatArray:
    # SciPy's stdtr loses digits next to 0 for one degree of freedom.
    near = np.clip(x, -0.5, 0.5)
    middle = (1 + np.sign(x) * betainc(0.5, df / 2, near**2 / (df + near**2))) / 2
    return np.where(x == near, middle, stdtr(df, x))


class StudentTCopula(EllipticalCopula):
    r"""The copula of a multivariate Student t law, with dependence in both tails.

    It is the copula of correlated normal variables that are all divided by one independent variable
    :math:`\sqrt{\chi^2_\nu / \nu}`. This common scale makes joint extremes more likely than under
    the Gaussian copula [1]_. With the univariate and the multivariate t distribution functions
    :math:`t_\nu` and :math:`t_{\nu, R}`,

    .. math:: C(u) = t_{\nu, R}\bigl(t_\nu^{-1}(u_1), \dots, t_\nu^{-1}(u_d)\bigr).

    Parameters
    ----------
    correlation : float or array_like of shape (dim, dim)
        The correlations :math:`R` of the underlying normal variables. One number applies to all
        pairs, and must lie between ``-1 / (dim - 1)`` and 1. A matrix must be symmetric and
        positive semi-definite, with ones on its diagonal. It may be singular.
    df : float
        The degrees of freedom :math:`\nu`, from 0.2 to 1e12. Smaller values give stronger tail
        dependence.
    dim : int, optional
        The number of names. By default it is the size of the matrix, or 2 for one number.

    Raises
    ------
    ValueError
        If ``correlation`` does not give a valid correlation matrix of this dimension, or if ``df``
        is out of range.

    See Also
    --------
    GaussianCopula : The limit as the degrees of freedom grow.
    nearest_correlation : Repair a matrix that is not positive semi-definite.
    from_kendall_tau : Build the family ``"t"`` from Kendall's tau.

    Notes
    -----
    A pair with the correlation :math:`\rho` has Kendall's tau :math:`(2 / \pi) \arcsin \rho`. Both
    its tail coefficients are :math:`2 \, t_{\nu+1}(-\sqrt{(\nu + 1)(1 - \rho) / (1 + \rho)})`, so
    uncorrelated names are not independent. The copula is its own survival copula.

    ``cdf``, ``probability`` and ``count_pmf`` are integrals over the common scale and the common
    normal factors, given which the names are independent. They are exact with one normal factor,
    which includes one non-negative correlation for all pairs, and for smaller numbers of names with
    two. ``count_pmf`` and portfolio losses are also exact for factors that form a tree of sectors.

    With more factors, ``cdf`` and ``probability`` serve up to 200 names by quasi-Monte Carlo
    integration with a fixed seed [2]_. Its relative error is below 1e-3 for up to 10 names, and a
    warning gives the error where it may be larger. ``count_pmf`` then serves up to 6 names, with an
    error near 1e-4. See :doc:`/classical` for the methods.

    ``sample`` has the single method ``"auto"``, which is exact. There is no density if the matrix
    is singular.

    References
    ----------
    .. [1] A. J. McNeil, R. Frey and P. Embrechts, *Quantitative Risk Management: Concepts,
       Techniques and Tools*, Princeton University Press, 2005.
    .. [2] A. Genz and F. Bretz, *Computation of Multivariate Normal and t Probabilities*, Springer,
       2009.

    Examples
    --------
    >>> import mocopula as mc
    >>> copula = mc.StudentTCopula(0.5, df=4)
    >>> print(f"{copula.kendall_tau():.4f} {copula.tail_dependence().lower:.4f}")
    0.3333 0.2532
    """

    _scale_nodes = 200
    _scale_scores = 1

    def __init__(self, correlation: ArrayLike, df: float, dim: int | None = None) -> None:
        self._structure = from_correlation(correlation, dim)
        self._pandas_index = first_labels(correlation)
        # Below 0.2, ordinary quantiles overflow.
        self._df = check_number("df", df, 0.2, 1e12, "[]")

    @cached_property
    def _log_scale(self) -> FactorLaw:  # type: ignore[override]
        return replace(gamma_law(self.df / 2, self.df / 2), offset=0.0, slope=0.5)

    @classmethod
    def from_loadings(cls, loadings: ArrayLike, df: float) -> "StudentTCopula":
        r"""Build the t copula whose correlations come from a normal factor model.

        Two names with the loadings :math:`a_i` and :math:`a_j` have the correlation
        :math:`a_i^\top a_j`.

        Parameters
        ----------
        loadings : array_like of shape (dim,) or (dim, factors)
            Row ``i`` holds the loadings :math:`a_i` of name ``i``. The squares in each row must sum
            to at most 1. A vector means one factor.
        df : float
            The degrees of freedom, from 0.2 to 1e12.

        Returns
        -------
        StudentTCopula
            The copula with these correlations.

        Raises
        ------
        ValueError
            If the squared loadings of a name sum to more than 1, or if ``df`` is out of range.

        See Also
        --------
        GaussianCopula.from_loadings : The Gaussian copula with the same correlations.

        Examples
        --------
        >>> import mocopula as mc
        >>> copula = mc.StudentTCopula.from_loadings([0.8, 0.5, 0.3], df=4)
        >>> print(f"{copula.correlation[0, 1]:.2f}")
        0.40
        """
        return cls._with(from_loadings(loadings), first_labels(loadings), df=df)

    @property
    def df(self) -> float:
        r"""The degrees of freedom :math:`\nu`."""
        return self._df

    @property
    def _shape(self) -> dict[str, float]:
        return {"df": self.df}

    def _tail_quantile(self, log_tail: FloatArray) -> FloatArray:
        df = self.df
        # Far out the tail is a power, and SciPy's inverse is not reliable.
        log_far = math.log(df) / 2 - (log_tail + math.log(df) + betaln(df / 2, 0.5)) / df
        far = log_far > math.log(df) + 20
        if ((log_far > 700) & (log_tail > -700)).any():
            raise ValueError(
                f"with df={df:g}, a quantile this far in the tail exceeds the largest double"
            )
        tail = np.where(far, 0.5, np.exp(np.maximum(log_tail, -700)))
        near = stdtrit(df, tail)
        # A Newton step, because SciPy before 1.17 stops at eleven digits.
        near = near - (_cdf(df, near) / tail - 1) * np.exp(np.log(tail) - self._log_density(near))
        bounded = np.where(far, -np.exp(np.minimum(log_far, 700)), near)
        return np.where(log_tail == -np.inf, -np.inf, bounded)

    def _draw_scales(self, n: int, rng: np.random.Generator) -> FloatArray:
        return np.sqrt(self.df / np.maximum(rng.chisquare(self.df, n), 1e-300))

    def _scale_range(self, bounds: FloatArray) -> tuple[FloatArray, float]:
        """Return the values of y = log(χ² / df) that matter, and the log weight that ends them.

        A far bound needs a small scale.
        """
        shape = self.df / 2
        log_density = partial(log_gamma_density, shape)
        farthest = np.abs(bounds).max(where=np.isfinite(bounds), initial=0)
        centre = -log1p_exp(2 * np.log(np.maximum(farthest, 1e-9)) - math.log(self.df))
        depth = _DEPTH - float(log_density(centre))
        edges = edges_around_zero(
            lambda y: log_density(y) * 750 / depth, 0.1 / math.sqrt(1 + shape)
        )
        fine = np.linspace(edges[0], edges[-1], 2001)
        inside = np.flatnonzero(log_density(fine) > -depth)
        return fine[[[max(inside[0] - 1, 0), min(inside[-1] + 1, 2000)]]], depth

    def _over_scale(self, conditional: Conditional, bounds: FloatArray, size: int) -> Mean:
        """Average a box or a law over y = log(χ² / df)."""
        shape, (ranges, depth) = self.df / 2, self._scale_range(bounds)
        steps = np.array([min(0.25, 0.5 / math.sqrt(shape))])
        floor, width = COUNT_FLOOR * math.exp(_DEPTH - depth), max(size, len(bounds))
        grid_of = partial(even_grid, lambda y: log_gamma_density(shape, y[:, 0]), ranges, floor=0.0)
        return trapezoid_mean(
            conditional, grid_of, steps, width=width, is_count=size > 1, floor=floor
        )

    def _factor_box(self, box: FloatArray, deep: bool) -> float:
        def conditional(y: FloatArray, weights: FloatArray) -> FloatArray:
            low, high = box[:, None] * np.exp(np.maximum(y / 2, -720))
            return self._factors.boxes(low, high, deep=deep)[:, None]

        # A box against the correlation is further out than its bounds.
        stretch = 1 + min(math.hypot(*self._factors.scales), 1e4) if deep else 1
        value = self._over_scale(conditional, box.ravel() * stretch, 1).value[0]
        return self._factor_box(box, True) if value < 1e-18 and not deep else value

    def _factor_boxes(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        # Censored rows often repeat.
        boxes, places = np.unique(np.stack([lower, upper], axis=1), axis=0, return_inverse=True)
        return np.array([self._factor_box(box, False) for box in boxes])[places.ravel()]

    def _average(self, conditional: Conditional, size: int, bounds: FloatArray) -> Mean:
        if self._factors.needs_panels:
            return self._average_on_panels(conditional, size, bounds)
        shape, (ranges, depth) = self.df / 2, self._scale_range(bounds)
        # Further down, the scale moves no name by more than a third of the factor's deviation.
        farthest = np.abs(bounds).max(where=np.isfinite(bounds), initial=1e-9)
        tail = min(-math.log(shape) - 1, 2 * math.log(0.3 / farthest))
        coordinate = Stretched(tail, math.inf, min(0.23, 0.45 / math.sqrt(shape)))
        floor = COUNT_FLOOR * math.exp(_DEPTH - depth)
        grid_of = partial(coordinate.grid, partial(log_gamma_density, shape), *ranges[0])
        axis = ScaleAxis(grid_of, coordinate.step, floor)
        return self._factors.mean(conditional, size, bounds, axis)

    def _average_on_panels(self, conditional: Conditional, size: int, bounds: FloatArray) -> Mean:
        """Panels over the factor follow the bounds, and so each scale has its own."""
        means: dict[float, Mean] = {}

        def at_scale(y: float) -> FloatArray:
            scale = math.exp(max(y / 2, -720))

            def with_scale(factors: FloatArray) -> FloatArray:
                return np.column_stack([factors, np.full(len(factors), scale)])

            value, error, (nodes, weights) = self._factors.mean(
                lambda nodes, weights: conditional(with_scale(nodes), weights), size, bounds * scale
            )
            means[y] = Mean(value, error, Rule(with_scale(nodes), weights))
            return value

        value, error, (logs, weights) = self._over_scale(
            lambda y, _: np.array([at_scale(each) for each in y[:, 0].tolist()]), bounds, size
        )
        used = [means[y] for y in logs[:, 0].tolist()]
        rules = (Rule(m.rule.nodes, w * m.rule.weights) for m, w in zip(used, weights, strict=True))
        return Mean(value, error + weights @ [mean.error for mean in used], joined(rules))

    def _log_tail(self, x: FloatArray) -> FloatArray:
        tail = _cdf(self.df, -np.abs(x))
        return np.where(x < 0, np.log1p(-tail), np.log(np.maximum(tail, 1e-300)))

    def _log_density(self, x: FloatArray) -> FloatArray:
        log_root = np.log(np.hypot(1, x / math.sqrt(self.df)))
        return -(self.df + 1) * log_root - betaln(self.df / 2, 0.5) - math.log(self.df) / 2

    def _nodes_at(self, scores: FloatArray) -> FloatArray:
        log_square = log_gamma_quantile(self.df / 2, scores[:, -1]) - math.log(self.df / 2)
        return np.column_stack([scores[:, :-1], np.exp(np.maximum(log_square / 2, -300))])

    def _scale_law(self, box: FloatArray) -> CommonScale:
        shape = self.df / 2
        # A box against the correlation is further out than its bounds.
        low, high = self._scale_range(100 * box)[0][0] / 2
        # Stirling's series, where the terms of the constant would cancel.
        constant = shape * math.log(shape) - shape - gammaln(shape)
        if shape > 1e3:
            constant = math.log(shape / (2 * math.pi)) / 2 - 1 / (12 * shape)
        return CommonScale(
            np.linspace(max(low, -700), high, 65),
            lambda logs: log_gamma_density(shape, 2 * logs) + constant + math.log(2),
        )

    def _copula_logpdf(self, cum_hazards: FloatArray) -> FloatArray:
        # Up to where the squared quantiles would overflow.
        depth = min(300 * self.df, 700)
        return self._logpdf_at(self._quantiles(np.clip(cum_hazards, math.exp(-depth), depth)).T)

    def _logpdf_at(self, x: FloatArray) -> FloatArray:
        df, dim = self.df, self.dim
        squares, log_determinant = (
            self._structure.squared_lengths(x),
            self._structure.log_determinant,
        )
        # Ratios of gamma functions, as beta functions: their logarithms cancel for a large df.
        constant = (
            gammaln(dim / 2) - betaln(df / 2, dim / 2) - dim * (gammaln(0.5) - betaln(df / 2, 0.5))
        )
        own = (df + 1) * np.log1p(x**2 / df).sum(axis=0)
        return constant + (own - (df + dim) * np.log1p(squares / df) - log_determinant) / 2

    def _edge_growth(self, sides: FloatArray) -> FloatArray:
        return np.abs(sides).sum(axis=1) * (self.df + 1) - (self.df + self.dim)

    def _spearman_rho(self, i: int, j: int) -> float:
        # Given the scales of three copies, it is the Gaussian formula with a damped correlation.
        correlation, shape = self._structure.between(i, j), self.df / 2

        def log_density(ratios: FloatArray) -> FloatArray:
            logs = np.column_stack([np.zeros(len(ratios)), ratios])
            logs -= logs.mean(axis=1, keepdims=True)
            return -3 * shape * np.log1p(-log_gamma_density(1.0, logs).mean(axis=1))

        def conditional(ratios: FloatArray, weights: FloatArray) -> FloatArray:
            damping = np.exp(-log1p_exp(-ratios).sum(axis=1, keepdims=True) / 2)
            return np.arcsin(abs(correlation) * damping)

        reach = 32 / shape + 12 / math.sqrt(shape)
        steps = np.full(2, min(0.4, 0.5 / math.sqrt(shape)))
        ranges = np.tile([-reach, reach], (2, 1))
        grid_of = partial(even_grid, log_density, ranges)
        value, error, _ = trapezoid_mean(conditional, grid_of, steps, width=1, is_count=False)
        return Estimate(math.copysign(min(6 / math.pi * value[0], 1), correlation), 2 * error[0])

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        correlation = self._structure.between(i, j)
        ratio = (1 - correlation) / (1 + correlation) if correlation > -1 else math.inf
        both = float(2 * stdtr(self.df + 1, -math.sqrt((self.df + 1) * ratio)))
        return both, both
