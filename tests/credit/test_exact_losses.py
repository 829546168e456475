import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit, datasets

from deals import assert_within_errors
from laws import assert_relative
from models import MIXED

BOOK = datasets.health_care_portfolio()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "known"),
    [
        ("independent", [2.083, 2.565]),
        ("armageddon", [7.66, 10.90]),
        ("gamma", [7.07, 9.80]),
        ("gaussian", [5.02, 7.27]),
        ("survival-gumbel", [7.26, 11.17]),
        ("gumbel", [4.02, 5.14]),
    ],
)
def test_known_risk_figures(family, known):
    model = mc.from_kendall_tau(family, 0.4, 75)
    loss = credit.loss_distribution(BOOK, model, method="exact", points=4096)
    shortfall = loss.expected_shortfall(0.99)
    assert_allclose([loss.value_at_risk(0.99), shortfall], known, rtol=0.015)
    assert_allclose(loss.mean(), 0.302173756894, rtol=1e-11)
    assert_allclose(loss.shortfall_contributions(0.99).sum(), shortfall, rtol=1e-11)
    assert (loss.method, shortfall.simulated) == ("exact", False)


def test_risk_figures_with_atoms():
    rates = {((), (0,)): 88 * np.log(100 / 7) / 93, ((), (0, 1)): 5 * np.log(100 / 7) / 93}
    book = credit.Portfolio(notional=[1, 4], recovery=0)
    loss = pickle.loads(pickle.dumps(credit.loss_distribution(book, mc.MarkovDefault(rates, 2))))
    assert [loss.value_at_risk(level) for level in (0.07, 0.9, 0.95, 0.951)] == [0, 1, 1, 5]
    assert_allclose([loss.expected_shortfall(0.9), loss.expected_shortfall(0.99)], [3, 5])
    assert_allclose(loss.sf([-1, 1, np.inf]), [1, 0.05, 0])
    assert_allclose(loss.shortfall_contributions(0.9), [1, 2])


def test_far_tails_keep_their_digits():
    book = credit.Portfolio(1e-3, np.repeat([1, 2], 10), recovery=0.5)
    loss = credit.loss_distribution(book, mc.ExchangeableMarshallOlkin([1] + [0] * 18 + [1e-40]))
    single = stats.binom(10, -np.expm1(-1e-3)).pmf(np.arange(11))
    pmf = np.convolve(single, np.kron(single, [1, 0])[:-1])
    assert_relative(loss.sf(np.arange(18) / 2), np.cumsum(pmf[::-1])[::-1][1:19], 1e-10)


@pytest.mark.parametrize("points", [200, 5000])
def test_rounding_errors_are_honest(points):
    rng = np.random.default_rng(5)
    rates, amounts = rng.uniform(0.01, 0.2, 15), rng.lognormal(size=15)
    book, model = credit.Portfolio(rates, amounts, 0), mc.IndependenceCopula(15)
    rounded = credit.loss_distribution(book, model, method="exact", points=points)
    # This form lists every set, and so needs no grid.
    exact = credit.loss_distribution(book, mc.MarshallOlkin(dict(enumerate(rates))), method="exact")

    def figures(loss):
        measures = loss.value_at_risk, loss.expected_shortfall
        at_levels = [measure(level) for measure in measures for level in (0.1, 0.5, 0.9, 0.999)]
        return [loss.mean(), *loss.sf([0, 1, 4]), *at_levels, *loss.shortfall_contributions(0.95)]

    assert_within_errors(figures(rounded), figures(exact), errors=1)
    assert max(each.error for each in figures(exact)) < 1e-10
    assert rounded.mean().error < 1e-12
    assert rounded.expected_shortfall(0.99).error < 20 / points


RATES = np.linspace(0.02, 0.2, 24)
GROUPS = [(bf.Gamma(1.0), 10), (0.1 * MIXED, 1), (0.2 * bf.Stable(0.5), 13)]
LARGE = {
    "two-factors": (mc.GaussianCopula.from_loadings(np.c_[3 * RATES, 0.4 - RATES]), RATES),
    "levy": (mc.LevyFrailty(MIXED, 24), RATES),
    "flipped": (mc.LevyFrailty(MIXED, 24).survival_copula(), RATES),
    "semilinear": (mc.ExtendibleSemilinearCopula(0.7, 24), RATES),
    "comonotone": (mc.ComonotoneCopula(24), RATES),
    "looping": (mc.LoopingDefault([0.05] * 24, 0.02), None),
    "hierarchy": (mc.FactorLevyFrailty.hierarchical(0.1 * MIXED, GROUPS), None),
    "weights": (
        mc.FactorLevyFrailty([bf.Gamma(1.0) + bf.Killing(0.01) + bf.Drift(0.3)], RATES),
        None,
    ),
}


@pytest.mark.parametrize("name", LARGE)
def test_large_models_against_simulation(name):
    model, hazard = LARGE[name]
    book = credit.Portfolio(hazard, np.arange(24) % 5, 0.5)
    exact = credit.loss_distribution(book, model)
    drawn = credit.loss_distribution(book, model, method="monte-carlo", n=200_000, rng=1)
    assert exact.method == "exact"
    assert_within_errors(drawn.sf(np.arange(20)), exact.sf(np.arange(20)))
    parts = drawn.shortfall_contributions(0.9), exact.shortfall_contributions(0.9)
    assert_within_errors(*parts)
    totals = [drawn.expected_shortfall(0.9), exact.expected_shortfall(0.9)]
    assert_allclose(np.sum(parts, axis=1), totals, rtol=1e-11)


def test_auto_simulates_what_is_too_large():
    book, model = credit.Portfolio(0.01, size=20_000), mc.from_kendall_tau("gamma", 0.4, 20_000)
    assert credit.loss_distribution(book, model, n=100, rng=1).method == "monte-carlo"
    with pytest.raises(mc.NoExactMethodError):
        credit.loss_distribution(book, model, method="exact")
