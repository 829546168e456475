"""The jumps behind observed failures, under frailties with weights."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mocopula._default_sets.factor_means import frailty_cum_hazards
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, log_failure
from mocopula._numerics.densities import Density
from mocopula.bernstein import Poisson
from mocopula.bernstein._power import TemperedPower
from mocopula.frailty._component import FactorComponent
from mocopula.shock._given import Victims, choose

#: The logarithm of a rate of jumps, and the logarithm of a jump by its quantile.
Jumps = tuple[float, Callable[[FloatArray], FloatArray]]


def _log_chances(hit: FloatArray, spared: float, logs: FloatArray) -> FloatArray:
    """Return the log of the chance that jumps kill names of some weights, and spare a total."""
    with np.errstate(divide="ignore"):
        missed = frailty_cum_hazards(logs, np.log(np.array(spared)))
    return log_failure(logs[:, None] + np.log(hit)).sum(axis=1) - missed


def _of_power(power: TemperedPower, hit: FloatArray, spared: float) -> Jumps:
    slope, alpha, rate = power
    # Far out, the density of the logarithm falls exponentially, if slowly.
    steps = 2.0 ** np.arange(-1, 50)
    edges = np.concatenate([-steps[::-1], [0], steps]) - math.log(hit.max() + spared + rate)
    law = Density(lambda logs: _log_chances(hit, spared + rate, logs) - alpha * logs, edges)
    return law.log_mass + math.log(slope) - math.lgamma(1 - alpha), law.quantiles


def _jumps(component: FactorComponent, hit: FloatArray, spared: float) -> list[Jumps] | None:
    """Return a component's kinds of jumps that explain a failure, if their laws are known."""
    drift, killing, terms = component.process.psi._parts()
    kinds: list[Jumps] = []
    if drift and len(hit) == 1:
        kinds.append((math.log(drift * hit[0]), partial(np.full_like, fill_value=-np.inf)))
    if killing and not spared:
        kinds.append((math.log(killing), partial(np.full_like, fill_value=np.inf)))
    for term in terms:
        if isinstance(term.function, Poisson):
            size = math.log(term.function.jump * term.scale)
            log_rate = math.log(term.weight) + _log_chances(hit, spared, np.array([size]))[0]
            kinds.append((log_rate, partial(np.full_like, fill_value=size)))
        elif (power := term.tempered_power()) is not None:
            kinds.append(_of_power(power, hit, spared))
        else:
            return None
    return kinds


def weighted_victims(
    components: list[FactorComponent],
    dim: int,
    failed: IndexArray,
    spared: IndexArray,
    unseen: IndexArray,
) -> Victims | None:
    """Return the victims of the jump that failed some names, under clocks that run evenly."""
    log_rates, causes = [], []
    for component in components:
        weights = np.bincount(component.names, component.weights, dim).astype(float)
        if weights[failed].all():
            if (kinds := _jumps(component, weights[failed], weights[spared].sum())) is None:
                return None
            log_rates += [rate + math.log(component.clock.hazard(0)) for rate, _ in kinds]
            with np.errstate(divide="ignore"):
                causes += [(quantiles, np.log(weights[unseen])) for _, quantiles in kinds]
    rates = np.exp(np.array(log_rates) - max(log_rates))

    def victims(n: int, rng: np.random.Generator) -> BoolArray:
        chosen, hit = choose(rates, n, rng), np.empty((n, len(unseen)), dtype=bool)
        for index, (quantiles, log_weights) in enumerate(causes):
            if len(rows := np.flatnonzero(chosen == index)):
                gains = frailty_cum_hazards(quantiles(rng.random(len(rows))), log_weights)
                hit[rows] = rng.standard_exponential(gains.shape) < gains
        return hit

    return victims
