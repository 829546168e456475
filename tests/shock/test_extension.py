"""From shock-size rates back to a subordinator, and from Laplace exponents to shocks."""

import math
import pickle

import numpy as np
import pytest

import mocopula as mc
from mocopula import bernstein as bf

from laws import assert_counts, assert_events, assert_relative
from models import BY_SIZE, CLOCKED, LEVY_FAMILIES, SATO, VARYING, growing

BySize = mc.ExchangeableGeneralizedMarshallOlkin


def distance(first, second):
    return np.abs(first - second).sum() / second.sum()


@pytest.mark.parametrize("family", LEVY_FAMILIES)
@pytest.mark.parametrize("dim", [1, 3, 30, 125])
def test_every_levy_family_is_found_again(family, dim):
    for tau, drift in (0.01, 0.0), (0.2, 0.3), (0.4, 0.0):
        law = mc.from_kendall_tau(family, tau, dim, drift=drift).to_shock_model()
        assert law.is_extendible(1e-12)
        found = law.to_frailty().to_shock_model()
        assert distance(found.shock_size_rates, law.shock_size_rates) < 1e-12


def test_a_single_jump_size_is_recovered():
    psi = 0.4 * bf.Poisson(0.3137) + bf.Drift(0.2) + bf.Killing(0.05)
    found = mc.LevyFrailty(psi, 30).to_shock_model().to_frailty().psi
    assert_relative(found([0.01, 0.5, 1000]), psi([0.01, 0.5, 1000]), 1e-9)


@pytest.mark.parametrize("ratio", [0.9, 0.999, 1.001, 1.5, 4])
def test_three_names_are_extendible_by_the_hankel_condition(ratio):
    # The subset rates are moments of one measure, so the middle one's square is bounded.
    law = mc.ExchangeableMarshallOlkin.from_subset_rates([2.0, ratio, 0.5])
    assert law.is_extendible() == (ratio < 1)


def test_the_refusal_gives_the_least_distance():
    law = mc.ExchangeableMarshallOlkin([1.0, 3.0, 0.5])
    # On the boundary the second rate's square is three times the product of the others.
    first, third = np.meshgrid(np.linspace(1, 3, 900), np.linspace(0.5, 3, 900))
    gaps = first - 1 + third - 0.5 + np.maximum(3 - np.sqrt(3 * first * third), 0)
    with pytest.raises(ValueError, match=f"differ by {gaps.min() / 4.5:.3g} of their sum"):
        law.to_frailty()
    assert law.is_extendible(tol=1.01 * gaps.min() / 4.5)
    with pytest.raises(ValueError, match="2,000 names"):
        mc.ExchangeableMarshallOlkin(np.ones(2001)).is_extendible()


def kinked(t):
    return float(mc.PiecewiseHazard([0.7, 3], [0.1, 0.6]).cumulative_hazard(t)) * bf.Stable(0.4)


@pytest.mark.parametrize("psi_at", [growing, kinked])
@pytest.mark.parametrize("dim", [1, 5, 60])
def test_laplace_exponents_give_their_survival_function(psi_at, dim):
    law = BySize.from_laplace_exponents(psi_at, dim)
    points = np.exp(np.random.default_rng(1).normal([[-30], [-3], [0], [1]], 1, (4, dim)))
    expected = [
        -sum(psi_at(t)(i + 1) - psi_at(t)(i) for i, t in enumerate(sorted(row, reverse=True)))
        for row in points
    ]
    for model in law, pickle.loads(pickle.dumps(law)):
        assert_relative(model.logsf(points), expected, 1e-12)
    margin = pickle.loads(pickle.dumps(law.margins[0]))
    slope = (psi_at(2 + 1e-5)(1) - psi_at(2 - 1e-5)(1)) / 2e-5
    assert margin.hazard(2) == pytest.approx(slope, rel=1e-8)
    assert_counts((law.sample(10_000, rng=1) <= 1.3).sum(axis=1), law.count_pmf(1.3))


