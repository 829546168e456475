import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mocopula as mc
from mocopula.options import ranked_option

from deals import CURVE, assert_within_errors
from models import GAMMA, CommonShock

SPOTS, VOLATILITIES = np.array([100.0, 90, 115]), np.array([0.2, 0.35, 0.25])
COPULAS = {
    "gaussian": mc.GaussianCopula.from_loadings([0.8, -0.3, 0.5]),
    "flipped": mc.ClaytonCopula(2.0, 3).survival_copula(),
    "levy": GAMMA.marginal([0, 1, 2]),
    "subclass": CommonShock([0.2, 0.5, 1.0], 0.4),
}


def option(kind="put", **given):
    market = {"spots": SPOTS, "volatilities": VOLATILITIES, "discount": CURVE}
    terms = {"rank": 2, "strike": 105, "maturity": 1.5, "copula": COPULAS["gaussian"]}
    return ranked_option(kind, **market | terms | given)


def black_scholes_call(spot, volatility, strike, maturity):
    spread, factor = volatility * np.sqrt(maturity), CURVE.discount_factor(maturity)
    score = np.log(spot / strike / factor) / spread + spread / 2
    return spot * stats.norm.cdf(score) - strike * factor * stats.norm.cdf(score - spread)


def binormal(x, y, correlation):
    def density(r):
        return np.exp(-(x * x - 2 * r * x * y + y * y) / (2 - 2 * r * r)) / np.sqrt(1 - r * r)

    excess = integrate.quad(density, 0, correlation, epsabs=1e-14)[0] / (2 * np.pi)
    return stats.norm.cdf(x) * stats.norm.cdf(y) + excess


def test_the_dax_put():
    _, spots, volatilities, copula = mc.datasets.dax_shares()
    put = option(
        rank=1, strike=40, maturity=1, spots=spots, volatilities=volatilities, copula=copula,
        discount=0.03,
    )  # fmt: skip
    assert abs(put - 5.88482358138023) < put.error < 1e-9
    assert_allclose(put, 5.88482358138023, rtol=1e-11)


@pytest.mark.parametrize("correlation", [-0.7, 0.0, 0.9])
@pytest.mark.parametrize("strike", [1e-3, 95, 250])
def test_stulz(correlation, strike):
    spots, spreads = SPOTS[:2], VOLATILITIES[:2] * np.sqrt(1.5)
    joint = np.sqrt(spreads @ spreads - 2 * correlation * spreads.prod())
    paid = strike * CURVE.discount_factor(1.5)
    scores = np.log(spots / paid) / spreads + spreads / 2
    lower = np.log(spots[::-1] / spots) / joint - joint / 2
    slants = (correlation * spreads[::-1] - spreads) / joint
    exact = spots @ list(map(binormal, scores, lower, slants))
    exact -= paid * binormal(*(scores - spreads), correlation)
    found = option(
        "call", rank=1, strike=strike, spots=spots, volatilities=VOLATILITIES[:2],
        copula=mc.GaussianCopula(correlation),
    )  # fmt: skip
    assert abs(found - exact) < min(found.error + 1e-12, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", COPULAS)
def test_parities(name):
    calls = [option("call", rank=rank, copula=COPULAS[name]) for rank in (1, 2, 3)]
    assert_allclose(sum(calls), black_scholes_call(SPOTS, VOLATILITIES, 105, 1.5).sum(), rtol=1e-11)
    forward = option("call", strike=0, copula=COPULAS[name]) - 105 * CURVE.discount_factor(1.5)
    assert_allclose(calls[1] - option(copula=COPULAS[name]), forward, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"), [("gaussian", "call"), ("flipped", "put"), ("levy", "put")]
)
def test_sensitivities(name, kind):
    found = pickle.loads(pickle.dumps(option(kind, copula=COPULAS[name])))
    by_spot, by_volatility = np.array([30, -10, 20]), np.array([0.1, 0.3, -0.2])

    def moved(x):
        market = {"spots": SPOTS + x * by_spot, "volatilities": VOLATILITIES + x * by_volatility}
        return option(kind, copula=COPULAS[name], maturity=1.5 - x, **market)

    exact = (8 * (moved(2e-3) - moved(-2e-3)) - moved(4e-3) + moved(-4e-3)) / 24e-3
    assert_allclose(found.delta @ by_spot + found.vega @ by_volatility + found.theta, exact, 1e-7)
    drawn = option(kind, copula=COPULAS[name], method="monte-carlo", rng=1)
    flat = ([each, *each.delta, *each.vega, each.theta] for each in (drawn, found))
    assert_within_errors(*flat)
    assert (drawn.method, found.method) == ("monte-carlo", "exact")


def test_far_from_the_money():
    lone = {"rank": 1, "spots": 100, "volatilities": 0.2, "copula": mc.IndependenceCopula(1)}
    exact = black_scholes_call(100, 0.2, 600, 1.5)
    assert_allclose(option("call", strike=600, **lone), exact, rtol=1e-7)
    assert option(strike=0, **lone) < 1e-200
    assert_allclose(option(strike=1e6, **lone), 1e6 * CURVE.discount_factor(1.5) - 100, rtol=1e-13)
    with pytest.warns(RuntimeWarning, match="in the money"):
        assert option("call", strike=600, method="sobol", n=64, **lone).error > 0


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"kind": "straddle"}, "kind"),
        ({"rank": 4}, "rank"),
        ({"spots": [1, 2]}, "spots"),
        ({"volatilities": 0}, "volatilities must be positive"),
        ({"volatilities": 20}, "percentages"),
    ],
)
def test_bad_arguments(given, named):
    with pytest.raises(ValueError, match=named):
        option(**given)


def test_calls_on_very_volatile_assets():
    def call(rank, copula):
        terms = {"strike": 100, "maturity": 20, "spots": 100, "volatilities": 2}
        return mc.options.ranked_option("call", rank=rank, copula=copula, **terms)

    alone = call(1, mc.IndependenceCopula(1))
    assert_allclose(alone, 100 * (1 - 2 * stats.norm.sf(20**0.5)), rtol=1e-10)
    with pytest.warns(RuntimeWarning, match="few digits"):
        lowest = call(1, mc.ExtendibleSemilinearCopula(0.7, 3))
    assert 0 < lowest < alone
    assert 1 < lowest.error < 200


@pytest.mark.parametrize("method", ["monte-carlo", "sobol"])
def test_a_call_whose_variance_rests_on_few_scenarios_warns(method):
    market = {"spots": 100, "volatilities": 1.5, "copula": mc.GaussianCopula(0.5), "discount": 0}
    with pytest.warns(RuntimeWarning, match="may be far too small"):
        mc.options.ranked_option(
            "call", rank=2, strike=100, maturity=10, method=method, rng=2, **market
        )
