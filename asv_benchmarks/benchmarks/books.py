"""Books with sectors and heterogeneous names."""

from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtri

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit

from .ratios import ONCE, cases, floors, megabytes, ratio, units


def _columns(dim: int, count: int) -> tuple[Any, Any]:
    """Return four evenly spread fractions for each name, and the factors that act on it."""
    fractions = np.outer(np.sqrt([2, 3, 5, 7]), np.arange(1, dim + 1)) % 1
    return fractions, np.column_stack([np.ones(dim), np.eye(count)[np.arange(dim) % count]])


def _sectors(loadings: Any, acts: Any) -> Any:
    return loadings[:, None] * acts * np.append(0.8, np.full(acts.shape[1] - 1, 0.6))


def _index(kind: str, dim: int = 125, count: int = 5) -> tuple[credit.Portfolio, Any]:
    u, acts = _columns(dim, count)
    hazards, notional = 0.002 * 25 ** u[0], (1 + np.floor(4 * u[1])) / 0.6
    if kind == "Gaussian":
        model = mc.GaussianCopula.from_loadings(_sectors(0.4 + 0.4 * u[3], acts))
        return credit.Portfolio(hazards, notional), model
    if kind == "gamma":
        psis = [0.012 * bf.Gamma(1.0)] + [0.008 * bf.Gamma(1.0)] * count
        weights = acts * np.expm1(hazards / 0.02)[:, None]
        return credit.Portfolio(notional=notional), mc.FactorLevyFrailty(psis, weights)
    groups = [tuple(np.flatnonzero(column).tolist()) for column in acts.T]
    shocks = dict(zip(groups, [0.0005] + [0.001] * count, strict=True))
    shocks |= {(name,): rate - 0.0015 for name, rate in enumerate(hazards)}
    return credit.Portfolio(notional=notional), mc.MarshallOlkin(shocks)


@cache
def _loans(dim: int, has_hazards: bool = True) -> credit.Portfolio:
    u = _columns(dim, 1)[0]
    chances = np.clip(0.006 * np.exp(1.3 * ndtri(u[0])), 0.0003, 0.25) if has_hazards else None
    return credit.Portfolio(
        None, np.exp(1.2 * ndtri(u[1])), 0.2 + 0.6 * u[2],
        default_probability=chances, sectors=np.arange(dim) % 20,
    )  # fmt: skip


def _loan_loss(kind: str, dim: int, **keywords: Any) -> Any:
    """Return a function that builds a model of the loan book, and gives the law of its loss."""
    family, _, shape = kind.partition(", ")
    book, (u, acts) = _loans(dim), _columns(dim, 20 if shape == "sectors" else 1)
    loadings = _sectors(0.3 + 0.3 * u[3], acts) if shape == "sectors" else 0.3 + 0.3 * u[3]
    build: Any = partial(mc.from_kendall_tau, family.lower(), 0.15, dim)
    if family == "Gaussian":
        build = partial(mc.GaussianCopula.from_loadings, loadings)
    elif family == "t":
        build = partial(mc.StudentTCopula.from_loadings, loadings, 4)
    elif family == "gamma":
        build = partial(credit.sector_model, book, "gamma", within=0.15, between=0.1)
    elif family == "gamma weights":
        hazards = np.array([margin.rate for margin in book.hazard])
        psis = [0.03 * bf.Gamma(1.0)] + [0.02 * bf.Gamma(1.0)] * (acts.shape[1] - 1)
        weights = np.column_stack([acts * np.expm1(hazards / 0.1)[:, None], hazards / 2])
        book, build = (
            _loans(dim, False),
            partial(mc.FactorLevyFrailty, [*psis, bf.Drift(1)], weights),
        )
    return lambda: credit.loss_distribution(book, build(), **keywords)


class IndexBook:
    """The exact loss by five years of 125 names in five sectors, with losses from 1 to 4."""

    params = cases(["Gaussian", "gamma", "shocks"])
    param_names = ("model",)
    unit = "units"

    def track_law(self, kind: str) -> float:
        return units(lambda: credit.loss_distribution(*_index(kind), 5, method="exact"), 3)

    def track_contributions(self, kind: str) -> float:
        law = partial(credit.loss_distribution, *_index(kind), 5, method="exact")
        return ratio(partial(law().shortfall_contributions, 0.99), law, 2)

    track_contributions.unit = "laws"


class IndexTranches:
    """Six five-year tranches on such a book, with Gaussian sectors of 25 names."""

    params = cases([5, 10])
    param_names = ("sectors",)
    unit = "units"

    def track_price(self, count: int) -> float:
        tranches = [credit.Tranche(*x, 5) for x in pairwise([0, 0.03, 0.06, 0.09, 0.12, 0.22, 1])]
        return units(lambda: credit.price(tranches, *_index("Gaussian", 25 * count, count)), 2)


class ExactLoans:
    """Loans with lognormal notionals, of which 1.3 % default, on one factor or in 20 sectors."""

    params = cases(["Gaussian, sectors", "Gaussian"], [10_000, 100_000])
    param_names = ("model", "loans")
    timeout = 300

    def track_law(self, kind: str, dim: int) -> float:
        return units(_loan_loss(kind, dim, method="exact"), 2 if dim < 50_000 else 1)

    def track_memory(self, kind: str, dim: int) -> float:
        return megabytes(_loan_loss(kind, dim, method="exact"))

    track_law.unit, track_memory.unit = "units", "MB"


class SimulatedLoans:
    """A billion values of the same book: 100,000 scenarios of 10,000 loans, or the reverse."""

    params = cases(
        [
            *["Gaussian", "Gaussian, sectors", "t", "t, sectors", "Clayton", "Frank", "Gumbel"],
            *["gamma weights", "gamma weights, sectors", "gamma, sectors"],
        ],
        [10_000, 100_000],
    )
    param_names = ("model", "loans")
    unit = "floors"

    def track_scenarios(self, kind: str, dim: int) -> float:
        run = _loan_loss(kind, dim, method="monte-carlo", n=10**9 // dim)
        return floors(run, 4_000_000, 2) * 4e6 / 1e9


class Importance:
    """The shortfall at 99.9 % of 10,000 loans, against plain scenarios."""

    params = cases(["Gaussian, sectors", "t, sectors", "gamma weights, sectors", "gamma, sectors"])
    param_names = ("model",)

    def track_variance_cut(self, kind: str) -> float:
        variances = [
            n
            * _loan_loss(kind, 10_000, method=method, n=n, rng=1)().expected_shortfall(0.999).error
            ** 2
            for method, n in (("monte-carlo", 10_000 if ONCE else 400_000), ("importance", 20_000))
        ]
        return variances[0] / variances[1]

    def track_contributions(self, kind: str) -> float:
        law = _loan_loss(kind, 10_000, method="importance", n=2000 if ONCE else 20_000)
        return ratio(partial(law().shortfall_contributions, 0.999), law, 1)

    track_variance_cut.unit, track_contributions.unit = "times", "laws"
