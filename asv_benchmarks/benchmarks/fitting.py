"""Calibration and fitting."""

import numpy as np
from scipy import stats

import mocopula as mc

from .ratios import cases, units

MARKETS = {"itraxx": (mc.datasets.itraxx_quotes, 0.035), "cdx": (mc.datasets.cdx_quotes, 0.05)}


class Calibration:
    """A whole calibration of ``"factor-shock"``."""

    params = cases(list(MARKETS), [np.inf, 10.0, 0.5])
    param_names = ("market", "response_rate")
    unit = "units"

    def track_time(self, market: str, response_rate: float) -> float:
        quotes, rate = MARKETS[market]
        keywords = {"discount": rate, "response_rate": response_rate}
        return units(lambda: mc.credit.calibrate(quotes(), "factor-shock", **keywords), repeat=2)


class Likelihood:
    """Fitting a gamma frailty to 1,000 rows of 125 names."""

    params = cases([0.0, "fit"])
    param_names = ("drift",)
    unit = "units"

    def track_time(self, drift: float | str) -> float:
        times = mc.from_kendall_tau("gamma", 0.4, 125).sample(1000, rng=1)
        return units(lambda: mc.inference.fit("gamma", times, drift=drift), repeat=3)


class Lifetimes:
    """Fitting a copula and its margins to 1,500 capped claims, or to 14,889 couples."""

    params = cases(["claims", "couples"])
    param_names = ("data",)
    unit = "units"

    def track_time(self, data: str) -> float:
        if data == "claims":
            margins = [stats.lomax(power, scale=14_000) for power in (1.1, 2.1)]
            claims = mc.GumbelCopula(1.45).with_margins(margins).sample(1500, rng=1)
            rows = claims.clip(max=[4e5, np.inf]), claims < [4e5, np.inf]
            return units(lambda: mc.inference.fit("gumbel", *rows, margins="lomax"), repeat=3)
        margins = [mc.GompertzHazard(1.6e-5, 0.1), mc.GompertzHazard(1.1e-6, 0.125)]
        deaths = mc.FrankCopula(3.4).with_margins(margins).sample(25_000, rng=1)
        ages = np.random.default_rng(2).normal(68, 6, (25_000, 1)) - [0, 3]
        kept = np.flatnonzero((deaths > ages).all(axis=1))[:14_889]
        entry, deaths = ages[kept], deaths[kept]
        rows = np.minimum(deaths, entry + 5), deaths < entry + 5
        return units(lambda: mc.inference.fit("frank", *rows, margins="gompertz", entry=entry), 2)


class RoundedRanks:
    """Fitting a copula to 3,000 rows of 4 columns, each rounded to so many values."""

    params = cases(["t", "gumbel", "gamma"], [2, 100])
    param_names = ("family", "values")
    unit = "units"

    def track_time(self, family: str, values: int) -> float:
        draws = mc.from_kendall_tau(family, 0.5, 4).copula().sample(3000, rng=1)
        data = np.ceil(values * draws)
        return units(lambda: mc.inference.fit_copula(family, data), repeat=3)


class RoundedTimes:
    """Fitting a rate for every subset to 3,000 rows of whole years."""

    params = cases([2, 6])
    param_names = ("dim",)
    unit = "units"

    def track_time(self, dim: int) -> float:
        model = mc.from_kendall_tau("gamma", 0.3, dim).with_margins(0.2)
        years = np.ceil(model.sample(3000, rng=1))
        return units(lambda: mc.inference.fit("marshall-olkin", years, resolution=1), repeat=3)


class CensoredRows:
    """100,000 censored pairs with Weibull margins, or 1,000 censored rows of 125 names."""

    params = cases(["Clayton", "Frank", "Gumbel", "Marshall–Olkin", "Gaussian, 125 names"])
    param_names = ("model",)
    unit = "units"

    def track_rows(self, kind: str) -> float:
        n, margins = 100_000, [mc.WeibullHazard(rate, 1.7) for rate in (0.04, 0.05)]
        if kind == "Marshall–Olkin":
            model = mc.MarshallOlkin({0: 0.01, 1: 0.02, (0, 1): 0.03})
        elif kind.startswith("Gaussian"):
            model = mc.GaussianCopula.from_loadings(np.linspace(0.3, 0.7, 125))
            n, margins = 1000, np.linspace(0.01, 0.05, 125)
        else:
            model = mc.from_kendall_tau(kind.lower(), 0.4, 2)
        times = model.with_margins(margins).sample(n, rng=1)
        rows = times.clip(max=6), times <= 6
        return units(lambda: model.with_margins(margins).log_likelihood(*rows), 3)
