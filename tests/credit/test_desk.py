"""Sector models, random recoveries, seasoned deals, day counts and calibration to a portfolio."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from books import index_book
from scipy import integrate, stats

import mocopula as mc
from mocopula import credit
from mocopula.families import LEVY_FAMILIES

SECTORS = ["oil", "oil", None, "banks", "banks", np.nan, "tea"]


@pytest.mark.parametrize("family", ["gaussian", "t", *LEVY_FAMILIES[1:]])
def test_a_sector_model_has_the_taus_that_were_asked_for(family):
    book = credit.Portfolio(0.01, sectors=SECTORS)
    within = {"oil": 0.35, "banks": 0.2, "tea": 0.3, "unused": 0}
    model = credit.sector_model(book, family, within=within, between=0.1)
    expected = np.full((7, 7), 0.1)
    expected[0, 1], expected[3, 4] = 0.35, 0.2
    for each in (model, pickle.loads(pickle.dumps(model))):
        for i, j in zip(*np.triu_indices(7, 1), strict=True):
            assert each.kendall_tau(i, j) == pytest.approx(expected[i, j], rel=1e-12)
    if family in LEVY_FAMILIES:
        assert [margin.hazard(1) for margin in model.margins] == pytest.approx([1] * 7, rel=1e-14)


@pytest.mark.parametrize("family", ["gaussian", "t", "gamma", "independent"])
@pytest.mark.parametrize(("within", "between"), [(0, 0), (0.3, 0), (0.3, 0.3)])
@pytest.mark.parametrize("sectors", [["a", "a", "b", "b"], [None] * 4, list("abcd")])
def test_sector_models_at_the_ends_of_their_range(family, within, between, sectors):
    book = credit.Portfolio(0.1, sectors=sectors)
    model = credit.sector_model(book, family, within=within, between=between)
    tau = (within if sectors[:2] == ["a", "a"] else between) * (family != "independent")
    assert model.kendall_tau() == pytest.approx(tau, abs=1e-14)
    assert credit.loss_distribution(book, model).mean() == pytest.approx(2.4 * -np.expm1(-0.1))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"within": 0.05}, "within must be at least between"),
        ({"within": {"oil": 0.3}}, "no tau for the sector 'banks'"),
        ({"between": -0.1}, "between must be in"),
        ({"family": "clayton"}, "family must be"),
        ({"family": "inverse-gaussian", "within": 0.9}, "reaches tau"),
        ({"portfolio": credit.Portfolio(size=3)}, "no sectors"),
    ],
)
def test_a_bad_sector_model_is_refused(keywords, message):
    book = credit.Portfolio(0.01, sectors=SECTORS)
    usual = {"portfolio": book, "family": "gamma", "within": 0.3, "between": 0.1}
    with pytest.raises(ValueError, match=message):
        credit.sector_model(**(usual | keywords))


def test_the_sensitivity_of_a_sector_model_is_by_its_taus():
    book, tranche = index_book(9, 3).portfolio, credit.Tranche(0, 0.1, 1, frequency=1)

    def model(within=0.3, between=0.1):
        return credit.sector_model(book, "gaussian", within=within, between=between)

    found = credit.greeks(tranche, book, model()).dependence
    for slope, name, at in zip(found, ("within", "between"), (0.3, 0.1), strict=True):
        up, down = (credit.price(tranche, book, model(**{name: at + x})) for x in (1e-5, -1e-5))
        assert slope == pytest.approx((up.value - down.value) / 2e-5, rel=1e-6)


def test_a_missing_sector_is_none(tmp_path):
    (path := tmp_path / "book.csv").write_text("pd,ead,lgd,sector\n0.1,1,0.5,oil\n0.1,2,0.5,\n")
    assert credit.Portfolio.read(path).sectors == ("oil", None)
    assert credit.Portfolio.from_columns(pd.read_csv(path)).sectors == ("oil", None)
    assert credit.Portfolio(sectors=pd.array(["oil", None], "string")).sectors == ("oil", None)


BETA = stats.beta(2, 3)


def test_a_portfolio_keeps_its_laws_of_recovery():
    book = credit.Portfolio(0.1, recovery=[BETA, 0.3, stats.Uniform(a=0.2, b=0.4)])
    for each in (book, pickle.loads(pickle.dumps(book))):
        np.testing.assert_allclose(each.recovery, [0.4, 0.3, 0.3])
        assert [law and law.cdf(0.4) for law in each.recovery_laws] == [BETA.cdf(0.4), None, 1]
    assert len(credit.Portfolio(recovery=BETA, size=4).recovery_laws) == 4
    assert credit.Portfolio(size=2).recovery_laws is None
    columns = {"hazard": [0.1, 0.2], "notional": [1, 1], "recovery": [BETA, 0.5]}
    assert credit.Portfolio.from_columns(columns).recovery_laws[1] is None
    with pytest.raises(ValueError, match=r"must lie in \[0, 1\], but norm"):
        credit.Portfolio(recovery=stats.norm(0.4, 0.1), size=2)


@pytest.mark.parametrize("method", ["exact", "monte-carlo", "importance"])
def test_two_random_losses_have_the_law_of_their_convolution(method):
    book = credit.Portfolio(None, [1, 2], BETA, default_probability=[0.2, 0.1])
    model = mc.GaussianCopula(0.5)
    loss = credit.loss_distribution(book, model, method=method, n=200_000, rng=1)
    both, allowed = model.cdf([0.2, 0.1]), 1 if method == "exact" else 4
    for x in (0, 0.3, 1.1, 2.2):
        summed = integrate.quad(lambda r, x=x: BETA.pdf(r) * BETA.cdf(1 - (x - 1 + r) / 2), 0, 1)[0]
        tail = (0.2 - both) * BETA.cdf(1 - x) + (0.1 - both) * BETA.cdf(1 - x / 2) + both * summed
        assert abs(loss.sf(x) - tail) <= allowed * loss.sf(x).error < 0.01
    variance = 0.6 * (0.36 + BETA.var()) + 4 * both * 0.36 - 0.24**2
    assert abs(loss.std() - variance**0.5) <= allowed * loss.std().error
    assert loss.shortfall_contributions(0.99).sum() == pytest.approx(loss.expected_shortfall(0.99))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["monte-carlo", "sobol", "importance"])
@pytest.mark.long
def test_tranches_with_random_recoveries_agree_between_methods(method):
    laws = [BETA, stats.bernoulli(0.4), 0.4, stats.beta(0.4, 0.6)] * 3
    book, model = credit.Portfolio(0.1, recovery=laws), mc.ClaytonCopula(2, 12)
    ends = (0, 0.03), (0.1, 0.3), (0.65, 1)
    tranches = [credit.Tranche(*each, 2, 0.01, frequency=1) for each in ends]
    exact = credit.price(tranches, book, model, 0.03, method="exact")
    drawn = credit.price(tranches, book, model, 0.03, method=method, rng=1)
    for one, other in zip(exact, drawn, strict=True):
        for leg in ("protection", "annuity"):
            a, b = getattr(one, leg), getattr(other, leg)
            assert abs(a - b) < 4 * b.error + a.error < 0.1 * a
    assert (
        exact[2].protection > credit.price(tranches[2], credit.Portfolio(0.1, size=12), model).value
    )


@pytest.mark.slow
def test_random_recoveries_leave_linear_contracts_and_their_sensitivities_alone():
    random, fixed = (credit.Portfolio([0.1, 0.2, 0.3], recovery=x) for x in (BETA, 0.4))
    contracts = [credit.Tranche(0, 1, 2, 0.01, frequency=1), credit.NthToDefault(2, 2)]
    model = mc.GaussianCopula(0.3, 3)
    found, known = (credit.greeks(contracts, book, model, 0.03, rng=1) for book in (random, fixed))
    for one, other in zip(found, known, strict=True):
        assert abs(one.price.value - other.price.value) < one.price.value.error + 1e-12 < 1e-3
        for name in ("hazard", "maturity", "dependence", "rate"):
            a, b = getattr(one, name), getattr(other, name)
            assert np.all(np.abs(a - b) < 4 * a.error + 1e-9)


GONE = np.arange(10) % 4 == 1
HAZARDS, NOTIONALS = np.linspace(0.02, 0.1, 10), 1.0 + np.arange(10) % 3
SEASONED = credit.Portfolio(HAZARDS, NOTIONALS, defaulted=GONE)
WHOLE = mc.GaussianCopula.from_loadings(np.linspace(0.3, 0.7, 10))
LIVE = WHOLE.marginal(np.flatnonzero(~GONE))


@pytest.mark.parametrize("method", ["exact", "monte-carlo", "importance"])
def test_settled_losses_are_not_lost_again(method):
    rest, how = credit.Portfolio(HAZARDS[~GONE], NOTIONALS[~GONE]), {"n": 5000, "rng": 1}
    expected = credit.loss_distribution(rest, LIVE, method=method, **how)
    for model in (WHOLE, LIVE):
        book = pickle.loads(pickle.dumps(SEASONED))
        parts = credit.loss_distribution(book, model, method=method, **how).shortfall_contributions
        assert not parts(0.9)[GONE].any()
        np.testing.assert_allclose(parts(0.9)[~GONE], expected.shortfall_contributions(0.9))
        assert parts(0.9, by=GONE)[True] == 0


@pytest.mark.parametrize("method", ["exact", "monte-carlo"])
@pytest.mark.parametrize(("low", "high"), [(0, 0.1), (0.1, 0.3), (0.3, 0.5), (0.5, 1), (0.9, 1)])
def test_a_seasoned_tranche_is_a_fresh_one_on_what_is_left(low, high, method):
    total, gone = NOTIONALS.sum(), NOTIONALS[GONE].sum()
    start, stop = np.clip((np.array([low, high]) * total - 0.6 * gone) / (total - gone), 0, 1)
    how = {"discount": 0.03, "method": method, "n": 5000, "rng": 1}
    found = credit.price(credit.Tranche(low, high, 3), SEASONED, WHOLE, **how)
    expected = np.zeros(2)
    if stop > start:
        rest = credit.Portfolio(HAZARDS[~GONE], NOTIONALS[~GONE])
        fresh = credit.price(credit.Tranche(start, stop, 3), rest, LIVE, **how)
        share = (stop - start) * (total - gone) / ((high - low) * total)
        expected = share * np.array([fresh.protection, fresh.annuity])
    np.testing.assert_allclose([found.protection, found.annuity], expected, 1e-9, 1e-13)


@pytest.mark.parametrize("method", ["exact", "monte-carlo"])
def test_defaults_use_up_ranks(method):
    book, rest = credit.Portfolio(HAZARDS, defaulted=GONE), credit.Portfolio(HAZARDS[~GONE])
    how = {"method": method, "n": 5000, "rng": 1}
    ended, live = credit.price(
        [credit.NthToDefault(k, 3, 0.01) for k in (3, 5)], book, WHOLE, **how
    )
    assert ended.value == ended.annuity == 0
    fresh = credit.price(credit.NthToDefault(2, 3, 0.01), rest, LIVE, **how)
    assert live.value == pytest.approx(fresh.value, rel=1e-9)


def test_the_sensitivities_of_a_seasoned_deal_have_an_entry_for_every_name():
    tranche = credit.Tranche(0.1, 0.3, 2, 0.01, frequency=1)
    whole, live = (credit.greeks(tranche, SEASONED, model) for model in (WHOLE, LIVE))
    assert not np.append(whole.hazard[GONE], whole.dependence[GONE]).any()
    np.testing.assert_allclose(whole.dependence[~GONE], live.dependence)
    np.testing.assert_allclose(np.concatenate(whole.hazard_by_node), whole.hazard)
    up, down = (
        credit.price(tranche, credit.Portfolio(HAZARDS + x, NOTIONALS, defaulted=GONE), WHOLE).value
        for x in (1e-6, -1e-6)
    )
    assert whole.hazard.sum() == pytest.approx((up - down) / 2e-6, rel=1e-6)
    earlier = credit.price(replace(tranche, maturity=2 - 1e-7), SEASONED, WHOLE).value
    assert whole.maturity == pytest.approx((whole.price.value - earlier) / 1e-7, rel=1e-5)


def test_a_bad_mask_of_defaults_is_refused():
    with pytest.raises(TypeError, match="True or False for each name"):
        credit.Portfolio(size=3, defaulted=[0, 2, 1])
    with pytest.raises(ValueError, match=r"10 names, of which 7 are live, but model.dim is 8"):
        credit.loss_distribution(SEASONED, mc.IndependenceCopula(8))
    with pytest.raises(ValueError, match="every name"):
        credit.loss_distribution(credit.Portfolio(0.1, defaulted=[True]), mc.IndependenceCopula(1))


@pytest.mark.parametrize(
    ("maturity", "hazard", "coupon", "par_spread", "value"),
    [
        (5.254794520547946, 0.01, 0.01, 0.00594809, -0.01888791),
        (5.101369863013699, 0.06, 0.05, 0.03568797, -0.05768897),
    ],
)
def test_swaps_agree_with_quantlibs_isda_engine(maturity, hazard, coupon, par_spread, value):
    book, model = credit.Portfolio([hazard]), mc.IndependenceCopula(1)
    swap = credit.NthToDefault(1, maturity, coupon, accrual=365 / 360)
    plain, found = credit.greeks([replace(swap, accrual=1), swap], book, model, 0.04)
    assert found.price.par_spread == pytest.approx(par_spread, abs=0.5e-4)
    assert found.price.value == pytest.approx(value, abs=0.5e-4)
    assert abs(plain.price.value - value) > 5e-4
    earlier = credit.price(replace(swap, maturity=maturity - 1e-7), book, model, 0.04).value
    assert found.maturity == pytest.approx((found.price.value - earlier) / 1e-7, rel=1e-5)
    curve = credit.bootstrap_hazard([maturity], [found.price.par_spread], 0.4, 0.04, 4, 365 / 360)
    assert curve.rates[0] == pytest.approx(hazard, rel=1e-10)


def test_accrual_scales_a_tranches_premiums():
    quote = credit.TrancheQuote(0, 0.1, 3, 0.01, accrual=365 / 360)
    plain, scaled = credit.price([credit.Tranche(0, 0.1, 3), quote.tranche], SEASONED, WHOLE)
    assert scaled.annuity == pytest.approx(plain.annuity * 365 / 360, rel=1e-14)
    with pytest.raises(ValueError, match="365 / 360"):
        credit.Tranche(0, 0.1, 3, accrual=360)


def quotes_from(book, model):
    tranches = [credit.Tranche(0.1, 0.2, 2), credit.Tranche(0.2, 0.4, 2)]
    pairs = zip(tranches, credit.price(tranches, book, model, 0.03), strict=True)
    return [credit.TrancheQuote(x.attachment, x.detachment, 2, p.par_spread) for x, p in pairs]


@pytest.mark.parametrize("book", [credit.Portfolio(HAZARDS, NOTIONALS), SEASONED])
def test_a_calibration_keeps_the_names_own_curves(book):
    quotes = quotes_from(book, mc.from_kendall_tau("clayton", 0.25, 10))
    fit = credit.calibrate(quotes, "clayton", discount=0.03, portfolio=book)
    assert fit.parameters == pytest.approx({"tau": 0.25}, rel=1e-5)
    assert [margin.rate for margin in fit.model.margins] == HAZARDS[~book.defaulted].tolist()
    assert not credit.calibrate(quotes, "independent", discount=0.03, portfolio=book).parameters
    with pytest.raises(ValueError, match="hazards of its own"):
        credit.calibrate(quotes, "factor-shock", discount=0.03, portfolio=book)
    with pytest.raises(ValueError, match="not both"):
        credit.calibrate(quotes, "clayton", discount=0.03, portfolio=book, recovery=0.3)


def test_a_portfolio_without_hazards_gets_one_fitted():
    book = credit.Portfolio(notional=NOTIONALS)
    quotes = quotes_from(book, mc.GaussianCopula(0.3, 10).with_margins(0.04))
    fit = credit.calibrate(quotes, "gaussian", discount=0.03, portfolio=book)
    assert fit.parameters == pytest.approx({"correlation": 0.3, "hazard": 0.04}, rel=1e-4)


@pytest.mark.parametrize("method", ["exact", "monte-carlo"])
@pytest.mark.parametrize("shapes", [(8, 0.4), (2, 0.5), (30, 0.2), (0.5, 20)])
def test_a_recovery_with_an_unbounded_density(shapes, method):
    book = credit.Portfolio(default_probability=0.1, recovery=stats.beta(*shapes), size=1)
    loss = credit.loss_distribution(book, mc.IndependenceCopula(1), method=method, n=10**5, rng=1)
    lost, allowed = stats.beta(*shapes[::-1]), 1 if method == "exact" else 4
    quantile = lost.isf(0.1)
    shortfall = 10 * lost.mean() * stats.beta(shapes[1] + 1, shapes[0]).sf(quantile)
    for found, known in [
        (loss.sf(0), 0.1),
        (loss.sf(0.5), 0.1 * lost.sf(0.5)),
        (loss.value_at_risk(0.99), quantile),
        (loss.expected_shortfall(0.99), shortfall),
    ]:
        assert abs(found - known) <= allowed * found.error < 0.03


def test_labels_pair_by_their_index_and_whole_numbers_survive_a_gap():
    frame = pd.DataFrame({"notional": [100, 1, 1], "sector": [1, 2, None]}, index=list("abc"))
    book = credit.Portfolio(0.1, frame.notional, 0, sectors=frame.sector[::-1])
    assert book.sectors == ("1", "2", None)
    model = credit.sector_model(book, "gaussian", within={1: 0.3, 2.0: 0.3}, between=0.1)
    parts = credit.loss_distribution(book, model).shortfall_contributions(0.99, frame.sector[::-1])
    assert parts[1] == pytest.approx(100)
    with pytest.warns(RuntimeWarning, match="defaulted is not read"):
        credit.Portfolio.from_columns({"pd": [0.1], "ead": [1], "lgd": [1], "Defaulted": [True]})
