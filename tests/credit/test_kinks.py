"""Hazard sensitivities where names can tie."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit

from deals import assert_within_errors

FIVE = {
    "listed": mc.MarshallOlkin({**dict.fromkeys(range(5), 0.002), tuple(range(5)): 0.018}),
    "by-size": mc.ExchangeableMarshallOlkin([0.01, 0, 0, 0, 0.018]),
    "hierarchy": mc.FactorLevyFrailty.hierarchical(
        bf.Killing(0.018), [(bf.Drift(0.002), 2), (bf.Drift(0.002), 3)]
    ),
}


@pytest.mark.parametrize("name", FIVE)
def test_interchangeable_names_share_a_kink(name):
    swaps = [credit.NthToDefault(rank, 5) for rank in (1, 2)]
    deal = swaps, credit.Portfolio(0.02, size=5), FIVE[name], 0.03
    simulated = credit.greeks(*deal, method="monte-carlo", rng=1)
    for place, expected in enumerate([0.680589, 0.468428]):
        assert_allclose(credit.greeks(*deal, method="exact")[place].hazard, expected, atol=5e-7)
        assert_within_errors(simulated[place].hazard, [expected] * 5)


def test_sensitivities_of_a_hierarchy_add_up_to_the_joint_shift():
    model = mc.FactorLevyFrailty.hierarchical(bf.Gamma(1), [(bf.Gamma(1), 2), (bf.Stable(0.5), 3)])
    swap, step = credit.NthToDefault(2, 5), 1e-6
    hazard = credit.greeks(swap, credit.Portfolio(0.02, size=5), model, 0.03).hazard
    low, high = (
        credit.price(swap, credit.Portfolio(0.02 + shift, size=5), model, 0.03).value
        for shift in (-step, step)
    )
    assert_allclose(hazard, hazard[[1, 0, 3, 4, 2]], rtol=1e-9)
    assert_allclose(np.sum(hazard), (high - low) / (2 * step), rtol=1e-6)


def test_sensitivities_next_to_a_kink():
    book = credit.Portfolio([0.02, 0.020001, 0.01, 0.03, 0.04, 0.05])
    deal = credit.NthToDefault(2, 5), book, mc.LevyFrailty(bf.Gamma(1), 6), 0.03
    expected = [0.55868, 0.67432]
    assert_allclose(credit.greeks(*deal, method="exact").hazard[:2], expected, atol=5e-6)
    simulated = credit.greeks(*deal, method="monte-carlo", rng=1).hazard[:2]
    assert_within_errors(simulated, expected, 4)
    assert simulated.error.max() < 0.05 * expected[0]


@pytest.mark.parametrize("maturity", [5, 5.5])
def test_sensitivities_with_an_atom_at_the_maturity(maturity):
    deal = credit.NthToDefault(1, maturity), credit.Portfolio(stats.geom(0.2), size=2)
    expected = 0.6 * maturity * 0.8**10
    exact = credit.greeks(*deal, mc.IndependenceCopula(2), method="exact").hazard
    assert abs(exact[0] - expected) <= exact.error[0] < 1e-6
    how = {"method": "monte-carlo", "n": 20_000, "rng": 1}
    assert_within_errors(
        credit.greeks(*deal, mc.IndependenceCopula(2), **how).hazard, [expected] * 2, 4
    )


SOURCES = {
    "frailty": mc.from_kendall_tau("gamma", 0.5, 4),
    "flipped": mc.from_kendall_tau("survival-gamma", 0.5, 4),
    "listed": mc.MarshallOlkin({0: 1, 1: 1, 2: 1, 3: 1.3, (0, 1, 2, 3): 1}),
}


def crossing_deal(name, gap):
    """Without a gap, all cumulative hazards meet at the first maturity."""
    curves = [mc.PiecewiseHazard([1, 3], rates) for rates in ([0.02, 0.1 + gap], [0.1, 0.02])]
    book = credit.Portfolio([*curves, 0.06, mc.WeibullHazard(0.03 + gap / 2, 2)])
    return [credit.NthToDefault(2, 2), credit.NthToDefault(1, 3)], book, SOURCES[name], 0.03


@pytest.mark.slow
@pytest.mark.parametrize("method", ["monte-carlo", "importance"])
@pytest.mark.parametrize(
    ("name", "gap"), [("frailty", 0), ("frailty", 0.004), ("flipped", -0.004), ("listed", -0.004)]
)
def test_hazard_curves_may_cross_near_a_maturity(name, gap, method):
    deal = crossing_deal(name, gap)
    found = credit.greeks(*deal, method=method, n=100_000, rng=1)
    for simulated, exact in zip(found, credit.greeks(*deal, method="exact"), strict=True):
        assert_within_errors(simulated.hazard, exact.hazard)


@pytest.mark.slow
def test_the_slope_by_the_maturity_stays_clear_of_a_crossing():
    (swap, _), *rest = crossing_deal("listed", 0.004)
    found = credit.greeks(swap, *rest, method="importance", n=200_000, rng=1).maturity
    exact = credit.greeks(swap, *rest, method="exact").maturity
    assert abs(found - exact) < 4 * found.error < 0.3 * exact


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rank", "rates"),
    [
        (2, [[0.05, 0.01, 0.03], [0.05, 0.03, 0.03], [0.03, 0.05, 0.01]]),
        (1, [[0.03, 0.03, 0.02], [0.03, 0.03, 0.02], [0.01, 0.01, 0.05]]),
    ],
    ids=["a shift passes two maturities", "two like curves meet a third"],
)
def test_tied_names_are_ordered_at_each_maturity(rank, rates):
    book = credit.Portfolio([mc.PiecewiseHazard([1, 3, 5], own) for own in rates])
    deal = [credit.NthToDefault(rank, years) for years in (4, 5)], book, mc.ComonotoneCopula(3)
    found = credit.greeks(*deal, method="monte-carlo", n=200_000, rng=1)
    for simulated, exact in zip(found, credit.greeks(*deal, method="exact"), strict=True):
        assert_within_errors(simulated.hazard, exact.hazard)
