from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mocopula as mc
from mocopula import credit, datasets
from mocopula.credit import Portfolio, TrancheQuote

MARKETS = {"itraxx": (datasets.itraxx_quotes(), 0.035), "cdx": (datasets.cdx_quotes(), 0.05)}
PRINTED = {
    "itraxx": ([0.2629, 0.0722], [0.00083826, 0.00740878], (0.002183, 0.261)),
    "cdx": ([0.3614, 0.0784], [0.0009493, 0.00744533], (0.0000017, 2.125)),
}
KNOWN = {
    "itraxx": [23.15, 67.29, 18.77, 8.87, 3.91, 30.98],
    "cdx": [30.80, 97.41, 19.59, 9.89, 4.84, 40.78],
}


def quoted(quotes, model, rate):
    """Return the quotes as the model makes them."""
    tranches = [credit.Tranche(q.attachment, q.detachment, q.maturity, q.spread) for q in quotes]
    prices = credit.price(tranches, Portfolio(size=model.dim), model, rate)
    return [
        replace(q, upfront=p.value) if q.upfront else replace(q, spread=p.par_spread)
        for q, p in zip(quotes, prices, strict=True)
    ]


def figures(quotes):
    return [100 * quote.upfront or 1e4 * quote.spread for quote in quotes]


def test_the_bundled_quotes():
    assert MARKETS["cdx"][0][0] == TrancheQuote(0, 0.03, 5, 0.05, 0.3)
    assert_allclose(figures(MARKETS["itraxx"][0]), [23, 70, 19, 9, 4, 31])


@pytest.mark.parametrize("market", MARKETS)
def test_known_prices_of_the_printed_parameters(market):
    impacts, intensities, own = PRINTED[market]
    model = mc.FactorShock(intensities, np.tile(impacts, (125, 1)), mc.GompertzHazard(*own), 10)
    found = figures(quoted(MARKETS[market][0], model, MARKETS[market][1]))
    assert found == pytest.approx(KNOWN[market], rel=1e-3, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("response_rate", [0.5, 1, 5, 10, 50, 100, np.inf])
@pytest.mark.long
def test_exact_fits(market, response_rate):
    quotes, rate = MARKETS[market]
    fit = credit.calibrate(quotes, "factor-shock", discount=rate, response_rate=response_rate)
    assert fit.converged
    assert_allclose(figures(quoted(quotes, fit.model, rate)), figures(quotes), rtol=0, atol=1e-3)
    assert_allclose(fit.fitted, [q.upfront or q.spread for q in quotes], rtol=1e-5)
    if response_rate == 10:
        impacts, intensities, own = PRINTED[market]
        found = [fit.parameters[key] for key in ("impact_1", "impact_2", "growth")]
        assert_allclose(found, [*impacts, own[1]], rtol=0.07)
        assert_allclose([each.rate for each in fit.model.intensities], intensities, rtol=0.1)
        assert fit.model.own_hazard[0].initial == fit.parameters["own_hazard"]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "drift"), [("gamma", 0.4), ("stable", 0), ("gaussian", 0)])
def test_parameters_are_recovered_from_two_maturities(family, drift):
    truth = mc.from_kendall_tau(family, 0.2, 25, drift=drift)
    shapes = [replace(q, maturity=t) for t in (1, 2) for q in MARKETS["cdx"][0]]
    quotes = quoted(shapes, truth.with_margins(mc.PiecewiseHazard([1, 2], [0.01, 0.03])), 0.02)
    fit = credit.calibrate(quotes, family, size=25, discount=0.02, drift="fit" if drift else 0)
    first = {"correlation": np.sin(0.1 * np.pi)} if family == "gaussian" else {"tau": 0.2}
    expected = first | ({"drift": drift} if drift else {}) | {"hazard_1y": 0.01, "hazard_2y": 0.03}
    assert fit.parameters == pytest.approx(expected, rel=1e-5)


def test_a_fit_that_cannot_be_exact_is_a_minimum():
    quotes, rate = MARKETS["itraxx"]
    fit = credit.calibrate(quotes, "stable", discount=rate)
    tau, hazard = fit.parameters.values()
    for factors in 1 + 1e-3 * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]]):
        model = mc.from_kendall_tau("stable", tau * factors[0], 125).with_margins(
            hazard * factors[1]
        )
        gaps = np.subtract(figures(quoted(quotes, model, rate)), figures(quotes))
        assert gaps @ gaps > fit.misfit @ fit.misfit > 1
    lines = repr(fit).splitlines()
    assert lines[0].startswith("stable: converged")
    assert lines[3].split() == ["3-6%", "5y", "70.00", f"{1e4 * fit.fitted[1]:.2f}", "bp"]
    assert "<td>70.00</td>" in fit._repr_html_()


