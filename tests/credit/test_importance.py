"""Importance sampling under every kind of model, against exact prices."""

import numpy as np
import pytest
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit

RNG = np.random.default_rng(0)
HAZARDS = np.array([0.05, 0.01, 0.06, 0.09, 0.03, 0.1])
WEIGHTS = RNG.uniform(0.3, 2, (6, 2))
SHOCKS = {(i,): 0.3 + 0.1 * i for i in range(6)} | {(0, 1, 2): 0.3, (3, 4): 0.2, (*range(6),): 0.1}
SECTORS = {(i,): 0.5 for i in range(30)} | {(*range(k, k + 10),): 0.3 for k in (0, 10, 20)}
HUB = np.outer(np.ones(6), [5, 0, 0, 0, 0, 0])
REACHES = np.eye(3, 2).repeat([8, 3, 9], axis=0)
OVERLAPS = np.array([[1, 0], [1, 1], [0, 1], [0, 0]]).repeat([2, 1, 6, 11], axis=0)
BY_SIZE = [mc.WeibullHazard(3, 2), 0.5, mc.GompertzHazard(0.2, 0.5), 0, 0, 0.05]
PERIODS = [RNG.uniform(0.1, 0.5, (4, 2)), [[1, 0.2], [0.3, 0], [0.2, 0.2], [0.1, 0.6]]]

#: A model, the hazards that replace its margins, and a rank.
CASES = {
    "gaussian flipped": (
        mc.GaussianCopula(np.corrcoef(RNG.normal(size=(4, 7)))).survival_copula(),
        HAZARDS[:4],
        3,
    ),
    "levy, unequal bounds": (mc.from_kendall_tau("gamma", 0.1, 6), HAZARDS**2, 5),
    "levy flipped": (mc.from_kendall_tau("survival-gamma", 0.1, 6), HAZARDS, 4),
    "armageddon flipped": (mc.from_kendall_tau("survival-armageddon", 0.3, 6), HAZARDS, 6),
    "listed flipped": (mc.MarshallOlkin(SHOCKS).survival_copula(), HAZARDS, 4),
    "sectors flipped": (mc.MarshallOlkin(SECTORS).survival_copula(), np.full(30, 0.02), 9),
    "by size": (mc.ExchangeableGeneralizedMarshallOlkin(BY_SIZE), HAZARDS / 10, 4),
    "by size flipped": (
        mc.ExchangeableGeneralizedMarshallOlkin(BY_SIZE).survival_copula(),
        HAZARDS,
        4,
    ),
    "factors": (
        mc.FactorLevyFrailty(
            [0.02 * bf.Gamma(3), 0.01 * bf.Stable(0.8) + bf.Drift(0.005)], WEIGHTS
        ),
        None,
        4,
    ),
    "weak factor": (mc.FactorLevyFrailty([bf.Gamma(100)], WEIGHTS[:, :1]), None, 6),
    "drawn jumps": (
        mc.FactorLevyFrailty(
            [
                bf.CompoundPoisson(stats.geom(0.7)).rescaled(0.1) + bf.Killing(1e-4),
                bf.Pareto(3, 0.02) + bf.Poisson(0.1),
            ],
            WEIGHTS[:4],
        ),
        HAZARDS[:4] / 10,
        4,
    ),
    "factors flipped": (
        mc.FactorLevyFrailty([bf.Gamma(5), bf.Poisson(0.1)], WEIGHTS).survival_copula(),
        HAZARDS,
        4,
    ),
    "sato": (mc.AdditiveFrailty(bf.Sato(bf.Gamma(20), 1), WEIGHTS[:3, 0] / 10), None, 3),
    "delay": (mc.FactorShock([0.01, 0.07], WEIGHTS[:4] / 5, 0.003, [1, 9, 3, 0.5], 0.002), None, 3),
    "periods": (
        mc.FactorShock([0.01, 0.002], PERIODS, 0.001, [[[2]], [[6]]], times=[0.4, 1]),
        None,
        3,
    ),
    "half the names": (mc.FactorShock([0.3], 0.9 * (np.arange(20) < 10)[:, None], 1e-3), None, 15),
    "a saturated sector": (mc.FactorShock([2, 0.003], REACHES * [0.99, 0.05], 1e-4), None, 13),
    "sectors that overlap": (mc.FactorShock([2, 0.3], OVERLAPS * [0.9, 0.95], 1e-4), None, 12),
    "frailties by sector": (
        mc.FactorLevyFrailty([0.1 * bf.Poisson(3), bf.Drift(1e-3)], np.eye(2).repeat(10, axis=0)),
        None,
        14,
    ),
    "looping, in part": (mc.LoopingDefault(HAZARDS / 10, 0.05).marginal([0, 2, 3, 4, 5]), None, 3),
    "looping": (mc.LoopingDefault(HAZARDS / 10, RNG.uniform(-0.0002, 0.1, (6, 6))), None, 5),
    "looping hub": (mc.LoopingDefault([1e-5, *[0.01] * 5], HUB), None, 5),
    "looping alike": (mc.LoopingDefault([0.002] * 50, 0.01), None, 15),
}


