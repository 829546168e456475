"""Frailty models at one time as trees of factors: the values of their subordinators."""

from functools import partial

import numpy as np

from mocopula._default_sets.trees.factors import Factor, PositiveFactor, Shock
from mocopula._numerics.arrays import FloatArray
from mocopula.bernstein._base import Term
from mocopula.frailty._component import FactorComponent
from mocopula.frailty._factors.single_factor import log_increment

#: An increment is drawn jump by jump, which pays only for a few.
_MOST_JUMPS = 3


def _increments(term: Term, duration: float, n: int, rng: np.random.Generator) -> FloatArray:
    return term.scale * term.function._increments_over(np.full(n, term.weight * duration), rng)


def factors_of(component: FactorComponent, time: float) -> list[Factor]:
    """Return a factor for each term of a shared component, and one for its killing."""
    parts, order = component.process.psi._parts(), np.argsort(component.names)
    reading = min(float(component.clock.cumulative_hazard(time)), 1e100)
    names, slopes, duration = component.names[order], component.weights[order], reading
    if reading <= 1e-200:
        return []
    if component.is_sato:
        slopes, duration = np.minimum(slopes * reading, 1e100), 1.0
    factors: list[Factor] = []
    for term in parts.terms:
        law = log_increment(term, duration)
        is_drawn = law is None and term.weight * duration < _MOST_JUMPS
        sampler = partial(_increments, term, duration) if is_drawn else None
        factors.append(PositiveFactor(names, slopes, law, sampler))
    if parts.killing:
        factors.append(Shock.on(names, np.full(len(names), parts.killing * reading)))
    return factors
