"""One law, written in several ways."""

import pickle
from itertools import combinations

import numpy as np
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf

from questions import Asked, has_copula


def as_chain(model):
    rates = {}
    for size in range(model.dim):
        for before in combinations(range(model.dim), size):
            for shock, rate in model.shocks.items():
                if (after := tuple(sorted({*before, *shock}))) != before:
                    rates[before, after] = rates.get((before, after), 0) + rate
    return mc.MarkovDefault(rates, model.dim)


def as_factors(model):
    hits = np.array([np.isin(range(model.dim), shock) for shock in model.shocks]).T * 1.0
    return list(model.shocks.values()), hits


def of_list(model):
    """Return every family's way to write a Marshall–Olkin law."""
    rates, hits = as_factors(model)
    curves = {s: mc.PiecewiseHazard([0.5, 1], [rate] * 2) for s, rate in model.shocks.items()}
    places, unit = np.roll(range(model.dim), 1), 0.37
    moved = {tuple(places[list(s)]): rate / unit for s, rate in model.shocks.items()}
    own = np.array([margin.rate for margin in model.margins])
    laws = [stats.expon(scale=1 / rate) for rate in own]
    return {
        "listed": Asked(model),
        "chain": Asked(as_chain(model)),
        "generalized": Asked(mc.GeneralizedMarshallOlkin(curves)),
        "factor-shock": Asked(mc.FactorShock(rates, hits, 0.0)),
        "killed-factors": Asked(mc.FactorLevyFrailty([bf.Killing(rate) for rate in rates], hits)),
        "renamed-and-rescaled": Asked(mc.MarshallOlkin(moved), places, unit),
        "rounded-margins": Asked(model.with_margins(own * (1 + 2e-15 * np.arange(model.dim)))),
        "scipy-margins": Asked(model.with_margins(laws)),
        "portfolio-hazards": Asked(as_chain(model), hazard=own),
    }


def of_any(model):
    """Return the ways to write a law that need nothing but the law."""
    places = np.roll(range(model.dim), 1)
    ways = {
        "pickled": Asked(pickle.loads(pickle.dumps(model))),
        "renamed": Asked(model.marginal(np.argsort(places)), places),
        "restated": Asked(model.with_margins(model.margins)),
        "restated-and-pickled": Asked(
            pickle.loads(pickle.dumps(model.with_margins(model.margins)))
        ),
        "in-the-portfolio": Asked(model, hazard=model.margins),
    }
    if has_copula(model):
        flipped = model.survival_copula().survival_copula()
        ways["flipped-twice"] = Asked(flipped.with_margins(model.margins))
    return ways


PSI = 0.4 * bf.Gamma(1.0) + bf.Drift(0.05)
FRAILTY = mc.LevyFrailty(PSI, 4)
BY_SIZE = FRAILTY.to_shock_model()
SECTORS = mc.FactorLevyFrailty.hierarchical(0.3 * PSI, [(PSI, 2), (0.5 * bf.Poisson(1.0), 3)])
TWIN_SECTORS = mc.FactorLevyFrailty.hierarchical(0.3 * PSI, [(PSI, 2)] * 3)
UNLIKE = mc.MarshallOlkin({0: 0.1, 1: 0.2, (0, 1): 0.15, (1, 2): 0.25, (0, 1, 2): 0.05})
CURVE = mc.PiecewiseHazard([0.3, 0.5, 0.6, 1, 2], [0.1, 0, 0.5, 0, 0.3])

#: The first way to write each law is the one that the others are compared with.
LAWS = {
    "exchangeable": {
        "frailty": Asked(FRAILTY),
        "by-size": Asked(BY_SIZE),
        "generalized-by-size": Asked(
            mc.ExchangeableGeneralizedMarshallOlkin(BY_SIZE.shock_size_rates)
        ),
        "additive": Asked(mc.AdditiveFrailty([PSI], np.ones((4, 1)))),
        "hierarchy": Asked(
            mc.FactorLevyFrailty.hierarchical(
                0.4 * bf.Gamma(1.0), [(bf.Drift(0.05), n) for n in (1, 3)]
            )
        ),
        **of_list(BY_SIZE.to_marshall_olkin()),
    },
    "sectors": {"hierarchy": Asked(SECTORS), **of_list(SECTORS.to_shock_model())},
    "twin-sectors": {"hierarchy": Asked(TWIN_SECTORS), **of_list(TWIN_SECTORS.to_shock_model())},
    "unlike": of_list(UNLIKE),
    "independent": {
        "copula": Asked(mc.IndependenceCopula(3).with_margins([0.2, 0.5, 0.3])),
        "gaussian": Asked(mc.GaussianCopula(0.0, 3).with_margins([0.2, 0.5, 0.3])),
        "gumbel": Asked(mc.GumbelCopula(1.0, 3).with_margins([0.2, 0.5, 0.3])),
        "looping": Asked(mc.LoopingDefault([0.2, 0.5, 0.3], 0)),
        **of_list(mc.MarshallOlkin({0: 0.2, 1: 0.5, 2: 0.3})),
    },
    "comonotone": {
        "copula": Asked(mc.ComonotoneCopula(3).with_margins(0.4)),
        "gaussian": Asked(mc.GaussianCopula(1.0, 3).with_margins(0.4)),
        "frailty": Asked(mc.LevyFrailty(bf.Killing(0.4), 3)),
        **of_list(mc.MarshallOlkin({(0, 1, 2): 0.4})),
    },
    "knots": {
        "generalized": Asked(mc.GeneralizedMarshallOlkin({0: 0.05, 1: 0.05, (0, 1): CURVE})),
        "by-size": Asked(mc.ExchangeableGeneralizedMarshallOlkin([0.1, CURVE])),
        "factor-shock": Asked(mc.FactorShock([CURVE], [[1], [1]], 0.05)),
        "in-periods": Asked(mc.FactorShock([CURVE], [[1], [1]], 0.05, times=[1, 2])),
        "additive": Asked(
            mc.AdditiveFrailty(
                [bf.TimeChanged(bf.Killing(1), CURVE), bf.Drift(0.05)], np.ones((2, 2))
            )
        ),
    },
}
