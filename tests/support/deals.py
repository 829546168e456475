"""Portfolios with published prices."""

import numpy as np

import mocopula as mc
from mocopula import credit

TEN_HAZARDS = np.array([0.05, 0.01, 0.06, 0.09, 0.03, 0.1, 0.02, 0.07, 0.04, 0.08])
TEN_LOADINGS = np.array([0.75, 0.16, -0.46, -0.93, 0.61, -0.22, 0.86, 0.34, -0.04, 0.57])
TEN = credit.Portfolio(TEN_HAZARDS, recovery=0)
TEN_MODEL = mc.GaussianCopula.from_loadings(TEN_LOADINGS)
CURVE = credit.DiscountCurve([0.4, 1.3, 5], [-0.01, 0.03, 0.05])


def all_ranks(dim, maturity=1.0, spread=0.0):
    return [credit.NthToDefault(rank + 1, maturity, spread) for rank in range(dim)]


def values(prices):
    return np.array([price.value for price in prices])


def assert_within_errors(estimates, exact, errors=4.5):
    for estimate, value in zip(estimates, exact, strict=True):
        allowed = errors * (estimate.error + getattr(value, "error", 0))
        assert abs(estimate - value) <= allowed + 1e-12, (estimate, value)
