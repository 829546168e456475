"""A model seen through a monotone map of each component."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula.core._checks import NoExactMethodError
from mocopula.core._hazards import gained
from mocopula.core._margin import mirrored
from mocopula.core._margins import Margins
from mocopula.core._model import DependenceModel, PreparedModel, Sampler
from mocopula.core._paths import Paths
from mocopula.core._structure import MarkovStep, PathLikelihood, no_likelihood, not_markov

#: Levels just inside the support stand for its two ends, where densities have their limits.
EDGE_LEVELS = 1.234e-305, 654.321


def _beyond_doubles() -> ValueError:
    return ValueError(
        "the model's own failure times exceed the largest double, so they cannot be mapped to "
        "other margins; use the model's own margins, or parameters with a lighter tail"
    )


def times_of(model: DependenceModel, levels: FloatArray) -> FloatArray:
    """Return the times at which a model with continuous margins reaches cumulative hazards."""
    times = model._margins.times(levels)
    # Beyond 37, the mass that an overflow misplaces is below rounding.
    if ((times == np.inf) & (levels < 37)).any():
        raise _beyond_doubles()
    return times


@dataclass(frozen=True)
class _MappedSampler:
    draw: Sampler
    model: "Transformed"

    def __call__(self, out: FloatArray, rng: np.random.Generator) -> None:
        self.draw(out, rng)
        out[:] = self.model._from_source(out)


class Transformed(PreparedModel):
    """Maps each of a source model's margins onto its own, keeping or reversing the order.

    Maps of maps collapse into one, so no digits are lost on a way through the unit interval.
    """

    @property
    @abstractmethod
    def _parent(self) -> tuple[DependenceModel, bool]:
        """The model that was given, and whether its order is reversed."""

    @cached_property
    def _source(self) -> DependenceModel:
        parent = self._parent[0]
        return parent._source if isinstance(parent, Transformed) else parent

    @cached_property
    def _reversed(self) -> bool:
        parent, is_reversed = self._parent
        return is_reversed != (isinstance(parent, Transformed) and parent._reversed)

    @property
    def _methods(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._source._methods

    def _stretch(self, own: Margins, source: Margins) -> float | None:
        """Return the factor, if the map multiplies all times by one. That keeps ties exact."""
        if self._reversed:
            return None
        if own.rates is not None and source.rates is not None and own.first_with_atom is None:
            factors = source.rates / own.rates
            return float(factors[0]) if np.ptp(factors) <= 1e-15 * factors[0] else None
        return 1.0 if own == source else None

    @cached_property
    def _factor(self) -> float | None:
        return self._stretch(self._margins, self._source._margins)

    def _from_source(self, x: FloatArray) -> FloatArray:
        if self._factor is not None:
            return x * self._factor
        if x.max(initial=0) == np.inf:
            raise _beyond_doubles()
        levels = self._source._margins.levels(x)
        return self._margins.times(mirrored(levels) if self._reversed else levels)

    def _source_levels(self, x: FloatArray) -> FloatArray:
        levels = np.where(x == np.inf, np.inf, self._margins.levels(x))
        return mirrored(levels) if self._reversed else levels

    def _to_source(self, x: FloatArray) -> FloatArray:
        return times_of(self._source, self._source_levels(x))

    def _build_sampler(self, method: str) -> Sampler:
        return _MappedSampler(self._source._sampler(method), self)

    def _logsf(self, x: FloatArray) -> FloatArray:
        if not self._reversed:
            return self._source._joint_logsf(self._to_source(x))
        with np.errstate(divide="ignore"):
            return np.log(self._source.cdf(self._to_source(x)))

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        bounds = self._to_source(lower), self._to_source(upper)
        return self._source._box(*(bounds[::-1] if self._reversed else bounds))

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        pmf = self._source._count_pmf(self._to_source(x))
        return pmf[:, ::-1] if self._reversed else pmf

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self._margins.first_with_atom is not None:
            raise NoExactMethodError("a margin has an atom, so the model has no density")
        source = self._source._margins
        levels = self._source_levels(x)
        points = source.times(np.select([levels == 0, levels == np.inf], EDGE_LEVELS, levels))
        copula = self._source._logpdf(points) - source.log_densities(points).sum(axis=1)
        own = self._margins.log_densities(x)
        outside = (own == -np.inf).any(axis=1)
        with np.errstate(invalid="ignore"):
            result = np.where(outside, -np.inf, copula + own.sum(axis=1))
        if np.isnan(result).any():
            raise ValueError(f"the density has no definite value at {x[np.isnan(result)][0]}")
        return result

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        if self._source._is_independent:
            times = np.full((2, self.dim), [[start], [start + dt]], dtype=float)
            alive &= rng.standard_exponential(alive.shape) >= gained(*self._margins.levels(times))
            return
        # Only one clock for all names keeps the order of events, and so the Markov property.
        alike = self._margins.are_alike and self._source._margins.are_alike and not self._reversed
        if not isinstance(self._source, MarkovStep) or not (alike or self._factor is not None):
            raise not_markov(self)
        begin, end = self._to_source(np.full((2, self.dim), [[start], [start + dt]]))[:, 0]
        if end == np.inf:
            alive[:] = False
        else:
            self._source._advance(alive, begin, end - begin, rng)

    def _chain(self) -> PathLikelihood:
        """Return the source, if one clock for all names keeps the order of its events."""
        alike = self._margins.are_alike and self._source._margins.are_alike and not self._reversed
        if not isinstance(self._source, PathLikelihood) or not (alike or self._factor is not None):
            raise no_likelihood(self)
        return self._source

    @property
    def _has_ties(self) -> bool:
        return self._chain()._has_ties

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        chain, times = self._chain(), paths.events.times[:, None]
        if self._factor is not None:
            jacobian = paths.sum_of_logs(
                np.full(len(times), self._factor if paths.step is None else 1)
            )
            return chain._log_likelihood(paths.divided(self._factor)) - jacobian
        paths.require_exact_times()
        own, source = self._margins[0], self._source._margins[0]
        paces = own._hazard(times) / source._hazard(
            source._inverse_cumulative_hazard(own._cumulative_hazard(times))
        )
        moved = Paths(np.minimum(self._to_source(paths.times), 1e300), paths.observed)
        return chain._log_likelihood(moved) + paths.sum_of_logs(paces[:, 0])

    def _continuous(self, indices: IndexArray | list[int]) -> Margins:
        margins = self._margins.take(np.asarray(indices))
        if margins.first_with_atom is not None:
            raise NoExactMethodError("a margin has an atom, so the copula does not settle this")
        return margins

    def _kendall_tau(self, i: int, j: int) -> float:
        self._continuous([i, j])
        return self._source._kendall_tau(i, j)

    def _spearman_rho(self, i: int, j: int) -> float:
        self._continuous([i, j])
        return self._source._spearman_rho(i, j)

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        self._continuous([i, j])
        lower, upper = self._source._tail_dependence(i, j)
        return (upper, lower) if self._reversed else (lower, upper)

    def _tie_probability(self, indices: IndexArray) -> float:
        own, source = self._continuous(indices), self._source._margins.take(indices)
        if (own.are_alike and source.are_alike) or self._stretch(own, source) is not None:
            return self._source._tie_probability(indices)
        try:
            self._source._logpdf(np.empty((0, self.dim)))
        except NoExactMethodError:
            raise NoExactMethodError("unlike margins move the ties of the copula") from None
        return 0.0
