"""The laws of a model's k-th failure."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.inversion import relative_gap
from mocopula.core._checks import NoExactMethodError
from mocopula.core._margins.base import Margin
from mocopula.core._margins.derived import onto_atoms
from mocopula.core._model import DependenceModel


@dataclass(frozen=True, eq=False, repr=False)
class OrderStatistic(Margin):
    """The law of the failure with a rank. It is read from the law of the number of failures."""

    model: DependenceModel
    rank: int

    def __repr__(self) -> str:
        return f"{self.model!r}.order_statistic({self.rank})"

    def _points(self, x: FloatArray) -> FloatArray:
        return np.repeat(np.reshape(x, (-1, 1)), self.model.dim, axis=1)

    def _quantiles(self, cum_hazards: FloatArray) -> FloatArray:
        """Return the rank's own entry among the names' quantiles."""
        return np.sort(self.model._margins.times(self._points(cum_hazards)))[:, self.rank - 1]

    def _bracket(self, cum_hazards: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return bounds on the quantiles that hold under any dependence.

        The rank is reached only if one of the names from that rank on has failed, and it is missed
        only if one of those up to that rank has not.
        """
        later = self.model.dim - self.rank + 1
        early = -np.log1p(np.expm1(-cum_hazards) / later) if later > 1 else cum_hazards
        return self._quantiles(early), self._quantiles(cum_hazards + np.log(self.rank))

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        rank, times = self.rank, np.ravel(x)
        own = np.sort(self.model._margins.cum_hazards(self._points(x)))[:, ::-1]
        # The same bounds settle the result where the joint law has no digits.
        chances = -np.expm1(-own[:, rank - 1 :]).sum(axis=1)
        with np.errstate(divide="ignore"):
            most = -np.log1p(-np.where(chances < 0.5, chances, 1))
        if rank == 1:
            return np.minimum(-self.model._on_margins.logsf(self._points(x)), most).reshape(
                np.shape(x)
            )
        most = own[:, -1] if rank == self.model.dim else most
        least = np.clip(-np.logaddexp.reduce(-own[:, :rank], axis=1), 0, most)
        result, inside = least.copy(), (most > 0) & (least < np.inf)
        pmf = self.model.count_pmf(times[inside].clip(-1e300, 1e300))
        missed, reached = pmf[:, :rank].sum(axis=1), pmf[:, rank:].sum(axis=1)
        with np.errstate(divide="ignore"):
            result[inside] = np.where(
                reached < 0.5, -np.log1p(-reached.clip(0, 1)), -np.log(missed)
            )
        return np.clip(result, least, most).reshape(np.shape(x))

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

    @cached_property
    def _range(self) -> FloatArray:
        """The least value, the quartiles and the greatest."""
        return self.ppf([0, 0.25, 0.75, 1])

    def _hazard(self, x: FloatArray) -> FloatArray:
        from scipy.differentiate import derivative

        least, lower, upper, greatest = self._range
        # The failure may be unlikely ever to happen.
        least = least if least < np.inf else 0.0
        lower = lower if lower < np.inf else max(least, 0) + 1
        upper = upper if upper < np.inf else lower + max(abs(lower), 1)
        inside = (x >= least) & (x < greatest) & np.isfinite(x)
        times = np.maximum(x[inside], least + 1e-12 * (lower - least) if least > -np.inf else least)
        # The steps stay clear of the knots, and at one they come from below, as a curve's rates do.
        knots = np.unique(np.concatenate([self._knots, [-np.inf, least, greatest, np.inf]]))
        after = np.searchsorted(knots, times).clip(1)
        below, above = times - knots[after - 1], knots[after] - times
        # Next to an end of the range, the law may be like a fractional power.
        scales = np.minimum(times - least, greatest - times)
        steps = 0.1 * np.minimum(scales, np.maximum(upper - lower, np.abs(times - lower)))
        sides = np.where(np.minimum(below, above) > steps, 0, np.where(below >= above, -1, 1))
        steps = np.minimum(steps, np.maximum(below, above) / 2)
        result = np.where(x >= greatest, np.inf if greatest < np.inf else 0.0, 0.0)
        with np.errstate(invalid="ignore"):
            found = derivative(
                self._cumulative_hazard, times, initial_step=steps, step_direction=sides
            )
        if np.isnan(found.df).any():
            raise NoExactMethodError(
                f"the chance to outlive {times[np.isnan(found.df)][0]:g} is below the smallest "
                "double, so the hazard rate there has no digits"
            )
        result[inside] = found.df.clip(0)
        return result


class LastFailure(OrderStatistic):
    """The name under which pickles of version 1 hold a last failure."""

    def __init__(self, model: DependenceModel) -> None:
        super().__init__(model, model.dim)

    def _arguments(self) -> dict[str, Any]:
        return {"model": self.model}
