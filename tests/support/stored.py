"""An object of every public class, and what is read from it to tell that it is whole.

Run with a released commit on the path, this file writes that commit's fixture.
"""

import copy
import pickle
import sys
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass

import numpy as np

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit, datasets, inference, reference

from models import MODELS, first_failure

TIMES = np.array([0.2, 0.5, 0.9])
BOOK = credit.Portfolio([0.01, 0.02, 0.05], [1, 2, 3], [0.2, 0.4, 0.4])
GAUSSIAN, GAMMA = (mc.from_kendall_tau(family, 0.4, 3) for family in ("gaussian", "gamma"))
SECTORS = credit.Portfolio(0.02, [1, 2, 3, 4], sectors=["x", "x", "y", None])
FEW = {"method": "monte-carlo", "n": 4000, "rng": 1}
QUOTES = [credit.TrancheQuote(0, 1, 2, 0.012), credit.TrancheQuote(0, 0.1, 2, 0.05, 0.02)]


class Weibull(mc.Margin):
    """A user's margin."""

    def _hazard(self, x):
        return 2 * np.maximum(x, 0)

    def _cumulative_hazard(self, x):
        return np.maximum(x, 0) ** 2

    def _inverse_cumulative_hazard(self, level):
        return np.sqrt(level)


@dataclass(frozen=True)
class Farlie(mc.Copula):
    """A user's copula."""

    theta: float
    dim = 2

    def _sample(self, out, rng):
        u, v = rng.random((2, len(out)))
        a = self.theta * (1 - 2 * u)
        out[:] = np.column_stack([u, 2 * v / (1 + a + np.sqrt((1 + a) ** 2 - 4 * a * v))])

    def _logsf(self, x):
        return np.log((1 - x).prod(axis=1) * (1 + self.theta * x.prod(axis=1)))

    def _logpdf(self, x):
        return np.log1p(self.theta * (1 - 2 * x).prod(axis=1))


class GammaJumps(bf.BernsteinFunction):
    """A user's subordinator."""

    def _log_levy_density(self, jump):
        return np.log(jump) - jump

    def _value(self, x):
        return x * (2 + x) / (1 + x) ** 2


def levy_density(jump):
    return np.exp(-jump) / jump


def stieltjes_density(x):
    return 1 / (1 + x) ** 2


def payoff(times):
    return 1 + times


def tau_of(family):
    return 0.4 if family == "inverse-gaussian" else 0.5


def margins_of(name):
    # A subclass may give its margins as bare numbers.
    model = copy.deepcopy(MODELS[name])
    return mc.IndependenceCopula(model.dim).with_margins(model.margins).margins


def option(**how):
    market = {"spots": [40, 45, 50], "volatilities": 0.3, "copula": GAUSSIAN, "discount": 0.03}
    return mc.options.ranked_option("put", rank=1, strike=40, maturity=1, **market, **how)


def losses(model, **how):
    return lambda: credit.loss_distribution(BOOK, model, 2, **how)


def fitted(family, **how):
    return lambda: inference.fit(family, *datasets.retinopathy(), **how)