@pytest.mark.parametrize(
    ("psi_at", "error", "message"),
    [
        (lambda t: t * bf.Gamma(1 + t * t), ValueError, "size 4 would have a negative hazard"),
        (lambda t: (t + (t > 2)) * bf.Gamma(1), ValueError, "continuous.*near time 2"),
        (lambda t: (1 + t) * bf.Gamma(1), ValueError, "must tend to 0"),
        (lambda t: bf.Drift(0), ValueError, "no name would ever fail"),
        (lambda t: -math.log(1 - t / 2) * bf.Gamma(1), ValueError, r"psi_at\(2.71828\) failed"),
        (lambda t: t, TypeError, "must be a BernsteinFunction"),
        (bf.Gamma(1), TypeError, "must map a time"),
    ],
)
def test_bad_laplace_exponents_are_refused(psi_at, error, message):
    with pytest.raises(error, match=message):
        BySize.from_laplace_exponents(psi_at, 4)


@pytest.mark.parametrize("process", [CLOCKED, SATO + CLOCKED, bf.TimeChanged(bf.Drift(2), 0.5)])
def test_an_additive_frailty_converts_to_shocks_by_size(process):
    frailty = mc.AdditiveFrailty(process, np.full(40, 0.3))
    shocks = pickle.loads(pickle.dumps(frailty.to_shock_model(exchangeable=True)))
    assert isinstance(shocks, BySize)
    points = np.random.default_rng(2).exponential(1, (5, 40))
    assert_relative(shocks.logsf(points), frailty.logsf(points), 1e-12)
    np.testing.assert_allclose(shocks.count_pmf(0.8), frailty.count_pmf(0.8), 1e-10, 1e-15)


def test_many_equal_weights_are_pointed_to_shocks_by_size():
    with pytest.raises(mc.NoExactMethodError, match="pass exchangeable=True"):
        mc.AdditiveFrailty(bf.Sato(bf.Gamma(2), 0.7), np.full(30, 0.05)).to_shock_model()


def test_unequal_weights_have_no_shocks_by_size():
    with pytest.raises(ValueError, match="equal weights"):
        mc.AdditiveFrailty(SATO, [1, 2]).to_shock_model(exchangeable=True)


PROPORTIONAL = {
    (0,): mc.WeibullHazard(0.2, 2),
    (1, 2): mc.WeibullHazard(0.5, 2),
    (0, 1): 0.1 * mc.WeibullHazard(1, 2),
    (2,): mc.GompertzHazard(0.1, 3),
}


@pytest.mark.parametrize(
    ("law", "method"),
    [
        (law, method)
        for law in (
            mc.GeneralizedMarshallOlkin(VARYING),
            mc.GeneralizedMarshallOlkin(PROPORTIONAL),
            mc.GeneralizedMarshallOlkin({(0, 1): 0.5, (1,): 0.2}),
            BySize(BY_SIZE),
        )
        for method in law._methods[1:]
    ],
)
def test_the_markov_samplers_draw_the_generalized_law(law, method):
    draws = law.sample(100_000, rng=3, method=method)
    points = np.random.default_rng(4).exponential(0.7, (12, law.dim))
    assert_events((draws[:, None] > points).all(axis=2), law.sf(points))
    for time in 0.05, 1.0, 2.5:
        assert_counts((draws <= time).sum(axis=1), law.count_pmf(time))
    assert_events(draws[:, [0]] == draws[:, [1]], [law.tie_probability([0, 1])])


def test_death_counting_serves_many_names_on_one_clock():
    frailty = mc.AdditiveFrailty(bf.TimeChanged(bf.Gamma(1), mc.WeibullHazard(0.3, 2)), np.ones(60))
    law = frailty.to_shock_model(exchangeable=True)
    draws = law.sample(10_000, rng=5, method="mdcm")
    assert_counts((draws <= 1.5).sum(axis=1), frailty.count_pmf(1.5))
    with pytest.raises(ValueError, match="limit is 12 names"):
        law.sample(1, method="mdsm")


def test_dense_rates_go_both_ways():
    rates = np.array([0.1, 0, 0.3, 0.4, 0, 0.6, 0.7])
    assert mc.MarshallOlkin.from_dense(rates).to_dense().tolist() == rates.tolist()
    assert mc.MarshallOlkin({(0, 2): 1.5, (1,): 2.0}).to_dense().tolist() == [0, 2, 0, 0, 1.5, 0, 0]
    with pytest.raises(ValueError, match="subset of 70 names"):
        mc.MarshallOlkin({tuple(range(70)): 1.0}).to_dense()
