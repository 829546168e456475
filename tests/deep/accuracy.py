"""Sweep every family against mocopula.reference, and write the manual's table of worst errors."""

import math
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import reference

INDICES, RATES = [1e-3, 0.1, 0.5, 0.9, 0.999], [1e-4, 0.02, 1.0, 50.0, 1e4]
FUNCTIONS = {
    "Poisson": [bf.Poisson(x) for x in RATES],
    "Exponential": [bf.Exponential(x) for x in RATES],
    "Gamma": [bf.Gamma(x) for x in [1e-200, *RATES]],
    "Inverse Gaussian": [bf.InverseGaussian(x) for x in RATES],
    "Stable": [bf.Stable(x) for x in INDICES],
    "Tempered stable": [bf.TemperedStable(*x) for x in product(INDICES[::2], RATES[::2])],
    "Pareto": [bf.Pareto(*x) for x in product([1e-3, 0.5, 2.5], [1e-4, 0.02])],
    "Composition": [
        bf.Gamma(x).compose(bf.Stable(y)) for x, y in product(RATES[::2], INDICES[::2])
    ],
}
STRENGTHS = [1e-6, 0.1, 1.0, 30.0]
WEIGHTS = np.array([[1.0, 0.0], [0.3, 2.0], [2.5, 0.5]])


def like_risk_factors(power, dim):
    return mc.MultipleRiskFactor(
        1,
        [power, power, *[1] * dim],
        np.c_[np.ones((dim, 2)), np.eye(dim)],
        np.arange(dim + 2) == 0,
    )


def shocks(x, hazard=float):
    return {(0,): 1.0, (1,): hazard(x), (2,): 0.2, (0, 1): hazard(1 / x), (0, 1, 2): hazard(x)}


#: Each family with its models. Those that are alike in their names get count laws too.
MODELS = {
    **{
        f"Lévy frailty: {name}": [mc.LevyFrailty(psi.normalized(), 3) for psi in own]
        for name, own in FUNCTIONS.items()
    },
    "Marshall–Olkin": [mc.MarshallOlkin(shocks(x)) for x in STRENGTHS],
    "Generalized Marshall–Olkin": [
        mc.GeneralizedMarshallOlkin(shocks(x, lambda r: mc.GompertzHazard(r, 0.1)))
        for x in STRENGTHS
    ],
    "Exchangeable Marshall–Olkin": [mc.ExchangeableMarshallOlkin([1, x, x * x]) for x in STRENGTHS],
    "Factor Lévy frailty": [
        mc.FactorLevyFrailty([bf.Gamma(x), bf.Stable(y)], WEIGHTS)
        for x, y in zip(RATES, INDICES, strict=True)
    ],
    "Additive frailty": [
        mc.AdditiveFrailty([bf.Sato(bf.Gamma(x), 1.3), bf.Stable(y)], WEIGHTS)
        for x, y in zip(RATES, INDICES, strict=True)
    ],
    "Shared frailty": [
        mc.SharedFrailty(psi, mc.WeibullHazard(0.1, 2), dim)
        for psi, dim in product(
            [
                *(x * bf.Gamma(x) for x in (0.05, 1, 1e4)),
                *map(bf.InverseGaussian, RATES[::2]),
                *map(bf.Stable, INDICES[1:]),
            ],
            [3, 40],
        )
    ],
    "Looping default": [mc.LoopingDefault([1, 0.1, 0.5], x) for x in [*STRENGTHS, 1e4]],
    "Factor shock": [
        mc.FactorShock([1.0, 0.1], np.tile([impact, 0.3], (dim, 1)), 0.01, rate)
        for (impact, rate), dim in product(
            [(1e-6, 1e-3), (0.1, 10), (0.999999, 1e4), (0.5, math.inf)], [3, 125]
        )
    ],
    "Multiple risk factors": [
        like_risk_factors(x, dim) for x, dim in product([1e-3, 1, 300], [3, 40])
    ],
    "Clayton": [mc.ClaytonCopula(x, dim) for x, dim in product([*STRENGTHS, 1e4], [2, 5, 125])],
    "Clayton, negative": [mc.ClaytonCopula(x) for x in (-1e-6, -0.3, -0.9)],
    "Frank": [mc.FrankCopula(x, dim) for x, dim in product([*STRENGTHS, 700], [2, 5, 125])],
    "Frank, negative": [mc.FrankCopula(-x) for x in [*STRENGTHS, 700]],
    "Gumbel": [mc.GumbelCopula(1 + x, dim) for x, dim in product([*STRENGTHS, 3000], [2, 5, 125])],
    "Extendible semilinear": [
        mc.ExtendibleSemilinearCopula(q, dim) for q, dim in product([0.5, 0.7, 0.999], [2, 5, 125])
    ],
    "Dirichlet": [mc.DirichletCopula(x, dim) for x, dim in product([*STRENGTHS, 1e6], [2, 5, 125])],
    "Gaussian pair": [mc.GaussianCopula(x) for x in (-0.99, -0.3, 1e-6, 0.5, 0.9999)],
    "Student t pair": [mc.StudentTCopula(*x) for x in product([-0.9, 0.5, 0.999], [1, 4, 50])],
}
QUANTITIES = ["cdf", "sf", "probability", "count_pmf"]


