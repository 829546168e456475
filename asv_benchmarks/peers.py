"""Time other packages on jobs that mocopula does too. It runs in an environment of its own."""

import json
from importlib.metadata import version

import numpy as np
from benchmarks.ratios import VALUES, floors, units  # first, to set the threads
from financepy.models.gauss_copula_onefactor import loss_dbn_recursion_gcd
from statsmodels.distributions.copula import api

DIM = 125
LOADINGS = np.linspace(0.3, 0.8, DIM)
MATRIX = np.outer(LOADINGS, LOADINGS) + np.diag(1 - LOADINGS**2)
COPULAS = {
    "gaussian": api.GaussianCopula(MATRIX, k_dim=DIM),
    "t": api.StudentTCopula(MATRIX, 4, k_dim=DIM),
    "clayton": api.ClaytonCopula(4 / 3, k_dim=DIM),
    "frank": api.FrankCopula(4.161, k_dim=DIM),
    "gumbel": api.GumbelCopula(5 / 3, k_dim=DIM),
}

rows = [
    [
        "copulas.Sampling.track_time",
        name,
        f"Sampling: {name}",
        "statsmodels",
        floors(lambda c=c: c.rvs(VALUES // DIM), repeat=3),
    ]
    for name, c in COPULAS.items()
]
chances = -np.expm1(-5 * np.geomspace(0.002, 0.05, DIM))
law = units(lambda: loss_dbn_recursion_gcd(DIM, chances, np.ones(DIM), np.full(DIM, 0.3**0.5), 50))
rows.append(
    [
        "copulas.CountLaw.track_unlike_names",
        "gaussian",
        "Gaussian count law; the peer with 50 nodes",
        "financepy",
        law,
    ]
)
print(json.dumps([[*row[:3], f"{row[3]} {version(row[3])}", row[4]] for row in rows]))