BUILDERS = {
    **{f"model-{name}": lambda model=model: model for name, model in MODELS.items()},
    **{f"margins-{name}": lambda name=name: margins_of(name) for name in MODELS},
    **{f"margin-{n}": lambda n=n: margins_of(n)[0] for n in MODELS if not n.startswith("subclass")},
    **{f"family-{f}": lambda f=f: mc.from_kendall_tau(f, tau_of(f), 3) for f in mc.FAMILIES},
    "own-copula": lambda: Farlie(0.5).survival_copula().with_margins(Weibull()),
    "part-of-a-chain": lambda: MODELS["looping-alike"].marginal([2, 0]).copula(),
    "chain-as-margins": lambda: GAUSSIAN.with_margins(margins_of("looping")),
    "piecewise": lambda: mc.PiecewiseHazard([0.3, 1], [0.1, 0.4]),
    "gompertz": lambda: mc.GompertzHazard(0.1, 0.3),
    "weibull": lambda: mc.WeibullHazard(0.5, 1.5),
    "life-table": lambda: mc.LifeTable([60, 61, 62], [100, 90, 50], age=60.2),
    "sum-of-hazards": lambda: mc.WeibullHazard(0.5, 1.5) + mc.GompertzHazard(0.1, 0.3),
    "order-statistic": lambda: GAMMA.order_statistic(2),
    "given-gaussian": lambda: GAUSSIAN.with_margins(0.5).given({0: 0.2}, survived=0.3),
    "given-gamma": lambda: GAMMA.given({0: 0.2}, survived=0.3, restart=True),
    "given-dirichlet": lambda: mc.DirichletCopula(2, 3).given({0: 0.2}, survived=0.3),
    "extended": lambda: mc.ExchangeableMarshallOlkin(bf.Gamma(1).shock_size_rates(3)).to_frailty(),
    "laplace-exponents": lambda: mc.ExchangeableGeneralizedMarshallOlkin.from_laplace_exponents(
        bf.Gamma(1).rescaled, 3
    ),
    "read-portfolio": lambda: credit.Portfolio.from_columns({"EAD": [1, 3], "PD (%)": [1, 2]}),
    "sector-loss": lambda: credit.loss_distribution(
        SECTORS, credit.sector_model(SECTORS, "gaussian", within=0.3, between=0.1)
    ),
    "aimed-loss": losses(GAUSSIAN, method="importance", n=4000, rng=1),
    "conditional-loss": lambda: credit.loss_distribution(
        BOOK,
        mc.FactorShock([0.05], [[0.2], [0.3], [0.4]], 0.01, [1, 2, 3]),
        method="conditional",
        n=1000,
        rng=1,
    ),
    "frailty-fit": fitted("shared-gamma", margins="weibull"),
    "count-fit": lambda: inference.fit_counts("gaussian", [1, 0, 7, 2, 12, 3], 200),
    "drift": lambda: bf.Drift(0.2),
    "killing": lambda: bf.Killing(0.2),
    "poisson": lambda: bf.Poisson(0.7),
    "exponential": lambda: bf.Exponential(2.0),
    "pareto": lambda: bf.Pareto(1.5, 0.3),
    "gamma": lambda: bf.Gamma(1.5),
    "inverse-gaussian": lambda: bf.InverseGaussian(0.8),
    "stable": lambda: bf.Stable(0.4),
    "tempered": lambda: bf.TemperedStable(0.3, 2.0),
    "levy-density": lambda: bf.FromLevyDensity(levy_density),
    "stieltjes-density": lambda: bf.FromStieltjesDensity(stieltjes_density),
    "own-subordinator": GammaJumps,
    "own-margin": Weibull,
    "algebra": lambda: (2 * bf.Gamma(1).rescaled(3) + bf.Drift(1)).compose(bf.Stable(0.5)),
    "sato": lambda: bf.Sato(bf.Gamma(1), 1.2),
    "time-changed": lambda: bf.TimeChanged(bf.Gamma(1), mc.GompertzHazard(1, 0.1)),
    "sum-of-processes": lambda: bf.Sato(bf.Gamma(1), 1.2) + bf.TimeChanged(bf.Stable(0.5), 2.0),
    "estimate": lambda: mc.monte_carlo(GAMMA, first_failure, 1000, rng=1),
    "estimates": lambda: mc.EstimateArray([1.0, 2.0], [0.1, 0.2], True),
    "tails": GAMMA.tail_dependence,
    "latent-paths": lambda: GAMMA.latent_paths([1, 2], 2, rng=1),
    "refusal": lambda: mc.NoExactMethodError("no exact method"),
    "swap": lambda: credit.NthToDefault(2, 3, 0.01, 2),
    "tranche": lambda: credit.Tranche(0.1, 0.3, 2, 0.01, 2),
    "note": lambda: credit.CreditLinkedNote([1, 2], 0.05, 1.0, 2),
    "claim": lambda: credit.RankedClaim(1, 2, payoff, 0.5),
    "quote": lambda: QUOTES[1],
    "portfolio": lambda: BOOK,
    "portfolio-without-hazards": lambda: credit.Portfolio(size=2),
    "portfolio-with-labels": lambda: credit.Portfolio(
        [mc.PiecewiseHazard([1, 2], [0.01, 0.02]), 0.03],
        names=["a", "b"],
        loadings=[0.3, 0.5],
        sectors=["x", "y"],
    ),
    "curve": lambda: credit.DiscountCurve([1, 5], [0.01, 0.03]),
    "bootstrapped": lambda: credit.bootstrap_hazard([1, 3], [0.01, 0.02], 0.4, 0.03),
    "price": lambda: credit.price(credit.NthToDefault(1, 2), BOOK, GAUSSIAN, 0.03),
    "simulated-price": lambda: credit.price(credit.Tranche(0, 0.3, 2), BOOK, GAMMA, **FEW),
    "greeks": lambda: credit.greeks(credit.NthToDefault(1, 2), BOOK, GAUSSIAN, 0.03),
    "tranche-greeks": lambda: credit.greeks(credit.Tranche(0, 0.3, 1), BOOK, GAMMA, 0.03),
    "simulated-greeks": lambda: credit.greeks(credit.NthToDefault(1, 2), BOOK, GAMMA, **FEW),
    "loss": losses(GAUSSIAN),
    "shock-loss": losses(GAMMA),
    "count-loss": lambda: credit.loss_distribution(credit.Portfolio(0.1, size=3), GAMMA),
    "rounded-loss": lambda: credit.loss_distribution(
        credit.Portfolio(0.1, np.sqrt(np.arange(1, 15))),
        mc.ClaytonCopula(1, 14),
        method="exact",
        points=64,
    ),
    "simulated-loss": losses(GAMMA, **FEW),
    "simulated-copula-loss": losses(GAUSSIAN, **FEW),
    "calibration": lambda: credit.calibrate(QUOTES, "gamma", size=20, discount=0.03),
    "shock-calibration": lambda: credit.calibrate(
        datasets.itraxx_quotes(), "factor-shock", discount=0.035
    ),
    "implied": lambda: credit.implied_correlations(QUOTES, size=20, discount=0.03),
    "option": option,
    "simulated-option": lambda: option(**FEW),
    "fit": fitted("gamma", drift="fit"),
    "shock-fit": fitted("marshall-olkin"),
    "copula-fit": lambda: inference.fit_copula("frank", GAUSSIAN.sample(99, rng=1)),
    "comparison": lambda: inference.compare(["gamma", "poisson"], *datasets.retinopathy()),
    "goodness": lambda: inference.minimum_test(GAMMA, GAMMA.sample(50, rng=1)),
    "shares": datasets.dax_shares,
    "stability": lambda: reference.check_stability(GAMMA),
}


