"""Named one-parameter families, set by Kendall's tau."""

import math
from collections.abc import Callable
from typing import NamedTuple

from mocopula import bernstein as bf
from mocopula.core import DependenceModel
from mocopula.core._checks import check_dim, check_number
from mocopula.frailty import LevyFrailty

__all__ = ["FAMILIES", "from_kendall_tau"]


class _Jumps(NamedTuple):
    """A family of subordinators, by the tail dependence 2 - ψ(2) / ψ(1) of their frailty."""

    build: Callable[[float], bf.BernsteinFunction]
    strongest: float = 1.0


def _gamma(dependence: float) -> bf.BernsteinFunction:
    from scipy.optimize import brentq

    def excess(log_rate: float) -> float:
        rate = math.exp(log_rate)
        return math.log1p(1 / (rate * (rate + 2))) / math.log1p(1 / rate) / dependence - 1

    return bf.Gamma(math.exp(brentq(excess, -640, 50, xtol=1e-15, rtol=1e-15, maxiter=500)))


def _inverse_gaussian(dependence: float) -> bf.BernsteinFunction:
    # With r = ψ(2) / ψ(1), squaring out both roots leaves an equation that is linear in η².
    ratio = 2 - dependence
    return bf.InverseGaussian(
        max(ratio**2 - 2, 0) / math.sqrt(2 * ratio * (ratio - 1) * dependence)
    )


_LEVY = {
    "poisson": _Jumps(lambda dependence: bf.Poisson(-math.log1p(-dependence))),
    "exponential": _Jumps(lambda dependence: bf.Exponential(2 * (1 - dependence) / dependence)),
    # Beyond this the rate of the gamma process underflows.
    "gamma": _Jumps(_gamma, 0.9989),
    "inverse-gaussian": _Jumps(_inverse_gaussian, 2 - math.sqrt(2)),
    "stable": _Jumps(lambda dependence: bf.Stable(math.log2(2 - dependence))),
}

#: The names that `from_kendall_tau` knows. Each also takes the prefix ``survival-``.
FAMILIES = ("independent", "armageddon", *_LEVY)


def _bernstein_function(family: str, tau: float, drift: float) -> bf.BernsteinFunction:
    if family == "independent":
        return bf.Drift(1.0)
    tau = check_number("tau", tau)
    strongest = 1.0 if family == "armageddon" else (1 - drift) * _LEVY[family].strongest
    highest = strongest / (2 - strongest)
    if not 0 <= tau <= highest * (1 + 1e-15):
        given = f" with drift={drift:g}" if drift and family != "armageddon" else ""
        raise ValueError(
            f"the family {family!r}{given} reaches tau from 0 to "
            f"{math.floor(highest * 1e6) / 1e6:g}, got {tau!r}"
        )
    dependence = min(2 * tau / (1 + tau), strongest)
    # Closer to independence, the parameters no longer differ from their limit.
    if dependence < 1e-15:
        return bf.Drift(1.0)
    if family == "armageddon":
        return bf.Drift(1 - dependence) + bf.Killing(dependence)
    dependence /= 1 - drift
    jumps = bf.Killing(1.0) if dependence >= 1 else _LEVY[family].build(dependence)
    jumps = (1 - drift) / float(jumps(1.0)) * jumps
    return bf.Drift(drift) + jumps if drift else jumps


def from_kendall_tau(family: str, tau: float, dim: int, *, drift: float = 0.0) -> DependenceModel:
    """Return the member of a named family whose pairs have the given Kendall's tau.

    Parameters
    ----------
    family : str
        One of `FAMILIES`: a `LevyFrailty` with unit exponential margins. With the prefix
        ``survival-``, the result is that model's survival copula.
    tau : float
        Kendall's tau. ``"independent"`` ignores it.
    dim : int
        The number of names.
    drift : float
        The share of ψ(1) that is drift, from 0 to below 1. ``"armageddon"`` is drift plus killing,
        so its share follows from `tau`, and it ignores this.

    Examples
    --------
    >>> import mocopula as mc
    >>> print(f"{mc.from_kendall_tau('gamma', 0.4, dim=75).kendall_tau():.12f}")
    0.400000000000
    """
    if not isinstance(family, str) or family.removeprefix("survival-") not in FAMILIES:
        raise ValueError(
            f"family must be one of {', '.join(FAMILIES)}, with or without the prefix survival-, "
            f"got {family!r}"
        )
    name = family.removeprefix("survival-")
    drift = check_number("drift", drift, 0, 1, "[)")
    model = LevyFrailty(_bernstein_function(name, tau, drift), check_dim(dim))
    return model if name == family else model.survival_copula()
