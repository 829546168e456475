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
from mocopula.bernstein._base import Parts, Term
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


def log_value(parts: Parts, duration: float) -> FactorLaw | None:
    """Return the law of the log of one term's increment and of killing, if it is known."""
    law: FactorLaw | None = frailty_laws.certain(-np.inf)
    if parts.terms and duration > 1e-200:
        law = log_increment(parts.terms[0], duration) if len(parts.terms) == 1 else None
    if law is None or not parts.killing:
        return law
    spared = math.exp(-parts.killing * duration)
    masses = np.append(spared * law.atom_masses, -math.expm1(-parts.killing * duration))
    mass, atoms = spared * (law.mass or 0), np.append(law.atoms, np.inf)
    return replace(law, mass=mass, atoms=atoms, atom_masses=masses)


def has_known_law(component: FactorComponent) -> bool:
    """Tell whether a component is one term of a known law, killing, or both."""
    return log_value(component.process.psi._parts(), 1.0) is not None


def mixture(component: FactorComponent, own_cum_hazards: FloatArray, time: float) -> FrailtyMixture:
    """Return the law of the failed set under one shared component and the names' own hazards."""
    reading = min(float(component.clock.cumulative_hazard(time)), 1e100)
    log_weights = np.full(len(own_cum_hazards), -np.inf)
    log_weights[component.names] = np.log(component.weights)
    own_cum_hazards = np.where(time == np.inf, np.inf, own_cum_hazards)
    if component.is_sato and reading > 1e-200:
        log_weights, reading = log_weights + math.log(reading), 1.0
    law = log_value(component.process.psi._parts(), reading)
    assert law is not None
    return FrailtyMixture(law, log_weights, own_cum_hazards)
