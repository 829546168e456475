"""The laws of a model's first and last failure."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.inversion import relative_gap
from mocopula.core._margins.base import Margin
from mocopula.core._margins.derived import onto_atoms
from mocopula.core._model import DependenceModel


@dataclass(frozen=True, eq=False, repr=False)
class _Extreme(Margin):
    model: DependenceModel

    def _points(self, x: FloatArray) -> FloatArray:
        return np.repeat(np.reshape(x, (-1, 1)), self.model.dim, axis=1)

    def _quantiles(self, cum_hazards: FloatArray) -> FloatArray:
        return self.model._margins.times(self._points(cum_hazards))

    @abstractmethod
    def _bracket(self, cum_hazards: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the quantiles under the two most extreme kinds of dependence."""

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        from scipy.optimize.elementwise import find_root

        cum_hazards = np.ravel(cum_hazard)
        low, result = self._bracket(cum_hazards)
        inside = np.flatnonzero((low < result) & (cum_hazards > 0) & (cum_hazards < np.inf))
        ends = np.arcsinh(np.clip([low[inside], result[inside]], -1e300, 1e300))
        gap = partial(relative_gap, lambda x: self._cumulative_hazard(np.sinh(x)))
        found = find_root(gap, tuple(ends), args=(cum_hazards[inside],))
        at_end = np.where(found.f_bracket[0] > 0, low[inside], result[inside])
        result[inside] = np.where(found.status == -1, at_end, np.sinh(found.bracket[1]))
        if self.has_atom:
            result[inside] = onto_atoms(result[inside], self.model._margins)
        return np.where(cum_hazards == 0, low, result).reshape(np.shape(cum_hazard))

    @property
    def _knots(self) -> FloatArray:
        return self.model._margins.knots

    @property
    def has_atom(self) -> bool:
        return self.model._margins.first_with_atom is not None

    def _hazard(self, x: FloatArray) -> FloatArray:
        from scipy.differentiate import derivative

        times = np.clip(x, 1e-100, 1e100)
        found = derivative(
            lambda logs: self._cumulative_hazard(np.exp(logs)), np.log(times), initial_step=0.05
        )
        return np.where(x >= 0, found.df / times, 0.0)


class FirstFailure(_Extreme):
    """The law of the least component."""

    def _bracket(self, cum_hazards: FloatArray) -> tuple[FloatArray, FloatArray]:
        dim = self.model.dim
        shared = -np.log1p(np.expm1(-cum_hazards) / dim) if dim > 1 else cum_hazards
        return self._quantiles(shared).min(axis=1), self._quantiles(cum_hazards).min(axis=1)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        # The margins bound the result, and settle it where the joint law has no digits.
        chances = -np.expm1(-self.model._margins.cum_hazards(self._points(x))).sum(axis=1)
        with np.errstate(divide="ignore"):
            most = -np.log1p(-np.where(chances < 0.5, chances, 1))
        return np.minimum(-self.model._on_margins.logsf(self._points(x)), most).reshape(np.shape(x))


class LastFailure(_Extreme):
    """The law of the greatest component."""

    def _bracket(self, cum_hazards: FloatArray) -> tuple[FloatArray, FloatArray]:
        shared = cum_hazards + np.log(self.model.dim)
        return self._quantiles(cum_hazards).max(axis=1), self._quantiles(shared).max(axis=1)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        cum_hazards = self.model._margins.cum_hazards(self._points(x))
        # The margins bound the result, and settle it where a count law has no digits.
        most = cum_hazards.min(axis=1)
        least = -np.logaddexp.reduce(-cum_hazards, axis=1)
        result, inside = most.copy(), (most > 0) & (most < np.inf) & np.isfinite(np.ravel(x))
        pmf = self.model.count_pmf(np.ravel(x)[inside])
        with np.errstate(divide="ignore"):
            late = -np.log(pmf[:, :-1].sum(axis=1))
            result[inside] = np.where(pmf[:, -1] < 0.5, -np.log1p(-pmf[:, -1]), late)
        return np.clip(result, np.minimum(least, most), most).reshape(np.shape(x))
