"""Choosing and setting up the samplers of a Lévy frailty."""

import math
from functools import partial

import numpy as np

from mocopula._numerics._random import fill_exponential
from mocopula._numerics.arrays import FloatArray
from mocopula.bernstein import BernsteinFunction, Poisson
from mocopula.bernstein._base import Parts
from mocopula.bernstein._compound import UnitIntensity
from mocopula.core._hooks import Sampler
from mocopula.frailty._levy._kernel import first_passages, lethal_jumps
from mocopula.shock._exchangeable.death_count import thinned_chain

_MOST_JUMPS_PER_DRAW = 1e8
# Near this size the set-up of the tables begins to outweigh their faster draws.
_MOST_FOR_TABLES = 1500


def closed_forms(parts: Parts) -> tuple[FloatArray, FloatArray] | None:
    """Return the jumps as tempered powers and atoms, if all are of those kinds."""
    powers, atoms = [], [(parts.killing, math.inf)] if parts.killing else []
    for term in parts.terms:
        if isinstance(term.function, Poisson):
            atoms.append((term.weight, term.function.jump * term.scale))
        elif power := term.tempered_power():
            powers.append(power)
        else:
            return None
    return np.reshape(powers, (-1, 3)).astype(float), np.reshape(atoms, (-1, 2)).astype(float)


def draw_jumps(parts: Parts, count: int, rng: np.random.Generator) -> FloatArray:
    """Draw jumps of a sum of compound Poisson processes."""
    weights = np.array([term.weight for term in parts.terms])
    sources = np.zeros(count, dtype=np.int64)
    if len(weights) > 1:
        sources = rng.choice(len(weights), count, p=weights / weights.sum())
    jumps = np.empty(count)
    for source, (_, scale, function) in enumerate(parts.terms):
        assert isinstance(function, UnitIntensity)
        with np.errstate(over="ignore"):
            jumps[sources == source] = scale * function._jumps(int((sources == source).sum()), rng)
    return jumps


def jumps_per_draw(psi: BernsteinFunction, dim: int) -> float:
    """Bound the mean number of jumps up to the last failure, if jumps can be drawn."""
    terms = psi._parts().terms
    if not all(isinstance(term.function, UnitIntensity) for term in terms):
        return math.inf
    return sum(term.weight for term in terms) * (1 + math.log(dim)) / psi._unit_value


def path_sampler(psi: BernsteinFunction, dim: int) -> Sampler:
    """Return the sampler that follows the subordinator's whole path."""
    jumps = jumps_per_draw(psi, dim)
    if jumps == math.inf:
        raise ValueError(
            f'method="lfm" follows every jump, so it needs a compound Poisson process with known '
            f"jumps, not infinite activity, a density or a composition; got {psi!r}. "
            'Use method="auto"'
        )
    if jumps > _MOST_JUMPS_PER_DRAW:
        raise ValueError(
            f'method="lfm" would follow {jumps:.0e} jumps for each draw; use method="auto"'
        )
    parts = psi._parts()
    intensity = sum(term.weight for term in parts.terms)
    return partial(
        first_passages, partial(draw_jumps, parts), intensity, parts.drift, parts.killing
    )


def fastest_sampler(psi: BernsteinFunction, dim: int) -> Sampler:
    """Return tables for a small model, and for a large one whatever needs no rates."""
    parts = psi._parts()
    if not (parts.terms or parts.killing):
        return partial(fill_exponential, parts.drift)
    if dim > _MOST_FOR_TABLES:
        if forms := closed_forms(parts):
            return partial(lethal_jumps, *forms, parts.drift)
        if jumps_per_draw(psi, dim) < dim / 4:
            return path_sampler(psi, dim)
    return thinned_chain(psi._shock_size_rates(dim, with_drift=False), parts.drift)
