"""The families of dependence that `fit` knows, each on a scale that margins then replace."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from typing import Any, Literal

import numpy as np
from scipy.special import exp1

from mocopula import bernstein as bf
from mocopula._engines.parametric import Family, Range, check_no_bounds, user_family
from mocopula._numerics.arrays import FloatArray
from mocopula.classical import IndependenceCopula, StudentTCopula
from mocopula.core import DependenceModel, _checks
from mocopula.core._paths import Paths, Shocks
from mocopula.families import LEVY_FAMILIES, check_family, from_kendall_tau, tau_family
from mocopula.frailty import LevyFrailty, SharedFrailty
from mocopula.markov import LoopingDefault
from mocopula.shock import ExchangeableMarshallOlkin, MarshallOlkin

SHARED = "shared-gamma", "shared-inverse-gaussian", "shared-stable"
OWN_FAMILIES = "marshall-olkin", "exchangeable", "freund", *SHARED
#: At the very ends of its range, a family has no density.
NEARLY_ONE = 0.999999
DF_RANGE = Range(0.5, 1000.0, 6.0)
_MOST_FOR_ALL_SUBSETS = 10
_MOST_SHOCKS = 5000
_MOST_SIZES = 500
_MOST_SIZES_ON_GRID = 20

#: A figure that follows from the values, and its range.
Derived = tuple[Callable[[FloatArray], float], float, float]
#: Maps a number of names to their model.
OfSize = Callable[[int], DependenceModel]


@dataclass(frozen=True)
class Dependence:
    """A family's models are copulas, shared frailties of unit hazards, or on a clock."""

    family: Family
    kind: Literal["copula", "frailty", "clock"]
    #: The parameters that a faster clock multiplies.
    rates: tuple[Any, ...] = ()
    #: Maps the values to the model of any number of names, if the family has such.
    of_size: Callable[[FloatArray], OfSize] | None = None
    derived: dict[str, Derived] = field(default_factory=dict)

    def on_unit_scale(self, values: FloatArray) -> DependenceModel:
        model = self.family.model(values)
        return model.with_margins(1.0) if self.kind == "copula" else model

    @property
    def has_ties(self) -> bool:
        """Whether the family's typical model has ties."""
        return self.family.model(self.family.table[2])._on_margins.source._may_tie


def _most_sizes(paths: Paths) -> int:
    return _MOST_SIZES if paths.step is None else _MOST_SIZES_ON_GRID


def _shock_list(shocks: Any, paths: Paths) -> Shocks:
    dim = paths.dim
    if shocks is None:
        if dim > _MOST_FOR_ALL_SUBSETS:
            sizes = '"exchangeable" or ' * (dim <= _most_sizes(paths))
            raise ValueError(
                f"{dim} names have 2^{dim} - 1 subsets, and the limit is {_MOST_FOR_ALL_SUBSETS} "
                f"names; list some in shocks=, or fit {sizes}a Lévy frailty"
            )
        return tuple(s for size in range(dim) for s in combinations(range(dim), size + 1))
    if isinstance(shocks, str) or not hasattr(shocks, "__iter__"):
        raise TypeError(f"shocks must be a list of tuples of indices, got {shocks!r:.80}")
    listed = tuple(_checks.check_subset("shocks", shock, dim) for shock in shocks)
    if not 0 < len(set(filter(None, listed))) == len(listed) <= _MOST_SHOCKS:
        raise ValueError(
            f"shocks must be 1 to {_MOST_SHOCKS} distinct, non-empty subsets, got {shocks!r:.80}"
        )
    return listed


def _of_shocks(shocks: Shocks, dim: int, *rates: float) -> MarshallOlkin:
    return MarshallOlkin(dict(zip(shocks, rates, strict=True)), dim)


def _of_sizes(*rates: float) -> ExchangeableMarshallOlkin:
    return ExchangeableMarshallOlkin(np.array(rates))


def _freund(*rates: float) -> LoopingDefault:
    return LoopingDefault.freund(rates[:2], rates[2:])


