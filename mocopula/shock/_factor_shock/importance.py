"""The events of a `FactorShock`, as the sources of shocks that importance sampling aims."""

from functools import partial

import numpy as np

from mocopula._default_sets.trees.factors import KILLING
from mocopula._engines.aimed_shocks import Shocks, ShockSource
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


def shock_source(factor: DelayedFactor, x: FloatArray) -> ShockSource:
    """Return a factor's events by time, with finer classes where their effect fades."""
    names = np.flatnonzero(factor.depths.any(axis=0))
    factor, x = factor.take(names), np.maximum(x[names], 0)
    last = x.max(initial=0)
    marks = [factor.starts, last * np.arange(8) / 8, last * (1 - 2.0 ** -np.arange(4, 9))]
    edges = np.unique(np.concatenate([*marks, np.sort(x)[:: -1 - len(x) // 12]]).clip(0, last))
    counts = factor.intensity._cumulative_hazard(edges)
    draw = partial(_draw, factor, x, edges)
    return ShockSource(names, gained(counts[:-1], counts[1:]), draw, must_hit=False)
