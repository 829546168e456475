"""Conditional laws of large books, closed families, rare histories, and what is refused."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit

from laws import assert_counts, assert_events, assert_mean
from models import CLOCKED, MATRIX, MODELS, SHOCKS, TRANSITIONS, VARYING

DIM = 30
RATES = 0.02 * 10 ** (np.arange(DIM) * 0.618 % 1)
LOADINGS = 0.4 + 0.4 * (np.arange(DIM) * 0.414 % 1)
SECTORS = (
    LOADINGS[:, None] * np.c_[np.full(DIM, 0.7), 0.6 * (np.arange(DIM)[:, None] % 3 == range(3))]
)
FAILED = {0: 0.4, 7: 1.1, 8: 1.9}
BOOKS = {
    "gaussian": mc.GaussianCopula.from_loadings(LOADINGS),
    "steep": mc.GaussianCopula.from_loadings(np.where(np.arange(DIM) == 3, 0.99999, LOADINGS)),
    "t": mc.StudentTCopula.from_loadings(LOADINGS, 3),
    "two-factors": mc.GaussianCopula.from_loadings(0.7 * np.c_[LOADINGS, np.sin(np.arange(DIM))]),
    "sectors": mc.GaussianCopula.from_loadings(SECTORS),
    "sectors-alone": mc.GaussianCopula.from_loadings(SECTORS[:, 1:]),
    "clayton": mc.ClaytonCopula(1.5, DIM),
    "frank": mc.FrankCopula(5.0, DIM),
    "survival-gumbel": mc.GumbelCopula(1.7, DIM).survival_copula(),
    "independence": mc.IndependenceCopula(DIM),
}


@pytest.mark.parametrize("name", BOOKS)
@pytest.mark.slow
def test_losses_of_a_book_after_defaults(name):
    model = BOOKS[name].with_margins(RATES)
    rest = model.given(FAILED, 2.0, restart=True)
    draws, amounts = rest.sample(60_000, rng=1), 1 + np.arange(DIM) % 3
    assert_counts((draws <= 1.5).sum(axis=1), rest.count_pmf(1.5))
    assert_events(draws <= 1.5, [margin.cdf(1.5) for margin in rest.margins])
    defaulted = np.isin(np.arange(DIM), list(FAILED))
    book = credit.Portfolio(notional=amounts, hazard=RATES, recovery=0, defaulted=defaulted)
    loss, losses = (
        credit.loss_distribution(book, rest, 1.5, method="exact"),
        (draws <= 1.5) @ amounts[~defaulted],
    )
    assert_events(losses[:, None] > [0, 3, 10, 25], loss.sf([0, 3, 10, 25]))
    assert_allclose(loss.shortfall_contributions(0.9).sum(), loss.expected_shortfall(0.9), 1e-9)
    simulated = credit.loss_distribution(book, rest, 1.5, method="monte-carlo", n=20_000, rng=2)
    assert abs(simulated.mean() - loss.mean()) < 5 * simulated.mean().error
    ends = rest.margins[4].cumulative_hazard([1 - 1e-4, 1 + 1e-4])
    assert_allclose(rest.margins[4].hazard(1), np.diff(ends) / 2e-4, 1e-6)


def test_a_gaussian_count_law_against_plain_quadrature():
    spreads, left = np.sqrt(1 - LOADINGS**2), np.setdiff1d(range(DIM), list(FAILED))
    z = np.linspace(-12, 12, 4801)[:, None]

    def noise(times):
        return (stats.norm.ppf(-np.expm1(-RATES * times)) - z * LOADINGS) / spreads

    known = noise(np.array([FAILED.get(name, 2.0) for name in range(DIM)]))
    alive, later = stats.norm.sf(known[:, left]), stats.norm.sf(noise(5.0)[:, left])
    weights = stats.norm.pdf(np.c_[z, known[:, list(FAILED)]]).prod(axis=1)
    laws = weights[:, None]
    for before, after in zip(alive.T, later.T, strict=True):
        laws = np.c_[laws * after[:, None], 0 * z] + np.c_[0 * z, laws * (before - after)[:, None]]
    found = BOOKS["gaussian"].with_margins(RATES).given(FAILED, 2.0).count_pmf(5.0)
    assert_allclose(found, laws.sum(axis=0) / laws.sum(), 1e-11)


@pytest.mark.parametrize(
    "name",
    [
        "marshall-olkin",
        "joint",
        "markov",
        "t-loadings",
        "gumbel-joint",
        "risk-factors",
        "semilinear",
    ],
)
@pytest.mark.slow
@pytest.mark.long
def test_conditional_laws_average_back_to_the_joint_law(name):
    model = MODELS[name].marginal([0, 1, 2])
    first, (x, *rest) = model.margins[0], [margin.ppf(0.4) for margin in model.margins]

    def survival(chance):
        return model.given({0: first.isf(chance)}).sf(rest)

    # Where name 0 shares a tie with a bound, the conditional law jumps.
    jumps = [*first.sf(rest), *first.sf([1, 2]), 0.6]
    mean = integrate.quad(survival, 0, first.sf(x / 2), points=jumps, epsabs=1e-7)[0]
    assert_allclose(mean, model.sf([x / 2, *rest]), atol=3e-7)


@pytest.mark.parametrize(
    "model",
    [
        mc.LevyFrailty(bf.Gamma(0.7), 25).with_margins(RATES[:25]),
        mc.FactorLevyFrailty.hierarchical(
            0.1 * bf.Gamma(1), [(0.1 * bf.Stable(0.5) + bf.Poisson(0.1), 5)] * 5
        ).with_margins(RATES[:25]),
        mc.FactorShock([0.3, 0.1], np.c_[LOADINGS, LOADINGS[::-1]][:25] / 3, 0.05, 2.0, 0.1),
    ],
)
@pytest.mark.slow
def test_large_shock_models_agree_with_filtered_simulation(model):
    draws = model.sample(400_000, rng=1)
    kept = draws[(np.abs(draws[:, 0] - 1) < 0.1) & (draws[:, 1:4] > 1.5).all(axis=1), 1:]
    given = model.given({0: 1.0}, dict.fromkeys([1, 2, 3], 1.5))
    own = given.sample(40_000, rng=2)
    x = np.random.default_rng(3).uniform(0, 3, (6, 24)) * (np.arange(24) % 6 == np.c_[:6])
    assert_events((own[:, None] > x).all(axis=2), given.sf(x))
    assert_mean((kept <= 4).sum(axis=1), (own <= 4).sum(axis=1).mean())
    with pytest.raises(mc.NoExactMethodError, match="limit is 12"):
        given.count_pmf(4.0)


@pytest.mark.parametrize(
    ("model", "failed"),
    [
        (mc.MarshallOlkin(SHOCKS), {0: 0.5, 1: 0.5}),
        (mc.GeneralizedMarshallOlkin(VARYING), {0: 0.5}),
        (MODELS["levy-mixed"], {1: 0.2, 4: 0.2, 5: 1.2}),
        (MODELS["exchangeable"], {3: 1.0}),
        (MODELS["by-size"], {3: 1.0}),
        (MODELS["factor"], {3: 1.0}),
        (mc.AdditiveFrailty([CLOCKED], [1.0, 2.0, 0.5]), {1: 1.0}),
        (
            mc.FactorShock(
                0.5, [[[0.5], [0.3], [0.2]], [[0.1], [0.9], [0.6]]], 0.1, times=[1.5, 3]
            ),
            {1: 1.0},
        ),
        (mc.MarkovDefault(TRANSITIONS, 3), {0: 0.7}),
        (MODELS["looping"], {0: 0.7}),
        (MODELS["shared-gamma"], {1: 0.7}),
    ],
)
def test_closed_families_stay_closed(model, failed):
    rest, left = (
        model.given(failed, 1.2, restart=True),
        [i for i in range(model.dim) if i not in failed],
    )
    assert type(rest) is type(model)
    times, observed = np.full((2, model.dim), 1.2), ~np.isin(range(model.dim), left)
    times[:, observed], times[1, left] = (
        list(failed.values()),
        1.2 + (x := 0.3 + 0.4 * np.arange(len(left))),
    )
    assert_allclose(rest.logsf(x), np.diff(model.log_likelihood(times, observed))[0], 1e-10)
    assert_allclose(model.given(failed, 1.2).logsf(x + 1.2), rest.logsf(x), 1e-10)


def test_a_gamma_frailty_learns_from_failures_and_exposure():
    rest = mc.SharedFrailty(2 * bf.Gamma(2.0), 0.5, dim=3).given({0: 1.0}, {1: 4.0})
    assert isinstance(rest, mc.SharedFrailty)
    # The shape 2 + 1, and the rate 2 + 0.5 + 2.
    assert_allclose(rest.sf([6, 1]), (1 + 1.5 / 4.5) ** -3, 1e-14)


@pytest.mark.parametrize(
    "model",
    [
        mc.GaussianCopula(0.3, 4),
        mc.GaussianCopula(MATRIX),
        mc.StudentTCopula(0.3, 5, 4),
        mc.GaussianCopula.from_loadings(0.4 * np.sin(np.arange(42).reshape(7, 6) ** 2)),
        mc.StudentTCopula.from_loadings(0.4 * np.sin(np.arange(42).reshape(7, 6) ** 2), 6),
        mc.ClaytonCopula(2.0, 4),
        mc.FrankCopula(3.0, 4),
        mc.GumbelCopula(2.0, 4).survival_copula(),
        mc.LevyFrailty(bf.Gamma(1.0), 4),
    ],
)
@pytest.mark.slow
def test_a_rare_history_is_drawn_exactly(model):
    # Name 0 failed at once, and the others outlived chances down to 1e-9.
    survived = dict(enumerate(np.linspace(8, 20, model.dim - 1), 1))
    rest = model.with_margins(1.0).given({0: 1e-6}, survived)
    draws = rest.sample(20_000, rng=1)
    assert (draws > list(survived.values())).all()
    x = np.quantile(draws, [0.1, 0.3], axis=0) * (1 + 1e-9)
    assert_events((draws[:, None] > x).all(axis=2), rest.sf(x))


def test_a_name_of_which_nothing_is_known_may_have_tied():
    rest = mc.MarshallOlkin({(0,): 1.0, (1,): 2.0, (0, 1): 3.0}).given({0: 0.5})
    margin, tied = rest.margins[0], 0.75 * np.exp(-1)
    assert margin.has_atom
    assert_allclose(margin.cdf(0.5) - margin.cdf(0.5 - 1e-10), tied, 1e-8)
    assert margin.ppf(margin.cdf(0.5) - 0.1) == 0.5
    assert_events(rest.sample(20_000, rng=1) == 0.5, [tied])
    assert_allclose(np.exp(rest.log_likelihood([0.5])), tied, 1e-12)


def test_times_that_share_a_cumulative_hazard_are_tied():
    model = mc.ComonotoneCopula(3).with_margins([0.1, 0.3, 0.7])
    assert_allclose(model.given({0: 3.0, 1: 1.0}).sample(3, rng=1), 3 / 7, 1e-12)
    with pytest.raises(ValueError, match="cannot all fail at those times"):
        model.given({0: 3.0, 1: 1.001})
    levy = MODELS["levy-gamma"]
    joined = levy.with_margins([0.1, 0.3, 0.7, 0.2]).given({0: 3.0, 1: 1.0})
    time = 0.3 / levy.margins[0].rate
    assert_allclose(
        joined.sf([1, 3.5]), levy.given({0: time, 1: time}).sf([7 / 3 * time] * 2), 1e-11
    )


@pytest.mark.parametrize("name", ["gumbel-joint", "joint", "looping", "shared-gamma", "gaussian"])
def test_histories_add_up(name):
    model = MODELS[name]
    once = model.given({0: 0.2, 2: 0.6}, 0.7, restart=True)
    twice = model.given({0: 0.2}, 0.5, restart=True).given({1: 0.1}, 0.2, restart=True)
    x = np.full(once.dim, 0.15)
    assert_allclose(twice.sf(x), once.sf(x), 1e-9)
    assert_allclose(
        model.given({0: 0.2}).marginal([1]).sf([0.5]),
        model.marginal([0, 2]).given({0: 0.2}).sf([0.5]),
        1e-9,
    )


@pytest.mark.parametrize("name", ["gaussian", "joint-lives", "shared-stable", "marshall-olkin"])
@pytest.mark.slow
def test_a_conditional_model_is_a_full_model(name):
    rest = MODELS[name].given({1: 0.3}, 0.6)
    draws = rest.sample(3000, rng=1)
    u = rest.rosenblatt(draws, rng=2)
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-4
    assert_allclose(rest.inverse_rosenblatt(u[:20]), draws[:20], 1e-7)
    assert_mean(draws.min(axis=1), rest.order_statistic(1).mean())
    tau = rest.kendall_tau(rng=1, n=20_000)
    assert abs(tau - stats.kendalltau(*draws.T[:2]).statistic) < 0.06
    if not any(margin.has_atom for margin in rest.margins):
        points = np.full(rest.dim, 0.4)
        assert_events(
            (rest.copula().sample(3000, rng=3) <= points).all(axis=1), rest.copula().cdf(points)
        )


@pytest.mark.parametrize(
    "model",
    [mc.GaussianCopula(0.4, 5), mc.from_kendall_tau("gamma", 0.4, 5), mc.ClaytonCopula(1.0, 5)],
)
@pytest.mark.slow
@pytest.mark.long
def test_prices_keep_the_conditional_margins(model):
    book = credit.Portfolio(hazard=0.05, size=5, recovery=0, defaulted=np.arange(5) == 1)
    rest, swap = (
        model.with_margins(book.hazard).given({1: 0.5}, 1.0, restart=True),
        credit.NthToDefault(3, 4.0),
    )
    draws = np.sort(rest.sample(200_000, rng=1))[:, 1]
    exact = credit.price(swap, book, rest, 0.03, method="exact")
    assert_mean(np.exp(-0.03 * draws) * (draws <= 4), exact.protection)
    for method in "sobol", "monte-carlo":
        found = credit.price(swap, book, rest, 0.03, method=method, n=4096, rng=2).protection
        assert abs(found - exact.protection) < 5 * found.error
    bare = credit.Portfolio(size=5, recovery=0, defaulted=book.defaulted)
    assert credit.price(swap, bare, rest, 0.03, method="exact").protection == exact.protection
    other = credit.Portfolio(hazard=0.06, size=4)
    for refused in (
        rest,
        pickle.loads(pickle.dumps(rest)),
        model.given({1: 0.02}, 0.05, restart=True),
    ):
        with pytest.raises(ValueError, match="call with_margins first"):
            credit.loss_distribution(other, refused)
    with pytest.raises(ValueError, match="call with_margins first"):
        credit.price(
            credit.NthToDefault(1, 4.0),
            credit.Portfolio(hazard=0.06, size=2),
            rest.marginal([0, 2]),
            0.03,
        )


def test_a_pickle_opens_in_a_fresh_process():
    model = mc.GaussianCopula(0.3, 3).with_margins(0.1)
    parts = (
        model.given({0: 1.0}, 2.0).margins[0],
        model.order_statistic(2),
        model.given(survived=1.0).marginal([1]).margins[0],
    )
    code = "import pickle, sys; print(*(part.cdf(3.0) for part in pickle.load(sys.stdin.buffer)))"
    found = subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps(parts), capture_output=True, check=True
    )
    assert_allclose(
        list(map(float, found.stdout.split())), [part.cdf(3.0) for part in parts], 1e-14
    )


def test_labels_and_the_call():
    model = mc.GaussianCopula.from_loadings(
        pd.Series([0.3, 0.5, 0.7], ["a", "b", "c"])
    ).with_margins(0.1)
    rest = model.given(pd.Series({"b": 1.0}), 2.0, restart=True)
    assert repr(rest).endswith(".given({1: 1.0}, 2.0, restart=True)")
    assert_array_equal(
        rest.given({"c": 1.0}).sf([2]), model.given({1: 1.0, 2: 3.0}, {0: 2.0}).sf([4])
    )
    assert model.given() is model


MO = mc.MarshallOlkin({(0,): 1.0, (1, 2): 1.0, (2,): 0.5, (3,): 1.0})


@pytest.mark.parametrize(
    ("model", "arguments", "error", "message"),
    [
        (MO, ({0: 1.0, 1: 1.0},), ValueError, r"names \[0, 1\] cannot fail together at 1"),
        (MO, ({1: 1.0}, {2: 1.0}), ValueError, "while the other names outlive"),
        (MO, ({1: 1.0, 2: 2.0},), ValueError, "cannot all fail at those times"),
        (MO, ({0: -1.0},), ValueError, "name 0 cannot fail at -1"),
        (MO, ({0: 1.0}, {0: 0.5}), ValueError, "both failed and survived"),
        (MO, (dict.fromkeys(range(4), 1.0),), ValueError, "none is left"),
        (MO, ({4: 1.0},), ValueError, "names in failed must be from 0 to 3"),
        (MO, ({0: np.nan},), ValueError, "times in failed"),
        (MO, ([0],), TypeError, "failed must map names"),
        (MO, (None, [1, 2, 3, 4]), TypeError, "survived must map names to times or be one time"),
        (mc.GaussianCopula(0.3), (None, 1.0), ValueError, "cannot outlive 1"),
        (mc.GaussianCopula(0.3), ({0: 1.5},), ValueError, "cannot fail at 1.5"),
        (mc.ComonotoneCopula(2), ({0: 0.3}, 0.5), ValueError, "while the other names outlive"),
        (mc.ClaytonCopula(-1), (None, 0.6), ValueError, "cannot all outlive"),
        (MODELS["looping"], ({1: 0.5}, 1.0), ValueError, "impossible"),
        (MODELS["joint-atoms"], ({0: 2.0},), mc.NoExactMethodError, "discrete margin"),
    ],
)
def test_what_is_refused(model, arguments, error, message):
    with pytest.raises(error, match=message):
        model.given(*arguments)


def test_a_restart_needs_everyone_alive():
    with pytest.raises(ValueError, match="name 1 is known only up to 1"):
        MO.given({0: 2.0}, 1.0, restart=True)
    with pytest.raises(ValueError, match="name 1 is not in survived"):
        MO.given({0: 2.0}, restart=True)


def test_limits_are_stated():
    with pytest.raises(mc.NoExactMethodError, match="limit is 20 names"):
        mc.ExtendibleSemilinearCopula(0.7, 30).given({0: 0.2}, 0.1).sample(1)


def test_rosenblatt_has_known_values_and_limits():
    x, rho = np.array([0.3, 0.8]), 0.6
    first, second = stats.t.ppf(x, 4)
    expected = stats.t.cdf((second - rho * first) / np.sqrt((4 + first**2) * (1 - rho**2) / 5), 5)
    assert_allclose(mc.StudentTCopula(rho, 4).rosenblatt(x), [0.3, expected], 1e-12)
    for model in (
        mc.GaussianCopula(rho),
        mc.FrankCopula(-3),
        mc.ClaytonCopula(-1),
        MODELS["levy-gamma"].marginal([0, 1]).copula(),
    ):
        corners = model.inverse_rosenblatt([[0, 0], [0, 1], [1, 0], [1, 1]])
        assert_allclose(corners[:, 0], [0, 0, 1, 1], atol=1e-13)
        assert np.isfinite(corners).all()
        assert (
            model.rosenblatt(np.empty((0, 2))).shape
            == model.inverse_rosenblatt(np.empty((0, 2))).shape
        )
    with pytest.raises(ValueError, match=r"u.* must be a number in"):
        mc.GaussianCopula(rho).inverse_rosenblatt([0.5, 1.5])
    with pytest.raises(ValueError, match="cannot happen under this model"):
        MO.rosenblatt([1.0, 1.0, 2.0, 1.0])


def test_margins_that_may_never_fail_are_censored():
    model = mc.ClaytonCopula(2.0, 3).with_margins([mc.GompertzHazard(1, -1), 1.0, 0.0])
    x = model.sample(4000, rng=1)
    u = model.rosenblatt(x, rng=2)
    cells = np.minimum(3 * u, 2).astype(int) @ [9, 3, 1]
    assert_counts(cells, np.full(27, 1 / 27))
    assert_allclose(model.inverse_rosenblatt(u[:50]), x[:50], 1e-8)
