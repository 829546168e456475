"""The one way from a model's margins to those on which its hooks compute.

A model with new margins, a copula and a survival copula are all a source with hooks, seen through a
monotone map of each name. Maps of maps collapse into one, so no digits are lost on a way through
the unit interval.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mocopula._numerics import _elementwise
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula.core._checks import NoExactMethodError
from mocopula.core._chunks import Chunk, run_chunks
from mocopula.core._hooks import (
    FailureLister,
    Hooks,
    OfPoints,
    Sampler,
    guarded_box,
    guarded_logsf,
    not_markov,
)
from mocopula.core._likelihood import left_censored
from mocopula.core._margins.base import UniformMargin
from mocopula.core._margins.derived import gained
from mocopula.core._margins.draws import InPlace
from mocopula.core._margins.mapping import MarginMap, times_at
from mocopula.core._margins.sequence import Margins
from mocopula.core._paths import Paths
from mocopula.core._unit_cube import by_formula

#: Cumulative hazards just inside the support stand for its ends, where densities have their limits.
EDGES = 1.234e-305, 654.321


def source_likelihood(source: Hooks, paths: Paths, *, parts_ties: bool) -> FloatArray:
    """Return the log-likelihood of exact times on the working margins, in either order."""
    if parts_ties and not paths.may_tie and not source._reads_equal_times:
        paths = paths.untied()
    if paths.is_reversed and not source._reads_left_censoring:
        return left_censored(source._log_likelihood, source._working_margins.earliest, paths)
    return source._log_likelihood(paths)


@dataclass(frozen=True, eq=False)
class ChangeOfMargins:
    """A source's law on the `target` margins. Without those, it is the source as its hooks see it.

    The methods take checked arguments, with points of shape ``(m, dim)``.
    """

    source: Hooks
    target: Margins | None = None
    #: Whether early failures of the source are late ones here.
    is_reversed: bool = False

    @property
    def margins(self) -> Margins:
        return self.source._working_margins if self.target is None else self.target

    @cached_property
    def compares_bounds(self) -> bool:
        """Whether equal bounds change a result, or how it is found."""
        return self.source._factor_form is None or self.source._may_tie

    @cached_property
    def map(self) -> MarginMap:
        own = self.source._working_margins
        return MarginMap(own, self.margins, self.is_reversed, lambda: self.compares_bounds)

    @cached_property
    def is_identity(self) -> bool:
        # Without a target the margins are not read, as they may be slow or unknown.
        return self.target is None or self.map.is_identity

    def onto(self, target: Margins, reverse: bool = False) -> "ChangeOfMargins":
        """Return the change that goes on to other margins."""
        return ChangeOfMargins(self.source, target, self.is_reversed != reverse)

    # Draws.

    @cached_property
    def _samplers(self) -> dict[str, Sampler]:
        return {}

    def sampler(self, method: str = "auto") -> Sampler:
        """Return a method's sampler, whose set-up is done once."""
        if method not in self._samplers:
            self._samplers[method] = self._build_sampler(method)
        return self._samplers[method]

    def _build_sampler(self, method: str) -> Sampler:
        if (own := self.source._own_scale(method)) is not None:
            return partial(self._draw_mapped, own.draw, self.map.for_draws(own.scale))
        draw = self.source._sampler(method)
        return draw if self.is_identity else partial(self._draw_mapped, draw, self.map.for_draws())

    def _draw_mapped(
        self, draw: Sampler, to_margins: InPlace, out: FloatArray, rng: np.random.Generator
    ) -> None:
        draw(out, rng)
        try:
            to_margins(out)
        except NoExactMethodError:
            raise NoExactMethodError(
                f"the margins of this {type(self.source).__name__} are not known at its size, so "
                "others cannot replace them; use the model with its own margins"
            ) from None

    def stopped_sampler(self, method: str, horizon: float) -> Sampler | None:
        """Return a sampler that gives inf beyond a horizon, if one saves work by that."""
        is_offered = horizon < math.inf and self.is_identity
        return self.source._stopped_sampler(method, horizon) if is_offered else None

    def failure_lister(self, x: FloatArray) -> FailureLister | None:
        return self.source._failure_lister(x) if self.is_identity else None

    def draw(self, chunk: Chunk, horizon: float = math.inf) -> FloatArray:
        """Return a chunk's draws. Those beyond the horizon may be given as inf."""
        draws = np.empty((chunk.stop - chunk.start, self.source.dim))
        (self.stopped_sampler("auto", horizon) or self.sampler())(draws, chunk.rng())
        return draws

    def outlive(self, alive: BoolArray, time: float, rng: np.random.Generator) -> None:
        """Clear the names whose fresh lifetimes end by `time`."""

        def clear(chunk: Chunk) -> None:
            alive[chunk.start : chunk.stop] &= self.draw(chunk) > time

        run_chunks(clear, lambda _: None, len(alive), self.source.dim, rng=rng)

    # Probabilities.

    def _orthant(
        self, is_upper: bool, x: FloatArray, general: OfPoints, in_logs: bool
    ) -> FloatArray:
        """Return the mass above or below points, by the copula's formula as far as that goes."""
        formula = self.source._copula_formula("cdf" if is_upper == self.is_reversed else "sf")
        if formula is None:
            return general(x)

        def guarded(u: FloatArray, rest: FloatArray) -> FloatArray:
            masses = np.minimum(formula(u, rest), 1)
            masses[masses < 1e-280] = np.nan
            return np.log(masses) if in_logs else masses

        return by_formula(guarded, self.margins, self.is_reversed, x, general)

    def logsf(self, x: FloatArray) -> FloatArray:
        return self._orthant(True, x, self._logsf, in_logs=True)

    def _logsf(self, x: FloatArray) -> FloatArray:
        if self.is_identity:
            return self.source._joint_logsf(x)
        return guarded_logsf(self.margins, self._mapped_logsf, x)

    def _mapped_logsf(self, x: FloatArray) -> FloatArray:
        bounds = self.map.backward(x)
        if not self.is_reversed:
            return self.source._joint_logsf(bounds)
        with np.errstate(divide="ignore"):
            return np.log(self.source._box(np.full_like(bounds, -np.inf), bounds))

    def cdf(self, x: FloatArray) -> FloatArray:
        def as_boxes(upper: FloatArray) -> FloatArray:
            return self._probability(np.full_like(upper, -np.inf), upper)

        return self._orthant(False, x, as_boxes, in_logs=False)

    def probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return self.cdf(upper) if (lower == -np.inf).all() else self._probability(lower, upper)

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        if self.is_identity:
            return self.source._box(lower, upper)
        return guarded_box(self.margins, self.logsf, self._mapped_box, lower, upper)

    def _mapped_box(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        bounds = self.map.backward(lower), self.map.backward(upper)
        return self.source._box(*(bounds[::-1] if self.is_reversed else bounds))

    def count_pmf(self, x: FloatArray) -> FloatArray:
        pmf = self.source._count_pmf(x if self.is_identity else self.map.backward(x))
        return pmf[:, ::-1] if self.is_reversed else pmf

    def logpdf(self, x: FloatArray) -> FloatArray:
        if self.target is None:
            return self.source._logpdf(x)
        if self.target.first_with_atom is not None:
            raise NoExactMethodError("a margin has an atom, so the model has no density")
        copula = self._copula_logpdf
        if (formula := self.source._copula_formula("logpdf")) is not None:
            copula = partial(by_formula, formula, self.target, self.is_reversed, otherwise=copula)
            if self.target.are_all(UniformMargin) and x.size and 0 < x.min() <= x.max() < 1:
                return copula(x)
        own = self.target.log_densities(x)
        outside = (own == -np.inf).any(axis=1)
        with np.errstate(invalid="ignore"):
            result = np.where(outside, -np.inf, copula(x) + own.sum(axis=1))
        if np.isnan(result).any():
            raise ValueError(f"the density has no definite value at {x[np.isnan(result)][0]}")
        return result

    def _copula_logpdf(self, x: FloatArray) -> FloatArray:
        working, reached = self.source._working_margins, self.map.source_cum_hazards(x)
        points = working.times(np.select([reached == 0, reached == np.inf], EDGES, reached))
        return self.source._logpdf(points) - working.log_densities(points).sum(axis=1)

    # Only one clock for all names keeps the order of events, and so the Markov property.

    def advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        if self.target is None:
            return self.source._advance(alive, start, dt, rng)
        times = np.full((2, self.source.dim), [[start], [start + dt]], dtype=float)
        if self.source._is_independent:
            growth = gained(*self.target.cum_hazards(times))
            alive &= rng.standard_exponential(alive.shape) >= growth
        elif not self.map.has_one_clock:
            raise not_markov(self.source, " with these margins")
        elif (ends := self.map.backward(times)[:, 0])[1] == np.inf:
            alive[:] = False
        else:
            self.source._advance(alive, ends[0], ends[1] - ends[0], rng)
        return None

    # Likelihoods.

    def on_source(self, paths: Paths) -> Paths:
        """Return the paths at the source's times, with their ties."""
        source, working = self.source, self.source._working_margins
        if self.is_identity:
            x = paths.times
        elif source._may_tie:
            x = self.map.backward(paths.times)
        else:
            reached = self.map.source_cum_hazards(paths.times)
            ends = paths.observed & ((reached == 0) | (reached == np.inf))
            x = times_at(working, np.where(ends, reached.clip(*EDGES), reached))
        x = np.clip(x, np.maximum(working.earliest, -1e300), 1e300)
        return Paths(x, paths.observed, is_reversed=self.is_reversed, may_tie=source._may_tie)

    def _require_one_clock(self, paths: Paths) -> None:
        is_needed = paths.step is not None or self.source._may_tie
        if is_needed and (np.ptp(self.map.clocks) or (self.is_reversed and paths.step)):
            raise TypeError(
                f"these margins move the ties of this {type(self.source).__name__} onto curves, or "
                "its grid onto several, so it has no likelihood; that needs its own margins, or "
                "one change of time for all names"
            )

    def log_likelihood(self, paths: Paths, *, parts_ties: bool = False) -> FloatArray:
        """With `parts_ties`, equal times get their density even under a chain that cannot tie."""
        source = self.source
        if not self.is_identity:
            self._require_one_clock(paths)
        if paths.step is not None:
            if (factor := 1.0 if self.is_identity else self.map.factor) is not None:
                return source._log_likelihood(paths if factor == 1 else paths.divided(factor))
            return source._log_likelihood(
                paths.on_clock(lambda x: self.map.backward(x).clip(0, 1e300))
            )
        own = self.on_source(paths)
        if self.is_identity and own.may_tie and np.array_equal(own.times, paths.times):
            # These remember their events from one model to the next.
            own = paths
        result = source_likelihood(source, own, parts_ties=parts_ties)
        if self.is_identity:
            is_early = paths.observed & (paths.times < source._working_margins.earliest)
            return np.where(is_early.any(axis=1), -np.inf, result)
        return self._with_jacobian(result, paths, own)

    def _with_jacobian(self, logs: FloatArray, paths: Paths, own: Paths) -> FloatArray:
        are_first, working = (
            own.on_lines(self.source._tie_scales).are_first,
            self.source._working_margins,
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            if not self.is_reversed:
                # The survival functions agree, and so cancel.
                ratios = self.margins.hazards(paths.times) / working.hazards(own.times)
                ratios = np.where(are_first, ratios, 1)
                if ratios.min(initial=1) > 1e-300 and ratios.max(initial=1) < 1e300:
                    return logs + _elementwise.log(ratios) @ np.ones(paths.dim)
            densities = self.margins.log_densities(paths.times)
            is_outside = (paths.observed & (densities == -np.inf)).any(axis=1) | (logs == -np.inf)
            gains = np.where(are_first, densities - working.log_densities(own.times), 0)
            return np.where(is_outside, -np.inf, logs + gains @ np.ones(paths.dim))

    # Measures of dependence.

    def ranked_by(self, i: int, j: int) -> Hooks:
        """Return the source, if it settles the rank correlations of a pair."""
        if not self.is_identity and self.margins.take(np.array([i, j])).first_with_atom is not None:
            raise NoExactMethodError("a margin has an atom, so the copula does not settle this")
        return self.source

    def tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        lower, upper = self.ranked_by(i, j)._tail_dependence(i, j)
        return (upper, lower) if self.is_reversed else (lower, upper)

    def pearson_correlation(self, i: int, j: int) -> float | None:
        is_linear = self.is_identity or self.map.factors is not None
        return self.source._pearson_correlation(i, j) if is_linear else None

    def tie_probability(self, indices: IndexArray) -> float:
        source = self.source
        if self.is_identity:
            return source._tie_probability(indices)
        own = self.margins.take(indices)
        if all(margin.has_atom for margin in own):
            raise NoExactMethodError("every margin has an atom, so the copula does not settle this")
        # A name without atoms meets the few values of a discrete one with probability 0.
        if not source._may_tie or any(margin._is_discrete for margin in own):
            return 0.0
        if not np.ptp(self.map.clocks[indices]):
            return source._tie_probability(indices)
        # Only a model with a formula for its ties is known to have no mass on other curves.
        source._tie_probability(indices)
        part = MarginMap(source._working_margins.take(indices), own, self.is_reversed)
        times = part.forward(part.probes() * (scales := source._tie_scales[indices]) / scales[0])
        if np.isclose(times, times[:, :1], 1e-9, 0).all(axis=1).any(where=times[:, 0] < np.inf):
            raise NoExactMethodError("unequal margins keep only some of the ties of the copula")
        return 0.0
