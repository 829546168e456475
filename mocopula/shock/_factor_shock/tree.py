"""A `FactorShock` at one time as a tree: each factor is the summed effect of its events."""

import numpy as np

from mocopula._default_sets.factor_means import FactorLaw
from mocopula._default_sets.frailty_laws import poisson_law
from mocopula._default_sets.trees.factors import Factor, PositiveFactor
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.quadrature import gauss_rule, nested_rules
from mocopula.shock._factor_shock.delayed_factor import DelayedFactor

_NODES, _MOST_EVENTS = 48, 100


def _compound_law(jumps: FloatArray, means: FloatArray) -> FactorLaw:
    """Return the law of a sum with a Poisson number of each jump, as two Gaussian rules."""
    counts = poisson_law(float(means.sum()), 1.0)
    one = gauss_rule(jumps, means / means.sum(), _NODES)
    values, chances, parts = np.zeros(1), np.ones(1), []
    for number, mass in enumerate(counts.atom_masses[1:], 1):
        # One event is always kept, however early the time or rare the factor.
        if mass < 1e-30 and number > max(means.sum(), 1):
            break
        sums, products = values[:, None] + one[0], chances[:, None] * one[1]
        values, chances = gauss_rule(sums.ravel(), products.ravel(), _NODES)
        parts.append((values, mass * chances))
    points, masses = map(np.concatenate, zip(*parts, strict=True))
    fine, coarse = (gauss_rule(points, masses, size) for size in (_NODES, _NODES // 2))
    none = counts.atom_masses[:1]
    return FactorLaw(
        atoms=np.append(-np.inf, np.log(np.append(fine[0], coarse[0]).clip(1e-300))),
        atom_masses=np.concatenate([none, fine[1], 0 * coarse[1]]),
        coarse_masses=np.concatenate([none, 0 * fine[1], coarse[1]]),
    )


def _delayed_law(factor: DelayedFactor, rate: float, time: float) -> FactorLaw:
    """Return the law of the events' summed shares of their full effect."""
    intensity = factor.intensity
    shares = np.append(2.0 ** np.arange(-30, 0), 1 - np.arange(8) / 16)
    marks = np.concatenate([time * shares, time - np.arange(1, 40) / rate, intensity._knots])
    edges = np.unique(intensity._cumulative_hazard(np.append(0, marks.clip(0, time))))
    counts, rules = nested_rules(edges)
    lags = time - intensity._inverse_cumulative_hazard(counts).clip(0, time)
    return _compound_law(-np.expm1(-rate * lags), rules[0])


def factors_of(factor: DelayedFactor, time: float) -> list[Factor] | None:
    """Return one factor for each period, unless names respond to its events at different rates."""
    ends = np.minimum(np.append(0, factor.stops), time)
    counts = factor.intensity._cumulative_hazard(ends)
    if counts[-1] == np.inf:
        return None
    factors: list[Factor] = []
    for period, count in enumerate(np.diff(counts).tolist()):
        if not (count > 1e-200 and len(names := np.flatnonzero(factor.depths[period]))):
            continue
        delayed, rates = factor.delayed[period, names], factor.rates[period, names]
        if not delayed.any():
            law = poisson_law(count, 1.0)
        elif (
            delayed.all() and not np.ptp(rates) and factor.stops[0] >= time and count < _MOST_EVENTS
        ):
            law = _delayed_law(factor, rates[0], time)
        else:
            return None
        factors.append(PositiveFactor(names, np.minimum(factor.depths[period, names], 1e100), law))
    return factors
