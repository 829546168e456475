"""Delayed factor shocks for a whole index: exact laws, sampled events, and many defaults."""

import pickle

import numpy as np
import pytest
from scipy import stats

import mocopula as mc
from mocopula import credit
from mocopula.shock._factor_shock import contagion

from laws import assert_counts, assert_relative

RNG = np.random.default_rng(0)
IMPACTS = RNG.uniform(0.5, 1.5, (125, 2)) * [0.26, 0.07]
OWN, INTENSITIES = RNG.uniform(0.001, 0.006, 125), [0.0008, 0.0074]
TRANCHES = [credit.Tranche(a, b, 5, frequency=1) for a, b in [(0, 0.03), (0.06, 0.09), (0.22, 1)]]


def test_immediate_shocks_have_exact_counts():
    expected = np.zeros(126)
    for counts in np.ndindex(9, 11):
        law, spared = np.ones(1), np.exp(-5 * OWN) * ((1 - IMPACTS) ** counts).prod(axis=1)
        for each in spared:
            law = np.convolve(law, [each, 1 - each])
        expected += law * stats.poisson.pmf(counts, 5 * np.array(INTENSITIES)).prod()
    assert_relative(mc.FactorShock(INTENSITIES, IMPACTS, OWN).count_pmf(5), expected, 1e-10, 1e-12)


def test_counts_under_delay_at_the_ends_of_time():
    pmf = mc.FactorShock(INTENSITIES, IMPACTS, OWN, 10).count_pmf([-1, 0, 1e7, np.inf])
    assert pmf.tolist() == np.eye(126)[[0, 0, -1, -1]].tolist()


def test_other_margins_keep_the_counts_exact():
    impacts = [IMPACTS[:14] * 2, IMPACTS[14:28]]
    model = mc.FactorShock([0.02, mc.WeibullHazard(0.01, 0.7)], impacts, 9 * OWN[:14], times=[1, 2])
    joint = model.with_margins(RNG.uniform(0.01, 0.05, 14))
    pmf = joint.count_pmf(3)
    assert pmf[0] == pytest.approx(joint.sf(np.full(14, 3)), rel=1e-12)
    assert pmf @ np.arange(15) == pytest.approx(sum(m.cdf(3) for m in joint.margins), rel=1e-12)
    assert_counts((joint.sample(100_000, rng=1) <= 3).sum(axis=1), pmf)


@pytest.mark.parametrize("hazards", [None, 2 * OWN])
def test_sampled_events_give_the_exact_tranches(hazards):
    deal = TRANCHES, credit.Portfolio(hazards, size=125), mc.FactorShock(INTENSITIES, IMPACTS, OWN)
    exact, found = credit.price(*deal), credit.price(*deal, method="conditional", rng=2)
    assert (exact[0].method, found[0].method) == ("exact", "conditional")
    for one, other in zip(exact, found, strict=True):
        assert abs(other.par_spread - one.par_spread) < 4 * other.par_spread.error
        assert other.par_spread.error < 0.02 * one.par_spread


@pytest.mark.parametrize("scale", [1, 200])
def test_sampled_events_give_the_exact_losses_under_delay(scale):
    model = mc.FactorShock(scale * np.array(INTENSITIES), IMPACTS[:30] / scale, OWN[:30], 3, 0.001)
    book = credit.Portfolio(notional=1 + np.arange(30) % 3, recovery=0)
    exact = credit.loss_distribution(book, model, 5, method="exact")
    found = credit.loss_distribution(book, model, 5, method="conditional", n=200_000, rng=3)
    found = pickle.loads(pickle.dumps(found))
    for figure in "expected_shortfall", "shortfall_contributions":
        one, other = (getattr(loss, figure)(0.999) for loss in (exact, found))
        assert np.all(abs(other - one) < 4 * other.error)
        assert np.all(other.error < 0.05 * one)


def test_unequal_delays_are_simulated_without_their_names():
    model = mc.FactorShock(INTENSITIES, IMPACTS, OWN, RNG.uniform(1, 10, 125))
    deal = TRANCHES[1], credit.Portfolio(size=125), model
    found, plain = (credit.price(*deal, method=m, n=50_000, rng=4) for m in ("auto", "monte-carlo"))
    assert found.method == "conditional"
    assert abs(found.value - plain.value) < 4 * plain.value.error
    assert found.value.error < plain.value.error / 5
    with pytest.raises(mc.NoExactMethodError, match="serves losses and tranches"):
        credit.price(credit.NthToDefault(3, 1), *deal[1:], method="conditional")
    with pytest.raises(mc.NoExactMethodError, match="under a FactorShock"):
        credit.price(*deal[:2], mc.from_kendall_tau("gamma", 0.3, 125), method="conditional")


