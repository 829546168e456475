import math
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mocopula as mc
from mocopula import credit, datasets
from mocopula.credit import CreditLinkedNote, NthToDefault, Portfolio, RankedClaim, Tranche

from deals import CURVE, TEN, TEN_MODEL, all_ranks, assert_within_errors, values
from models import GAMMA


def test_known_baskets():
    ten = credit.price(all_ranks(10), TEN, TEN_MODEL, 0.03)
    known = [0.3974935586474526, 0.02036948655665102, 0.0006268871949799369]
    assert_allclose(values(ten)[[0, 2, 4]], known, rtol=1e-12)
    hundred = credit.price(all_ranks(100), *datasets.basket_100(), 0.03)
    known = [0.9588338321054307, 0.3788163954789495, 0.10513675341118385, 0.0026171898229997]
    assert_allclose(values(hundred)[[0, 4, 9, 24]], known, rtol=1e-12)
    assert_allclose(hundred[49].protection, 2.06e-19, rtol=1e-3)
    assert max(max(each.protection.error, each.annuity.error) for each in ten + hundred) < 1e-10
    assert (ten[0].method, ten[0].value.simulated) == ("exact", False)


@pytest.mark.parametrize(
    ("model", "known"),
    [
        (mc.GaussianCopula.from_loadings([0.8416032, 0.8020407, 0.8341223]), 101.3278),
        (mc.ClaytonCopula(1.83, 3), 102.0606),
    ],
)
def test_known_note(model, known):
    rates = [[0.7934, 1.1131], [0.9092, 1.5178], [3.9524, 6.7942]]
    book = Portfolio([mc.PiecewiseHazard([1, 2], np.divide(own, 100)) for own in rates])
    tenors = ["1W", "2W", *(f"{month}M" for month in range(1, 13)), "2Y", "3Y"]
    zero = [59, 62, 70, 79, 96, 103, 111, 121, 126, 131, 136, 140, 144, 149, 155, 164]
    curve = credit.DiscountCurve(tenors, np.divide(zero, 1e4))
    note = credit.price(CreditLinkedNote([5 / 6, 11 / 6], 5.55, 100), book, model, curve)
    assert abs(note.value - known) < 0.001
    assert note.annuity is note.par_spread is None


def quad(function, maturity, breaks):
    edges = np.unique([0, maturity, *(x for x in breaks if 0 < x < maturity)])
    pieces = pairwise(edges)
    return sum(integrate.quad(function, a, b, epsabs=1e-15, epsrel=1e-13)[0] for a, b in pieces)


@pytest.mark.parametrize(
    "margin",
    [
        1e-7,
        0.05,
        300.0,
        mc.PiecewiseHazard([0.7, 1.5, 9], [0, 0.8, 0.01]),
        mc.GompertzHazard(0.01, 2),
        stats.weibull_min(0.6, scale=9),
        stats.triang(0.2, 0.3, 4),
        stats.uniform(0.2, 1.2),
    ],
)
def test_errors_are_honest_for_one_name(margin):
    book, maturity = Portfolio(margin, size=1), 2.1
    law, dates = book.hazard[0], np.append(0, 0.1 + np.arange(9) / 4)
    breaks = [*dates, *CURVE.times, 0.7, 1.5, 0.3, 1.1, 0.2, 1.4, 0.77, 1e-6, 1e-3]

    def at_default(payoff):
        def integrand(t):
            return payoff(t) * CURVE.discount_factor(t) * np.exp(law._logpdf(np.array(t)))

        return quad(integrand, maturity, breaks)

    def step(t):
        return np.where(t < 0.77, 1.0, t**2)

    contracts = [NthToDefault(1, maturity), RankedClaim(1, maturity, step, otherwise=-2)]
    swap, claim = credit.price(contracts, book, mc.IndependenceCopula(1), CURVE)
    coupons = np.diff(dates) @ (CURVE.discount_factor(dates[1:]) * law.sf(dates[1:]))
    exact = [
        0.6 * at_default(lambda t: 1),
        coupons + at_default(lambda t: t - dates[dates < t][-1]),
        at_default(step) - 2 * CURVE.discount_factor(maturity) * law.sf(maturity),
    ]
    for found, value in zip([swap.protection, swap.annuity, claim.value], exact, strict=True):
        assert abs(found - value) <= found.error + 3e-14 * abs(value)
        assert found.error < 1e-10


def test_a_bootstrapped_curve_reprices_its_quotes():
    maturities, spreads = [0.5, 1, 2, 3], [0.12, 0.18, 0.25, 0.28]
    book = Portfolio(credit.bootstrap_hazard(maturities, spreads, 0.6, CURVE), recovery=0.6, size=1)
    swaps = [NthToDefault(1, *quote) for quote in zip(maturities, spreads, strict=True)]
    prices = credit.price(swaps, book, mc.ComonotoneCopula(1), CURVE)
    assert_allclose([price.par_spread for price in prices], spreads, rtol=1e-12)
    assert_allclose(values(prices), 0, atol=1e-13)