def worst(found, exact, floor):
    found, exact = np.atleast_1d(found, exact)
    return float(np.max(np.abs(found - exact) / np.maximum(exact, floor)))


def errors_of_model(model):
    """Compare at marginal probabilities from 1e-30 to 1 − 1e-9."""
    errors, dim = dict.fromkeys(QUANTITIES, 0.0), model.dim
    spread = np.linspace(1, 1.3, dim) if dim <= 5 else 1 + 0.3 * (np.arange(dim) == 0)
    for level in (1e-30, 1e-6, 0.02, 1.0, 15.0):
        x, y = (
            np.array(
                [
                    m.inverse_cumulative_hazard(level * s * k)
                    for m, s in zip(model.margins, spread, strict=True)
                ]
            )
            for k in (1, 1.5)
        )
        same = np.full(dim, x[-1])
        boxes = {"cdf": (0, x if dim <= 5 else same), "sf": (x, np.inf), "probability": (x, y)}
        for name, box in list(boxes.items())[: 3 if dim <= 5 else 2] if y.max() < 1e100 else []:
            errors[name] = max(
                errors[name],
                worst(model.probability(*box), reference.probability(model, *box), 1e-250),
            )
        if model._is_exchangeable and level > 1e-30 and y.max() < 1e100:
            counts = np.unique(np.linspace(0, dim, 4).astype(int))
            sets = (np.arange(dim) < count for count in counts)
            exact = [
                math.comb(dim, s.sum())
                * reference.probability(model, np.where(s, 0, same), np.where(s, same, np.inf))
                for s in sets
            ]
            floor = 1e-17 if isinstance(model, mc.Copula | mc.SharedFrailty) else 1e-250
            errors["count_pmf"] = max(
                errors["count_pmf"], worst(model.count_pmf(x[-1])[counts], exact, floor)
            )
    return errors


def errors_of_function(psi):
    psi, errors = psi.normalized(), {}
    for dim in (125, 1000):
        sizes = np.unique(np.geomspace(1, dim, 12).astype(int))
        exact = reference.shock_size_rates(psi, dim, sizes=sizes)
        errors[f"rates, {dim:,}"] = worst(psi.shock_size_rates(dim)[sizes - 1], exact, 1e-280)
    model, times = mc.LevyFrailty(psi, 300), [1e-6, 0.05, 5, 100]
    return errors | {
        "count_pmf, 300": worst(model.count_pmf(times), reference.count_pmf(model, times), 1e-250)
    }


def checked(function, subject):
    start = time.time()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        errors = function(subject)
    if max(errors.values()) > 1e-11 or time.time() - start > 20:
        print(
            f"{subject!r:.100}: {errors}, {time.time() - start:.0f} s", file=sys.stderr, flush=True
        )
    return errors


def table(pool, function, families):
    futures = {
        name: [pool.submit(checked, function, each) for each in own]
        for name, own in families.items()
    }
    results = {name: [future.result() for future in own] for name, own in futures.items()}
    columns = list(next(iter(results.values()))[0])
    lines = [".. csv-table::", "   :header: Family, " + ", ".join(f'"{c}"' for c in columns), ""]
    for name, rows in results.items():
        cells = (max(row.get(column, 0) for row in rows) for column in columns)
        lines.append(f'   "{name}", ' + ", ".join(f"{x:.0e}" if x else "" for x in cells))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        tables = table(pool, errors_of_model, MODELS), table(pool, errors_of_function, FUNCTIONS)
    (Path(__file__).parents[2] / "docs/measured/accuracy.rst").write_text(
        "\n".join(tables), "utf-8"
    )
