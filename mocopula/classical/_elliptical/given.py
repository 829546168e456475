"""Conditional laws of the Gaussian and the t copula.

Given the failures, the other names are shifted and scaled members of the same family. Survival
then truncates them. Names on few factors stay independent given those, under a new law.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from mocopula._default_sets._conditional import normal_sides
from mocopula._default_sets.factor_means import FactorLaw
from mocopula._default_sets.frailty_laws import log_gamma_density
from mocopula._default_sets.posterior import GridPosterior, OneFactorPosterior
from mocopula._numerics import _elementwise
from mocopula._numerics._random import add_normal_above
from mocopula._numerics.arrays import FloatArray, IndexArray, bits_of, time_between
from mocopula._numerics.work import Effort
from mocopula.classical._elliptical import conditional, truncated
from mocopula.classical._elliptical.factors import narrow_chances
from mocopula.core._checks import NoExactMethodError
from mocopula.core._conditioning.factors import GivenFactors, Sides
from mocopula.core._conditioning.law import ConditionalLaw, History, ThroughModel
from mocopula.core._hooks import Sampler
from mocopula.core._margins.draws import Scale

_NORMAL = FactorLaw(lambda z: -(z**2) / 2, np.r_[-200, -100, -60, -40:41:5, 60, 100, 200.0])
#: In conditional chances: about a second for a law.
_MOST_ON_GRID = 3e7
#: A score within this of a name's only value counts as equal to it.
_TIED = 1e-12


@dataclass(frozen=True, eq=False)
class _Rest:
    """The wanted names and then the other survivors, as a copula's scores, scaled and shifted."""

    whole: Any
    copula: Any
    centres: FloatArray
    spreads: FloatArray
    is_possible: bool

    @classmethod
    def of(cls, whole: Any, history: History, names: IndexArray) -> "_Rest":
        failed = np.flatnonzero(history.observed)
        if not len(failed):
            return cls(
                whole, whole._marginal(names), np.zeros(len(names)), np.ones(len(names)), True
            )
        x = history.times[failed]
        noise, deviations = conditional.innovations(
            whole._structure.take(failed), whole._scores(x[None])
        )
        is_new = deviations > 0
        copula, centres, spreads = whole._given_values(failed[is_new], names, x[None, is_new])
        return cls(
            whole, copula, centres[0], spreads[0], bool((abs(noise[0, ~is_new]) < 1e-7).all())
        )

    def gaps(self, x: FloatArray, places: Any) -> FloatArray:
        """Return the copula's scores at the source's times."""
        gaps = self.whole._quantiles(np.maximum(x, 0)) - self.centres[places]
        spreads = self.spreads[places]
        return np.where(spreads > _TIED, gaps / spreads, np.where(gaps > -_TIED, np.inf, -np.inf))

    def times(self, gaps: FloatArray, places: Any) -> FloatArray:
        spreads = self.spreads[places]
        scores = self.centres[places] + np.where(spreads > _TIED, gaps, 0) * spreads
        return np.asarray(-self.whole._log_tail(scores))

    def on_scores(self, draw: Sampler, count: int) -> tuple[Sampler, Scale]:
        """Return draws of the source's scores of the first names, from those of the copula's."""

        def shifted(out: FloatArray, rng: np.random.Generator) -> None:
            wide = out if count == len(self.centres) else np.empty((len(out), len(self.centres)))
            draw(wide, rng)
            np.multiply(wide[:, :count], self.spreads[:count], out=out)
            out += self.centres[:count]

        return shifted, self.whole._own_scale("auto").scale


class _Elliptical(ConditionalLaw):
    """What the three laws share. None needs the source's likelihood, which may be slow."""

    rest: _Rest

    @cached_property
    def atoms(self) -> FloatArray:
        places = np.arange(self.dim)
        times = self.rest.times(np.zeros(self.dim), places)
        return np.where(self.rest.spreads[places] > _TIED, np.inf, times)[:, None]

    @cached_property
    def kinks(self) -> FloatArray:
        is_smooth = self.rest.whole._structure.residuals.all()
        return np.zeros((self.dim, 0)) if is_smooth else np.hstack([super().kinks, self.atoms])


class _GivenFailures(_Elliptical, ThroughModel):
    def __init__(self, history: History, rest: _Rest) -> None:
        self.rest, copula = rest, rest.copula
        super().__init__(
            history,
            copula,
            lambda x, places: -copula._log_tail(rest.gaps(x, places)),
            lambda x, places: rest.times(copula._quantiles(x), places),
        )

    @property
    def is_possible(self) -> bool:
        return self.rest.is_possible

    def sampler(self) -> tuple[Sampler, Scale]:
        return self.rest.on_scores(self.model._draw, self.dim)


