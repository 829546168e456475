"""The subordinators of a frailty model, as the sampler of failed sets takes them."""

import math

import numpy as np

from mocopula._default_sets.sampling.jumps import (
    Certain,
    FixedJumps,
    JumpSampler,
    PowerJumps,
    Subordinator,
)
from mocopula._numerics.arrays import FloatArray
from mocopula.bernstein import Poisson
from mocopula.bernstein._base import Term
from mocopula.frailty._component import FactorComponent

#: A sum of weights loses the digits of those that are so much smaller.
_WIDEST = 1e6


def _law_of(term: Term) -> FixedJumps | PowerJumps | None:
    if isinstance(term.function, Poisson):
        return FixedJumps(term.weight, term.function.jump * term.scale)
    power = term.tempered_power()
    return PowerJumps(*power) if power and not 0 < power.rate < 1e-100 else None


def jump_sampler(components: list[FactorComponent], x: FloatArray) -> JumpSampler | None:
    """Return a sampler of the names with X ≤ x, if every law of jumps has a closed form."""
    subordinators: list[Subordinator] = [Certain(np.flatnonzero(x == np.inf))]
    x = np.where(x == np.inf, 0, x)
    for each in components:
        parts = each.process.psi._parts()
        if each.is_sato or (not each.drift and each.weights[-1] > _WIDEST * each.weights[0]):
            return None
        fixed = [FixedJumps(parts.drift, 0), FixedJumps(parts.killing, math.inf)]
        times = each.clock._cumulative_hazard(np.maximum(x[each.names], 0))
        for law in [*(own for own in fixed if own.rate), *map(_law_of, parts.terms)]:
            if law is None:
                return None
            subordinators.append(Subordinator(law, each.names, each.weights, times))
    return JumpSampler(subordinators, len(x))