def shocks(alone, together):
    return mc.ExchangeableMarshallOlkin([alone, *[0] * 8, together])


@pytest.mark.parametrize(
    "bounds", [[(1e-4, 1), (0, 0.1)], {"together": (0, 0.1), "alone": (0, None)}]
)
def test_a_users_family(bounds):
    quotes = quoted(MARKETS["cdx"][0], shocks(0.1, 0.003), 0)
    fit = credit.calibrate(quotes, shocks, size=10, discount=0, bounds=bounds)
    assert fit.parameters == pytest.approx({"alone": 0.1, "together": 0.003}, rel=1e-6)


def test_a_users_copula_gets_a_hazard():
    quotes = quoted(
        MARKETS["cdx"][0][:2], mc.ExtendibleSemilinearCopula(0.8, 30).with_margins(0.02), 0
    )
    fit = credit.calibrate(
        quotes,
        lambda q: mc.ExtendibleSemilinearCopula(q, 30),
        size=30,
        discount=0,
        bounds=[(0.5, 1)],
    )
    assert fit.parameters == pytest.approx({"q": 0.8, "hazard": 0.02}, rel=1e-5)


@pytest.mark.slow
def test_flat_correlation_has_no_smile():
    shapes = [replace(quote, maturity=1) for quote in MARKETS["cdx"][0]]
    quotes = quoted(shapes, mc.GaussianCopula(0.35, 40).with_margins(0.03), 0.03)
    smile = credit.implied_correlations(quotes[::-1], size=40, discount=0.03)
    assert_allclose(smile.base, 0.35, rtol=1e-5)
    assert all(min(abs(np.array(roots) - 0.35)) < 1e-5 for roots in smile.compound)


@pytest.mark.slow
def test_missing_and_double_roots_are_named():
    how = {"size": 40, "discount": 0.03, "hazard": 0.01}
    mezzanine = TrancheQuote(0.03, 0.07, 1, 0.01)

    def spread(correlation):
        return quoted([mezzanine], mc.GaussianCopula(correlation, 40).with_margins(0.01), 0.03)[
            0
        ].spread

    highest = max(map(spread, np.linspace(0.1, 0.6, 26)))
    quotes = [replace(mezzanine, spread=highest * factor) for factor in (0.99999, 1.01)]
    smile = credit.implied_correlations(quotes, **how)
    assert [len(roots) for roots in smile.compound] == [2, 0]
    assert_allclose([spread(root) for root in smile.compound[0]], quotes[0].spread, rtol=1e-9)
    assert smile.base == [None, None]
    assert "2 compound correlations fit; the attachment has no base" in repr(smile)
    assert "no compound correlation fits" in smile.notes[1]


@pytest.mark.parametrize(
    ("family", "keywords", "named"),
    [
        ("gauss", {}, "must be factor-shock, or one of independent"),
        ("gamma", {"drift": "free"}, "drift"),
        ("gamma", {"bounds": [(0, 1)]}, "go with a function"),
        ("factor-shock", {"response_rate": 0}, "response_rate"),
        ("gamma", {"response_rate": 10}, "response_rate goes"),
        ("gaussian", {"drift": 0.2}, "drift goes"),
        (shocks, {}, "needs bounds"),
        (shocks, {"bounds": [(0, 1)]}, "one argument for each"),
        (shocks, {"bounds": [(0, 1), (1, 0)]}, "upper bound of together"),
        (shocks, {"bounds": [(0, 1)] * 2}, "125 names"),
        (abs, {"bounds": [(0, 1)]}, "must return a DependenceModel"),
    ],
)
def test_bad_arguments(family, keywords, named):
    with pytest.raises((ValueError, TypeError), match=named):
        credit.calibrate(MARKETS["cdx"][0], family, discount=0, **keywords)


def test_bad_quotes():
    with pytest.raises(ValueError, match="upfront, a fraction"):
        TrancheQuote(0, 0.03, 5, 0.05, 30)
    with pytest.raises(TypeError, match="TrancheQuote"):
        credit.calibrate([], "gamma", discount=0)
    with pytest.raises(ValueError, match="hazard must be given"):
        credit.implied_correlations(MARKETS["cdx"][0][:2], discount=0)
