"""Bernstein functions in mpmath, from their definitions."""

from functools import lru_cache
from typing import Any

from mpmath import mp

from mocopula import bernstein as bf
from mocopula.bernstein._algebra import Composition, Multiple, Rescaled, Sum


@lru_cache(maxsize=8)
def _gamma(argument: float, precision: int) -> Any:
    return mp.gamma(argument)


def _pareto(alpha: float, z: Any) -> Any:
    """Return 1 - alpha E(alpha + 1, z), with the generalised exponential integral E."""
    if z > mp.prec:
        return mp.one
    if alpha.is_integer():
        return 1 - alpha * mp.expint(int(alpha) + 1, z)
    # Its series, as mpmath's own routine computes the gamma function anew at every point.
    series = mp.hyper([-alpha], [mp.one - alpha], -z, force_series=True, maxterms=10**6)
    return 1 - alpha * z**alpha * _gamma(-alpha, mp.prec) - series


def evaluate(psi: Any, x: Any) -> Any:
    """Return ψ(x) at the working precision. `psi` may be a plain function of mpmath numbers."""
    if x == 0:
        return mp.zero
    if not isinstance(psi, bf.BernsteinFunction):
        value = psi(x)
        if isinstance(value, float):
            raise TypeError(f"psi must compute with mpmath numbers, but returned the float {value}")
        return mp.mpf(value)
    match psi:
        case bf.Drift(rate):
            return rate * x
        case bf.Killing(rate):
            return mp.mpf(rate)
        case bf.Poisson(jump):
            return 1 - mp.exp(-jump * x)
        case bf.Exponential(rate):
            return x / (x + rate)
        case bf.Pareto(alpha, scale):
            return _pareto(alpha, scale * x)
        case bf.Stable(alpha):
            return x**alpha
        case bf.TemperedStable(alpha, rate):
            return (x + rate) ** alpha - mp.mpf(rate) ** alpha
        case bf.Gamma(rate):
            return mp.log(1 + x / rate)
        case bf.InverseGaussian(eta):
            return mp.sqrt(2 * x + mp.mpf(eta) ** 2) - eta
        case Sum(summands):
            return mp.fsum(evaluate(summand, x) for summand in summands)
        case Multiple(factor, function):
            return factor * evaluate(function, x)
        case Rescaled(function, factor):
            return evaluate(function, factor * x)
        case Composition(outer, inner):
            return evaluate(outer, evaluate(inner, x))
    raise TypeError(
        f"{psi!r} is known in double precision only; pass psi as a function of mpmath numbers"
    )
