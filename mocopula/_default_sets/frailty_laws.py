"""The laws of log V for the usual frailties V, for the conditional-independence engine."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammainccinv, gammaincinv, gammaln, ive, log_ndtr, ndtr

from mocopula._default_sets.factor_means import FactorLaw, Shape
from mocopula._numerics.arrays import FloatArray, Function, log_complement

_UNDERFLOW = -750.0


def edges_around_zero(log_density: Function, width: float) -> FloatArray:
    """Return panels that widen from 0, on each side up to where the density has underflowed."""
    distances = width * 1.6 ** np.arange(1400)
    sides = []
    for side in (-distances, distances):
        with np.errstate(over="ignore", invalid="ignore"):
            inside = log_density(side) > _UNDERFLOW
        sides.append(side[: 2 + np.flatnonzero(inside).max(initial=0)])
    return np.concatenate([sides[0][::-1], [0.0], sides[1]])


def log_gamma_density(shape: float, y: FloatArray) -> FloatArray:
    """Return the log density of log(V / E[V]) for a gamma V, up to a constant."""
    near = np.clip(y, -0.01, 0.01)
    rest = 1 + near / 3 * (1 + near / 4 * (1 + near / 5 * (1 + near / 6 * (1 + near / 7))))
    series = near**2 / 2 * rest
    with np.errstate(over="ignore"):
        return -shape * np.where(y == near, series, np.expm1(y) - y)


def log_gamma_quantile(shape: float, scores: FloatArray) -> FloatArray:
    """Return the logs of the gamma quantiles at the chances of normal scores."""
    tails = ndtr(-np.abs(scores))
    values = np.where(scores < 0, gammaincinv(shape, tails), gammainccinv(shape, tails))
    # Next to 0 the distribution function is a power.
    small = (log_ndtr(scores) + gammaln(shape + 1)) / shape
    return np.where(small < -40, small, np.log(np.maximum(values, 1e-300)))


def _centred(
    log_density: Function, curvature: float, centre: float, tail: float = -math.inf
) -> FactorLaw:
    edges = edges_around_zero(log_density, 1 / math.sqrt(1 + curvature))
    return FactorLaw(log_density, edges, offset=centre, shape=Shape(curvature, tail))


def certain(log_value: float) -> FactorLaw:
    """Return the law of a constant."""
    return FactorLaw(atoms=np.array([log_value]), atom_masses=np.ones(1))


def gamma_law(shape: float, rate: float = 1.0) -> FactorLaw:
    centre, tail = math.log(shape) - math.log(rate), -math.log(shape) - 1
    return _centred(lambda y: log_gamma_density(shape, y), shape, centre, tail)


def inverse_gaussian_law(mean: float, concentration: float) -> FactorLaw:
    """Return the inverse Gaussian law whose variance is mean² / concentration."""
    mode = -math.asinh(0.5 / concentration)

    def log_density(y: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return -y / 2 - 2 * concentration * np.sinh(y / 2) * np.sinh(y / 2 + mode)

    return _centred(log_density, concentration, math.log(mean) + mode)


def exponential_jumps_law(count: float, rate: float) -> FactorLaw:
    """Return the law of a Poisson number of exponential jumps."""
    centre = math.log1p(1 / count)

    def log_density(y: FloatArray) -> FloatArray:
        half = np.clip((y + centre) / 2, -700, 300)
        argument = 2 * count * np.exp(half)
        # SciPy's Bessel function gives NaN from about 1e9 on.
        with np.errstate(divide="ignore", over="ignore"):
            far = -np.log(2 * np.pi * argument) / 2 - 3 / (8 * argument)
            bessel = np.where(argument > 1e8, far, np.log(ive(1, np.minimum(argument, 1e8))))
            return -count * np.expm1(half) ** 2 + half - centre / 2 + bessel

    law = _centred(log_density, count, math.log((count + 1) / rate), -2 * math.log1p(count) - 2)
    none = {"atoms": np.array([-np.inf]), "atom_masses": np.array([math.exp(-count)])}
    return replace(law, mass=-math.expm1(-count), **none)  # type: ignore[arg-type]


def _lattice(log_mass: Function, switch: float, edges: FloatArray) -> FactorLaw:
    """Sum over the first integers, and integrate over the later ones, with a smooth hand-over.

    The sum of a function that is smooth on the scale of 1 is its integral, to rounding.
    """
    integers = np.arange(1, switch + 30)

    def log_density(y: FloatArray) -> FloatArray:
        return log_mass(y) + y + log_ndtr((np.exp(np.minimum(y, 100)) - switch) / 3)

    start = np.log(switch + np.arange(-30, 31, 15))
    edges = np.concatenate([start, edges[edges > start[-1]]])
    masses = np.exp(log_mass(np.log(integers))) * ndtr((switch - integers) / 3)
    return FactorLaw(log_density, edges, None, atoms=np.log(integers), atom_masses=masses)


def logarithmic_law(theta: float, names: int) -> FactorLaw:
    """Return the law P(V = k) = (1 - exp(-theta))^k / (k theta), for products of so many names."""
    decay = -float(log_complement(np.array(-theta))) if theta < 30 else 0.0
    log_decay = math.log(decay) if decay else -theta + math.exp(-theta) / 2

    def log_mass(y: FloatArray) -> FloatArray:
        return -np.exp(np.minimum(y + log_decay, 700)) - y - math.log(theta)

    rising = 2.0 ** np.arange(2, 60)
    edges = np.union1d(
        rising[rising < -log_decay], np.append(np.arange(-4, 9), -rising) - log_decay
    )
    return _lattice(log_mass, 50 + 6 * math.sqrt(names), edges.astype(float))


def poisson_law(count: float, jump: float) -> FactorLaw:
    """Return the law of a Poisson number of equal jumps."""
    if count > 1e4:
        # Stirling's series, in the log of the number over its mean.
        def log_density(y: FloatArray) -> FloatArray:
            y = np.clip(y, -30, 30)
            return np.exp(y) * log_gamma_density(count, -y) + y / 2 - np.exp(-y) / (12 * count)

        return _centred(log_density, count, math.log(count * jump))
    numbers = np.arange(count + 40 * math.sqrt(count) + 200)
    masses = np.exp(numbers * math.log(count) - count - gammaln(numbers + 1))
    with np.errstate(divide="ignore"):
        atoms = np.log(numbers * jump)
    return FactorLaw(atoms=atoms[masses > 0], atom_masses=masses[masses > 0] / masses.sum())