def _of_model(model):
    margins = mc.IndependenceCopula(model.dim).with_margins(model.margins).margins
    x = np.minimum([margin.ppf(0.2 + 0.3 / (1 + i)) for i, margin in enumerate(margins)], 1e6)
    first = model.marginal(range(min(model.dim, 4)))
    return model.sf(x), first.cdf(x[:4]), model.sample(2, rng=1).shape


def _of_greeks(greeks):
    # How a simulation shifts its scenarios may change.
    is_exact = greeks.price.method == "exact"
    return greeks.price, greeks.rate, greeks.hazard if is_exact else greeks.hazard.shape


def _of_loss(loss):
    shortfall, parts = loss.expected_shortfall(0.9), loss.shortfall_contributions(0.9)
    adds_up = abs(parts.sum() - shortfall) <= 5 * shortfall.error + 1e-9
    return loss.method, loss.mean(), loss.sf(1.0), loss.value_at_risk(0.9), shortfall, adds_up


def _of_portfolio(book):
    return book.notional, book.recovery, book.hazard, book.names, book.loadings, book.sectors


READERS = {
    mc.DependenceModel: _of_model,
    mc.Margin: lambda margin: (margin.cdf(TIMES), margin.ppf(0.1)),
    bf.BernsteinFunction: lambda psi: (psi(TIMES), psi.shock_size_rates(3)),
    bf.AdditiveProcess: lambda process: mc.AdditiveFrailty([process], [1, 2]).sf([0.5, 1]),
    mc.options.OptionPrice: lambda price: (price.value, price.method, price.delta, price.theta),
    Exception: str,
    credit.Portfolio: _of_portfolio,
    credit.DiscountCurve: lambda curve: curve.discount_factor(TIMES),
    credit.RankedClaim: lambda claim: credit.price(claim, BOOK, GAUSSIAN).value,
    credit.Greeks: _of_greeks,
    credit.LossDistribution: _of_loss,
    Mapping: lambda mapping: (repr(list(mapping)), list(mapping.values())),
}


def is_later_default(name, value):
    """Tell whether a field is newer than the fixtures, and has the value that they imply."""
    return name == "accrual" and value == 1


def contents(value):
    """Return what an object holds, as a flat list of numbers and texts."""
    for kind, read in READERS.items():
        if isinstance(value, kind):
            return contents(read(value))
    if value is None or isinstance(value, str):
        return [value]
    if is_dataclass(value):
        held = [(field.name, getattr(value, field.name)) for field in fields(value)]
        return contents([x for name, x in held if name[0] != "_" and not is_later_default(name, x)])
    if np.ndim(value) == 0 if isinstance(value, np.ndarray) else not hasattr(value, "__len__"):
        return [float(value)]
    return [item for part in value for item in contents(part)]


def recorded():
    """Return each object's pickles, before and after it is read, with its contents."""
    records = {}
    for name, build in BUILDERS.items():
        value, pickles, held = build(), [], None
        for _ in range(2):
            try:
                data = pickle.dumps(value, 4)
                pickle.loads(data)
            except (AttributeError, TypeError, pickle.PicklingError):
                data = None
            held = held or contents(value)
            # SciPy does not promise that its own pickles last.
            if data and b"scipy.stats" not in data and data not in pickles:
                pickles.append(data)
        if pickles:
            records[name] = pickles, held
    return records


if __name__ == "__main__":
    # Under its own name, as the pickles name the classes above.
    import lzma

    from stored import recorded as record

    with lzma.open(sys.argv[1], "xb") as file:
        pickle.dump(record(), file, 4)
