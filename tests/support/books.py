"""Two generated books with sectors and heterogeneous names, and models for them."""

from types import SimpleNamespace

import numpy as np
from scipy.special import ndtri

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit


def spread_evenly(dim):
    return np.outer(np.sqrt([2, 3, 5, 7]), np.arange(1, dim + 1)) % 1


def sector_loadings(loadings, sectors):
    return loadings[:, None] * np.column_stack(
        [np.full(len(loadings), 0.8), 0.6 * (sectors[:, None] == np.unique(sectors))]
    )


def index_book(dim=125, count=5):
    u, sectors = spread_evenly(dim), np.arange(dim) % count
    hazards, losses = 0.002 * 25 ** u[0], 1 + np.floor(4 * u[1])
    members = [tuple(np.flatnonzero(sectors == sector).tolist()) for sector in range(count)]
    shocks = {tuple(range(dim)): 0.0005} | dict.fromkeys(members, 0.001)
    shocks |= {(name,): hazard - 0.0015 for name, hazard in enumerate(hazards)}
    acts = np.column_stack([np.ones(dim), sectors[:, None] == np.arange(count)])
    psis = [0.012 * bf.Gamma(1.0)] + [0.008 * bf.Gamma(1.0)] * count
    loadings = sector_loadings(0.4 + 0.4 * u[3], sectors)
    return SimpleNamespace(
        hazards=hazards,
        losses=losses,
        sectors=sectors,
        loadings=loadings,
        portfolio=credit.Portfolio(hazards, losses / 0.6, 0.4, sectors=sectors),
        bare=credit.Portfolio(notional=losses / 0.6, sectors=sectors),
        gaussian=mc.GaussianCopula.from_loadings(loadings),
        levy=mc.FactorLevyFrailty(psis, acts * np.expm1(hazards / 0.02)[:, None]),
        shocks=mc.MarshallOlkin(shocks),
    )


def loan_book(dim=10_000, count=20):
    u, sectors = spread_evenly(dim), np.arange(dim) % count
    chances = np.clip(0.006 * np.exp(1.3 * ndtri(u[0])), 0.0003, 0.25)
    notional, recovery, loadings = np.exp(1.2 * ndtri(u[1])), 0.2 + 0.6 * u[2], 0.3 + 0.3 * u[3]
    acts = np.column_stack([np.ones(dim), sectors[:, None] == np.arange(count)])
    # Half of each hazard rate is drift.
    hazards = -np.log1p(-chances)
    psis = [0.03 * bf.Gamma(1.0)] + [0.02 * bf.Gamma(1.0)] * count + [bf.Drift(1.0)]
    weights = np.column_stack([acts * np.expm1(hazards / 0.1)[:, None], hazards / 2])
    return SimpleNamespace(
        chances=chances,
        sectors=sectors,
        single=loadings,
        loadings=sector_loadings(loadings, sectors),
        portfolio=credit.Portfolio(
            notional=notional, recovery=recovery, default_probability=chances, sectors=sectors
        ),
        bare=credit.Portfolio(notional=notional, recovery=recovery, sectors=sectors),
        levy=mc.FactorLevyFrailty(psis, weights),
    )
