"""Every result pickles, also before its figures are read."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from operator import attrgetter

import pytest
from numpy.testing import assert_equal

import mocopula as mc
from mocopula import credit, datasets, inference

BOOK, SWAP = credit.Portfolio([0.01, 0.02, 0.02], [1, 2, 3]), credit.NthToDefault(2, 3, 0.01)
GAUSSIAN, GAMMA = (mc.from_kendall_tau(family, 0.4, 3) for family in ("gaussian", "gamma"))
FEW = {"method": "monte-carlo", "n": 5000, "rng": 1}
GREEKS = attrgetter("price", "rate", "maturity", "hazard", "hazard_by_node", "dependence")


def option(**how):
    market = {"spots": [40, 45, 50], "volatilities": 0.3, "copula": GAUSSIAN, "discount": 0.03}
    return mc.options.ranked_option("put", rank=1, strike=40, maturity=1, **market, **how)


def of_loss(loss):
    return loss.mean(), loss.value_at_risk(0.99), loss.shortfall_contributions(0.99)


def on_an_executor():
    with ThreadPoolExecutor(2) as pool:
        found = credit.greeks(SWAP, BOOK, GAMMA, executor=pool, **FEW)
        GREEKS(found)
    return found


def quotes():
    return [credit.TrancheQuote(0, 0.1, 2, 0.05), credit.TrancheQuote(0.1, 0.3, 2, 0.01)]


RESULTS = {
    "price": (lambda: credit.price(SWAP, BOOK, GAUSSIAN), repr),
    "greeks": (lambda: credit.greeks(SWAP, BOOK, GAUSSIAN, 0.03), GREEKS),
    "simulated-greeks": (lambda: credit.greeks(SWAP, BOOK, GAMMA, 0.03, **FEW), GREEKS),
    "greeks-from-an-executor": (on_an_executor, GREEKS),
    "option": (option, attrgetter("value", "delta", "vega", "theta", "method")),
    "simulated-option": (lambda: option(**FEW), attrgetter("value", "delta", "method")),
    "loss": (lambda: credit.loss_distribution(BOOK, GAUSSIAN), of_loss),
    "shock-loss": (lambda: credit.loss_distribution(BOOK, GAMMA), of_loss),
    "simulated-loss": (lambda: credit.loss_distribution(BOOK, GAMMA, **FEW), of_loss),
    "calibration": (lambda: credit.calibrate(quotes(), "gaussian", size=20, discount=0), repr),
    "implied": (
        lambda: credit.implied_correlations(quotes(), size=20, discount=0, hazard=0.02),
        repr,
    ),
    "tails": (GAMMA.tail_dependence, repr),
    "fit": (lambda: inference.fit("gamma", *datasets.retinopathy()), repr),
    "copula-fit": (lambda: inference.fit_copula("frank", GAUSSIAN.sample(99, rng=1)), repr),
    "comparison": (lambda: inference.compare(["gamma", "poisson"], *datasets.retinopathy()), repr),
    "goodness": (
        lambda: inference.goodness_of_fit("gamma", GAMMA.sample(50, rng=1), replications=19, rng=1),
        repr,
    ),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_pickles(name):
    build, read = RESULTS[name]
    result = build()
    unread = pickle.dumps(result)
    figures = read(result)
    for data in unread, pickle.dumps(result):
        assert_equal(read(pickle.loads(data)), figures)
