"""Draws of a `FactorShock`, given a history.

Given the events, names are independent. The events before the latest known time are a thinned
Poisson process, together with those that caused the failures. Later ones are as they always were.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, batches, product
from mocopula._numerics.densities import Density
from mocopula.core._checks import check_memory
from mocopula.core._conditioning.law import History
from mocopula.core._margins.sequence import Margins
from mocopula.shock._factor_shock.delayed_factor import DelayedFactor, Response
from mocopula.shock._factor_shock.events import EventSampler
from mocopula.shock._given import choose, leaders_and_ties, partitions

#: A factor, and draws of the times of its events.
Cause = tuple[int, Callable[[int, np.random.Generator], FloatArray]]


def _response(factor: DelayedFactor, times: FloatArray, bounds: FloatArray) -> Response:
    """Return what events add to each name by its bound."""
    respond = factor.response(times, np.broadcast_to(bounds, (len(times), len(bounds))))
    cum_hazards, rates = respond(np.arange(len(times)), np.zeros((len(times), 1)))
    return cum_hazards[:, 0], rates[:, 0]


def _faded_hits(
    factor: DelayedFactor, starts: FloatArray, levels: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Draw the hits of excitations that have some levels at their starts."""
    hits, rest = np.full(levels.shape, np.inf), rng.standard_exponential(levels.shape)
    for start, stop, rates in zip(factor.starts, factor.stops, factor.rates, strict=True):
        begins = np.maximum(starts, start)
        decays = product(rates, np.maximum(stop - begins, 0))
        gains = levels / rates * -np.expm1(-decays)
        with np.errstate(divide="ignore", invalid="ignore"):
            times = begins - np.log1p(-rest * rates / levels) / rates
        np.copyto(hits, times, where=(rest < gains) & (hits == np.inf))
        rest, levels = np.maximum(rest - gains, 0), levels * np.exp(-decays)
    return hits


