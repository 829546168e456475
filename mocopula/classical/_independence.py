"""The product copula."""

from dataclasses import dataclass

import numpy as np

from mocopula._numerics._conditional import poisson_binomial
from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import FloatArray, mass_between
from mocopula.classical._extreme import ExtremeCopula, UnitLifetimes
from mocopula.core._structure import FactorForm, independent_form


@dataclass(frozen=True)
class _IndependentLifetimes(UnitLifetimes):
    _dependence = 0.0
    _is_independent = True

    @property
    def _factor_form(self) -> FactorForm:
        return independent_form(1.0)

    def _sample(self, out: FloatArray, rng: np.random.Generator) -> None:
        fill_exponential(1.0, out, rng)

    def _logsf(self, x: FloatArray) -> FloatArray:
        return -x.sum(axis=1)

    def _logpdf(self, x: FloatArray) -> FloatArray:
        return self._margins.log_densities(x).sum(axis=1)

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return mass_between(np.maximum(lower, 0), upper).prod(axis=1)

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        levels = np.ascontiguousarray(np.maximum(x, 0))
        return poisson_binomial(-np.expm1(-levels), np.exp(-levels))


@dataclass(frozen=True)
class IndependenceCopula(ExtremeCopula):
    r"""Independent components, :math:`C(u) = u_1 \cdots u_d`.

    Parameters
    ----------
    dim : int
        The number of components.
    """

    def _lifetimes(self) -> UnitLifetimes:
        return _IndependentLifetimes(self.dim)
