"""One factor of a `FactorShock`: the cumulative hazard that its events add to each name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, batches, product, time_between
from mocopula._numerics.quadrature import integrate_each
from mocopula._pickles import stored
from mocopula.core._margins.base import ConstantHazard, Margin, PiecewiseHazard
from mocopula.core._margins.derived import gained

#: What events add to the names' cumulative hazards, and to their hazard rates.
Response = tuple[FloatArray, FloatArray]
#: Maps a response, as two arrays ``(..., columns)``, and its rows of bounds to ``(..., size)``.
OfEvent = Callable[[FloatArray, FloatArray, IndexArray], FloatArray]

# After so many mean response times, an event has had all its effect.
_SETTLED = 45.0
_BATCH_VALUES = 1 << 15


@stored
@dataclass(frozen=True, eq=False)
class DelayedFactor:
    """A factor's events, and each name's response. Arrays run over periods and then names."""

    intensity: Margin
    #: The end of each period. The last is infinite.
    stops: FloatArray
    #: -log(1 - impact).
    depths: FloatArray
    rates: FloatArray
    excitation: FloatArray

    def take(self, names: IndexArray) -> "DelayedFactor":
        depths, rates = self.depths.take(names, axis=1), self.rates.take(names, axis=1)
        return DelayedFactor(self.intensity, self.stops, depths, rates, self.excitation[names])

    @cached_property
    def starts(self) -> FloatArray:
        return np.append(0.0, self.stops[:-1])

    @cached_property
    def at_once(self) -> FloatArray:
        """The part of the depths that acts without delay."""
        return np.where((self.depths == np.inf) | (self.rates == np.inf), self.depths, 0.0)

    @cached_property
    def delayed(self) -> FloatArray:
        return np.where(self.at_once > 0, 0.0, self.depths)

    @cached_property
    def end(self) -> float:
        """The time by which infinitely many events have come."""
        return float(self.intensity._inverse_cumulative_hazard(np.array(np.inf)))

    def period_of(self, times: FloatArray) -> IndexArray:
        return np.searchsorted(self.stops, times)

    def fading(self, begins: FloatArray | float, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Follow an excitation of 1 from `begins` to `x`: return its integral, and what is left."""
        total, left = np.zeros(x.shape), np.ones(x.shape)
        for start, stop, rates in zip(self.starts, self.stops, self.rates, strict=True):
            decay = product(rates, time_between(np.maximum(begins, start), np.minimum(x, stop)))
            total -= left * np.expm1(-decay) / rates
            left *= np.exp(-decay)
        return total, left

    def initial(self, x: FloatArray) -> Response:
        """Return the response at `x` to the excitation at time 0."""
        if not self.excitation.any():
            return np.zeros(x.shape), np.zeros(x.shape)
        total, left = self.fading(0.0, x)
        return self.excitation * total, self.excitation * left * (self.rates[0] < np.inf)

    def response(self, stops: FloatArray, x: FloatArray) -> Callable[..., Response]:
        """Return the response at `x`, as a function of how long before `stops` an event comes."""
        period, reached = self.period_of(stops), x >= stops[:, None]
        at_once, depths = np.where(reached, [self.at_once[period], self.delayed[period]], 0.0)
        rates = np.where(depths > 0, self.rates[period], 1.0)
        total, left = self.fading(stops[:, None], x)
        parts = np.stack([at_once, depths, rates, depths * rates * total, depths * rates * left])

        def at(rows: IndexArray, leads: FloatArray) -> Response:
            # With the few names innermost, NumPy's loops would be too short.
            at_once, depths, rates, later, hazards = parts[:, rows].swapaxes(1, 2)[..., None]
            decay = np.multiply(-rates, leads, order="C")
            left = np.exp(decay)
            cum_hazards = at_once - depths * np.expm1(decay) + later * left
            return cum_hazards.transpose(1, 2, 0), (hazards * left).transpose(1, 2, 0)

        return at

    def effects(self, times: FloatArray, x: FloatArray) -> FloatArray:
        """Return what an event at each time adds to the names' cumulative hazards at one row."""
        periods, lags = self.period_of(times), x - times[:, None]
        if len(self.stops) == 1:
            shares = -np.expm1(-np.where(self.delayed[0] > 0, self.rates[0], 1) * lags.clip(0))
        else:
            rates = np.where(self.delayed > 0, self.rates, 1)[periods]
            shares = rates * self.fading(times[:, None], np.broadcast_to(x, lags.shape))[0]
        return np.where(lags >= 0, self.at_once[periods], 0) + self.delayed[periods] * shares

    @cached_property
    def _memory(self) -> FloatArray:
        """How long an event of each period takes to have all its effect within that period."""
        return _SETTLED / self.rates.min(axis=1, where=self.delayed > 0, initial=np.inf)

    def _over_lags(self, x: FloatArray, function: OfEvent, size: int) -> FloatArray:
        """With constant parameters and one bound, all times share one integral over the lag."""
        assert isinstance(self.intensity, ConstantHazard)
        lags, places = np.unique(np.minimum(x[:, 0], self._memory[0]), return_inverse=True)
        lags, respond = np.append(0, lags), self.response(np.ones(1), np.ones((1, 1)))

        def integrand(tasks: IndexArray, leads: FloatArray) -> FloatArray:
            return function(*respond(0 * tasks, leads), 0 * tasks)

        sums = np.cumsum(integrate_each(integrand, lags[:-1], lags[1:], size), axis=0)[places]
        settled = integrand(np.zeros(1, dtype=np.intp), np.full((1, 1), np.inf))[0]
        rest = product(np.maximum(x - self._memory[0], 0), settled)
        return product(self.intensity.rate, sums + rest)

    def _over_stretches(
        self, ends: FloatArray, x: FloatArray, rows: IndexArray, function: OfEvent, size: int
    ) -> FloatArray:
        """Integrate over stretches of time that hold no bound and no knot."""
        (starts, stops), intensity = ends, self.intensity
        respond, memory = self.response(stops, x), self._memory[self.period_of(stops)]
        first, last = intensity._cumulative_hazard(ends)
        # Next to the stop the variable is the lead, which keeps the digits of a fast response.
        # Before that it is the number of events, which hides a singular intensity.
        inside, is_open = np.nextafter(ends, ends[::-1])[..., None], (last + stops) == np.inf
        opening, closing = intensity._hazard(inside[..., 0]) + 1e-300
        is_mild = (opening / 2 < closing) & (closing / 2 < opening)
        near = np.where(is_open, 0, np.minimum((stops - starts) / (2 - is_mild), memory))
        middle = intensity._cumulative_hazard(stops - near)
        is_flat = (near == memory) | is_open

        def by_lead(tasks: IndexArray, leads: FloatArray) -> FloatArray:
            density = intensity._hazard(np.clip(stops[tasks, None] - leads, *inside[:, tasks]))
            return density[..., None] * function(*respond(tasks, leads), rows[tasks])

        def by_events(tasks: IndexArray, counts: FloatArray) -> FloatArray:
            times = np.clip(intensity._inverse_cumulative_hazard(counts), *inside[:, tasks])
            return function(*respond(tasks, stops[tasks, None] - times), rows[tasks])

        settled = function(*respond(np.arange(len(rows)), np.full((len(rows), 1), np.inf)), rows)
        total = product(np.where(is_flat, gained(first, middle), 0)[:, None], settled[:, 0])
        # With these the integrand is analytic, so the rule has twice the digits that it checks.
        slack = 1e-8 * isinstance(intensity, ConstantHazard | PiecewiseHazard)
        total += integrate_each(by_lead, 0 * near, near, size, x.shape[1], noise=slack)
        low, high = np.where(is_flat | is_mild, 0, [first, middle])
        # Times and counts are rounded, which shows in a short stretch.
        with np.errstate(invalid="ignore", divide="ignore"):
            noise = 1e-14 * np.fmax(stops / (stops - starts), high / (high - low))
        return total + integrate_each(by_events, low, high, size, x.shape[1], noise=noise)

    def over_events(
        self,
        x: FloatArray,
        function: OfEvent,
        size: int,
        *,
        reads_rows: bool = False,
        windows: FloatArray | None = None,
    ) -> FloatArray:
        """Return the mean sum of a function over the events, for rows of non-negative bounds.

        With `windows`, only the events between each row's start and stop count.
        """
        total = np.zeros((len(x), size))
        if not (self.depths.any() and len(x)):
            return total
        is_steady = len(self.stops) == 1 and isinstance(self.intensity, ConstantHazard)
        if is_steady and x.shape[1] == 1 and not reads_rows:
            return self._over_lags(x, function, size)
        knots = np.maximum(np.concatenate([self.starts, self.intensity._knots]), 0)
        cuts = np.hstack([x, np.broadcast_to(knots, (len(x), len(knots)))])
        cuts = np.sort(np.minimum(cuts, x.max(axis=1, keepdims=True)), axis=1)
        cuts = cuts if windows is None else cuts.clip(windows[:, :1], windows[:, 1:])
        counts = self.intensity._cumulative_hazard(cuts)
        has_events = (counts[:, 1:] > counts[:, :-1]) | (self.intensity._hazard(cuts[:, 1:]) > 0)
        rows, places = np.nonzero((cuts[:, 1:] > cuts[:, :-1]) & has_events)
        ends = np.stack([cuts[rows, places], cuts[rows, places + 1]])
        for part in batches(len(rows), _BATCH_VALUES, max(size, x.shape[1])):
            sums = self._over_stretches(ends[:, part], x[rows[part]], rows[part], function, size)
            np.add.at(total, rows[part], sums)
        return total

    def log_survival(self, x: FloatArray) -> FloatArray:
        """Return the log of the chance that this factor fails no name by its bound."""

        def strikes(cum_hazards: FloatArray, hazards: FloatArray, rows: IndexArray) -> FloatArray:
            return -np.expm1(-cum_hazards.sum(axis=-1, keepdims=True))

        return -self.over_events(x, strikes, 1)[:, 0] - self.initial(x)[0].sum(axis=1)

    def sudden(self, x: FloatArray, name: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the rate of events that fail a name at once at its bound, and their responses."""
        times = x[:, name]
        cum_hazards, hazards = self.response(times, x)(np.arange(len(x)), np.zeros((len(x), 1)))
        cum_hazards[:, 0, name] = 0
        chance = -np.expm1(-self.at_once[self.period_of(times), name])
        return product(self.intensity._hazard(times), chance), cum_hazards[:, 0], hazards[:, 0]

    def hazard(self, x: FloatArray) -> FloatArray:
        """Return the hazard rate that this factor gives to its only name."""

        def density(cum_hazards: FloatArray, hazards: FloatArray, rows: IndexArray) -> FloatArray:
            return hazards * np.exp(-cum_hazards)

        delayed = self.over_events(x, density, 1) + self.initial(x)[1]
        return delayed[:, 0] + self.sudden(x, 0)[0]
