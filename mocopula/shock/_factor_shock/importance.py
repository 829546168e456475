"""The events of a `FactorShock`, as the sources of shocks that importance sampling aims."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mocopula._default_sets.trees.factors import KILLING
from mocopula._engines.aimed_shocks import ShockSource, bands
from mocopula._engines.victims import Shocks
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.core._margins.derived import gained
from mocopula.shock._factor_shock.delayed_factor import DelayedFactor
from mocopula.shock._hit_kernel import reactions


def _draw(
    factor: DelayedFactor,
    x: FloatArray,
    edges: FloatArray,
    classes: IndexArray,
    places: FloatArray,
    rng: np.random.Generator,
) -> Shocks:
    counts = factor.intensity._cumulative_hazard(edges)
    levels = counts[classes] + places * np.diff(counts)[classes]
    times = factor.intensity._inverse_cumulative_hazard(levels)
    times = times.clip(np.nextafter(edges[classes], np.inf), edges[classes + 1])

    def hits(rows: IndexArray, names: IndexArray, thresholds: FloatArray) -> FloatArray:
        periods, names = factor.period_of(times[rows]), np.ascontiguousarray(names)
        own = reactions(
            factor.rates, factor.stops, factor.depths, periods, names, times[rows], thresholds
        )
        return np.minimum(own, x[names])

    effects = np.minimum(factor.effects(times, x), KILLING)
    return Shocks(effects, np.ones(effects.shape, dtype=bool), hits)


def shock_sources(factor: DelayedFactor, x: FloatArray, rank: int) -> Iterator[ShockSource]:
    """Yield a factor's events by time, with finer classes where their effect fades."""
    for start, stop in bands(x, rank):
        if not len(names := np.flatnonzero(factor.depths.any(axis=0) & (x > start))):
            continue
        own, bounds = factor.take(names), x[names]
        last = min(bounds.max(), stop)
        marks = [own.starts, last * np.arange(9) / 8, last * (1 - 2.0 ** -np.arange(4, 9))]
        marks.append(np.sort(bounds)[:: -1 - len(names) // 12])
        edges = np.unique(np.concatenate(marks).clip(start, last))
        counts = own.intensity._cumulative_hazard(edges)
        draw = partial(_draw, own, bounds, edges)
        yield ShockSource(names, gained(counts[:-1], counts[1:]), draw, must_hit=False)
