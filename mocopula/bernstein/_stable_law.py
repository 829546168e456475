"""Exact draws of one-sided stable laws, tempered or not.

Kanter (1975) showed that (A(U) / E)^((1 - α) / α) is stable, for U uniform on (0, π) and E unit
exponential. Write z = (A(U) / A(0))^(1 - α) ≥ 1 and E = (1 - α) m z y, where m = t rate^α. A draw
is then α m z y^(-(1 - α) / α) / rate, and tempering gives (U, y) a density proportional to
z exp(-m z h(y)), with the convex h(y) = (1 - α) y + α y^(-(1 - α) / α) ≥ 1. As z h ≥ z + h - 1,
that density lies under a product, and rejection from it has a bounded cost for any m.
"""

import numpy as np
from scipy.special import erf, erfinv

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula._numerics.rejection import until_accepted

# Below this mass, plain rejection from the stable law accepts more than one draw in eight.
_LIGHT_TEMPERING = 2.0


def _log_sinc(angle: FloatArray) -> FloatArray:
    square = angle**2
    series = -square * (1 / 6 + square * (1 / 180 + square * (1 / 2835 + square / 37800)))
    return np.where(angle < 0.05, series, np.log(np.sinc(angle / np.pi)))


def _log_zolotarev(alpha: float, angle: FloatArray) -> FloatArray:
    """Return log z, which is at least α (1 - α) angle² / 2."""
    rest = 1 - alpha
    return alpha * _log_sinc(alpha * angle) + rest * _log_sinc(rest * angle) - _log_sinc(angle)


def log_stable(alpha: float, n: int, rng: np.random.Generator) -> FloatArray:
    """Draw the logarithm of the law with Laplace transform exp(-x^alpha)."""
    return log_stable_at(alpha, rng.random(n), rng.standard_exponential(n))


def log_stable_at(alpha: float, uniforms: FloatArray, exponentials: FloatArray) -> FloatArray:
    """Return Kanter's function, which turns such draws into those of `log_stable`."""
    log_z = _log_zolotarev(alpha, np.pi * uniforms)
    log_ratio = np.log((1 - alpha) / exponentials)
    return np.log(alpha) + (log_z + (1 - alpha) * log_ratio) / alpha


def stable(alpha: float, dt: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Draw from the laws with Laplace transform exp(-dt x^alpha)."""
    return np.exp(np.log(dt) / alpha + log_stable(alpha, len(dt), rng))


def _excess(alpha: float, shift: FloatArray) -> FloatArray:
    """Return h(1 + shift) - 1, without cancellation near zero."""
    power = (1 - alpha) / alpha
    direct = (1 - alpha) * shift + alpha * np.expm1(-power * np.log1p(shift))
    term = series = alpha * power * (power + 1) / 2 * shift**2
    for order in range(3, 8):
        term = term * -shift * (power + order - 1) / order
        series = series + term
    return np.where(np.abs(shift) < 0.01 * alpha, series, direct)


def _half_width(alpha: float, mass: FloatArray, side: int) -> FloatArray:
    """Return a distance from y = 1, on one side, at which m (h - 1) has just passed 1."""
    distinct, position = np.unique(mass, return_inverse=True)
    low, high = np.full(len(distinct), -400.0), np.full(len(distinct), 40.0 if side > 0 else 0.0)
    for _ in range(24):
        middle = (low + high) / 2
        beyond = distinct * _excess(alpha, side * np.exp(middle)) > 1
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.exp(high)[position]


def _heavily_tempered(alpha: float, mass: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Draw rate * increment, for masses above 1."""
    widths = {side: _half_width(alpha, mass, side) for side in (-1, 1)}
    curvature = (mass - 1) * alpha * (1 - alpha) / 2

    def propose(rows: IndexArray) -> tuple[FloatArray, BoolArray]:
        count, own_mass, root = len(rows), mass[rows], np.sqrt(curvature[rows])
        angle = np.minimum(erfinv(rng.random(count) * erf(np.pi * root)) / root, np.pi)
        # By convexity m (h - 1) ≥ distance / width beyond a half width: flat, then exponential.
        left, right = widths[-1][rows], widths[1][rows]
        width = np.where(rng.random(count) * (left + right) < left, -left, right)
        in_tail = rng.random(count) * (1 + np.e) < 1
        distance = np.where(in_tail, 1 + rng.standard_exponential(count), rng.random(count))
        shift = width * distance
        log_z = _log_zolotarev(alpha, angle)
        log_density = log_z - own_mass * (np.expm1(log_z) + np.exp(log_z) * _excess(alpha, shift))
        log_envelope = -((root * angle) ** 2) - np.where(in_tail, distance, 0)
        accepted = (shift > -1) & (rng.standard_exponential(count) > log_envelope - log_density)
        return alpha * own_mass * np.exp(log_z - (1 - alpha) / alpha * np.log1p(shift)), accepted

    return until_accepted(propose, len(mass))


def tempered_stable(
    alpha: float, rate: float, dt: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Draw from the laws with Laplace transform exp(-dt ((x + rate)^alpha - rate^alpha))."""
    if rate == 0:
        return stable(alpha, dt, rng)
    mass = dt * rate**alpha
    light = mass <= _LIGHT_TEMPERING
    light_times = dt[light]

    def propose(rows: IndexArray) -> tuple[FloatArray, BoolArray]:
        draws = stable(alpha, light_times[rows], rng)
        return draws, rng.standard_exponential(len(rows)) > rate * draws

    result = np.full(len(dt), np.inf)
    result[light] = until_accepted(propose, len(light_times))
    heavy = ~light & (mass < np.inf)
    # Proposals with y ≤ 0 give NaN, and are rejected.
    with np.errstate(invalid="ignore", divide="ignore"):
        result[heavy] = _heavily_tempered(alpha, mass[heavy], rng) / rate
    return result
