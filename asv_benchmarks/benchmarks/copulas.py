"""Copulas of 125 names. Set-up is included."""

import numpy as np

import mocopula as mc

from .inputs import DIM, LOADINGS
from .ratios import VALUES, cases, floors, units

COPULAS = {
    "gaussian": lambda: mc.GaussianCopula.from_loadings(LOADINGS),
    "t": lambda: mc.StudentTCopula.from_loadings(LOADINGS, 4),
    "clayton": lambda: mc.from_kendall_tau("clayton", 0.4, DIM),
    "frank": lambda: mc.from_kendall_tau("frank", 0.4, DIM),
    "gumbel": lambda: mc.from_kendall_tau("gumbel", 0.4, DIM),
    "equal-diagonal": lambda: mc.EqualDiagonalCopula(
        lambda u: ((1 - u) ** DIM + DIM * u - 1) / (DIM - 1), DIM
    ),
    "shock": lambda: mc.ShockSemilinearCopula(lambda u: u ** (0.5 / DIM), DIM),
    "extendible": lambda: mc.ExtendibleSemilinearCopula(0.7, DIM),
    "dirichlet": lambda: mc.from_kendall_tau("dirichlet", 0.4, DIM),
}


class Sampling:
    """At tau 0.4, or with loadings from 0.3 to 0.8."""

    params = cases(list(COPULAS))
    param_names = ("copula",)
    unit = "floors"

    def track_time(self, copula: str) -> float:
        return floors(lambda: COPULAS[copula]().sample(VALUES // DIM))


class CountLaw:
    """The count law of hazard rates from 0.2 % to 5 %, over five years."""

    params = cases(["gaussian", "t", "clayton", "frank", "gumbel"])
    param_names = ("family",)
    unit = "units"

    def track_unequal_hazards(self, family: str) -> float:
        # This tau is a correlation of 0.3.
        copula = mc.from_kendall_tau(family, 2 / np.pi * np.arcsin(0.3), DIM)
        model = copula.with_margins(np.geomspace(0.002, 0.05, DIM))
        return units(lambda: model.count_pmf(5.0), repeat=2 if family == "t" else 10)
