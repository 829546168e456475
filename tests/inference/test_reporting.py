"""What a fit reports at the ends of its ranges, and what it refuses to report."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula.inference import compare, fit, fit_copula, fit_counts

PAIRS = mc.ClaytonCopula(0.5).with_margins(1.0).sample(60, rng=1)


@pytest.mark.parametrize(
    ("family", "model"),
    [
        ("shared-gamma", lambda v: mc.SharedFrailty(1 / v * mc.bernstein.Gamma(1 / v), 1.0, 2)),
        (
            "shared-inverse-gaussian",
            lambda v: mc.SharedFrailty(v**-0.5 * mc.bernstein.InverseGaussian(v**-0.5), 1.0, 2),
        ),
        ("shared-stable", lambda alpha: mc.SharedFrailty(mc.bernstein.Stable(alpha), 1.0, 2)),
        ("gaussian", mc.GaussianCopula),
        ("frank", mc.FrankCopula),
        ("survival-gumbel", mc.GumbelCopula),
    ],
)
def test_a_derived_interval_is_the_image_of_that_of_tau(family, model):
    found = fit(family, mc.FrankCopula(3.0).with_margins(1.0).sample(200, rng=1))
    (ends,) = found.confidence_intervals(derived=True).values()
    taus = sorted(model(end).kendall_tau(0, 1) for end in ends)
    assert_allclose(taus, found.confidence_intervals()["tau"], 1e-7)


def test_a_loading_of_one_has_an_interval():
    data = mc.GaussianCopula.from_loadings([0.98, 0.6, 0.5]).sample(250, rng=0)
    found = fit_copula("gaussian", data, structure="factor")
    assert found.on_boundary == ("loading[0]",)
    assert 0.7 < found.confidence_intervals()["loading[0]"][0] < 0.98


def test_a_family_that_is_ruled_out_predicts_nothing():
    times = np.array([[1, 1, 2.0], [1, 2, 3], [3, 2, 2], [4, 5, 1]])
    last = compare(["poisson", "armageddon"], times)[-1]
    assert repr(last).startswith("The data rule out armageddon")
    with pytest.raises(ValueError, match="no estimates"):
        last.model_for()
    with pytest.raises(ValueError, match="no estimates"):
        mc.plot.survival_curves(last, times, ax=Figure().subplots())


def test_late_entry_without_ties_is_noted():
    assert "No row has a tie" in repr(fit("marshall-olkin", PAIRS + 1, entry=1.0))


def test_a_lomax_scale_runs_off_with_its_power():
    found = fit("independent", PAIRS[:, :1] ** 0.7, margins="lomax")
    assert found.on_boundary == ("scale", "power")
    scale, power = (low for low, _ in found.confidence_intervals().values())
    assert_allclose(scale / power, np.mean(PAIRS[:, 0] ** 0.7), 0.3)


def test_compare_passes_on_the_degrees_of_freedom():
    ranked = compare(["t", "frank"], PAIRS, df=9)
    assert [each.model.df for each in ranked if each.family == "t"] == [9]
    with pytest.raises(ValueError, match="df goes with"):
        compare(["gaussian", "frank"], PAIRS, df=9)


def test_covariates_go_by_their_titles_and_may_not_be_blank():
    traits = {"age": np.arange(60) % 7, "sex": ["f", "m"] * 30}
    found = fit("independent", PAIRS, covariates=traits)
    first, second = (
        mc.plot.survival_curves(found, PAIRS, ax=Figure().subplots(), covariates=own).lines[1]
        for own in (traits, dict(reversed(traits.items())))
    )
    assert_allclose(first.get_xydata(), second.get_xydata())
    with pytest.raises(ValueError, match="row 1, column 'sex': the value is missing"):
        fit("independent", PAIRS, covariates={"sex": ["f", " ", "m"] * 20})


def test_periods_in_which_all_default_or_none():
    found = fit_counts("gaussian", [0, 0, 0, 400], 400)
    rho, bound = found.derived["correlation"], stats.norm.ppf(found.parameters["probability"])
    factor = np.linspace(-9, 9, 100_001)
    gaps, weights = (bound - rho**0.5 * factor) / (1 - rho) ** 0.5, stats.norm.pdf(factor) * 18e-5
    none, every = (weights @ stats.norm.cdf(sign * gaps) ** 400 for sign in (-1, 1))
    assert_allclose(found.log_likelihood, np.log(none**3 * every), 0, 1e-5)
    assert_allclose(found.standard_errors["probability"], 0.206, 0.05)
