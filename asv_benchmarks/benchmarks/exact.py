"""Rates and exact laws."""

import numpy as np

import mocopula as mc
from mocopula import bernstein as bf

from .ratios import cases, units

FUNCTIONS = {
    "stable": bf.Stable(0.5),
    "gamma": bf.Gamma(1.0),
    "inverse-gaussian": bf.InverseGaussian(1e-4),
    "pareto": bf.Pareto(0.5, 1e-4),
    "density": bf.FromLevyDensity(lambda jump: np.exp(-jump) / jump),
    "composition": bf.Gamma(1.0).compose(bf.Stable(0.5)),
}


class ShockSizeRates:
    """The rates of all shock sizes."""

    params = cases(list(FUNCTIONS))
    param_names = ("function",)
    unit = "units"

    def track_thousand_names(self, function: str) -> float:
        return units(lambda: FUNCTIONS[function].shock_size_rates(1000))


class CountLaw:
    """``count_pmf``, at horizons in mean lifetimes."""

    params = cases([125, 1000], [0.05, 5.0, 500.0])
    param_names = ("dim", "horizon")
    unit = "units"

    def track_gamma(self, dim: int, horizon: float) -> float:
        return units(lambda: mc.from_kendall_tau("gamma", 0.4, dim).count_pmf(horizon), repeat=2)


class Extension:
    """``to_frailty``, from the shock-size rates of a gamma frailty."""

    params = cases([30, 1000])
    param_names = ("dim",)
    unit = "units"

    def track_time(self, dim: int) -> float:
        rates = bf.Gamma(1.0).shock_size_rates(dim)
        return units(lambda: mc.ExchangeableMarshallOlkin(rates).to_frailty(), repeat=2)


class FactorShockIndex:
    """125 names with unequal impacts and own hazards, and two factors. A delay has the rate 10."""

    params = cases(["counts", "counts with delay", "hazard after 50 defaults"])
    param_names = ("job",)
    unit = "units"

    def track_time(self, job: str) -> float:
        impacts, own = np.linspace(0.5, 1.5, 125)[:, None] * [0.26, 0.07], np.linspace(1, 6, 125)
        defaults = {name: 1 + name / 100 for name in range(1, 51)}

        def run() -> object:
            rate = np.inf if job == "counts" else 10
            model = mc.FactorShock([0.0008, 0.0074], impacts, own / 1000, rate)
            return (
                model.count_pmf(5) if "counts" in job else model.conditional_hazard(0, 2, defaults)
            )

        return units(run, repeat=2)
