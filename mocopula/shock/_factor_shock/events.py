"""Draws of a `FactorShock`, event by event."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core._margins.derived import gained
from mocopula.core._margins.sequence import Margins
from mocopula.shock._factor_shock.delayed_factor import DelayedFactor
from mocopula.shock._hit_kernel import deal_events, excite

# A name outlives this cumulative hazard with a chance below 1e-17.
_WIDEST = 40.0
# Later events are too rare to be worth a coordinate of a Sobol point.
_EVEN_EVENTS = 3


@dataclass(frozen=True, eq=False)
class _Source:
    """The events of one factor in one period."""

    factor: DelayedFactor
    period: int

    @cached_property
    def widths(self) -> FloatArray:
        """The highest cumulative hazard that an event can add to each name."""
        factor, period = self.factor, self.period
        later, _ = factor.fading(factor.stops[period], np.full(len(factor.excitation), np.inf))
        delayed = factor.delayed[period]
        stretch = np.maximum(np.where(delayed > 0, factor.rates[period], 0) * later, 1)
        return np.minimum(factor.at_once[period] + delayed * stretch, _WIDEST)

    def strike(
        self,
        out: FloatArray,
        rng: np.random.Generator,
        window: tuple[float, float],
        even: Iterator[FloatArray],
    ) -> None:
        """Lower `out` to the hits within a window. Events that would hit nobody are skipped."""
        factor, period = self.factor, self.period
        start, stop = max(window[0], factor.starts[period]), min(window[1], factor.stops[period])
        if start >= stop:
            return
        first, last = factor.intensity._cumulative_hazard(np.array([start, stop]))
        if factor.end <= stop:
            np.minimum(out, np.where(self.widths > 0, max(factor.end, start), np.inf), out=out)

        def exponentials(rows: IndexArray) -> FloatArray:
            given = next(even, None)
            return rng.standard_exponential(len(rows)) if given is None else given[rows]

        rows = np.arange(len(out))
        counts, times, totals = np.repeat([[first], [-np.inf], [self.widths.sum()]], len(out), 1)
        while len(rows):
            chances = -np.expm1(-totals)
            with np.errstate(divide="ignore", over="ignore"):
                counts = counts + exponentials(rows) / chances
            due = counts < last
            rows, counts, previous, chances = rows[due], counts[due], times[due], chances[due]
            times = np.clip(factor.intensity._inverse_cumulative_hazard(counts), start, stop)
            positions = -np.log1p(np.expm1(-exponentials(rows)) * chances)
            totals = deal_events(
                rows, times, previous, positions, self.widths, factor.depths[period],
                factor.rates, factor.stops, period, window[1], out, rng,
            )  # fmt: skip


@dataclass(frozen=True, eq=False)
class EventSampler:
    """A name fails at the earliest of its own lifetime and of the hits of all events."""

    factors: list[DelayedFactor]
    own: Margins

    @cached_property
    def _sources(self) -> list[_Source]:
        return [
            _Source(factor, int(period))
            for factor in self.factors
            for period in np.flatnonzero(factor.depths.any(axis=1))
        ]

    @property
    def coordinates(self) -> int:
        """How many coordinates of a Sobol point a draw takes."""
        return 2 * _EVEN_EVENTS * len(self._sources) + len(self.own)

    def _own_lifetimes(self, cum_hazards: FloatArray, start: float, horizon: float) -> None:
        if not start and horizon == math.inf:
            cum_hazards[:] = self.own.times(cum_hazards)
            return
        first, last = self.own.cum_hazards(np.repeat([[start], [horizon]], len(self.own), axis=1))
        due = np.flatnonzero(cum_hazards < gained(first, last))
        names = due % len(self.own)
        times = self.own.times_of_names(cum_hazards.flat[due] + first[names], names)
        cum_hazards.fill(np.inf)
        cum_hazards.flat[due] = np.clip(times, start, horizon)

    def draw(
        self,
        out: FloatArray,
        rng: np.random.Generator,
        horizon: float = math.inf,
        start: float = 0.0,
        even: FloatArray | None = None,
    ) -> None:
        """Fill `out` with the failures in a window. `even` holds exponentials to use first."""
        if even is None:
            fill_exponential(1.0, out, rng)
            even = out[:, :0]
        else:
            even, out[:] = even[:, : -len(self.own)], even[:, -len(self.own) :]
        self._own_lifetimes(out, start, horizon)
        for factor in self.factors:
            if factor.excitation.any():
                excite(factor.excitation, factor.rates, factor.stops, horizon, out, rng)
        self.strike(out, rng, (start, horizon), even)

    def strike(
        self,
        out: FloatArray,
        rng: np.random.Generator,
        window: tuple[float, float],
        even: FloatArray,
    ) -> None:
        """Lower `out` to the hits of the events within a window."""
        for index, source in enumerate(self._sources):
            source.strike(out, rng, window, iter(even.T[index :: len(self._sources)]))

    def draw_sobol(
        self, out: FloatArray, rng: np.random.Generator, horizon: float = math.inf
    ) -> None:
        """Fill `out` from a freshly scrambled Sobol sequence."""
        from scipy.stats.qmc import Sobol

        engine = Sobol(self.coordinates, bits=32, seed=rng)
        points = engine.random_base2((len(out) - 1).bit_length())[: len(out)]
        self.draw(out, rng, horizon, even=-np.log(points + 2.0**-33))

    def from_scores(self, scores: FloatArray) -> FloatArray:
        """Return the draws for normal scores. What the scores leave open is seeded by them."""
        out = np.empty((len(scores), len(self.own)))
        rng = np.random.default_rng(zlib.crc32(scores[:1].tobytes()))
        self.draw(out, rng, even=-log_ndtr(scores))
        return out


def excitation_paths(
    factor: DelayedFactor, times: FloatArray, out: FloatArray, rng: np.random.Generator
) -> None:
    """Add what a factor's events contribute to the intensities ``(n, len(times), dim)``."""
    state, before = np.tile(factor.excitation, (len(out), 1)), 0.0
    means = factor.intensity._cumulative_hazard(np.append(0, times))
    for step, time in enumerate(times):
        now, (first, last) = np.full(out.shape[2], time), means[step : step + 2]
        state *= factor.fading(before, now)[1] * (factor.rates[factor.period_of(time)] < np.inf)
        rows = np.repeat(np.arange(len(out)), rng.poisson(last - first, len(out)))
        counts = rng.uniform(first, last, len(rows))
        arrivals = np.clip(factor.intensity._inverse_cumulative_hazard(counts), before, time)
        respond = factor.response(arrivals, np.tile(now, (len(rows), 1)))
        np.add.at(state, rows, respond(np.arange(len(rows)), np.zeros((len(rows), 1)))[1][:, 0])
        out[:, step] += state
        before = time
