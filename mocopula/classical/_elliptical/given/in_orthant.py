"""Survivors under any correlation matrix."""

from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, bits_of
from mocopula._numerics.work import Effort
from mocopula.classical._elliptical.given import truncated
from mocopula.classical._elliptical.given.failures import Elliptical, Rest
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._conditioning.law import History
from mocopula.core._hooks import Sampler
from mocopula.core._margins.draws import Scale

_MOST_COUNTED = 6


class InOrthant(Elliptical):
    """Any matrix: every probability is a ratio of the copula's boxes."""

    def __init__(self, history: History, rest: Rest, bounds: FloatArray) -> None:
        super().__init__(history)
        self.rest, self._gaps = rest, bounds

    @property
    def is_possible(self) -> bool:
        is_regular = self.rest.copula._structure.residuals.all() and self._gaps.max() < np.inf
        return self.rest.is_possible and (is_regular or self._mass > 0)

    @property
    def noise(self) -> float:
        return float(self.rest.copula._sf_effort().error)

    def _masses(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        low, high = (
            np.tile(self._gaps, (len(lower), 1)),
            np.full((len(lower), len(self._gaps)), np.inf),
        )
        own = slice(self.dim)
        low[:, own], high[:, own] = (
            np.maximum(self.rest.gaps(lower, own), low[:, own]),
            self.rest.gaps(upper, own),
        )
        copula = self.rest.copula
        return np.asarray(copula._box(-copula._log_tail(low), -copula._log_tail(high)))

    @cached_property
    def _mass(self) -> float:
        return float(self._masses(self.bounds[None], np.full((1, self.dim), np.inf))[0])

    def box(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        if not self._mass > 1e-290:
            raise NoExactMethodError(
                "this history is too rare for its probabilities to have digits"
            )
        return np.minimum(self._masses(lower, upper) / self._mass, 1)

    def logsf(self, x: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.log(self.box(x, np.full_like(x, np.inf)))

    def _cum_hazards(self, x: FloatArray, places: IndexArray) -> FloatArray:
        is_own = places[:, None] == np.arange(self.dim)
        failed = self.box(np.zeros(is_own.shape), np.where(is_own, x[:, None], np.inf))
        result, late = -np.log1p(-np.minimum(failed, 0.5)), failed > 0.5
        if late.any():
            result[late] = -self.logsf(np.where(is_own, x[:, None], 0)[late])
        return result

    def sf_effort(self) -> Effort:
        return Effort(*self.rest.copula._sf_effort())

    def count_effort(self, x: FloatArray) -> Effort:
        if self.dim > _MOST_COUNTED:
            raise NoExactMethodError(
                "given survivors, a count law needs up to three factors, or sectors under one "
                f"common factor, or else at most {_MOST_COUNTED} names, got {self.dim}; "
                f"{SIMULATE_INSTEAD}"
            )
        return Effort(self.sf_effort().work * 2.0**self.dim, self.noise)

    def count_pmf(self, x: FloatArray) -> FloatArray:
        self.count_effort(x)
        failed = bits_of(self.dim)
        sets = np.array(
            [self.box(np.where(failed, 0, row), np.where(failed, row, np.inf)) for row in x]
        )
        pmf = sets @ (failed.sum(axis=1)[:, None] == np.arange(self.dim + 1))
        return np.asarray(pmf / pmf.sum(axis=1, keepdims=True))

    def sampler(self) -> tuple[Sampler, Scale]:
        copula = self.rest.copula
        scale = copula._scale_law(self._gaps[None])
        draw = truncated.above_bounds(copula._structure, copula._draw, scale, self._gaps)
        return self.rest.on_scores(draw, self.dim)