class _OnFactors(_Elliptical, GivenFactors):
    """A node holds the factors and then, for the t law, the scale that multiplies the bounds."""

    def __init__(self, history: History, rest: _Rest, bounds: FloatArray) -> None:
        super().__init__(history)
        self.rest, self._factors, self._gaps = rest, rest.copula._factors, bounds
        self._shape = rest.copula._shape.get("df", 0) / 2
        self._known = np.flatnonzero(bounds > -np.inf)
        if self._factors.count == 1 and not self._shape:
            self.posterior = OneFactorPosterior(_NORMAL, self._log_survival)
            return
        ranges, steps = self._factors.ranges, self._factors.steps
        if self._shape:
            ranges = np.vstack([ranges, rest.copula._scale_range(bounds)[0]])
            steps = np.append(steps, min(0.2, 0.4 / np.sqrt(self._shape)))
        self.posterior = GridPosterior(self._log_density, ranges, steps, self._nodes)

    @property
    def is_possible(self) -> bool:
        return self.rest.is_possible and self.posterior.is_possible

    def _nodes(self, points: FloatArray) -> FloatArray:
        if not self._shape:
            return points
        return np.column_stack([points[:, :-1], np.exp(points[:, -1].clip(-1400, 100) / 2)])

    def _log_density(self, points: FloatArray) -> FloatArray:
        logs = -(points[:, : self._factors.count] ** 2).sum(axis=1) / 2
        logs += log_gamma_density(self._shape, points[:, -1]) if self._shape else 0
        return logs + self._log_survival(self._nodes(points))

    def _chances(self, gaps: FloatArray, places: IndexArray, nodes: FloatArray) -> FloatArray:
        scales, loadings, nudges = (each.take(places, axis=-1) for each in self._factors.terms)
        rows = np.ascontiguousarray(nodes).reshape(len(nodes), -1)
        return normal_sides(gaps, scales, loadings, nudges, rows)

    def _noise_at(self, gaps: FloatArray, places: IndexArray, nodes: FloatArray) -> FloatArray:
        """Return the value of each name's own noise at which it reaches its gap."""
        rows, (scales, loadings, nudges) = nodes.reshape(len(nodes), -1), self._factors.terms
        centres = rows[:, : len(loadings)] @ loadings[:, places]
        with np.errstate(over="ignore"):
            scaled = gaps * rows[:, -1:] if self._shape else gaps
            return (scaled - centres) * scales[places] + nudges[places]

    def _log_survival(self, nodes: FloatArray) -> FloatArray:
        if not len(nodes):
            return np.zeros(0)
        gaps = self._gaps[self._known]
        chances = self._chances(gaps, self._known, nodes)[1]
        logs = _elementwise.log(np.maximum(chances, 1e-250)).sum(axis=1)
        if len(far := np.flatnonzero(chances.min(axis=1) < 1e-250)):
            logs[far] = log_ndtr(-self._noise_at(gaps, self._known, nodes[far])).sum(axis=1)
        return np.where(logs > -1e100, logs, -np.inf)

    def _between(self, starts: FloatArray, stops: FloatArray, places: IndexArray) -> Sides:
        low, high = self.rest.gaps(starts, places), self.rest.gaps(stops, places)
        scales, loadings, _ = self._factors.terms
        widths = time_between(low, high) * scales[places]
        narrow = np.flatnonzero((widths < 1e-3) & np.isfinite(high))

        def at(nodes: FloatArray) -> FloatArray:
            before, sides = (self._chances(gaps, places, nodes) for gaps in (low, high))
            sides[0] = np.where(sides[0] < 0.5, sides[0] - before[0], before[1] - sides[1])
            if len(narrow):
                ends = self._noise_at(high[narrow], places[narrow], nodes)
                own = widths[narrow] * (nodes[:, -1:] if self._shape else 1)
                sides[0][:, narrow] = narrow_chances(ends, own)
            # Where a start is all but out of reach, the node has no weight.
            return np.minimum(np.maximum(sides, 0) / np.maximum(before[1], 1e-290), 1)

        steep = np.abs(loadings[0, places]) * scales[places] > 20
        centres = np.array([low, high])[:, steep] / loadings[0, places[steep]]
        reach = np.maximum(8 / scales[places[steep]], 1e-14)
        return Sides(at, np.concatenate([centres - reach, centres + reach], axis=None))

    def _times_given(self, nodes: FloatArray, cum_hazards: FloatArray) -> FloatArray:
        places, (scales, loadings, _) = np.arange(self.dim), self._factors.terms
        reached = log_ndtr(-self._noise_at(self._gaps[places], places, nodes).clip(max=1e3))
        noise = -ndtri_exp(reached - cum_hazards) / scales[places]
        return self.rest.times(nodes[:, None] * loadings[0, places] + noise, places)

    def sampler(self) -> tuple[Sampler, Scale]:
        structure, own = self.rest.copula._structure.reduced, slice(self.dim)
        centres, spreads = self.rest.centres[own], self.rest.spreads[own]
        loadings, deviations = (
            structure.loadings[own].T * spreads,
            structure.residuals[own] * spreads,
        )
        bounds, count = self._gaps[own] * spreads, self._factors.count

        def draw(out: FloatArray, rng: np.random.Generator) -> None:
            nodes = self.posterior.draw(len(out), rng).reshape(len(out), -1)
            (np.multiply if count == 1 else np.matmul)(nodes[:, :count], loadings, out=out)
            scales = 1 / nodes[:, -1] if self._shape else np.ones(len(out))
            add_normal_above(deviations, bounds, scales, centres, out, rng)

        return draw, self.rest.whole._own_scale("auto").scale


class _InOrthant(_Elliptical):
    """Any matrix: every probability is a ratio of the copula's boxes."""

    def __init__(self, history: History, rest: _Rest, bounds: FloatArray) -> None:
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
        self.rest.copula._marginal(np.arange(self.dim))._require_few_names()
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


def conditional_law(whole: Any, history: History) -> ConditionalLaw:
    """Return the law under an elliptical copula, whose order no flip reverses."""
    names = np.append(history.names, np.setdiff1d(history.survivors, history.names))
    rest = _Rest.of(whole, history, names)
    bounds, copula = rest.gaps(history.times[names], slice(None)), rest.copula
    if len(names) == len(history.names) and (bounds == -np.inf).all():
        return _GivenFailures(history, rest)
    factors = copula._factors
    size = factors.count + copula._scale_scores
    is_quick = not factors.needs_panels and factors.is_smooth and copula._fits(_MOST_ON_GRID)
    if size == 1 or (size <= 3 and is_quick):
        return _OnFactors(history, rest, bounds)
    return _InOrthant(history, rest, bounds)
