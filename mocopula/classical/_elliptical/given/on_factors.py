"""Survivors on a few factors stay independent given those, whose law the history changes."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtri_exp

from mocopula._default_sets._conditional import normal_sides
from mocopula._default_sets.factor_means import FactorLaw
from mocopula._default_sets.frailty_laws import log_gamma_density
from mocopula._default_sets.posterior import GridPosterior, OneFactorPosterior
from mocopula._numerics import _elementwise
from mocopula._numerics._random import add_normal_above
from mocopula._numerics.arrays import FloatArray, IndexArray, time_between
from mocopula.classical._elliptical.factors import narrow_chances
from mocopula.classical._elliptical.given.failures import Elliptical, Rest
from mocopula.core._conditioning.factors import GivenFactors, Sides
from mocopula.core._conditioning.law import History
from mocopula.core._hooks import Sampler
from mocopula.core._margins.draws import Scale

_NORMAL = FactorLaw(lambda z: -(z**2) / 2, np.r_[-200, -100, -60, -40:41:5, 60, 100, 200.0])
#: Below this, a chance is taken in logarithms.
_TINY = 1e-250


def _mills(x: FloatArray) -> FloatArray:
    """Return the hazard rate of the normal law."""
    return np.asarray(np.sqrt(2 / np.pi) / erfcx(x / np.sqrt(2)))


@dataclass(frozen=True, eq=False)
class UnderFactors:
    """A node holds the factors and then, for the t law, the scale that multiplies the bounds."""

    #: As `normal_sides` takes them.
    terms: tuple[FloatArray, FloatArray, FloatArray]
    #: Half the degrees of freedom, and 0 for the Gaussian copula.
    shape: float

    def log_prior(self, points: FloatArray) -> FloatArray:
        """Return the log density of normal factors and then of the log of the squared scale."""
        if not self.shape:
            return -(points**2).sum(axis=1) / 2
        return log_gamma_density(self.shape, points[:, -1]) - (points[:, :-1] ** 2).sum(axis=1) / 2

    def with_scale(
        self, copula: Any, bounds: FloatArray, ranges: FloatArray, steps: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the ranges and the steps of some factors, with those of any scale."""
        if not self.shape:
            return ranges, steps
        step = min(0.2, 0.4 / np.sqrt(self.shape))
        return np.vstack([ranges, copula._scale_range(bounds)[0]]), np.append(steps, step)

    def nodes(self, points: FloatArray) -> FloatArray:
        if not self.shape:
            return points
        return np.column_stack([points[:, :-1], np.exp(points[:, -1].clip(-1400, 100) / 2)])

    def chances(self, gaps: FloatArray, places: IndexArray, nodes: FloatArray) -> FloatArray:
        scales, loadings, nudges = (each.take(places, axis=-1) for each in self.terms)
        rows = np.ascontiguousarray(nodes).reshape(len(nodes), -1)
        return normal_sides(gaps, scales, loadings, nudges, rows)

    def noise_at(self, gaps: FloatArray, places: IndexArray, nodes: FloatArray) -> FloatArray:
        """Return the value of each name's own noise at which it reaches its gap."""
        rows, (scales, loadings, nudges) = nodes.reshape(len(nodes), -1), self.terms
        centres = rows[:, : len(loadings)] @ loadings[:, places]
        with np.errstate(over="ignore"):
            scaled = gaps * rows[:, -1:] if self.shape else gaps
            return (scaled - centres) * scales[places] + nudges[places]

    def log_survival(self, gaps: FloatArray, places: IndexArray, nodes: FloatArray) -> FloatArray:
        if not len(nodes) or not len(places):
            return np.zeros(len(nodes))
        chances = self.chances(gaps, places, nodes)[1]
        logs = _elementwise.log(np.maximum(chances, _TINY)).sum(axis=1)
        if len(far := np.flatnonzero(chances.min(axis=1, initial=1) < _TINY)):
            logs[far] = log_ndtr(-self.noise_at(gaps, places, nodes[far])).sum(axis=1)
        return np.where(logs > -1e100, logs, -np.inf)

    def _log_beyond(self, gaps: FloatArray, places: IndexArray, nodes: FloatArray) -> FloatArray:
        return np.asarray(log_ndtr(-self.noise_at(gaps, places, nodes).clip(max=1e6)))

    def between(self, low: FloatArray, high: FloatArray, places: IndexArray) -> Sides:
        scales, loadings, _ = self.terms
        widths = time_between(low, high) * scales[places]
        narrow = np.flatnonzero((widths < 1e-3) & np.isfinite(high))

        def at(nodes: FloatArray) -> FloatArray:
            before, sides = (self.chances(gaps, places, nodes) for gaps in (low, high))
            sides[0] = np.where(sides[0] < 0.5, sides[0] - before[0], before[1] - sides[1])
            if len(narrow):
                ends = self.noise_at(high[narrow], places[narrow], nodes)
                own = widths[narrow] * (nodes[:, -1:] if self.shape else 1)
                sides[0][:, narrow] = narrow_chances(ends, own)
            sides = np.minimum(np.maximum(sides, 0) / np.maximum(before[1], _TINY), 1)
            if len(far := np.flatnonzero(before[1].min(axis=1) < _TINY)):
                first, last = (self._log_beyond(gaps, places, nodes[far]) for gaps in (low, high))
                gains = np.maximum(first - last, 0)
                # Far out, a narrow span gains its width times about the noise.
                own = widths * (nodes[far, -1:] if self.shape else 1)
                middles = self.noise_at(low, places, nodes[far]).clip(0, 1e6) + own.clip(0, 1) / 2
                gains = np.where(own < 1e-3, own * _mills(middles), gains)
                sides[:, far] = np.where(
                    before[1, far] < _TINY, [-np.expm1(-gains), np.exp(-gains)], sides[:, far]
                )
            return sides

        def densities(nodes: FloatArray) -> FloatArray:
            logs = -(self.noise_at(high, places, nodes).clip(-1e6, 1e6) ** 2) / 2
            logs -= self._log_beyond(low, places, nodes) + np.log(2 * np.pi) / 2
            return np.exp(logs.clip(max=50)) * scales[places] * (nodes[:, -1:] if self.shape else 1)

        steep = np.abs(loadings[0, places]) * scales[places] > 20
        centres = np.array([low, high])[:, steep] / loadings[0, places[steep]]
        reach = np.maximum(8 / scales[places[steep]], 1e-14)
        marks = np.concatenate([centres - reach, centres + reach], axis=None)
        return Sides(at, marks, None if self.terms[2].any() else densities)


