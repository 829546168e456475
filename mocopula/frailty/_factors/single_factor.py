"""Failures under one factor with unequal weights, where the subordinator's law is known."""

import math
from dataclasses import replace

import numpy as np

from mocopula._default_sets import frailty_laws
from mocopula._default_sets.factor_means import FactorLaw
from mocopula._default_sets.mixture import FrailtyMixture
from mocopula._default_sets.stable_density import stable_law
from mocopula._numerics.arrays import FloatArray
from mocopula.bernstein import Poisson
from mocopula.bernstein._base import Term
from mocopula.frailty._component import FactorComponent


def log_increment(term: Term, duration: float) -> FactorLaw | None:
    """Return the law of the logarithm of a term's increment, if it is known."""
    if isinstance(term.function, Poisson):
        return frailty_laws.poisson_law(term.weight * duration, term.function.jump * term.scale)
    if (power := term.tempered_power()) is None:
        return None
    slope, alpha, rate = power.slope * duration, power.alpha, power.rate
    if rate == 0:
        law = stable_law(alpha, 1 - alpha)
        return replace(law, offset=law.offset + math.log(slope / alpha) / alpha)
    if alpha == 0:
        return frailty_laws.gamma_law(slope, rate)
    if alpha == 0.5:
        return frailty_laws.inverse_gaussian_law(slope / rate**0.5, 2 * slope * rate**0.5)
    return frailty_laws.exponential_jumps_law(slope / rate, rate) if alpha == -1 else None


def has_known_law(component: FactorComponent) -> bool:
    """Tell whether a component is one term of a known law, killing, or both."""
    terms = component.process.psi._parts().terms
    return not terms or (len(terms) == 1 and log_increment(terms[0], 1.0) is not None)


def mixture(component: FactorComponent, own_cum_hazards: FloatArray, time: float) -> FrailtyMixture:
    """Return the law of the failed set under one shared component and the names' own hazards."""
    parts = component.process.psi._parts()
    reading = min(float(component.clock.cumulative_hazard(time)), 1e100)
    log_weights = np.full(len(own_cum_hazards), -np.inf)
    log_weights[component.names] = np.log(component.weights)
    own_cum_hazards = np.where(time == np.inf, np.inf, own_cum_hazards)
    law: FactorLaw | None = frailty_laws.certain(-np.inf)
    if parts.terms and reading > 1e-200:
        law = log_increment(parts.terms[0], 1.0 if component.is_sato else reading)
        log_weights += math.log(reading) if component.is_sato else 0
    assert law is not None
    if parts.killing:
        spared = math.exp(-parts.killing * reading)
        masses = np.append(spared * law.atom_masses, -math.expm1(-parts.killing * reading))
        mass, atoms = spared * (law.mass or 0), np.append(law.atoms, np.inf)
        law = replace(law, mass=mass, atoms=atoms, atom_masses=masses)
    return FrailtyMixture(law, log_weights, own_cum_hazards)
