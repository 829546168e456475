"""Evaluating copulas at many points."""

import mocopula as mc

from .inputs import CORRELATION, THETAS, points
from .ratios import cases, ratio, units

FAMILIES = ["gaussian", "t", "clayton", "frank", "gumbel"]


def _copula(family: str, dim: int) -> mc.Copula:
    if family.startswith("t"):
        return mc.StudentTCopula(CORRELATION, float(family.partition("df")[2] or 4))
    if family == "gaussian":
        return mc.GaussianCopula(CORRELATION)
    return getattr(mc, f"{family.title()}Copula")(THETAS[family], dim)


class Pairs:
    """100,000 uniform points at tau 0.4. The t copula has 4 degrees of freedom, unless stated."""

    params = cases([*FAMILIES, "t, df 7", "t, df 30", "t, df 4.5"], ["cdf", "sf", "logpdf"])
    param_names = ("family", "method")
    unit = "units"

    def track_time(self, family: str, method: str) -> float:
        u = points(2)
        return units(lambda: getattr(_copula(family, 2), method)(u))


class TenNames:
    """The cost of a coordinate among ten, over that in a pair."""

    params = cases(FAMILIES[2:], ["cdf", "logpdf"])
    param_names = ("family", "method")
    unit = "ratio"

    def track_time(self, family: str, method: str) -> float:
        many, pair = (getattr(_copula(family, dim), method) for dim in (10, 2))
        u, v = points(10), points(2)
        return ratio(lambda: many(u), lambda: pair(v)) / 5
