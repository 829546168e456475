"""Margins that restate a model's own, and dependence across the knots of a hazard."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit

from awkward import MARGINS

PAIR = mc.MarshallOlkin({(0,): 0.01, (1,): 0.02, (0, 1): 0.1})
FIRST = credit.NthToDefault(1, 5)
KNOTS = MARGINS["knots"]


@pytest.mark.parametrize(
    "hazards",
    [
        None,
        [0.11, 0.12],
        [0.11 * (1 + 4e-13), 0.12],
        [stats.expon(scale=1 / 0.11), mc.PiecewiseHazard([1, 2], [0.12, 0.12])],
    ],
)
def test_restated_hazards_keep_the_ties_of_a_basket(hazards):
    # Each name's own shock pays its loss, and the common one the mean loss.
    expected = -np.expm1(-0.65) * (0.01 * 0.9 + 0.02 * 0.1 + 0.1 * 0.5) / 0.13
    assert_allclose(expected, 0.22427083, rtol=1e-7)
    book = credit.Portfolio(hazards, 1, [0.1, 0.9])
    assert_allclose(credit.price(FIRST, book, PAIR, method="exact").protection, expected, 1e-10)
    simulated = credit.price(FIRST, book, PAIR, method="monte-carlo", rng=1).protection
    assert abs(simulated - expected) < 4 * simulated.error


def test_restated_margins_change_no_draw():
    restated = PAIR.with_margins([0.11, 0.12])
    assert_array_equal(restated.sample(1000, rng=1), PAIR.sample(1000, rng=1))
    assert_allclose(restated.tie_probability(method="exact"), 0.1 / 0.13, rtol=1e-12)


def test_margins_that_nearly_restate_get_a_warning():
    with pytest.warns(RuntimeWarning, match="1e-06"):
        credit.price(FIRST, credit.Portfolio([0.11 + 1e-9, 0.12], 1, [0.1, 0.9]), PAIR, rng=1)
    with pytest.warns(RuntimeWarning, match="1e-06"):
        PAIR.with_margins([0.11 + 1e-9, 0.12])
    # A clear difference is meant: the common shock then reaches the second name first.
    assert PAIR.with_margins([0.11, 0.121]).tie_probability(method="exact") == 0


def test_restated_hazards_keep_the_exact_method():
    rates = [0.01, 0.02, 0.03, 0.04, 0.05] * 5
    model = mc.FactorLevyFrailty.from_hazard_rates(bf.Gamma(1), rates)
    for book in credit.Portfolio(rates), credit.Portfolio(size=25):
        found = credit.price(credit.NthToDefault(2, 5), book, model, method="exact")
        assert_allclose(found.protection, 0.2471909145, rtol=1e-9)


def test_rank_correlations_are_exact_across_knots():
    factor = mc.FactorShock([KNOTS], [[1], [1]], 0.05)
    listed = mc.GeneralizedMarshallOlkin({0: 0.05, 1: 0.05, (0, 1): KNOTS})
    for model in factor, listed:
        tau = model.kendall_tau(method="exact")
        assert abs(tau - 0.26567222) < 5e-9
        assert tau.error < 1e-9
    assert_allclose(factor.spearman_rho(), listed.spearman_rho(), rtol=1e-9)


@pytest.mark.parametrize("own", [0.005, 0.01])
def test_curves_that_agree_up_to_the_maturity_keep_the_ties(own):
    model = mc.MarshallOlkin({(0,): own, (1,): 0.025, (0, 1): 0.1})
    curve = mc.PiecewiseHazard([10, 20], [round(0.1 + own, 3), 0.5])
    found = credit.price(FIRST, credit.Portfolio([curve, 0.125], 1, [0.1, 0.9]), model, rng=1)
    exact = credit.price(FIRST, credit.Portfolio(None, 1, [0.1, 0.9]), model, method="exact")
    assert abs(found.protection - exact.protection) < 4 * found.protection.error


def test_ties_last_while_the_curves_agree():
    curve = mc.PiecewiseHazard([1, 3, 10, 20], [0.11, 0.11, 0.11, 0.5])
    found = (
        mc.MarshallOlkin({0: 1, 1: 1, (0, 1): 1}).with_margins([curve, 0.11]).tie_probability(rng=1)
    )
    assert abs(found + np.expm1(-1.5 * 1.1) / 3) < 4 * found.error
