"""Exact laws under trees of factors."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from books import index_book, sector_loadings, spread_evenly

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit

BOOK = index_book()
SMALL = index_book(24, 3)
IN_SECTORS = np.column_stack([np.ones(24), SMALL.sectors[:, None] == np.arange(3)])


@pytest.mark.parametrize(
    ("model", "shortfalls", "rtol"),
    [
        ("gaussian", [126.281695945, 171.365770025], 1e-11),
        ("levy", [207.715568, 252.490558], 1e-8),
        ("shocks", [145.521794662, 313], 1e-11),
    ],
)
def test_the_index_book_has_its_known_values(model, shortfalls, rtol):
    book = BOOK.portfolio if model == "gaussian" else BOOK.bare
    loss = credit.loss_distribution(book, getattr(BOOK, model), 5)
    assert loss.method == "exact"
    assert loss.mean() == pytest.approx(21.37926248648, rel=1e-12)
    found = loss.expected_shortfall([0.99, 0.999])
    np.testing.assert_allclose(found, shortfalls, rtol=rtol)
    assert (found.error < 1e-10).all()
    parts = pickle.loads(pickle.dumps(loss)).shortfall_contributions(0.99, by=book.sectors)
    assert sum(parts.values()) == pytest.approx(found[0], rel=1e-11)


def three_levels():
    inner = (np.arange(24) % 9)[:, None] == np.arange(9)
    return np.column_stack([0.8 * SMALL.loadings, 0.3 * inner])


def without_some_sectors():
    loadings = SMALL.loadings.copy()
    loadings[:4, 1:] = 0
    return loadings * np.where(np.arange(24) % 5, 1, -1)[:, None]


@pytest.mark.parametrize(
    "loadings",
    [
        SMALL.loadings,
        SMALL.loadings[:, 1:],
        index_book(24, 2).loadings,
        sector_loadings(np.linspace(0.3, 0.7, 24), np.maximum(np.arange(24) // 2, 9)),
        without_some_sectors(),
        pytest.param(three_levels(), marks=pytest.mark.slow),
    ],
    ids=["sectors", "no common", "two sectors", "one large", "loners", "three levels"],
)
def test_sectors_are_found_however_they_are_written(loadings):
    model = mc.GaussianCopula.from_loadings(loadings)
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=[loadings.shape[1]] * 2))[0]
    expected = model.with_margins(SMALL.hazards).count_pmf(5)
    for other in (
        mc.GaussianCopula(model.correlation),
        mc.GaussianCopula.from_loadings(loadings @ turn),
    ):
        assert other._has_sectors
        np.testing.assert_allclose(other.with_margins(SMALL.hazards).count_pmf(5), expected, 1e-9)


def factor_shock(**keywords):
    impacts = IN_SECTORS * np.linspace(0.05, 0.5, 24)[:, None]
    impacts[3, 0] = 0.9 if "response_rate" in keywords else 1
    return mc.FactorShock(
        [0.02, 0.1, 0.05, mc.GompertzHazard(0.05, 0.2)], impacts, 0.01, **keywords
    )


def in_periods():
    impacts = IN_SECTORS * np.linspace(0.05, 0.5, 24)[:, None]
    return mc.FactorShock(0.05, [impacts, impacts[::-1] * IN_SECTORS], 0.01, times=[2, 9])


def frailty(common, own):
    weights = IN_SECTORS * np.linspace(0.2, 2, 24)[:, None]
    return mc.FactorLevyFrailty([0.02 * common] + [0.01 * own] * 3, weights)


def additive():
    processes = [bf.Sato(0.05 * bf.Gamma(3.0), 0.7)]
    processes += [bf.TimeChanged(bf.Gamma(1.0), mc.GompertzHazard(0.01, 0.1))] * 3
    return mc.AdditiveFrailty(processes, IN_SECTORS * np.linspace(0.2, 2, 24)[:, None])


TREES = {
    "gaussian": lambda: SMALL.gaussian.with_margins(SMALL.hazards),
    "t": lambda: mc.StudentTCopula.from_loadings(SMALL.loadings, 4).with_margins(SMALL.hazards),
    "gamma": lambda: SMALL.levy,
    "stable": lambda: frailty(bf.Stable(0.6), bf.Poisson(1.0) + bf.Killing(0.1) + bf.Drift(1)),
    "exponential": lambda: frailty(bf.InverseGaussian(1.0), bf.Exponential(2.0)),
    "additive": additive,
    "shocks": lambda: SMALL.shocks,
    "shocks, other margins": lambda: SMALL.shocks.with_margins(SMALL.hazards[::-1]),
    "shocks, flipped": lambda: SMALL.shocks.survival_copula().with_margins(0.1),
    "factor shock": factor_shock,
    "delayed": lambda: factor_shock(response_rate=0.7, initial_excitation=0.01),
    "periods": in_periods,
}


@pytest.mark.parametrize("name", TREES)
@pytest.mark.long
def test_two_moments_of_the_loss_agree_with_the_pairs(name):
    model = TREES[name]()
    loss = credit.loss_distribution(SMALL.bare, model, 5, method="exact")
    both = np.diag([margin.cdf(5) for margin in model.margins])
    for i, j in zip(*np.triu_indices(24, 1), strict=True):
        both[i, j] = both[j, i] = model.marginal([i, j]).cdf([5, 5])
    mean = SMALL.losses @ np.diag(both)
    assert loss.mean() == pytest.approx(mean, rel=1e-10)
    assert loss.std() ** 2 == pytest.approx(SMALL.losses @ both @ SMALL.losses - mean**2, rel=1e-9)
    assert loss.shortfall_contributions(0.9).sum() == pytest.approx(loss.expected_shortfall(0.9))
    if name not in ("gaussian", "t", "shocks, flipped"):
        assert model.count_pmf(5)[0] == pytest.approx(model.sf([5] * 24), rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("name", TREES)
def test_counts_agree_with_whole_draws(name):
    model, n = TREES[name](), 100_000
    tails = np.cumsum(model.count_pmf(5)[::-1])[::-1].clip(0, 1)
    counts = (model.sample(n, rng=1, horizon=5) <= 5).sum(axis=1)
    found = (counts[:, None] >= np.arange(25)).mean(axis=0)
    assert (np.abs(found - tails) <= 4.5 * np.sqrt(tails * (1 - tails) / n) + 2 / n).all()


@pytest.mark.parametrize("df", [None, pytest.param(5, marks=pytest.mark.slow)])
def test_sensitivities_agree_with_differences(df):
    tiny = index_book(9, 3)
    contracts = [credit.Tranche(0.05, 0.2, 1, 0.01, frequency=1)]
    contracts += [credit.NthToDefault(2, 1, 0.01)] * (df is None)

    def build(loadings):
        if df is None:
            return mc.GaussianCopula.from_loadings(loadings)
        return mc.StudentTCopula.from_loadings(loadings, df)

    def values(hazards=0, loadings=0):
        book = credit.Portfolio(5 * tiny.hazards + hazards)
        prices = credit.price(contracts, book, build(tiny.loadings + loadings), method="exact")
        return np.array([each.value for each in prices])

    book = credit.Portfolio(5 * tiny.hazards)
    found = credit.greeks(contracts, book, build(tiny.loadings), method="exact")
    steps = 1e-6 * spread_evenly(9)[2]
    change = (values(steps) - values(-steps)) / 2
    np.testing.assert_allclose([each.hazard @ steps for each in found], change, 1e-6)
    # Along the sectors, so that the moved model is a tree too.
    steps = 1e-5 * tiny.loadings * spread_evenly(9).T
    change = (values(0, steps) - values(0, -steps)) / 2
    np.testing.assert_allclose([(each.dependence * steps).sum() for each in found], change, 1e-6)


def test_the_derivatives_by_correlations_give_those_by_all_loadings():
    tiny, contract = index_book(9, 3), credit.Tranche(0.02, 0.1, 5, frequency=1)
    by_loadings, by_pairs = (
        credit.greeks(contract, tiny.portfolio, model, method="exact").dependence
        for model in (tiny.gaussian, mc.GaussianCopula(tiny.gaussian.correlation))
    )
    np.testing.assert_allclose(by_pairs @ tiny.loadings, by_loadings, 1e-8)
    np.testing.assert_allclose(by_pairs, by_pairs.T, 1e-8)


@pytest.mark.slow
def test_tranches_of_the_index_book_add_up_and_agree_with_simulation():
    points = np.array([0, 0.03, 0.06, 0.09, 0.12, 0.22, 1])
    tranches = [credit.Tranche(a, b, 5) for a, b in pairwise(points)]
    exact = credit.price(tranches, BOOK.portfolio, BOOK.gaussian)
    total = np.diff(points) @ [each.protection for each in exact] * BOOK.portfolio.notional.sum()
    assert total == pytest.approx(21.37926248648, rel=1e-11)
    drawn = credit.price(tranches, BOOK.portfolio, BOOK.gaussian, method="monte-carlo", rng=1)
    for one, other in zip(exact, drawn, strict=True):
        assert one.par_spread.error < 1e-9 * one.par_spread
        assert abs(one.par_spread - other.par_spread) < 4 * other.par_spread.error


def test_a_hierarchy_with_replaced_margins_is_simulated():
    model = credit.sector_model(SMALL.portfolio, "gamma", within=0.3, between=0.1)
    assert credit.loss_distribution(SMALL.portfolio, model, n=1000).method == "monte-carlo"
    with pytest.raises(mc.NoExactMethodError, match="monte-carlo"):
        credit.loss_distribution(SMALL.portfolio, model, method="exact")
