"""The product copula."""

from dataclasses import dataclass

import numpy as np

from mocopula._numerics._recursions import poisson_binomial
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core._checks import check_dim
from mocopula.core._copula import Copula
from mocopula.core._model import Sampler


@dataclass(frozen=True)
class IndependenceCopula(Copula):
    r"""Independent components, :math:`C(u) = u_1 \cdots u_d`.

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
        rng.random(out=out)

    def _logsf(self, x: FloatArray) -> FloatArray:
        return np.log1p(-x).sum(axis=1)

    def _logpdf(self, x: FloatArray) -> FloatArray:
        return self._margins.log_densities(x).sum(axis=1)

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return (np.minimum(upper, 1) - np.maximum(lower, 0)).prod(axis=1)

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        failed = np.ascontiguousarray(np.clip(x, 0, 1))
        return poisson_binomial(failed, 1 - failed)

    def _marginal(self, indices: IndexArray) -> "IndependenceCopula":
        return IndependenceCopula(len(indices))

    def _kendall_tau(self, i: int, j: int) -> float:
        return 0.0

    _spearman_rho = _kendall_tau

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return 0.0, 0.0

    def _tie_probability(self, indices: IndexArray) -> float:
        return 0.0
