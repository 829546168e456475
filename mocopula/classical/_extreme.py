"""What the copulas of independence and of comonotonicity share."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from mocopula._numerics.arrays import BoolArray, IndexArray
from mocopula.core._checks import check_dim
from mocopula.core._copula import Copula
from mocopula.core._margin import ConstantHazard
from mocopula.core._margins import Margins
from mocopula.core._model import DependenceModel, Sampler
from mocopula.core._transformed import Transformed


@dataclass(frozen=True)
class UnitLifetimes(DependenceModel):
    """The copula on unit exponential margins. Unlike the unit interval, they resolve both tails."""

    dim: int
    #: Every measure of dependence.
    _dependence: ClassVar[float]

    @cached_property
    def margins(self) -> Margins:
        return Margins(ConstantHazard(1.0), self.dim)

    def _build_sampler(self, method: str) -> Sampler:
        return self._sample

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        self._outlive(alive, dt, rng)

    def _kendall_tau(self, i: int, j: int) -> float:
        return self._dependence

    _spearman_rho = _kendall_tau

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return self._dependence, self._dependence

    def _tie_probability(self, indices: IndexArray) -> float:
        return self._dependence


@dataclass(frozen=True)
class ExtremeCopula(Transformed, Copula):
    """A radially symmetric copula with no parameter but its dimension."""

    dim: int = 2

    def __post_init__(self) -> None:
        self._store(dim=check_dim(self.dim))

    @abstractmethod
    def _lifetimes(self) -> UnitLifetimes: ...

    @cached_property
    def _parent(self) -> tuple[DependenceModel, bool]:
        return self._lifetimes(), False

    def survival_copula(self) -> Self:
        """Return the copula itself, which is radially symmetric."""
        return self

    def _marginal(self, indices: IndexArray) -> Self:
        return type(self)(len(indices))