def _for_size(of_size: Callable[[FloatArray], OfSize], dim: int, *values: float) -> Any:
    return of_size(np.array(values))(dim)


def _of_any_size(family: Family, dim: int, kind: Any, of_size: Any, **others: Any) -> Dependence:
    family = replace(family, build=partial(_for_size, of_size, dim))
    return Dependence(family, kind, of_size=of_size, **others)


def _levy(name: str, paths: Paths, drift: Any, rate: Range) -> Dependence:
    family = tau_family(name, 1, drift, cap=1)
    ranges = family.ranges | {"scale": rate}
    if "tau" in ranges:
        # Tau is the chance that a pair fails together.
        high = ranges["tau"].high
        ranges["tau"] = Range(0, high, float(np.clip(paths.tied_share, 1e-3 * high, 0.8 * high)))

    def of_size(values: FloatArray) -> OfSize:
        unit: Any = family.model(values[:-1])
        return partial(LevyFrailty, float(values[-1]) * unit.psi)

    return _of_any_size(
        replace(family, ranges=ranges), paths.dim, "clock", of_size, rates=("scale",)
    )


def _inverse_gaussian_tau(variance: float) -> float:
    """Return 1/2 - x/2 + x² exp(x) E1(x) / 2 at x = 2 / variance, or its series for a large x."""
    if variance < 0.04:
        return float(-(np.cumprod(-np.arange(2.0, 42) * variance / 2)).sum() / 2)
    x = 2 / variance
    return float(1 - x + x**2 * math.exp(x) * exp1(x)) / 2


def _shared(name: str, dim: int) -> Dependence:
    """The value is tau, or for the inverse Gaussian law the tau of a gamma one of its variance."""

    def variance(values: FloatArray) -> float:
        return float(2 * values[0] / (1 - values[0]))

    def of_size(values: FloatArray) -> OfSize:
        psi: bf.BernsteinFunction = bf.Drift(1.0)
        if name == "shared-stable":
            psi = bf.Stable(1 - values[0]) if values[0] > 1e-16 else psi
        elif (size := variance(values)) > 1e-100:
            rate = 1 / size if name == "shared-gamma" else size**-0.5
            psi = rate * (bf.Gamma if name == "shared-gamma" else bf.InverseGaussian)(rate)
        return partial(SharedFrailty, psi, 1.0)

    family = Family(name, {"tau": Range(0, 0.999, 0.2)}, Family)
    derived: dict[str, Derived] = {"variance": (variance, 0, math.inf)}
    if name == "shared-stable":
        derived = {"alpha": (lambda values: 1 - values[0], 0, 1)}
    if name == "shared-inverse-gaussian":
        family = replace(family, shown=lambda v: np.array([_inverse_gaussian_tau(variance(v))]))
    return _of_any_size(family, dim, "frailty", of_size, derived=derived)


def own_parameters(name: str, is_signed: bool = True) -> dict[str, Derived]:
    """Return a copula's usual parameter, as a function of values that start with tau."""
    plain = name.removeprefix("survival-")
    if plain in ("gaussian", "t"):
        return {"correlation": (lambda values: math.sin(math.pi / 2 * values[0]), -is_signed, 1)}
    lowest = {"clayton": -1.0 * is_signed, "frank": -math.inf if is_signed else 0.0, "gumbel": 1.0}

    def theta(values: FloatArray) -> float:
        copula: Any = from_kendall_tau(plain, float(values[0]), 2)
        return float(copula.theta)

    return {"theta": (theta, lowest[plain], math.inf)} if plain in lowest else {}


def derived_at(name: str, tau: float) -> float:
    """Return the figure that a family shows beside tau. It is monotone in tau."""
    from scipy.optimize import brentq

    if name == "shared-stable":
        return 1 - tau
    if name == "shared-gamma":
        return 2 * tau / (1 - tau) if tau < 1 else math.inf
    if name == "shared-inverse-gaussian":
        if not _inverse_gaussian_tau(1e-100) < tau < _inverse_gaussian_tau(1e12):
            return math.inf if tau > 0.25 else 0.0
        return math.exp(brentq(lambda log: _inverse_gaussian_tau(math.exp(log)) - tau, -231, 28))
    ((figure, (function, low, high)),) = own_parameters(name).items()
    if figure == "theta" and abs(tau) >= 1:
        return float(high if tau > 0 else low)
    return float(function(np.array([tau])))


