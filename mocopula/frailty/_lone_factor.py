"""Count laws under one factor with unlike weights, where the subordinator's law is known."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mocopula._numerics import frailty_laws
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.factor_engine import FactorLaw, Mean, frailty_counts
from mocopula._numerics.stable_density import stable_law
from mocopula.bernstein import Poisson
from mocopula.bernstein._base import Term
from mocopula.frailty._strand import Strand


def _constant(log_value: float) -> FactorLaw:
    return FactorLaw(atoms=np.array([log_value]), atom_masses=np.ones(1))


def _log_increment(term: Term, duration: float) -> FactorLaw | None:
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


@dataclass(frozen=True)
class LoneFactor:
    """The only strand that names share: one known term, killing, or both."""

    strand: Strand

    def count_pmf(self, own_levels: FloatArray, time: float) -> Mean:
        """Return the law of the number of failures, given each name's own cumulative hazard."""
        strand, parts = self.strand, self.strand.process.psi._parts()
        reading = min(float(strand.clock.cumulative_hazard(time)), 1e100)
        log_weights = np.full(len(own_levels), -np.inf)
        log_weights[strand.names] = np.log(strand.weights)
        own_levels = np.where(time == np.inf, np.inf, own_levels)
        law: FactorLaw | None = _constant(-np.inf)
        if parts.terms and reading > 1e-200:
            law = _log_increment(parts.terms[0], 1.0 if strand.is_sato else reading)
            log_weights += math.log(reading) if strand.is_sato else 0
        assert law is not None
        spared = frailty_counts(law, log_weights, own_levels)
        if not parts.killing:
            return spared
        killed = frailty_counts(_constant(np.inf), log_weights, own_levels)
        chances = math.exp(-parts.killing * reading), -math.expm1(-parts.killing * reading)
        return Mean(*(chances[0] * a + chances[1] * b for a, b in zip(spared, killed, strict=True)))


def lone_factor(shared: list[Strand]) -> LoneFactor | None:
    """Return the factor, if the shared strands are just one with a known law."""
    if len(shared) != 1:
        return None
    terms = shared[0].process.psi._parts().terms
    known = not terms or (len(terms) == 1 and _log_increment(terms[0], 1.0) is not None)
    return LoneFactor(shared[0]) if known else None
