"""A model seen through a monotone map of each component."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula.core._checks import NoExactMethodError
from mocopula.core._hazards import gained
from mocopula.core._margin_map import MarginMap, beyond_doubles
from mocopula.core._model import DependenceModel, PreparedModel, Sampler
from mocopula.core._paths import Paths
from mocopula.core._structure import MarkovStep, PathLikelihood, no_likelihood, not_markov

#: Levels just inside the support stand for its two ends, where densities have their limits.
EDGE_LEVELS = 1.234e-305, 654.321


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

    @cached_property
    def _map(self) -> MarginMap:
        source = self._source
        return MarginMap(source._margins, self._margins, self._reversed, source._reads_ties)

    @property
    def _factor(self) -> float | None:
        return self._map.factor

    def _from_source(self, x: FloatArray) -> FloatArray:
        if self._map.factors is None and x.max(initial=0) == np.inf:
            raise beyond_doubles()
        try:
            return self._map.forward(x)
        except NoExactMethodError:
            raise NoExactMethodError(
                f"the margins of this {type(self._source).__name__} are not known at its size, so "
                "others cannot replace them; use the model with its own margins"
            ) from None

    def _to_source(self, x: FloatArray) -> FloatArray:
        return self._map.backward(x)

    def _stopped_sampler(self, method: str, horizon: float) -> Sampler | None:
        return self._source._stopped_sampler(method, horizon) if self._map.is_identity else None

    def _build_sampler(self, method: str) -> Sampler:
        draw = self._source._sampler(method)
        return draw if self._map.is_identity else _MappedSampler(draw, self)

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
        levels = self._map.source_levels(x)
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
        if not (isinstance(self._source, MarkovStep) and self._map.has_one_clock):
            raise not_markov(self)
        begin, end = self._to_source(np.full((2, self.dim), [[start], [start + dt]]))[:, 0]
        if end == np.inf:
            alive[:] = False
        else:
            self._source._advance(alive, begin, end - begin, rng)

    def _chain(self) -> PathLikelihood:
        """Return the source, if one clock for all names keeps the order of its events."""
        if not (isinstance(self._source, PathLikelihood) and self._map.has_one_clock):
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
        moved = paths.on_clock(lambda x: np.minimum(self._to_source(x), 1e300))
        if paths.step is not None:
            return chain._log_likelihood(moved)
        own, source = self._margins[0], self._source._margins[0]
        paces = own._hazard(times) / source._hazard(
            source._inverse_cumulative_hazard(own._cumulative_hazard(times))
        )
        return chain._log_likelihood(moved) + paths.sum_of_logs(paces[:, 0])

    def _require_copula_of(self, *names: int) -> None:
        has_atom = self._margins.take(np.array(names)).first_with_atom is not None
        if has_atom and not self._map.is_identity:
            raise NoExactMethodError("a margin has an atom, so the copula does not settle this")

    def _kendall_tau(self, i: int, j: int) -> float:
        self._require_copula_of(i, j)
        return self._source._kendall_tau(i, j)

    def _spearman_rho(self, i: int, j: int) -> float:
        self._require_copula_of(i, j)
        return self._source._spearman_rho(i, j)

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        self._require_copula_of(i, j)
        lower, upper = self._source._tail_dependence(i, j)
        return (upper, lower) if self._reversed else (lower, upper)

    def _pearson_correlation(self, i: int, j: int) -> float:
        if self._map.factors is None:
            return super()._pearson_correlation(i, j)
        return self._source._pearson_correlation(i, j)

    def _tie_probability(self, indices: IndexArray) -> float:
        source, own = self._source, self._margins.take(indices)
        if self._map.is_identity:
            return source._tie_probability(indices)
        if all(margin.has_atom for margin in own):
            raise NoExactMethodError("every margin has an atom, so the copula does not settle this")
        # A name without atoms meets the few values of a discrete one with probability 0.
        if not source._may_tie or any(margin._is_discrete for margin in own):
            return 0.0
        if not np.ptp(self._map.clocks[indices]):
            return source._tie_probability(indices)
        # Only a model with a formula for its ties is known to have no mass on other curves.
        source._tie_probability(indices)
        part = MarginMap(source._margins.take(indices), own, self._reversed)
        times = part.forward(part.probes() * (scales := source._tie_scales[indices]) / scales[0])
        if np.isclose(times, times[:, :1], 1e-9, 0).all(axis=1).any(where=times[:, 0] < np.inf):
            raise NoExactMethodError("unlike margins keep only some of the ties of the copula")
        return 0.0