@pytest.mark.parametrize("name", CASES)
def test_a_rare_default_is_priced_with_far_less_variance(name):
    model, hazards, rank = CASES[name]
    book = credit.Portfolio(hazards, recovery=0, size=model.dim)
    deal = credit.NthToDefault(rank, 1), book, model, 0.03
    exact = credit.price(*deal, method="exact").protection
    for method, n in ("importance", 1 << 14), ("importance-sobol", 1 << 11):
        found = credit.price(*deal, method=method, n=n, rng=1)
        assert found.method == method
        assert abs(found.protection - exact) < 4 * found.protection.error
        assert found.protection.error**2 < exact / n / 50


@pytest.mark.parametrize("name", CASES)
def test_a_maturity_need_not_be_a_whole_year(name):
    model, hazards, rank = CASES[name]
    deal = credit.NthToDefault(rank, 1.4), credit.Portfolio(hazards, size=model.dim), model, 0.03
    exact, found = (
        credit.price(*deal, method=method, n=2048, rng=1).protection
        for method in ("exact", "importance")
    )
    assert abs(found - exact) < 4 * found.error < exact / 2


@pytest.mark.parametrize("name", ["gaussian", "clayton"])
def test_sobol_points_cut_the_error_further(name):
    book, model = credit.Portfolio(HAZARDS), mc.from_kendall_tau(name, 0.1, 6)
    exact, plain, sobol = (
        credit.price(
            credit.NthToDefault(4, 1), book, model, 0.03, method=method, n=1 << 14, rng=2
        ).value
        for method in ("exact", "importance", "importance-sobol")
    )
    assert abs(sobol - exact) < 4 * sobol.error < plain.error


def test_sobol_points_do_not_depend_on_the_workers():
    model, _, rank = CASES["factors"]
    deal = credit.NthToDefault(rank, 1), credit.Portfolio(size=6), model
    first, second = (
        credit.price(*deal, method="importance-sobol", n=512, rng=3, workers=k).value
        for k in (1, 2)
    )
    assert first == second


@pytest.mark.slow
def test_a_large_looping_model_agrees_with_plain_scenarios():
    model = mc.LoopingDefault(RNG.uniform(0.002, 0.02, 40), RNG.uniform(0, 0.02, (40, 40)))
    deal = credit.NthToDefault(5, 1), credit.Portfolio(size=40), model
    plain = credit.price(*deal, method="monte-carlo", n=200_000, rng=4).protection
    aimed = credit.price(*deal, method="importance", n=4000, rng=4).protection
    assert abs(aimed - plain) < 4 * np.hypot(aimed.error, plain.error)
    assert aimed.error < plain.error


