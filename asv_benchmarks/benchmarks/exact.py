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
