"""The upper Fréchet–Hoeffding bound."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from mocopula._numerics.arrays import FloatArray, mass_between
from mocopula._numerics.set_law import ListedSets
from mocopula.classical._extreme import ExtremeCopula, UnitLifetimes
from mocopula.core._checks import NoExactMethodError
from mocopula.core._structure import Effort, ScoreMap

_MOST_LISTED = 10_000


@dataclass(frozen=True)
class _OneLifetime(UnitLifetimes):
    _dependence = 1.0

    def _sample(self, out: FloatArray, rng: np.random.Generator) -> None:
        out[:] = rng.standard_exponential((len(out), 1))

    def _logsf(self, x: FloatArray) -> FloatArray:
        return -x.max(axis=1)

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self.dim > 1:
            raise NoExactMethodError("all components are tied, so the copula has no density")
        return super()._logpdf(x)

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return mass_between(lower.max(axis=1, initial=0), upper.min(axis=1))

    @property
    def _is_exchangeable(self) -> bool:
        return True

    @property
    def _score_map(self) -> ScoreMap:
        return ScoreMap(1, lambda scores: np.repeat(-log_ndtr(-scores), self.dim, axis=1))

    def _count_effort(self, x: FloatArray) -> Effort:
        return Effort(100.0 * self.dim)

    def _set_law(self, x: FloatArray) -> ListedSets | None:
        if self.dim > _MOST_LISTED:
            return None
        places = np.argsort(np.argsort(-x))
        return ListedSets(places < np.arange(self.dim + 1)[:, None], self._count_pmf(x[None])[0])

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        edges = np.pad(np.sort(np.maximum(x, 0)), ((0, 0), (1, 1)), constant_values=(0, np.inf))
        return mass_between(edges[:, :-1], edges[:, 1:])[:, ::-1]


@dataclass(frozen=True)
class ComonotoneCopula(ExtremeCopula):
    r"""Components that are all equal, :math:`C(u) = \min(u_1, \dots, u_d)`.

    Parameters
    ----------
    dim : int
        The number of components.
    """

    def _lifetimes(self) -> UnitLifetimes:
        return _OneLifetime(self.dim)