def test_one_shock_triggers_every_rank():
    # The first default has the rate 0.35, and without own shocks the last one has 0.05.
    shocks = {(0,): 0.1, (1,): 0.1, (2,): 0.1, (0, 1, 2): 0.05}
    book = Portfolio(size=3, recovery=0)
    first = credit.price(NthToDefault(1, 2), book, mc.MarshallOlkin(shocks), 0.03)
    assert_allclose(first.protection, 0.35 / 0.38 * -math.expm1(-0.76), rtol=1e-13)
    book = Portfolio(notional=[1, 2, 6], recovery=[0, 0.5, 0.5])
    together = credit.price(all_ranks(3, 2), book, mc.ExchangeableMarshallOlkin([0, 0, 0.05]), 0.03)
    assert_allclose(values(together), 5 / 9 * 0.05 / 0.08 * -math.expm1(-0.16), rtol=1e-13)


def test_the_first_of_unlike_independent_names():
    rates, losses = np.array([0.1, 0.0, 0.3, 0.05]), np.array([0.5, 4, 1.8, 0.3]) / 2.5
    book = Portfolio(rates, [1, 4, 2, 3], [0.5, 0, 0.1, 0.9])
    found = credit.price(NthToDefault(1, 3), book, mc.IndependenceCopula(4), 0.02).protection
    assert abs(found - rates @ losses / 0.47 * -math.expm1(-1.41)) < found.error < 1e-10


def test_the_second_of_unlike_gaussian_names():
    loadings, rates = np.array([0.8, -0.3, 0.6]), np.array([0.1, 0.2, 0.05])
    z, weights = np.polynomial.hermite_e.hermegauss(150)
    scales = np.sqrt(1 - loadings**2)

    def density(t):
        bounds = stats.norm.ppf(-np.expm1(-rates * t))
        # Given that name i defaults at t, the factor is normal around its loading times its bound.
        total = 0
        for i, (j, k) in enumerate([(1, 2), (0, 2), (0, 1)]):
            factor = loadings[i] * bounds[i] + scales[i] * z[:, None]
            p = stats.norm.cdf((bounds - loadings * factor) / scales)
            one = weights @ (p[:, j] + p[:, k] - 2 * p[:, j] * p[:, k]) / weights.sum()
            total += [0.9, 0.2, 0.5][i] * rates[i] * np.exp(-(rates[i] + 0.03) * t) * one
        return total

    book = Portfolio(rates, recovery=[0.1, 0.8, 0.5])
    found = credit.price(NthToDefault(2, 2), book, mc.GaussianCopula.from_loadings(loadings), 0.03)
    exact = integrate.fixed_quad(np.vectorize(lambda u: 8 * u**3 * density(2 * u**4)), 0, 1, n=60)
    assert abs(found.protection - exact[0]) < found.protection.error < 1e-10


def test_defaults_at_given_times():
    book = Portfolio([stats.randint(1, 3), math.inf], recovery=0)
    first, second = credit.price(all_ranks(2, 2), book, mc.IndependenceCopula(2), 0.1)
    assert (first.protection, first.par_spread) == (pytest.approx(1, abs=1e-13), math.inf)
    assert abs(second.protection - np.exp([-0.1, -0.2]).mean()) < second.protection.error < 1e-10


def tranche_by_definition(contract, laws, losses, recoveries):
    low, high, dates = contract.attachment, contract.detachment, contract._dates
    lost = np.append(0, laws @ (np.clip(losses, low, high) - low))
    left = np.maximum(np.minimum(high, 1 - recoveries) - np.maximum(low, losses), 0)
    left, middles = np.append(high - low, laws @ left), (dates[1:] + dates[:-1]) / 2
    premiums = np.diff(dates) * CURVE.discount_factor(dates[1:]) @ (left[1:] + left[:-1]) / 2
    return np.array([np.diff(lost) @ CURVE.discount_factor(middles), premiums]) / (high - low)


@pytest.mark.parametrize("recovery", [0.4, 1.0, 0.0, [0.1, 0.9, 0.4, 0.35]])
@pytest.mark.parametrize("model", [GAMMA, mc.ClaytonCopula(2.0, 4)])
def test_tranches_against_their_definition(model, recovery):
    book = Portfolio([0.1, 0.3, 0.2, 0.1], [1, 2, math.pi, 1], recovery)
    contracts = [Tranche(*ends, 1.1, 0.02) for ends in [(0, 0.1), (0.1, 0.4), (0.4, 1), (0, 1)]]
    failed = np.array(list(np.ndindex(2, 2, 2, 2)), dtype=bool)
    dates = contracts[0]._dates[1:, None, None]
    assert_allclose(dates.ravel(), [0.1, 0.35, 0.6, 0.85, 1.1])
    boxes = np.where(failed, -np.inf, dates), np.where(failed, dates, np.inf)
    laws, shares = (
        model.with_margins(book.hazard).probability(*boxes),
        book.notional / (4 + math.pi),
    )
    amounts = failed @ (shares * (1 - book.recovery)), failed @ (shares * book.recovery)
    for contract, found in zip(contracts, credit.price(contracts, book, model, CURVE), strict=True):
        legs = tranche_by_definition(contract, laws, *amounts)
        assert_allclose([found.protection, found.annuity], legs, atol=1e-12)
        assert_allclose(found.value, legs @ [1, -0.02], atol=1e-12)