@pytest.mark.parametrize("name", ["periods", "looping"])
def test_losses_are_aimed_by_the_number_of_defaults(name):
    model = CASES[name][0]
    book = credit.Portfolio(notional=np.arange(3.0, 3 + model.dim), recovery=0)
    exact = credit.loss_distribution(book, model, method="exact")
    aimed = credit.loss_distribution(
        book, model, method="importance", level=0.9999, n=20_000, rng=5
    )
    for figure in lambda loss: loss.expected_shortfall(0.9999), lambda loss: loss.mean():
        assert abs(figure(aimed) - figure(exact)) < 4 * figure(aimed).error
    assert aimed.expected_shortfall(0.9999).error < 0.02 * exact.expected_shortfall(0.9999)


@pytest.mark.parametrize(("kind", "strike"), [("call", 250), ("put", 40)])
@pytest.mark.parametrize(
    "copula",
    [
        mc.GaussianCopula(0.4, 3),
        mc.StudentTCopula(0.3, 4, 3),
        mc.ClaytonCopula(2, 3),
        mc.from_kendall_tau("survival-gamma", 0.3, 3),
        mc.MarshallOlkin({0: 1, 1: 2, 2: 1, (0, 1): 1, (0, 1, 2): 0.5}),
    ],
    ids=lambda copula: type(copula).__name__,
)
def test_options_far_out_of_the_money(copula, kind, strike):
    terms = {"rank": 2, "strike": strike, "maturity": 1, "copula": copula, "discount": 0.03}
    terms |= {"spots": [100, 110, 95], "volatilities": [0.2, 0.25, 0.2]}
    exact = mc.options.ranked_option(kind, **terms)
    assert exact < 1e-4
    for method in "importance", "importance-sobol":
        found = mc.options.ranked_option(kind, **terms, method=method, n=1 << 14, rng=6)
        assert found.method == method
        assert abs(found - exact) < 4 * found.error < 0.06 * exact
        assert abs(found.delta.sum() - exact.delta.sum()) < 4 * found.delta.error.sum()


def test_aimed_defaults_come_at_the_right_times_under_delay():
    model = mc.FactorShock([0.01], np.full((3, 1), 0.5), 1e-4, response_rate=[1, 2, 3])
    claim, book = credit.RankedClaim(2, 1, lambda t: (1 - t) ** 2), credit.Portfolio(size=3)
    exact, found = (
        credit.price(claim, book, model, method=method, n=1 << 17, rng=1).value
        for method in ("exact", "importance")
    )
    assert abs(found - exact) < 4 * found.error < 0.04 * exact


@pytest.mark.parametrize(
    ("model", "safest", "most_error"),
    [
        (mc.FactorShock([0.05], WEIGHTS[:, :1] / 3, 0.01), 1e-6, 0.04),
        (mc.FactorShock([0.05], WEIGHTS[:, :1] / 3, 0.01, 3.0), 2e-4, 0.06),
        (mc.from_kendall_tau("gamma", 0.3, 6), 1e-6, 0.03),
    ],
    ids=["immediate", "delayed", "frailty"],
)
def test_the_rank_may_need_names_that_only_early_shocks_reach(model, safest, most_error):
    hazards = np.geomspace(safest, 0.1, 6)
    exact, book = model.with_margins(hazards).cdf(np.ones(6)), credit.Portfolio(hazards, recovery=0)
    found = credit.price(credit.NthToDefault(6, 1), book, model, method="importance", n=4096, rng=7)
    assert abs(found.protection - exact) < 4 * found.protection.error < 4 * most_error * exact


def unlike(kind, lowest):
    weights = np.geomspace(lowest, 1, 6)[:, None]
    if kind == "frailty":
        return mc.FactorLevyFrailty([0.05 * bf.Gamma(3) + bf.Drift(0.003)], weights)
    return mc.FactorShock([0.05], weights / 2, 0.01 * weights[:, 0], kind)


