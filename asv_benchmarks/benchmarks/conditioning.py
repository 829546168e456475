"""Conditional laws."""

import numpy as np

import mocopula as mc

from .ratios import VALUES, cases, floors, units

FAILED = dict(enumerate(np.linspace(0.2, 2.5, 10)))


def _survivors(family: str) -> mc.DependenceModel:
    names = np.arange(1, 126)
    loadings, rates = 0.4 + 0.4 * (names * 7**0.5 % 1), 0.002 * 25 ** (names * 2**0.5 % 1)
    if family == "gaussian":
        copula = mc.GaussianCopula.from_loadings(loadings)
    elif family == "t":
        copula = mc.StudentTCopula.from_loadings(loadings, 4)
    else:
        copula = mc.from_kendall_tau(family, 0.3, 125)
    return copula.with_margins(rates).given(FAILED, 3.0)


class Counts:
    """Ten defaults among 125 unlike names, the rest alive at three years: the count law at five."""

    params = cases(["gaussian", "t", "clayton"])
    param_names = ("family",)
    unit = "units"

    def track_time(self, family: str) -> float:
        return units(lambda: _survivors(family).count_pmf(5.0))


class Draws:
    """Four million values under the same history. The conditional model is built each time."""

    params = cases(["gaussian", "t", "clayton", "gamma"])
    param_names = ("family",)
    unit = "floors"

    def track_time(self, family: str) -> float:
        return floors(lambda: _survivors(family).sample(VALUES // 115, rng=1))