def check_df(name: Any, df: Any) -> float | str:
    """Return the degrees of freedom, or "fit"."""
    if isinstance(df, str):
        _checks.check_choice("df, unless it is a number,", df, ["fit"])
    else:
        df = _checks.check_number("df", df, DF_RANGE.low, 1e12, "[]")
    if df != 4 and name not in ("t", "survival-t"):
        raise ValueError(f'df goes with the family "t", not with {name!r}')
    return df if isinstance(df, str) else float(df)


def copulas(name: str, dim: int, drift: Any, df: float | str, *, signed: bool) -> Dependence:
    """Return a named family by its tau, and by its degrees of freedom if those are fitted."""
    share = _checks.check_number(
        "drift, which a copula cannot fit,", 0.0 if drift == "fit" else drift, 0, 1, "[)"
    )
    family = tau_family(name, dim, share, signed=signed, cap=NEARLY_ONE)
    if df == "fit":
        family = replace(family, ranges=family.ranges | {"df": DF_RANGE})

    def of_size(values: FloatArray) -> OfSize:
        tau = float(values[0]) if len(values) else 0.0
        if name.endswith("independent"):
            return IndependenceCopula
        if df != 4:
            own = float(values[1] if df == "fit" else df)
            return partial(StudentTCopula, math.sin(math.pi / 2 * tau), own)
        return partial(from_kendall_tau, name, tau, drift=share)

    return _of_any_size(
        family,
        dim,
        "copula",
        of_size,
        derived=own_parameters(name, any(each.low < 0 for each in family.ranges.values())),
    )


def is_copula(family: Any) -> bool:
    """Tell whether a family has no times of its own."""
    return isinstance(family, str) and family not in (*LEVY_FAMILIES, *OWN_FAMILIES)


@dataclass(frozen=True)
class Choice:
    """A family as the user gave it, with its options."""

    family: Any
    shocks: Any = None
    drift: Any = 0.0
    bounds: Any = None
    start: Any = None
    df: Any = 4.0

    def __post_init__(self) -> None:
        if self.shocks is not None and self.family != "marshall-olkin":
            raise ValueError(f'shocks goes with "marshall-olkin", not with {self.family!r}')
        if not callable(self.family):
            check_no_bounds(check_family(self.family, OWN_FAMILIES), self.bounds, self.start)
        check_df(self.family, self.df)

    def dependence(self, paths: Paths, rate: float, *, signed: bool) -> Dependence:
        """Return the family for rows like these, whose names fail at about this rate."""
        name, dim, free = self.family, paths.dim, Range(0, np.inf, rate)
        if callable(name):
            return Dependence(user_family(name, self.bounds, self.start), "clock")
        if name == "marshall-olkin":
            shocks = _shock_list(self.shocks, paths)
            family = Family(name, dict.fromkeys(shocks, free), partial(_of_shocks, shocks, dim))
        elif name == "exchangeable":
            if dim > (most := _most_sizes(paths)):
                raise ValueError(
                    f"free shock-size rates serve up to {most} names here, got {dim}; "
                    "fit a Lévy frailty"
                )
            family = Family(name, dict.fromkeys(range(1, dim + 1), free), _of_sizes)
        elif name == "freund":
            rates = "before_0", "before_1", "after_0", "after_1"
            family = Family(name, dict.fromkeys(rates, free), _freund)
        elif dim == 1 and not name.endswith("independent"):
            raise ValueError(
                f'one name shows no dependence, so {name!r} cannot be fitted; use "independent"'
            )
        elif name in SHARED:
            return _shared(name, dim)
        elif name in LEVY_FAMILIES:
            return _levy(name, paths, self.drift, free)
        else:
            return copulas(name, dim, self.drift, self.df, signed=signed)
        return Dependence(family, "clock", tuple(family.ranges))
