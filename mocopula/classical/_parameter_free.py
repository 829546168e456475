"""The copulas of independence and of comonotonicity."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import log_ndtr

from mocopula._default_sets._conditional import poisson_binomial
from mocopula._default_sets.set_law import ListedSets
from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, mass_between
from mocopula._numerics.work import Effort, cost
from mocopula.classical._elliptical.gaussian import GaussianCopula
from mocopula.core._checks import NoExactMethodError, check_dim
from mocopula.core._conditioning.factors import given_independent
from mocopula.core._conditioning.law import ConditionalLaw, History
from mocopula.core._copula import ExponentialScaleCopula
from mocopula.core._hooks import (
    FactorForm,
    Rosenblatt,
    Sampler,
    ScoreMap,
    independent_form,
    require_exact_times,
)
from mocopula.core._paths import Paths

_MOST_LISTED = 10_000


@dataclass(frozen=True)
class ParameterFreeCopula(ExponentialScaleCopula):
    """A radially symmetric copula with no parameter but its dimension."""

    dim: int = 2
    """The number of names."""
    #: Every measure of dependence.
    _dependence: ClassVar[float]

    def __post_init__(self) -> None:
        self._store(dim=check_dim(self.dim))

    def survival_copula(self) -> Self:
        return self

    def _marginal(self, indices: IndexArray) -> Self:
        return type(self)(len(indices))

    def _build_sampler(self, method: str) -> Sampler:
        return self._sample

    def _kendall_tau(self, i: int, j: int) -> float:
        return self._dependence

    _spearman_rho = _kendall_tau

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return self._dependence, self._dependence

    def _tie_probability(self, indices: IndexArray) -> float:
        return self._dependence


@dataclass(frozen=True)
class IndependenceCopula(ParameterFreeCopula):
    r"""The copula of independent names.

    Use it as the benchmark against which to measure the effect of dependence.

    .. math:: C(u) = u_1 \cdots u_d.

    Parameters
    ----------
    dim : int, default 2
        The number of names.

    See Also
    --------
    ComonotoneCopula : The strongest positive dependence.

    Notes
    -----
    All measures of dependence are 0, and the copula is its own survival copula. Probabilities, the
    density and ``count_pmf`` are exact for any number of names. The number of failures has a
    Poisson-binomial law. ``sample`` has the single method ``"auto"``.

    References
    ----------
    .. [1] R. B. Nelsen, *An Introduction to Copulas*, 2nd edition, Springer, 2006.

    Examples
    --------
    >>> import mocopula as mc
    >>> mc.IndependenceCopula(3).count_pmf(0.5).round(4)
    array([0.125, 0.375, 0.375, 0.125])
    """

    _dependence = 0.0
    _is_independent = True

    @property
    def _factor_form(self) -> FactorForm:
        return independent_form(1.0)

    def _sample(self, out: FloatArray, rng: np.random.Generator) -> None:
        fill_exponential(1.0, out, rng)

    def _logsf(self, x: FloatArray) -> FloatArray:
        return -x.sum(axis=1)

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        require_exact_times(self, paths)
        return self._logsf(paths.times)

    def _conditional_law(self, history: History) -> ConditionalLaw:
        return given_independent(history)

    @property
    def _rosenblatt(self) -> Rosenblatt:
        return Rosenblatt(lambda x, _: np.maximum(x, 0), np.asarray)

    def _copula_logpdf(self, cum_hazards: FloatArray) -> FloatArray:
        return np.zeros(len(cum_hazards))

    def _box_mass(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return mass_between(lower, upper).prod(axis=1)

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        cum_hazards = np.ascontiguousarray(np.maximum(x, 0))
        return poisson_binomial(-np.expm1(-cum_hazards), np.exp(-cum_hazards))


@dataclass(frozen=True)
class ComonotoneCopula(ParameterFreeCopula):
    r"""The copula of names whose uniform values are all equal.

    This is the strongest positive dependence, the upper Fréchet–Hoeffding bound. With equal margins
    all names fail together. With different margins they fail at the same quantile of their own
    laws.

    .. math:: C(u) = \min(u_1, \dots, u_d).

    Parameters
    ----------
    dim : int, default 2
        The number of names.

    See Also
    --------
    IndependenceCopula : No dependence.

    Notes
    -----
    All measures of dependence are 1, and the copula is its own survival copula. Probabilities and
    ``count_pmf`` are exact for any number of names. Two or more names have no joint density.
    ``sample`` has the single method ``"auto"``.

    References
    ----------
    .. [1] R. B. Nelsen, *An Introduction to Copulas*, 2nd edition, Springer, 2006.

    Examples
    --------
    >>> import mocopula as mc
    >>> print(f"{mc.ComonotoneCopula(3).cdf([0.2, 0.5, 0.9]):.4f}")
    0.2000
    """

    _dependence = 1.0
    _is_exchangeable = True

    def _sample(self, out: FloatArray, rng: np.random.Generator) -> None:
        out[:] = rng.standard_exponential((len(out), 1))

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        alive &= rng.standard_exponential((len(alive), 1)) > dt

    def _logsf(self, x: FloatArray) -> FloatArray:
        return -x.max(axis=1)

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        require_exact_times(self, paths)
        is_last = paths.times == paths.times.max(axis=1, keepdims=True)
        # A name that is censored at the very time of a failure would have outlived it.
        is_possible = (paths.observed == is_last).all(axis=1) | ~paths.observed.any(axis=1)
        return np.where(is_possible, self._logsf(paths.times), -np.inf)

    def _conditional_law(self, history: History) -> ConditionalLaw | None:
        return GaussianCopula(1.0, self.dim)._conditional_law(history)

    @property
    def _rosenblatt(self) -> Rosenblatt:
        return GaussianCopula(1.0, self.dim)._rosenblatt

    def _copula_logpdf(self, cum_hazards: FloatArray) -> FloatArray:
        raise NoExactMethodError("all components are tied, so the copula has no density")

    def _box_mass(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return mass_between(lower.max(axis=1), upper.min(axis=1))

    @property
    def _score_map(self) -> ScoreMap:
        return ScoreMap(1, lambda scores: np.repeat(-log_ndtr(-scores), self.dim, axis=1))

    def _count_effort(self, x: FloatArray) -> Effort:
        return Effort(cost(values=10 * self.dim))

    def _set_law(self, x: FloatArray) -> ListedSets | None:
        if self.dim > _MOST_LISTED:
            return None
        places = np.argsort(np.argsort(-x))
        return ListedSets(places < np.arange(self.dim + 1)[:, None], self._count_pmf(x[None])[0])

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        edges = np.pad(np.sort(np.maximum(x, 0)), ((0, 0), (1, 1)), constant_values=(0, np.inf))
        return mass_between(edges[:, :-1], edges[:, 1:])[:, ::-1]