@pytest.mark.parametrize("method", ["importance", "importance-sobol"])
@pytest.mark.parametrize("kind", ["frailty", np.inf, 0.5])
def test_the_rank_may_need_names_that_shocks_seldom_hit(kind, method):
    model, book = unlike(kind, 0.011), credit.Portfolio(size=6, recovery=0)
    exact = model.cdf(np.ones(6))
    found = credit.price(credit.NthToDefault(6, 1), book, model, method=method, n=1 << 17, rng=1)
    assert abs(found.protection - exact) < 4 * found.protection.error < 0.02 * exact


def test_names_that_are_chosen_by_their_worth_fail_at_the_right_times():
    claim, book = credit.RankedClaim(5, 1, lambda t: (1 - t) ** 2), credit.Portfolio(size=6)
    exact, found = (
        credit.price(claim, book, unlike(np.inf, 0.005), method=method, n=1 << 18, rng=2).value
        for method in ("exact", "importance")
    )
    assert abs(found - exact) < 4 * found.error < 0.025 * exact


@pytest.mark.parametrize("kind", ["frailty", np.inf, 0.5])
def test_names_that_differ_too_much_get_a_warning_if_the_rank_needs_them(kind):
    model, book = unlike(kind, 1e-5), credit.Portfolio(size=6, recovery=0)
    how = {"method": "importance", "n": 4096, "rng": 3}
    credit.price(credit.NthToDefault(2, 1), book, model, **how)
    with pytest.warns(RuntimeWarning, match="standard error may be too small"):
        found = credit.price(credit.NthToDefault(4, 1), book, model, **how).protection
    exact = model.count_pmf(1)[4:].sum()
    assert abs(found - exact) < 4 * found.error < 0.08 * exact


def test_losses_warn_of_such_names_too():
    model = mc.FactorShock([0.5], [[1e-4], [1e-3], [0.5]], 0.0, response_rate=[1, 2, 3])
    with pytest.warns(RuntimeWarning, match="standard error may be too small"):
        credit.loss_distribution(
            credit.Portfolio(size=3), model, method="importance", level=1 - 1e-6, n=2000, rng=4
        )


def test_own_risks_come_at_the_right_times_in_each_band():
    model, hazards = mc.FactorShock([0.01], np.full((3, 1), 0.3), 1.0), np.array([1e-3, 0.03, 1])
    claim, book = credit.RankedClaim(3, 1, lambda t: (1 - t) ** 2), credit.Portfolio(hazards)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    exact = weights @ (
        (1 - nodes) / 2 * model.with_margins(hazards).cdf((nodes[:, None] + [1] * 3) / 2)
    )
    found = credit.price(claim, book, model, method="importance", n=1 << 15, rng=8).value
    assert abs(found - exact) < 4 * found.error < 0.08 * exact


def test_the_steps_of_a_discrete_factor_leave_no_heavy_weights():
    terms = {"rank": 1, "strike": 5, "maturity": 1, "copula": mc.FrankCopula(3, 4)}
    terms |= {"spots": 50, "volatilities": 0.4}
    exact = mc.options.ranked_option("put", **terms)
    found = mc.options.ranked_option("put", **terms, method="importance", n=1 << 15, rng=9)
    assert abs(found - exact) < 4 * found.error < 0.03 * exact


def test_the_delta_of_an_asset_that_is_hardly_ever_chosen_has_an_error():
    terms = {"rank": 1, "strike": 200, "maturity": 1, "copula": mc.GaussianCopula(0.4, 3)}
    terms |= {"spots": [100, 100, 150], "volatilities": [0.1, 0.1, 0.3]}
    exact = mc.options.ranked_option("call", **terms).delta
    for seed in range(5):
        found = mc.options.ranked_option(
            "call", **terms, method="importance", n=512, rng=seed
        ).delta
        assert np.all(abs(found - exact) < 4 * found.error)
