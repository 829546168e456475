"""Exact prices and their sensitivities."""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

import mocopula as mc
from mocopula import credit

from .inputs import TEN_HAZARDS, TEN_LOADINGS
from .ratios import cases, ratio, units

EDGES = [0, 0.03, 0.07, 0.1, 0.15, 0.3, 1]
TRANCHES = [credit.Tranche(*ends, 5, 0.01) for ends in itertools.pairwise(EDGES)]
_RNG = np.random.default_rng(1)
HAZARDS, LOADINGS = _RNG.uniform(0.002, 0.03, 125), _RNG.uniform(0.3, 0.7, 125)
RECOVERIES = {
    "equal": 0.4,
    "tenths": _RNG.choice([0.3, 0.4, 0.5], 125),
    "any": _RNG.uniform(0.2, 0.6, 125),
}


def _weighted_frailty() -> mc.DependenceModel:
    return mc.FactorLevyFrailty.from_hazard_rates(mc.from_kendall_tau("gamma", 0.3, 2).psi, HAZARDS)


def _family(name: str) -> Callable[[], mc.DependenceModel]:
    return partial(mc.from_kendall_tau, name, 0.3, 125)


_BOOK = credit.Portfolio(HAZARDS)
DEALS = {
    **{
        f"six tranches, {name}": (TRANCHES, _BOOK, _family(name))
        for name in ("clayton", "frank", "gumbel", "t", "gamma")
    },
    "six tranches, gamma frailty with weights": (
        TRANCHES,
        credit.Portfolio(size=125),
        _weighted_frailty,
    ),
    "second to default, gamma": (credit.NthToDefault(2, 5), _BOOK, _family("gamma")),
}


def all_ranks(dim: int) -> list[credit.NthToDefault]:
    return [credit.NthToDefault(rank + 1, 1) for rank in range(dim)]


class Baskets:
    """Ranks of two Gaussian baskets, and six five-year tranches on 125 homogeneous names."""

    unit = "units"

    def track_one_rank_of_ten(self) -> float:
        swap, book = credit.NthToDefault(3, 5), credit.Portfolio(TEN_HAZARDS)
        build = partial(mc.GaussianCopula.from_loadings, TEN_LOADINGS)
        return units(lambda: credit.price(swap, book, build(), 0.03), repeat=10)

    def track_ten_names_with_greeks(self) -> float:
        book = credit.Portfolio(TEN_HAZARDS)

        def call() -> object:
            model = mc.GaussianCopula.from_loadings(TEN_LOADINGS)
            greeks = credit.greeks(all_ranks(10), book, model, 0.03)
            return [(each.rate, each.maturity, each.hazard, each.dependence) for each in greeks]

        return units(call)

    def track_hundred_names(self) -> float:
        return units(lambda: credit.price(all_ranks(100), *mc.datasets.basket_100(), 0.03))

    def track_levy_tranches(self) -> float:
        book, model = credit.Portfolio(0.01, size=125), mc.from_kendall_tau("gamma", 0.4, 125)
        return units(lambda: credit.price(TRANCHES, book, model, 0.03))


class GaussianTranches:
    """Five-year tranches on 125 names with unequal hazards and loadings.

    With unequal recoveries the loss takes hundreds or thousands of values, not 126.
    """

    params = cases(list(RECOVERIES))
    param_names = ("recoveries",)
    unit = "units"

    def track_six(self, recoveries: str) -> float:
        book = credit.Portfolio(HAZARDS, recovery=RECOVERIES[recoveries])
        model = mc.GaussianCopula.from_loadings(LOADINGS)
        return units(lambda: credit.price(TRANCHES, book, model, 0.03), repeat=3)


class OtherModels:
    """Five-year contracts on 125 names with unequal hazards, at tau 0.3."""

    params = cases(list(DEALS))
    param_names = ("contracts and model",)
    unit = "units"

    def track_time(self, deal: str) -> float:
        contracts, book, build = DEALS[deal]
        return units(lambda: credit.price(contracts, book, build(), 0.03, method="exact"), repeat=3)


class Curves:
    """Bootstrapping 125 curves at four tenors, and the iTraxx quotes' implied correlations."""

    unit = "units"

    def track_bootstrap(self) -> float:
        tenors, spreads = [3, 5, 7, 10], np.outer(0.6 * HAZARDS, [0.6, 1, 1.2, 1.4])
        return units(lambda: [credit.bootstrap_hazard(tenors, own, 0.4, 0.03) for own in spreads])

    def track_implied_correlations(self) -> float:
        quotes = mc.datasets.itraxx_quotes()
        return units(lambda: credit.implied_correlations(quotes, discount=0.035), repeat=3)


class HazardGreeks:
    """What the sensitivities to all 125 hazards add."""

    params = cases(["gaussian", "clayton", "gamma"], ["tranches", "fifth"])
    param_names = ("family", "contracts")
    unit = "prices"

    def track_all_names(self, family: str, contracts: str) -> float:
        chosen = TRANCHES if contracts == "tranches" else [credit.NthToDefault(5, 5)]
        deal = chosen, credit.Portfolio(HAZARDS), mc.from_kendall_tau(family, 0.3, 125), 0.03
        price = partial(credit.price, *deal, method="exact")
        return ratio(lambda: credit.greeks(*deal, method="exact")[0].hazard, price) - 1