class OnFactors(Elliptical, GivenFactors):
    """The law with a posterior over all factors at once."""

    def __init__(self, history: History, rest: Rest, bounds: FloatArray) -> None:
        super().__init__(history)
        self.rest, self._gaps, factors = rest, bounds, rest.copula._factors
        self._under = under = UnderFactors(factors.terms, rest.copula._shape.get("df", 0) / 2)
        known = np.flatnonzero(bounds > -np.inf)
        log_survival = partial(under.log_survival, bounds[known], known)
        if factors.count == 1 and not under.shape:
            self.posterior = OneFactorPosterior(_NORMAL, log_survival)
        else:
            self.posterior = GridPosterior(
                lambda points: under.log_prior(points) + log_survival(under.nodes(points)),
                *under.with_scale(rest.copula, bounds, factors.ranges, factors.steps),
                under.nodes,
            )

    @property
    def is_possible(self) -> bool:
        return self.rest.is_possible and self.posterior.is_possible

    def _between(self, starts: FloatArray, stops: FloatArray, places: IndexArray) -> Sides:
        low, high = self.rest.gaps(starts, places), self.rest.gaps(stops, places)
        return self._under.between(low, high, places)

    def _slopes(self, x: FloatArray) -> FloatArray:
        whole = self.rest.whole
        by_score = whole._by_cum_hazards(x, whole._quantiles(np.maximum(x, 0)))
        return np.asarray(by_score / self.rest.spreads[: self.dim])

    def _times_given(self, nodes: FloatArray, cum_hazards: FloatArray) -> FloatArray:
        places, (scales, loadings, _) = np.arange(self.dim), self._under.terms
        reached = log_ndtr(-self._under.noise_at(self._gaps[places], places, nodes).clip(max=1e3))
        noise = -ndtri_exp(reached - cum_hazards) / scales[places]
        return self.rest.times(nodes[:, None] * loadings[0, places] + noise, places)

    def sampler(self) -> tuple[Sampler, Scale]:
        structure, own = self.rest.copula._structure.reduced, slice(self.dim)
        centres, spreads = self.rest.centres[own], self.rest.spreads[own]
        loadings, deviations = (
            structure.loadings[own].T * spreads,
            structure.residuals[own] * spreads,
        )
        bounds, count = self._gaps[own] * spreads, len(loadings)

        def draw(out: FloatArray, rng: np.random.Generator) -> None:
            nodes = self.posterior.draw(len(out), rng).reshape(len(out), -1)
            (np.multiply if count == 1 else np.matmul)(nodes[:, :count], loadings, out=out)
            scales = 1 / nodes[:, -1] if self._under.shape else np.ones(len(out))
            add_normal_above(deviations, bounds, scales, centres, out, rng)

        return draw, self.rest.whole._own_scale("auto").scale
