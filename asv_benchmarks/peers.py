"""Time other packages on jobs that mocopula does too. It runs in an environment of its own."""

import json
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version

from benchmarks.inputs import CORRELATION, DIM, LOADINGS, TEN_HAZARDS, TEN_LOADINGS, THETAS, points
from benchmarks.ratios import VALUES, floors, units

# isort: split
# The package above sets the threads, before NumPy loads.
import numpy as np
import pyvinecopulib as pv
from financepy.market.curves.cds_curve import CDSCurve
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.models.gauss_copula_onefactor import loss_dbn_recursion_gcd
from financepy.products.credit.cds_basket import CDSBasket
from financepy.utils.date import Date
from statsmodels.distributions.copula import api

#: The job, our benchmark of it with its parameters, the peer, and the peer's figure.
Row = tuple[str, str, list[str], str, float]

MATRIX = np.outer(LOADINGS, LOADINGS) + np.diag(1 - LOADINGS**2)
SAMPLERS = {
    "gaussian": api.GaussianCopula(MATRIX, k_dim=DIM),
    "t": api.StudentTCopula(MATRIX, 4, k_dim=DIM),
    "clayton": api.ClaytonCopula(THETAS["clayton"], k_dim=DIM),
    "frank": api.FrankCopula(THETAS["frank"], k_dim=DIM),
    "gumbel": api.GumbelCopula(THETAS["gumbel"], k_dim=DIM),
}
PAIRS = {"gaussian": ("gaussian", [CORRELATION]), "t": ("student", [CORRELATION, 4])} | {
    name: (name, [theta]) for name, theta in THETAS.items()
}


def sampling() -> Iterator[Row]:
    for name, copula in SAMPLERS.items():
        time = floors(partial(copula.rvs, VALUES // DIM), repeat=3)
        yield (
            f"Sample 125 names, {name}",
            "copulas.Sampling.track_time",
            [name],
            "statsmodels",
            time,
        )


def evaluation() -> Iterator[Row]:
    u = np.asfortranarray(points(2))
    for name, (family, parameters) in PAIRS.items():
        family = getattr(pv.families, family)
        pair = pv.Bicop(family=family, parameters=np.array(parameters, float)[:, None])
        # It has no survival function or log density, so these are what a user would write.
        calls = {
            "cdf": partial(pair.cdf, u),
            "sf": lambda pair=pair: 1 - u[:, 0] - u[:, 1] + pair.cdf(u),
            "logpdf": lambda pair=pair: np.log(pair.pdf(u)),
        }
        for method, call in calls.items():
            track, time = "evaluation.Pairs.track_time", units(call)
            yield f"{method} of a {name} pair", track, [name, method], "pyvinecopulib", time


def credit() -> Iterator[Row]:
    chances, loadings = -np.expm1(-5 * np.geomspace(0.002, 0.05, DIM)), np.full(DIM, 0.3**0.5)
    time = units(partial(loss_dbn_recursion_gcd, DIM, chances, np.ones(DIM), loadings, 50), 10)
    track = "copulas.CountLaw.track_unequal_hazards"
    yield "Gaussian count law of 125 names", track, ["gaussian"], "financepy", time

    today, times, curves = Date(20, 3, 2025), np.array([0.0, 10.0]), []
    discount = FlatDiscountCurve(today, 0.03)
    for hazard in TEN_HAZARDS:
        curves.append(CDSCurve(today, [], discount, 0.4))
        curves[-1]._times, curves[-1]._qs = times, np.exp(-hazard * times)

    def price() -> object:
        basket = CDSBasket(today, today.add_years(5))
        return basket.value_1f_gaussian_homo(today, 3, curves, np.array(TEN_LOADINGS), discount)

    track = "pricing.Baskets.track_one_rank_of_ten"
    yield "One rank of a ten-name basket", track, [], "financepy", units(price, 10)


rows = [*sampling(), *evaluation(), *credit()]
print(json.dumps([[*row[:3], f"{row[3]} {version(row[3])}", row[4]] for row in rows]))
