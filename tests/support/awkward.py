"""Margins and arguments at which a call may stall, overflow or give NaN."""

import numpy as np
from scipy import stats

import mocopula as mc
from mocopula import credit, risk

MARGINS = {
    "knots": mc.PiecewiseHazard(
        range(1, 13), 0.25 * np.array([0.1, 0, 0.5, 0, 0, 0.2, 0.05, 0, 0.9, 0, 0.1, 0.3])
    ),
    "zero": [0.0, 0.3],
    "instant": [np.inf, 0.3],
    "immortal": mc.GompertzHazard(0.5, -1),
    "tiny-and-huge": [1e-200, 1e200],
    "lognormal": [stats.lognorm(1), stats.lognorm(3)],
    "power": stats.lomax(1.2),
    "atoms": [stats.poisson(3, loc=0.3), stats.expon()],
    "bounded": [stats.uniform(1, 2), stats.beta(0.3, 0.3)],
    "negative": stats.t(5, loc=1),
}
EDGES = np.array([0, 1e-300, 1, 1e300, np.inf])


def with_awkward_margins(model, name):
    given = MARGINS[name]
    listed = given if isinstance(given, list) else [given]
    return model.with_margins([listed[place % len(listed)] for place in range(model.dim)])


def calls(model, **advice):
    """Return every kind of public call on a model of failure times, by name."""
    dim, last, few = model.dim, model.dim - 1, {"n": 2000, "rng": 1, **advice}
    x, y = np.random.default_rng(0).choice(EDGES, (2, 12, dim))
    book = credit.Portfolio(notional=1 + np.arange(dim) % 2)
    contracts = [credit.NthToDefault(1, 2.5), credit.Tranche(0, 0.3, 1.0, frequency=2)]

    def losses(horizon):
        loss = credit.loss_distribution(book, model, horizon, **few)
        return [loss.mean(), *loss.sf(EDGES), *loss.shortfall_contributions(0.9)]

    def prices(maturity, **how):
        listed = [credit.NthToDefault(dim, maturity, 0.01), credit.Tranche(0.1, 1, maturity, 0, 1)]
        return [each.value for each in credit.price(listed, book, model, 0.03, **how | few)]

    def greeks(**how):
        found = credit.greeks(contracts, book, model, 0.03, **how | few)
        return [x for each in found for x in (*each.hazard, each.maturity, each.rate)]

    def of_margins(name, values):
        margins = mc.IndependenceCopula(dim).with_margins(model.margins).margins
        return lambda: [getattr(margins[place], name)(values) for place in (0, last)]

    return {
        "sample": lambda: [model.sample(50, rng=1, horizon=t) for t in EDGES],
        "sf": lambda: model.logsf(x),
        "cdf": lambda: model.cdf(x),
        "probability": lambda: model.probability(np.minimum(x, y), np.maximum(x, y)),
        "logpdf": lambda: model.logpdf(x),
        "count_pmf": lambda: model.count_pmf(EDGES),
        "hazard": of_margins("hazard", EDGES),
        "cumulative_hazard": of_margins("cumulative_hazard", EDGES),
        "inverse_cumulative_hazard": of_margins("inverse_cumulative_hazard", EDGES),
        "kendall_tau": lambda: model.kendall_tau(0, last, **few),
        "spearman_rho": lambda: model.spearman_rho(0, last, **few),
        "tail_dependence": lambda: model.tail_dependence(0, last),
        "tie_probability": lambda: model.tie_probability(**few),
        "advance": lambda: [
            mc.stepwise.advance(model, np.ones((9, dim), bool), dt, start=start, rng=1)
            for dt in EDGES[:-1]
            for start in EDGES[[0, 3]]
        ],
        "iterated_sf": lambda: [
            mc.stepwise.iterated_sf(model, y[:2].clip(0, 1), step) for step in EDGES[1:-1]
        ],
        **{f"losses-{t:g}": lambda t=t: losses(t) for t in EDGES[:-1]},
        **{f"prices-{t:g}": lambda t=t: prices(t) for t in (1e-300, 2.5, 50)},
        **{
            f"prices-{m}": lambda m=m: prices(2.5, method=m)
            for m in ("exact", "sobol", "importance")
        },
        "greeks": greeks,
        "greeks-at-once": lambda: (
            credit.greeks(credit.NthToDefault(dim, 1e-300), book, model, **few).hazard
        ),
        "greeks-simulated": lambda: greeks(method="monte-carlo"),
        **{
            f"{measure.__name__}-{of}-{level}": lambda a=(level, of), f=measure: f(model, *a, **few)
            for measure in (risk.value_at_risk, risk.conditional_tail_expectation)
            for of, level in ((0, 0), ("first", 1e-300), ("first", 0.95), ("last", 0.95))
        },
        "pearson_correlation": lambda: risk.pearson_correlation(model, 0, last, **few),
        "solvency_bonus": lambda: risk.solvency_bonus(model, 1.0, 0, last, **few),
    }