def test_rounded_tranches_report_their_error():
    rng = np.random.default_rng(3)
    book = Portfolio(rng.uniform(0.02, 0.2, 14), rng.uniform(1, 3, 14), rng.uniform(0, 0.8, 14))
    contracts = [Tranche(*ends, 0.5) for ends in [(0, 0.05), (0.05, 0.2), (0.7, 1), (0, 1)]]
    failed = np.array(list(np.ndindex(*[2] * 14)), dtype=bool)
    chances = np.array([[hazard.cdf(t) for hazard in book.hazard] for t in (0.25, 0.5)])[:, None]
    laws, shares = np.where(failed, chances, 1 - chances).prod(axis=2), book._shares
    amounts = failed @ (shares * (1 - book.recovery)), failed @ (shares * book.recovery)
    prices = credit.price(contracts, book, mc.IndependenceCopula(14), CURVE)
    for contract, found in zip(contracts, prices, strict=True):
        legs = tranche_by_definition(contract, laws, *amounts)
        assert_within_errors([found.protection, found.annuity], legs, errors=1)
        assert found.protection.error < 1e-4
    assert prices[-1].protection.error < 1e-12


def test_auto_simulates_where_nothing_is_exact():
    model = mc.MarshallOlkin({(i, (i + 1) % 30): 0.05 for i in range(30)})
    arguments = NthToDefault(1, 1), Portfolio(size=30, recovery=0), model
    found = credit.price(*arguments, n=20_000, rng=1)
    assert (found.method, found.value.simulated) == ("monte-carlo", True)
    assert_within_errors([found.value], [-math.expm1(-1.5)])
    with pytest.raises(mc.NoExactMethodError, match="monte"):
        credit.price(*arguments, method="exact")


BOOK = Portfolio(0.1, size=4)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: NthToDefault(0, 1), "rank"),
        (lambda: NthToDefault(1, math.nan), "maturity"),
        (lambda: Tranche(3, 7, 5), "attachment, a fraction"),
        (lambda: Tranche(0.1, 0.1, 5), "detachment"),
        (lambda: CreditLinkedNote([2, 1], 5, 100), "times"),
        (lambda: CreditLinkedNote([1, 2], [5, 5, 5], 100), "coupons"),
        (lambda: RankedClaim(1, 1, lambda t: np.log(t - 1)), "payoff must be finite"),
        (lambda: credit.price(NthToDefault(5, 1), BOOK, GAMMA), "rank is 5"),
        (lambda: credit.price(NthToDefault(1, 1), BOOK, GAMMA, method="qmc"), "method"),
        (
            lambda: credit.price(
                NthToDefault(1, 1),
                Portfolio(0.1, size=11),
                mc.LevyFrailty(GAMMA.psi, 11),
                method="sobol",
            ),
            "LevyFrailty",
        ),
        (lambda: credit.price(Tranche(0, 1, 1), Portfolio(0.1, [0] * 4), GAMMA), "every notional"),
        (lambda: credit.price(Tranche(0, 1, 1), Portfolio(size=4), GAMMA.copula()), "bare copula"),
    ],
)
def test_bad_arguments(call, named):
    with pytest.raises(ValueError, match=named):
        call()


def test_basis_points_get_a_warning_and_other_things_an_error():
    with pytest.warns(UserWarning, match="basis points") as caught:
        Tranche(0, 0.03, 5, spread=500)
    assert caught[0].filename == __file__
    with pytest.raises(TypeError, match="contract must be"):
        credit.price("swap", BOOK, GAMMA)
    assert credit.price([], BOOK, GAMMA) == []


@pytest.mark.parametrize("start", [0.01, 1.234, 3.3, 4.9])
def test_a_payoff_of_one_day_is_seen(start):
    claim = RankedClaim(1, 5, lambda t: 1.0 * ((t > start) & (t <= start + 1 / 365)))
    value = credit.price(claim, Portfolio([0.02, 0.08]), mc.IndependenceCopula(2)).value
    assert_allclose(value, np.exp(-0.1 * start) * -np.expm1(-0.1 / 365), rtol=1e-9)


def test_daily_premiums_for_many_years():
    swap = NthToDefault(1, 15, frequency=365)
    price = credit.price(swap, Portfolio([0.02, 0.08]), mc.IndependenceCopula(2))
    assert_allclose(price.par_spread, 0.06, rtol=1e-10)
    with pytest.raises(ValueError, match="discount has a rate"):
        credit.price(NthToDefault(1, 1000), Portfolio([0.02]), mc.IndependenceCopula(1), -0.9)
