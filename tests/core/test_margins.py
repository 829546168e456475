import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mocopula as mc


def margin(given):
    return mc.IndependenceCopula(1).with_margins(given).margins[0]


CASES = {
    "number": (0.3, lambda x: 0.3 * x, lambda x: 0.3 + 0 * x),
    "piecewise": (
        mc.PiecewiseHazard([1, 2, 3], [0.5, 0.25, 2.0]),
        lambda x: np.minimum(x, 1) / 2 + np.clip(x - 1, 0, 1) / 4 + 2 * np.maximum(x - 2, 0),
        lambda x: np.select([x <= 1, x <= 2], [0.5, 0.25], 2.0),
    ),
    "gompertz": (
        mc.GompertzHazard(0.02, 0.05),
        lambda x: 0.4 * np.expm1(x / 20),
        lambda x: 0.02 * np.exp(x / 20),
    ),
    "no-growth": (mc.GompertzHazard(0.5, 0), lambda x: x / 2, lambda x: 0.5 + 0 * x),
    "frozen": (stats.weibull_min(1.25), lambda x: x**1.25, lambda x: 1.25 * x**0.25),
    "new-style": (stats.make_distribution(stats.expon)(), lambda x: x, np.ones_like),
}


@pytest.mark.parametrize("case", CASES)
def test_both_tails_keep_their_digits(case):
    given, cumulative, hazard = CASES[case]
    law, x = margin(given), np.array([1e-200, 1e-17, 0.5, 1.0, 1.5, 2.0, 7.0, 140.0])
    level = cumulative(x)
    assert not law.has_atom
    assert_allclose(law.cumulative_hazard(x), level, rtol=1e-13)
    assert_allclose(law.hazard(x), hazard(x), rtol=1e-12)
    assert_allclose(law.inverse_cumulative_hazard(level), x, rtol=1e-13)
    assert_allclose(law.cdf(x), -np.expm1(-level), rtol=1e-13)
    assert_allclose(law.sf(x), np.exp(-level), rtol=1e-12)
    assert_allclose(law.ppf(law.cdf(x[:4])), x[:4], rtol=1e-13)
    assert_allclose(law.isf(law.sf(x[4:])), x[4:], rtol=1e-13)
    assert_array_equal(law.cdf([-np.inf, -1, 0, np.inf]), [0, 0, 0, 1])
    assert_array_equal(law.ppf([0, 1]), [0, np.inf])
    assert isinstance(law.sf(1), float)


def test_a_name_may_never_fail():
    for law in (mc.PiecewiseHazard([1, 2], [0.5, 0]), mc.GompertzHazard(1, -2)):
        assert law.has_atom
        assert law.cumulative_hazard(np.inf) == 0.5
        assert law.inverse_cumulative_hazard(0.6) == np.inf
    assert (margin(0).sf(1e300), margin(0).ppf(0.1)) == (1, np.inf)
    assert (margin(np.inf).cdf(0), margin(np.inf).ppf(0.9)) == (1, 0)


def test_a_pause_in_the_hazard_is_skipped():
    law = mc.PiecewiseHazard([1, 2, 3], [1, 0, 1])
    assert_array_equal(law.inverse_cumulative_hazard([0.5, 1, 1.5]), [0.5, 1, 2.5])


@pytest.mark.parametrize("law", [stats.binom(5, 0.3), stats.Binomial(n=5, p=0.3)])
def test_discrete_laws(law):
    assert margin(law).has_atom
    assert_allclose(margin(law).cdf([0, 0.5, 2.5]), stats.binom(5, 0.3).cdf([0, 0, 2]))
    assert_array_equal(margin(law).ppf([0, 0.1, 0.6, 1]), [0, 0, 2, 5])


def test_transformed_new_style_laws():
    law = margin(stats.exp(stats.Normal()))
    assert not law.has_atom
    assert_allclose(law.sf([0.5, 9.0]), stats.lognorm(1).sf([0.5, 9.0]))


@pytest.mark.parametrize(("copula", "ties"), [(mc.IndependenceCopula, 2), (mc.ComonotoneCopula, 1)])
def test_plain_copulas_keep_the_upper_tail(copula, ties):
    model = copula(2).with_margins(1.0)
    assert_allclose(model.logsf([400, 400]), -400 * ties, rtol=1e-14)
    assert_allclose(model.count_pmf(40)[0], np.exp(-40 * ties), rtol=1e-13)


def test_one_bound_is_answered_by_the_margin():
    model = mc.from_kendall_tau("survival-gamma", 0.4, 2).with_margins(1.0)
    assert_allclose(model.logsf([[1e-12, 0], [800, 0]]), [-1e-12, -800], rtol=1e-14)
    assert_allclose(model.cdf([1e-200, np.inf]), 1e-200, rtol=1e-14)


def test_arguments_are_copied():
    rates = np.array([0.1, 0.2])
    law, model = mc.PiecewiseHazard([1, 2], rates), mc.IndependenceCopula(2).with_margins(rates)
    rates[:] = 9
    assert law.hazard(0.5) == model.margins[0].hazard(0.5) == 0.1
    assert repr(law) == "PiecewiseHazard(times=[1.0, 2.0], rates=[0.1, 0.2])"


@pytest.mark.parametrize(
    ("call", "error", "named"),
    [
        (lambda: mc.PiecewiseHazard([1, 2], [0.1]), ValueError, "equally long"),
        (lambda: mc.PiecewiseHazard([2, 1], [0.1, 0.1]), ValueError, "increasing"),
        (lambda: mc.PiecewiseHazard([1], [-0.1]), ValueError, r"rates\[0\]"),
        (lambda: mc.GompertzHazard(0, 1), ValueError, "initial"),
        (lambda: margin(-1), ValueError, "margins"),
        (lambda: margin([np.nan]), ValueError, r"margins\[0\]"),
        (lambda: margin([1, 2]), ValueError, "got 2"),
        (lambda: margin("a"), TypeError, "margins"),
        (lambda: margin(stats.gamma), TypeError, "parameters"),
        (lambda: margin(stats.gamma(-1)), ValueError, "invalid"),
        (lambda: margin(stats.gamma([1, 2])), ValueError, "scalar"),
        (lambda: margin(1).ppf(1.5), ValueError, "probability"),
    ],
)
def test_bad_margins(call, error, named):
    with pytest.raises(error, match=named):
        call()
