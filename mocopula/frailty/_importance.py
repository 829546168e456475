"""The jumps of a frailty's factors, as the sources of shocks that importance sampling aims."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mocopula._default_sets.trees.factors import KILLING
from mocopula._engines.aimed_shocks import HIGHEST_RANK, AimedShocks, ShockSource, bands
from mocopula._engines.importance import require_finite
from mocopula._engines.victims import Shocks
from mocopula._numerics.arrays import FloatArray, IndexArray, equal_rows
from mocopula.bernstein._mixing import JumpClasses
from mocopula.core._margins.sequence import Margins
from mocopula.frailty._component import FactorComponent

#: Within a stretch of time, the weight at risk falls to about this share.
_FALL = 0.6


def _stretches(
    readings: FloatArray, weights: FloatArray, start: float, stop: float
) -> Iterator[tuple[float, float]]:
    """Yield the starts and the stops of a band's stretches, on the clock."""
    order = np.argsort(readings)
    at_risk, ends = np.cumsum(weights[order][::-1])[::-1], np.minimum(readings[order], stop)
    while start < stop:
        first = at_risk[np.searchsorted(ends, start, "right")]
        yield start, (start := float(ends[np.count_nonzero(at_risk >= _FALL * first) - 1]))


def _draw(
    component: FactorComponent,
    readings: FloatArray,
    weights: FloatArray,
    stretches: list[tuple[float, float, JumpClasses]],
    classes: IndexArray,
    places: FloatArray,
    rng: np.random.Generator,
) -> Shocks:
    process, (at, jumps, starts) = component.process, np.empty((3, len(classes)))
    offsets = np.cumsum([0, *(len(own.shares) for *_, own in stretches)])
    owners = np.searchsorted(offsets, classes, "right") - 1
    for rows in equal_rows(owners[:, None]):
        start, stop, own = stretches[owners[rows[0]]]
        weight = weights[readings > start].sum()
        low, high = process._exponent(np.array([start, stop]), np.array(weight))
        at[rows] = process._reading_at(low + places[rows] * (high - low), weight).clip(start, stop)
        jumps[rows] = own.draw(classes[rows] - offsets[owners[rows[0]]], at[rows], rng)
        starts[rows] = start
    times = component.clock._inverse_cumulative_hazard(at)
    cum_hazards = jumps.clip(1e-150, KILLING)[:, None] * weights
    return Shocks(
        cum_hazards * (readings > starts[:, None]),
        readings >= at[:, None],
        lambda rows, columns, thresholds: times[rows],
    )


def shock_sources(component: FactorComponent, x: FloatArray, rank: int) -> Iterator[ShockSource]:
    """Yield the jumps that hit a name at risk at the start of their stretch, by time and size."""
    process, clock = component.process, component.clock._cumulative_hazard
    ends = clock(np.maximum(x[component.names], 0))
    for band in bands(x, rank):
        low, high = np.minimum(clock(np.array(band)), ends.max()).tolist()
        if not low < high:
            continue
        places = np.flatnonzero(ends > low)
        readings, weights, stretches, means = ends[places], component.weights[places], [], []
        for start, stop in _stretches(readings, weights, low, high):
            own = weights[readings > start]
            classes = process._lethal_classes(own.sum(), own.min())
            stretches.append((start, stop, classes))
            gain = process._gain(np.array(start), np.array(stop), np.array(own.sum()))
            means.append(gain * classes.shares)
        draw = partial(_draw, component, readings, weights, stretches)
        yield ShockSource(component.names[places], np.concatenate(means), draw, must_hit=True)


def aimed_jumps(
    shared: list[FactorComponent], own: Margins, x: FloatArray, rank: int, *, has_chain: bool
) -> AimedShocks | None:
    """Return the sampler, unless the chain of the number of failures serves better.

    That chain is quicker, but aims at the latest bound, which wastes draws if most lie far below.
    """
    if has_chain and (rank > HIGHEST_RANK or min(np.sort(x)[-rank], x.mean()) >= x.max() / 3):
        return None
    require_finite(x.max())
    sources = [source for each in shared for source in shock_sources(each, x, rank)]
    return AimedShocks(sources, own, x, rank)
