"""Named one-parameter families, set by Kendall's tau."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from mocopula import bernstein as bf
from mocopula._engines.parametric import Family, Range
from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula.classical import (
    ClaytonCopula,
    FrankCopula,
    GaussianCopula,
    GumbelCopula,
    StudentTCopula,
)
from mocopula.core import Copula, DependenceModel
from mocopula.core._checks import check_choice, check_dim, check_memory, check_number
from mocopula.core._frozen import Frozen
from mocopula.core._hooks import Origin
from mocopula.frailty import FactorLevyFrailty, LevyFrailty
from mocopula.semilinear import DirichletCopula, ExtendibleSemilinearCopula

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


class _Copulas(NamedTuple):
    """A family of copulas by tau and dimension, with its range of tau."""

    build: Callable[[float, int], Copula]
    lowest: Callable[[int], float]
    highest: float


def _semilinear(tau: float, dim: int) -> Copula:
    # A pair differs with probability b = 2 q (1 - q), and tau = (1 - b) (3 - b) / 3.
    differs = 2 - math.sqrt(1 + 3 * tau)
    return ExtendibleSemilinearCopula((1 + math.sqrt(max(1 - 2 * differs, 0))) / 2, dim)


def _dirichlet(tau: float, dim: int) -> Copula:
    # A pair is equal with probability r = 1 / (c + 1), and tau = r (r + 2) / 3.
    equal = max(3 * tau / (math.sqrt(1 + 3 * tau) + 1), 1e-99)
    return DirichletCopula(max(1 / equal - 1, 1e-99), dim)


def _frank(tau: float, dim: int) -> Copula:
    from scipy.optimize import brentq

    def excess(log_theta: float) -> float:
        return FrankCopula(math.exp(log_theta)).kendall_tau() / abs(tau) - 1

    theta = 9 * abs(tau) if abs(tau) < 1e-9 else math.exp(brentq(excess, -20, 18, xtol=1e-15))
    return FrankCopula(math.copysign(theta, tau), dim)


def _correlation(tau: float) -> float:
    return math.sin(math.pi / 2 * tau)


def _least_elliptical(dim: int) -> float:
    return 2 / math.pi * math.asin(-1 / max(dim - 1, 1))


# The Archimedean families reach 1 only in the limit.
_NEARLY_ONE = 0.999999
_COPULAS = {
    "semilinear": _Copulas(_semilinear, lambda dim: 5 / 12, 1),
    "gaussian": _Copulas(
        lambda tau, dim: GaussianCopula(_correlation(tau), dim), _least_elliptical, 1
    ),
    "t": _Copulas(lambda tau, dim: StudentTCopula(_correlation(tau), 4, dim), _least_elliptical, 1),
    "clayton": _Copulas(
        lambda tau, dim: ClaytonCopula(2 * tau / (1 - tau), dim),
        lambda dim: -(dim <= 2),
        _NEARLY_ONE,
    ),
    "frank": _Copulas(_frank, lambda dim: -_NEARLY_ONE * (dim <= 2), _NEARLY_ONE),
    "gumbel": _Copulas(
        lambda tau, dim: GumbelCopula(1 / (1 - tau), dim), lambda dim: 0, _NEARLY_ONE
    ),
    "dirichlet": _Copulas(_dirichlet, lambda dim: 0, 1),
}

#: The Lévy frailties among the families.
LEVY_FAMILIES = ("independent", "armageddon", *_LEVY)
#: The family names that `from_kendall_tau` accepts, each also with the prefix ``survival-``.
FAMILIES = (*LEVY_FAMILIES, *_COPULAS)


def _out_of_reach(family: str, tau: float, lowest: float, highest: float, given: str) -> ValueError:
    # Rounded inwards, so that the printed ends can be used.
    low, high = math.ceil(lowest * 1e6) / 1e6, math.floor(highest * 1e6) / 1e6
    return ValueError(
        f"the family {family!r}{given} reaches tau from {low:g} to {high:g}, got {tau!r}"
    )


def _copula(family: str, tau: float, dim: int) -> Copula:
    build, lowest_of, highest = _COPULAS[family]
    if not lowest_of(dim) <= check_number("tau", tau) <= highest:
        raise _out_of_reach(family, tau, lowest_of(dim), highest, f" with dim={dim}")
    return build(tau, dim)


def _strongest(name: str, drift: float) -> float:
    """Return the largest tail dependence of a Lévy family."""
    return (1 - drift) * _LEVY[name].strongest if name in _LEVY else 1.0


def _highest_tau(family: str, drift: float, cap: float = 1.0) -> float:
    name = family.removeprefix("survival-")
    if name in _COPULAS:
        return min(_COPULAS[name].highest, cap)
    strongest = _strongest(name, drift)
    return min(strongest / (2 - strongest), cap)


def _bernstein_function(family: str, tau: float, drift: float) -> bf.BernsteinFunction:
    if family == "independent":
        return bf.Drift(1.0)
    tau = check_number("tau", tau)
    strongest, highest = _strongest(family, drift), _highest_tau(family, drift)
    if not 0 <= tau <= highest * (1 + 1e-15):
        given = f" with drift={drift:g}" if drift and family != "armageddon" else ""
        raise _out_of_reach(family, tau, 0, highest, given)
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
    r"""Build the model of a named family in which every pair has a given Kendall's tau.

    Use this to compare families at the same strength of dependence.

    Parameters
    ----------
    family : str
        One of the names in `FAMILIES`, which the Notes describe. With the prefix ``survival-``,
        as in ``"survival-clayton"``, the result is the survival copula of that model.
    tau : float
        Kendall's tau of each pair of names, within the family's range.
    dim : int
        The number of names.
    drift : float, default 0.0
        For a Lévy family, the share of each name's hazard rate that comes from the drift, and so
        acts on the names independently. It is at least 0 and below 1. At a fixed `tau`, more
        drift makes the remaining jumps larger. ``"independent"``, ``"armageddon"`` and the
        copula families ignore it.

    Returns
    -------
    DependenceModel
        A `LevyFrailty` with unit exponential margins for a Lévy family. A `Copula` for a copula
        family, and for any name with the prefix ``survival-``.

    Raises
    ------
    ValueError
        If the family is unknown, or cannot reach `tau`. The message gives the range.

    See Also
    --------
    DependenceModel.kendall_tau
    DependenceModel.with_margins : Give the result the margins that you need.
    mocopula.inference.fit : Fit a family to data.

    Notes
    -----
    The Lévy families, with their subordinators from `mocopula.bernstein`, are:

    ======================= ================================== =========================
    Family                  Subordinator                       Range of tau, no drift
    ======================= ================================== =========================
    ``"independent"``       ``Drift``                          `tau` is ignored
    ``"armageddon"``        ``Drift`` plus ``Killing``         0 to 1
    ``"poisson"``           ``Poisson``                        0 to 1
    ``"exponential"``       ``Exponential``                    0 to 1
    ``"gamma"``             ``Gamma``                          0 to 0.9978
    ``"inverse-gaussian"``  ``InverseGaussian``                0 to 0.4142
    ``"stable"``            ``Stable``                         0 to 1
    ======================= ================================== =========================

    The Bernstein function is scaled to :math:`\psi(1) = 1`, and its parameter is chosen to solve
    :math:`\tau = \lambda / (2 - \lambda)`, where :math:`\lambda = 2 - \psi(2)` is the lower tail
    dependence. A drift multiplies the largest :math:`\lambda` by ``1 - drift``.

    The copula families are:

    ================= ================================================ =========================
    Family            Class                                            Range of tau
    ================= ================================================ =========================
    ``"gaussian"``    `GaussianCopula`                                 Up to 1
    ``"t"``           `StudentTCopula`, with 4 degrees of freedom      Up to 1
    ``"clayton"``     `ClaytonCopula`                                  0 to 0.999999
    ``"frank"``       `FrankCopula`                                    0 to 0.999999
    ``"gumbel"``      `GumbelCopula`                                   0 to 0.999999
    ``"semilinear"``  `ExtendibleSemilinearCopula`, with a fixed q     5 / 12 to 1
    ``"dirichlet"``   `DirichletCopula`                                0 to 1
    ================= ================================================ =========================

    The Gaussian and t copulas have the correlation :math:`\sin(\pi \tau / 2)`, which must be at
    least ``-1 / (dim - 1)``. For two names, Clayton's and Frank's copulas also take a negative tau.

    Examples
    --------
    Two models with the same tau can differ greatly in the probability that all names fail:

    >>> import mocopula as mc
    >>> for family in ("gaussian", "gamma"):
    ...     model = mc.from_kendall_tau(family, 0.4, dim=10).with_margins(0.02)
    ...     print(f"{family} {model.kendall_tau():.4f} {model.count_pmf(1)[-1]:.5f}")
    gaussian 0.4000 0.00015
    gamma 0.4000 0.00366
    """
    name = check_family(family).removeprefix("survival-")
    drift = check_number("drift", drift, 0, 1, "[)")
    model: DependenceModel
    if name in _COPULAS:
        model = _copula(name, tau, check_dim(dim))
    else:
        model = LevyFrailty(_bernstein_function(name, tau, drift), check_dim(dim))
    model = model if name == family else model.survival_copula()
    if name != "independent":
        # Sensitivities are by the parameter that built a model.
        model._store(_origin=Origin(partial(from_kendall_tau, family, drift=drift), float(tau)))
    return model


@dataclass(frozen=True, eq=False)
class SectorFamily(Frozen):
    """Builds a model from the taus within the sectors, and a last one between them."""

    family: str
    #: Each name's sector, or -1.
    labels: IndexArray

    def __post_init__(self) -> None:
        check_choice("family", self.family, ("gaussian", "t", *LEVY_FAMILIES))

    def _elliptical(self, within: FloatArray, between: float) -> DependenceModel:
        common, members = _correlation(between), np.flatnonzero(self.labels >= 0)
        shape = len(self.labels), 1 + len(within)
        check_memory(
            f"{shape[0]} names in {len(within)} sectors", 4 * math.prod(shape), "use fewer"
        )
        loadings, own = np.zeros(shape), np.sqrt((np.sin(math.pi / 2 * within) - common).clip(0))
        loadings[:, 0] = math.sqrt(common)
        loadings[members, 1 + self.labels[members]] = own[self.labels[members]]
        loadings = loadings[:, np.append(True, own > 0)]
        if self.family == "t":
            return StudentTCopula.from_loadings(loadings, 4)
        return GaussianCopula.from_loadings(loadings)

    def _levy(self, within: FloatArray, between: float) -> DependenceModel:
        taus, dim = np.append(within, between), len(self.labels)
        psi = _bernstein_function(self.family, taus.max(), 0.0)
        shares = taus / (1 + taus) * (1 + taus.max()) / (taus.max() or 1)
        shares *= self.family != "independent"
        names, members = np.arange(dim), np.flatnonzero(self.labels >= 0)
        rows = np.concatenate([members, names, names])
        columns = np.append(self.labels[members], np.repeat(len(within) + np.arange(2), dim))
        # The label -1 picks the last share, which is that of the common factor.
        drifts = np.where(shares > 1 - 1e-15, 0, 1 - shares)[self.labels]
        weights = csc_array((np.append(np.ones(len(rows) - dim), drifts), (rows, columns)))
        sizes = np.append(shares[:-1] - shares[-1], shares[-1])
        psis = [size * psi for size in sizes[sizes > 0].tolist()] + [bf.Drift(1.0)]
        return FactorLevyFrailty(psis, weights[:, np.append(sizes > 0, True)])

    def __call__(self, taus: FloatArray, dim: int) -> DependenceModel:
        if not 0 <= taus[-1] == taus.min() <= taus.max() <= 1:
            raise ValueError(f"need 0 <= between <= within <= 1, got {taus}")
        count = self.labels.max() + 1
        within = np.resize(taus[:-1], count)
        # A sector of one name has no pair.
        within[np.bincount(self.labels + 1, None, count + 1)[1:] < 2] = taus[-1]
        build = self._levy if self.family in LEVY_FAMILIES else self._elliptical
        model = build(within, float(taus[-1]))
        model._store(_origin=Origin(self, taus))
        return model


def _with_drift(family: str, dim: int, cap: float, share: float, drift: float) -> DependenceModel:
    return from_kendall_tau(family, share * _highest_tau(family, drift, cap), dim, drift=drift)


def _with_tau(family: str, cap: float, values: FloatArray) -> FloatArray:
    return np.append(values[0] * _highest_tau(family, values[1], cap), values[1:])


def check_family(family: Any, others: tuple[str, ...] = ()) -> str:
    """Return the name of a family, which may also be one of some others."""
    if not isinstance(family, str) or not (
        family in others or family.removeprefix("survival-") in FAMILIES
    ):
        extra = f"{', '.join(others)}, or " if others else ""
        raise ValueError(
            f"family must be {extra}one of {', '.join(FAMILIES)}, with or without the prefix "
            f"survival-; got {family!r:.80}"
        )
    return family


def tau_family(
    family: str, dim: int, drift: float | str, *, signed: bool = False, cap: float = 0.99
) -> Family:
    """Return a named family by its tau, and by its drift if that is to be fitted.

    Tau is at most `cap`. If `signed`, it may fall to `cap` times the family's negative lower bound.
    The default is for calibration; fits to data take the whole range.
    """
    name, fits = family.removeprefix("survival-"), isinstance(drift, str)
    if fits:
        check_choice("drift, unless it is a number,", drift, ["fit"])
    share = 0.0 if fits else check_number("drift", drift, 0, 1, "[)")
    if name == "independent":
        return Family(family, {}, partial(from_kendall_tau, family, 0.0, dim))
    if fits and name in _LEVY:
        # The search is over tau as a share of its largest value, which depends on the drift.
        ranges = {"tau": Range(0, 1, 0.3), "drift": Range(0, 0.999, 0.3)}
        build, shown = partial(_with_drift, family, dim, cap), partial(_with_tau, family, cap)
        return Family(family, ranges, build, shown)
    low = _COPULAS[name].lowest(dim) if name in _COPULAS else 0.0
    floor, high = max(low, 0.0), _highest_tau(family, share, cap)
    ranges = {
        "tau": Range(cap * low if signed and low < 0 else floor, high, 0.8 * floor + 0.2 * high)
    }
    return Family(family, ranges, partial(from_kendall_tau, family, dim=dim, drift=share))


# Models from this function are pickled as calls of it.
from_kendall_tau.__module__ = "mocopula"