def _hits(
    factor: DelayedFactor, times: FloatArray, bounds: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Draw the times at which events hit names, which they are known to spare up to bounds."""
    starts = np.maximum(times[:, None], bounds)
    periods = factor.period_of(times)
    levels = product(factor.delayed[periods], factor.rates[periods])
    hits = _faded_hits(factor, starts, levels * factor.fading(times[:, None], starts)[1], rng)
    is_sudden = rng.standard_exponential(hits.shape) < factor.at_once[periods]
    return np.where(is_sudden & (starts > bounds), starts, hits)


class GivenEvents:
    """The sampler. `blocks` are the model's densities of the sets of failure times."""

    def __init__(
        self,
        events: EventSampler,
        blocks: Callable[[FloatArray, IndexArray, BoolArray], FloatArray],
        history: History,
    ) -> None:
        self._factors, self._own, names = events.factors, events.own, history.names
        self._leaders, self._ties = leaders_and_ties(history)
        # A name that is censored at the time of a failure has outlived it.
        self._x = np.maximum(history.times, 0) * np.where(history.observed, 1, 1 + 2.0**-49)
        self._blocks = np.ones(1)
        if len(self._leaders):
            self._blocks = blocks(self._x[None], self._leaders, self._ties)[0]
        self._bounds, self._present = self._x[names], self._x.max()
        self._wanted = EventSampler(
            [each.take(names) for each in self._factors], self._own.take(names)
        )
        self._causes = cache(self._causes_of)
        self._counts = [f.intensity._cumulative_hazard(self._x.max()) for f in self._factors]
        check_memory("the events of this history", int(min(sum(self._counts), 1e18)) * 1000, "")

    def _delayed(self, factor: DelayedFactor, failed: IndexArray) -> Density:
        """Return the law of the number of events before one that fails these names later."""

        def log_density(counts: FloatArray) -> FloatArray:
            times = factor.intensity._inverse_cumulative_hazard(counts).clip(max=latest)
            cum_hazards, rates = _response(factor, times, self._x)
            with np.errstate(divide="ignore"):
                return np.log(rates[:, failed]).sum(axis=1) - cum_hazards.sum(axis=1)

        latest = self._x[failed].min()
        cuts = np.concatenate([self._x, factor.starts, factor.intensity._knots]).clip(0, latest)
        return Density(log_density, np.unique(factor.intensity._cumulative_hazard(cuts)))

    def _causes_of(self, block: int) -> tuple[FloatArray, list[Cause | None]]:
        """Return what can have caused just a block of the failure times, with its weight."""
        places = np.flatnonzero(block >> np.arange(len(self._leaders)) & 1)
        failed, is_single, x = (
            self._leaders[places],
            self._ties[places].sum(axis=1) == 0,
            self._x[None],
        )
        alone = self._own.hazards(x) + sum(factor.initial(x)[1] for factor in self._factors)
        weights = [alone[0, failed[0]] * (len(failed) == 1 and is_single[0])]
        causes: list[Cause | None] = [None]
        for index, factor in enumerate(self._factors):
            is_delayed = factor.delayed[:, failed].any(axis=0).all() and is_single.all()
            if is_delayed and factor.intensity._cumulative_hazard(x[0, failed].min()) > 0:
                weights.append(np.exp((law := self._delayed(factor, failed)).log_mass))
                causes.append((index, partial(_event_times, factor, law)))
            # The event may have failed the earliest of the block at once.
            first = int(x[0, failed].argmin())
            name, others = failed[first], np.arange(len(failed)) != first
            rate, cum_hazards, rates = factor.sudden(x, name)
            tied = factor.at_once[factor.period_of(x[0, name]), self._ties[places[first]]]
            rate = (
                rate[0] * (-np.expm1(-tied)).prod() * (rates[0, failed] * is_single)[others].prod()
            )
            weights.append(rate * np.exp(-cum_hazards[0, x[0] != x[0, name]].sum()))
            causes.append((index, partial(_at, x[0, name])))
        return np.array(weights), causes

    def _strike(
        self,
        index: int,
        rows: IndexArray,
        times: FloatArray,
        out: FloatArray,
        rng: np.random.Generator,
    ) -> None:
        for part in batches(len(rows), 1 << 17, out.shape[1]):
            hits = _hits(self._wanted.factors[index], times[part], self._bounds, rng)
            np.minimum.at(out, rows[part], hits)

    def __call__(self, out: FloatArray, rng: np.random.Generator) -> None:
        own: Margins = self._wanted.own
        out[:] = own.times(own.cum_hazards(self._bounds) + rng.standard_exponential(out.shape))
        for factor in self._wanted.factors:
            if factor.excitation.any():
                levels = np.broadcast_to(factor.initial(self._bounds)[1], out.shape)
                levels = np.where(
                    self._bounds > 0, levels, factor.excitation * (factor.rates[0] < np.inf)
                )
                np.minimum(out, _faded_hits(factor, self._bounds, levels, rng), out=out)
        for index, (factor, count) in enumerate(zip(self._factors, self._counts, strict=True)):
            for part in batches(len(out), 1 << 19, int(1 + count * len(self._x))):
                rows = np.arange(part.start, part.stop)
                rows = np.repeat(rows, rng.poisson(count, len(rows)))
                times = factor.intensity._inverse_cumulative_hazard(count * rng.random(len(rows)))
                kept = _response(factor, times, self._x)[0].sum(1) < rng.standard_exponential(
                    len(rows)
                )
                self._strike(index, rows[kept], times[kept], out, rng)
        for block, rows in partitions(self._blocks, len(out), rng):
            weights, causes = self._causes(block)
            chosen = choose(weights, len(rows), rng)
            for place in np.unique(chosen).tolist():
                if (cause := causes[place]) is not None:
                    own_rows = rows[chosen == place]
                    self._strike(cause[0], own_rows, cause[1](len(own_rows), rng), out, rng)
        self._wanted.strike(out, rng, (self._present, np.inf), out[:, :0])


def _event_times(
    factor: DelayedFactor, law: Density, n: int, rng: np.random.Generator
) -> FloatArray:
    return factor.intensity._inverse_cumulative_hazard(law.quantiles(rng.random(n)))


def _at(time: float, n: int, rng: np.random.Generator) -> FloatArray:
    return np.full(n, time)
