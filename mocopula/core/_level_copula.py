"""Copulas that compute on the scale of cumulative hazards."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, bits_of
from mocopula._numerics.set_law import SetLaw
from mocopula.core._copula import Copula
from mocopula.core._margin import ConstantHazard
from mocopula.core._margins import Margins
from mocopula.core._model import DependenceModel, PreparedModel, Sampler
from mocopula.core._structure import Effort, FactorForm, ScoreMap, WeightedSampler
from mocopula.core._transformed import EDGE_LEVELS, Transformed


class LevelCopula(Transformed, Copula):
    """A copula whose hooks take the levels -log(1 - u), which resolve both tails.

    Other margins map straight onto those levels, and never pass through the unit interval. The
    structure that it offers to applications is on that scale too.
    """

    _methods = ("auto",)

    @abstractmethod
    def _build_sampler(self, method: str) -> Sampler:
        """Return a sampler on the unit interval."""

    @abstractmethod
    def _level_box(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """Return the mass of boxes, whose lower levels are 0 or more."""

    @abstractmethod
    def _level_counts(self, levels: FloatArray) -> FloatArray: ...

    @abstractmethod
    def _level_logpdf(self, levels: FloatArray) -> FloatArray:
        """Return the copula's own log density, strictly inside the cube."""

    def _counts_by_boxes(self, levels: FloatArray) -> FloatArray:
        """Return the count law of a few names, from the box of each set of failures."""
        failed, levels = bits_of(self.dim), levels[:, None]
        boxes = self._source.probability(
            np.where(failed, 0, levels), np.where(failed, levels, np.inf)
        )
        return boxes @ (failed.sum(axis=1)[:, None] == np.arange(self.dim + 1))

    def _edge_growth(self, sides: FloatArray) -> FloatArray:
        """Return a number whose sign tells how the density behaves at faces of the cube.

        `sides` is -1 or 1 for the coordinates that tend to 0 or to 1 together, and else 0. With a
        positive sign the density grows without bound, and with a negative one it vanishes.
        """
        return np.zeros(len(sides))

    @cached_property
    def _parent(self) -> tuple[DependenceModel, bool]:
        return _Levels(self), False

    # The levels ask the copula for these, so it must not ask them back.
    _kendall_tau = DependenceModel._kendall_tau
    _spearman_rho = DependenceModel._spearman_rho
    _tail_dependence = DependenceModel._tail_dependence
    _tie_probability = DependenceModel._tie_probability


@dataclass(frozen=True, eq=False)
class _LevelSampler:
    draw: Sampler

    def __call__(self, out: FloatArray, rng: np.random.Generator) -> None:
        self.draw(out, rng)
        # A draw that rounds to 1 still has a finite level.
        np.log1p(np.negative(np.minimum(out, 1 - 2**-53, out=out), out=out), out=out)
        np.negative(out, out=out)


@dataclass(frozen=True, eq=False)
class _Levels(PreparedModel):
    """The copula with unit exponential margins."""

    owner: LevelCopula

    @property
    def dim(self) -> int:
        return self.owner.dim

    @cached_property
    def margins(self) -> Margins:
        return Margins(ConstantHazard(1.0), self.dim)

    @property
    def _methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.owner._methods

    def _build_sampler(self, method: str) -> Sampler:
        return _LevelSampler(self.owner._sampler(method))

    def _logsf(self, x: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(self.owner._level_box(x, np.full_like(x, np.inf)), 0))

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return self.owner._level_box(np.maximum(lower, 0), upper)

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        return self.owner._level_counts(np.maximum(x, 0))

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self.dim == 1:
            return -x[:, 0]
        result = self.owner._level_logpdf(x) - x.sum(axis=1)
        sides = (x == EDGE_LEVELS[1]).astype(float) - (x == EDGE_LEVELS[0])
        growth = self.owner._edge_growth(sides) * sides.any(axis=1)
        return np.select([growth > 0, growth < 0], [np.inf, -np.inf], result)

    @property
    def _is_exchangeable(self) -> bool:
        return self.owner._is_exchangeable

    @property
    def _factor_form(self) -> FactorForm | None:
        return self.owner._factor_form

    @property
    def _score_map(self) -> ScoreMap | None:
        return self.owner._score_map

    def _count_effort(self, x: FloatArray) -> Effort:
        return self.owner._count_effort(x)

    def _sf_effort(self) -> Effort:
        return self.owner._sf_effort()

    def _set_law(self, x: FloatArray) -> SetLaw | None:
        return self.owner._set_law(x)

    def _forced_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        return self.owner._forced_sampler(x, rank)

    def _kendall_tau(self, i: int, j: int) -> float:
        return self.owner._kendall_tau(i, j)

    def _spearman_rho(self, i: int, j: int) -> float:
        return self.owner._spearman_rho(i, j)

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        return self.owner._tail_dependence(i, j)

    def _tie_probability(self, indices: IndexArray) -> float:
        return self.owner._tie_probability(indices)