def test_moments_and_partitions_give_one_contagion(monkeypatch):
    impacts = np.column_stack([IMPACTS, IMPACTS[:, 1] / 3])[:20]
    intensities = [0.01, mc.PiecewiseHazard([1.05, 2], [0.3, 0.1]), 0.01]
    model = mc.FactorShock(intensities, impacts, OWN[:20], [[10, 3, np.inf]], 0.001)
    defaults = {name: 1 + 0.01 * name**1.3 for name in range(1, 9)}
    figures = model.conditional_hazard, model.hazard_jump, model.conditional_default_correlation

    def answers():
        return [f(0, [1.3, 6], defaults, known_until=u) for f in figures for u in (None, 1.2)]

    by_moments = answers()
    monkeypatch.setattr(contagion, "_FEW", 20)
    assert_relative(by_moments, answers(), 1e-10)


def test_contagion_after_fifty_defaults_agrees_with_weighted_events():
    impacts, own, rates = IMPACTS[:60] / 10, 150 * OWN[:60], np.array([2.0, 0.5])
    model = mc.FactorShock([3.0, 8.0], impacts, own, rates[None])
    times = np.append(np.linspace(0.02, 1, 50), np.full(10, 1.1))
    # Each path of events weighs as much as the density of the history, given that path.
    rng, n = np.random.default_rng(5), 10_000
    hazards, spared = np.tile(own, (n, 1)), np.zeros(n)
    for factor, (intensity, rate) in enumerate(zip([3, 8], rates, strict=True)):
        rows = np.repeat(np.arange(n), rng.poisson(1.1 * intensity, n))
        lags, depths = times - rng.uniform(0, 1.1, (len(rows), 1)), -np.log1p(-impacts[:, factor])
        np.add.at(hazards, rows, (lags > 0) * depths * rate * np.exp(-rate * lags))
        np.add.at(spared, rows, np.expm1(-rate * lags.clip(0)) @ depths)
    weights = np.exp(spared + np.log(hazards[:, :50]).sum(axis=1))
    weights /= weights.sum()
    mean = weights @ hazards[:, -1]
    error = np.sqrt(weights**2 @ (hazards[:, -1] - mean) ** 2)
    found = model.conditional_hazard(59, 1.1, dict(enumerate(times[:50])))
    assert abs(found - mean) < 4 * error < 0.02 * mean
    assert abs(model.conditional_hazard(59, 1.1, {}) - mean) > 10 * error
    observed = np.arange(60) < 50
    without, with_it = model.log_likelihood(
        [times] * 2, [observed, observed | (np.arange(60) == 59)]
    )
    assert np.exp(with_it - without) == pytest.approx(found, rel=1e-10)


def test_other_delays_keep_their_limit():
    model = mc.FactorShock(INTENSITIES, IMPACTS, OWN, np.linspace(1, 2, 125))
    with pytest.raises(ValueError, match="up to 11 names, or 125 if"):
        model.conditional_hazard(0, 2, {name: name / 20 for name in range(1, 13)})


@pytest.mark.parametrize("mild", [0.5, 2, 8])
def test_sampled_events_see_a_rare_factor_beside_a_frequent_one(mild):
    model = mc.FactorShock([mild, 1e-5], np.tile([0.005, 0.8], (20, 1)), 1e-3, 3.0)
    book = credit.Portfolio(size=20, recovery=0)
    loss = credit.loss_distribution(book, model, 1, method="conditional", rng=0)
    assert loss.sf(11.5) == pytest.approx(model.count_pmf(1)[12:].sum(), rel=0.1)


def test_contagion_of_a_large_shot_noise_stays_finite():
    model = mc.FactorShock([200], np.full((125, 1), 1e-4), 0.001, 0.05)
    fewer, more = (
        model.conditional_hazard(0, 10, {i + 1: 5 + 0.04 * i for i in range(count)})
        for count in (50, 124)
    )
    assert fewer < more < 1.1 * fewer


def test_a_basket_under_delay_is_exact_although_early_events_are_very_unlikely():
    model = mc.FactorShock([1e-33, 0.05], IMPACTS[:13], OWN[:13], 3.0)
    swap, book = credit.NthToDefault(1, 1), credit.Portfolio(size=13, recovery=0)
    expected = 1 - model.sf(np.ones(13))
    assert model.count_pmf(1)[1:].sum() == pytest.approx(expected, rel=1e-10)
    assert model.count_pmf(1e-40)[0] == 1
    assert credit.price(swap, book, model, method="exact").protection == pytest.approx(expected)


def test_draws_after_many_defaults_are_refused():
    model = mc.FactorShock(INTENSITIES, IMPACTS, OWN, 3.0)
    survivors = model.given({name: 1 + name / 50 for name in range(50)}, 2.0)
    with pytest.raises(mc.NoExactMethodError, match="limit is 20 names, got 75"):
        survivors.sample(10, rng=1)
