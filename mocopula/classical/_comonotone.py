"""The upper Fréchet–Hoeffding bound."""

from dataclasses import dataclass

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core._checks import NoExactMethodError, check_dim
from mocopula.core._copula import Copula
from mocopula.core._model import Sampler


@dataclass(frozen=True)
class ComonotoneCopula(Copula):
    r"""Components that are all equal, :math:`C(u) = \min(u_1, \dots, u_d)`.

    Parameters
    ----------
    dim : int
        The number of components.
    """

    dim: int = 2

    def __post_init__(self) -> None:
        self._store(dim=check_dim(self.dim))

    def survival_copula(self) -> Copula:
        """Return the copula itself, which is radially symmetric."""
        return self

    def _build_sampler(self, method: str) -> Sampler:
        return self._sample

    def _sample(self, out: FloatArray, rng: np.random.Generator) -> None:
        out[:] = rng.random((len(out), 1))

    def _logsf(self, x: FloatArray) -> FloatArray:
        return np.log1p(-x.max(axis=1))

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self.dim > 1:
            raise NoExactMethodError("all components are tied, so the copula has no density")
        return super()._logpdf(x)

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return np.maximum(upper.min(axis=1, initial=1) - lower.max(axis=1, initial=0), 0)

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        return np.diff(np.sort(np.clip(x, 0, 1)), prepend=0, append=1)[:, ::-1]

    def _marginal(self, indices: IndexArray) -> "ComonotoneCopula":
        return ComonotoneCopula(len(indices))

    def _kendall_tau(self, i: int, j: int) -> float:
        return 1.0

    _spearman_rho = _kendall_tau

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return 1.0, 1.0

    def _tie_probability(self, indices: IndexArray) -> float:
        return 1.0
