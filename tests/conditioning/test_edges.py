"""Likelihoods and conditional laws at the ends of their ranges, and where features meet."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit

from laws import assert_mean

COPULAS = [
    mc.IndependenceCopula(2),
    mc.FrankCopula(3.0),
    mc.FrankCopula(3.0, 3),
    mc.ClaytonCopula(1.0),
    mc.GumbelCopula(2.0),
    mc.GaussianCopula(0.5),
    mc.GaussianCopula(0.5, 4),
    mc.StudentTCopula(0.5, 4),
]


def test_a_flipped_survivor_has_outlived_a_failure_at_its_time():
    factors = mc.MultipleRiskFactor(2, [1.5, 1, 1], [[1, 1, 0], [1, 0, 1]], [1, 0, 0])
    model = factors.survival_copula().with_margins(1.0)
    assert_allclose(*model.log_likelihood([[1, 1], [1, 1 + 1e-9]], [True, False]), 1e-8)


@pytest.mark.parametrize("copula", COPULAS)
@pytest.mark.parametrize("rate", [1.0, 0.5])
def test_complete_rows_have_the_density_far_out(copula, rate):
    model, x = copula.with_margins(rate), np.full((3, copula.dim), 2.0)
    x[:, 0] = 700 / rate, 3000 / rate, 1e-9
    assert_allclose(model.log_likelihood(x), model.logpdf(x), 1e-9)
    if copula.dim == 2:
        x, u = [0, 1], [1, 0.5]
        assert_allclose(model.log_likelihood(x), model.logpdf(x), 1e-9)
        assert_allclose(copula.log_likelihood(u), copula.logpdf(u), 1e-9, 1e-12)
        assert np.isfinite(model.rosenblatt(x)).all()


def test_survivors_that_all_but_contradict_a_failure():
    rest = mc.GaussianCopula(0.999).with_margins(0.02).given({0: 0.01}, 5.0, restart=True)
    first, *later = stats.norm.ppf(-np.expm1(-0.02 * np.array([0.01, 5, 5.002, 5 + 1e-7])))
    logs = stats.norm.logsf((np.array(later) - 0.999 * first) / np.sqrt(1 - 0.999**2))
    assert_allclose(rest.logsf([[0.002], [1e-7]]), logs[1:] - logs[0], 1e-6)
    assert_allclose(rest.count_pmf(0.002).sum(), 1, 1e-12)


class Lomax(mc.DependenceModel):
    dim, margins = 3, stats.lomax(1)

    def _sample(self, out, rng):
        out[:] = rng.standard_exponential(out.shape) / rng.standard_exponential((len(out), 1))

    def _logsf(self, x):
        return -np.log1p(x.sum(axis=1))


def test_differences_next_to_the_start():
    rows, exact = [[0, 1, 2], [3.423, 3.733, 5.07e-5]], mc.SharedFrailty(bf.Gamma(1), 1.0, 3)
    assert_allclose(Lomax().log_likelihood(rows), exact.log_likelihood(rows), 0, 1e-4)
    swap, book = credit.NthToDefault(1, 3.0), credit.Portfolio(size=1)
    own, known = (
        credit.price(swap, book, m.given({0: 0.01, 1: 0.02}, 3.0, restart=True)).protection
        for m in (Lomax(), exact)
    )
    assert abs(own - known) <= own.error < 1e-4


def test_a_frailty_without_closed_forms_keeps_small_likelihoods():
    model = mc.SharedFrailty(bf.Pareto(1.5, 0.2), 1.0, 2)
    assert_allclose(model.log_likelihood([1, 200], [True, False]), -46.1336, 0, 1e-4)


def test_a_frailty_with_a_huge_variance():
    model = mc.SharedFrailty(0.01 * bf.Gamma(0.01), 1.0, 2)
    assert_allclose(model.tail_dependence(), [0, 2**-0.01], 0, 1e-12)
    with pytest.raises(ValueError, match="largest double"):
        model.with_margins(1.0).log_likelihood([15, 15.1])


def test_the_end_of_a_life_table():
    couple = mc.FrankCopula(3.0).with_margins(mc.LifeTable([60, 70, 80], [100, 50, 0], age=65))
    assert couple.log_likelihood([7, 2]) < -1e9
    with pytest.raises(ValueError, match="cannot fail at 30"):
        couple.given({0: 30.0})
    with pytest.raises(ValueError, match="cannot outlive 30"):
        couple.given(survived={0: 30.0})


def test_labels_that_are_numbers():
    model = mc.GaussianCopula.from_loadings(pd.Series([0.1, 0.5, 0.9], [1, 2, 3])).with_margins(0.1)
    assert list(model.given(pd.Series({1: 1.0}))._pandas_index) == [2, 3]
    assert list(model.given({3: 1.0})._pandas_index) == [1, 2]
    with pytest.raises(ValueError, match="labels or indices"):
        model.given({1: 1.0})


def test_hazards_of_order_statistics_are_never_nan():
    assert mc.IndependenceCopula(2).with_margins([0, 1.0]).order_statistic(2).hazard(1.0) == 0
    with pytest.raises(mc.NoExactMethodError, match="no digits"):
        mc.IndependenceCopula(3).with_margins(1.0).order_statistic(2).hazard(500)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    "copula",
    [
        mc.GaussianCopula(0.4, 4),
        mc.ClaytonCopula(1.0, 4),
        mc.GumbelCopula(1.5, 4).survival_copula(),
        mc.IndependenceCopula(4),
    ],
)
@pytest.mark.slow
@pytest.mark.long
def test_baskets_with_unequal_losses_stay_exact(copula, restart):
    rest = copula.with_margins([0.1, 0.05, mc.WeibullHazard(0.1, 1.5), 0.2]).given(
        {1: 0.5}, 1.0, restart=restart
    )
    book, draws = credit.Portfolio(recovery=[0.1, 0.5, 0.8]), rest.sample(100_000, rng=1)
    exact = credit.price(credit.NthToDefault(2, 3.0), book, rest, 0.03, method="exact").protection
    names, times = np.argsort(draws)[:, 1], np.sort(draws)[:, 1]
    assert_mean((1 - book.recovery[names]) * np.exp(-0.03 * times) * (times <= 3), exact)
    swaps = [credit.NthToDefault(rank, 3.0) for rank in (1, 2, 3)]
    total = sum(each.protection for each in credit.price(swaps, book, rest, method="exact"))
    assert_allclose(total, (1 - book.recovery) @ [margin.cdf(3) for margin in rest.margins], 1e-9)


def test_a_closed_family_keeps_its_dependence_greek():
    def value(tau, what=credit.price):
        rest = (
            mc.from_kendall_tau("gamma", tau, 4)
            .with_margins(0.05)
            .given({1: 0.5}, 2.0, restart=True)
        )
        return what(credit.NthToDefault(2, 5.0, 0.02), credit.Portfolio(size=3), rest, 0.03)

    slope = (value(0.3001).value - value(0.2999).value) / 0.0002
    assert_allclose(value(0.3, credit.greeks).dependence, slope, 1e-5)


def test_margins_on_a_conditioned_model_are_not_replaced_in_silence():
    rest = mc.GaussianCopula(0.4, 3).with_margins(0.02).given({1: 0.5}, 2.0, restart=True)
    with pytest.raises(ValueError, match="keeps its own margins"):
        credit.loss_distribution(
            credit.Portfolio(0.02, size=2), rest.with_margins(list(rest.margins))
        )


def test_a_restart_before_the_start():
    rest = mc.LevyFrailty(bf.Gamma(1), 4).with_margins(1.0).given(None, -1.0, restart=True)
    assert_allclose(rest.margins[0].cdf([0.5, 2]), [0, 1 - np.exp(-1)])


def test_a_slow_likelihood_gives_no_sobol_points():
    rest = mc.StudentTCopula(0.4, 4, 6).with_margins(0.02).given({1: 0.5}, 2.0, restart=True)
    with pytest.raises(ValueError, match="monte-carlo"):
        credit.price(credit.NthToDefault(1, 5.0), credit.Portfolio(size=5), rest, method="sobol")


def test_shocks_that_miss_the_remaining_names_are_not_taken_for_their_own():
    # Among names 1 and 2, the four shocks have four members, but not one each.
    shocks = {0: 0.6, 1: 0.6, 2: 0.6, (0, 1, 2): 0.4}
    given = mc.MarshallOlkin(shocks).given({0: 4.0}, {2: 0.7})
    draws = given.sample(20_000, rng=1)
    assert draws[:, 1].min() > 0.7
    assert (draws > 1).mean(axis=0) == pytest.approx([m.sf(1) for m in given.margins], abs=0.015)
