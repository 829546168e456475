"""Times on a grid, and times whose dependence the family cannot express."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula.inference import compare, fit, fit_copula, goodness_of_fit
from mocopula.inference._data import check_paths

from models import GAMMA, MODELS, SHOCKS

RATES = {(0,): 0.1, (1,): 0.2, (2,): 0.15, (0, 1): 0.1, (0, 1, 2): 0.05}
FREUND = mc.LoopingDefault.freund([0.2, 0.3], [0.9, 0.1])
WEIBULL = stats.weibull_min(1.5, scale=3)


def yearly(model, n, seed=1):
    rng = np.random.default_rng(seed)
    times, ends = np.ceil(model.sample(n, rng=rng)), rng.integers(0, 12, (n, model.dim))
    return np.minimum(times, ends), times <= ends


@pytest.mark.parametrize(("rounding", "offset"), [("up", 0), ("nearest", 0.5)])
@pytest.mark.parametrize(
    "model",
    [mc.MarshallOlkin(SHOCKS), mc.MarshallOlkin.from_dense(np.arange(1, 32) / 600), FREUND,
     MODELS["markov"], MODELS["looping"], GAMMA.with_margins(WEIBULL),
     mc.MarshallOlkin({(0,): 1, (1,): 1, (0, 1): 1}).with_margins(WEIBULL),
     mc.LoopingDefault([1, 1], 0.5).with_margins(WEIBULL)],
)  # fmt: skip
def test_the_grid_likelihood_is_the_mass_of_a_box(model, rounding, offset):
    rng = np.random.default_rng(1)
    upper = np.ceil(model.sample(40, rng=rng) - offset) + offset
    ends = rng.integers(0, 6, upper.shape) + offset
    observed = upper <= ends
    paths = check_paths(np.where(observed, upper - offset, ends), observed, 1, rounding)
    boxes = np.where(observed, upper - 1, ends), np.where(observed, upper, np.inf)
    assert_allclose(
        model._on_margins.log_likelihood(paths), np.log(model.probability(*boxes)), atol=1e-10
    )


def test_a_long_wait_does_not_underflow():
    paths = check_paths([[1, 5000]], None, 1, "up")
    exact = stats.expon.logcdf(1) - 4999 + stats.expon.logcdf(1)
    assert_allclose(mc.LoopingDefault([1, 1], 0)._log_likelihood(paths), exact, rtol=1e-12)


def test_shock_rates_on_a_grid():
    def own(*rates):
        return mc.MarshallOlkin(dict(zip(RATES, rates, strict=True)))

    data = yearly(mc.MarshallOlkin(RATES), 1500)
    found = fit("marshall-olkin", *data, shocks=list(RATES), resolution=1)
    searched = fit(own, *data, bounds=[(0, None)] * 5, resolution=1)
    for field in ("parameters", "standard_errors"):
        assert_allclose(*(list(getattr(each, field).values()) for each in (found, searched)), 1e-4)
    for shock, rate in RATES.items():
        assert abs(found.parameters[shock] - rate) < 3 * found.standard_errors[shock]
    free = pickle.loads(pickle.dumps(fit("marshall-olkin", *data, resolution=1)))
    assert free.converged
    assert -1e-8 < free.log_likelihood - found.log_likelihood < 4


def test_a_short_list_serves_many_names():
    rates = {(name,): 0.1 for name in range(70)} | {tuple(range(70)): 0.05}
    times = np.ceil(mc.MarshallOlkin(rates).sample(100, rng=1))
    found, everyone = fit("marshall-olkin", times, shocks=rates, resolution=1), tuple(range(70))
    assert abs(found.parameters[everyone] - 0.05) < 3 * found.standard_errors[everyone] < 0.02


def test_a_grid_lets_shocks_meet_contagion():
    for model, family in (
        (FREUND, "freund"),
        (mc.MarshallOlkin(RATES).marginal([0, 1]), "marshall-olkin"),
    ):
        data = yearly(model, 1000)
        assert compare(["freund", "marshall-olkin"], *data, resolution=1)[0].family == family
        found = goodness_of_fit("marshall-olkin", *data, resolution=1, replications=19, rng=1)
        assert (found.pvalue == 0.05) == (family == "freund")


def test_refusals_on_a_grid():
    with pytest.raises(ValueError, match="up to 64 states"):
        fit(
            lambda b: mc.LoopingDefault([b] * 20, 1),
            np.ones((2, 20)),
            bounds=[(0, 1)],
            resolution=1,
        )
    with pytest.raises(ValueError, match="column 0: it never outlives a step"):
        fit("marshall-olkin", [[1, 2], [1, 3]], resolution=1)
    with pytest.raises(ValueError, match="row 1: this row is impossible"):
        fit("marshall-olkin", [[2, 2], [1, 3]], shocks=[(0, 1)], resolution=1)


def test_tau_next_to_one():
    found = fit("poisson", mc.from_kendall_tau("poisson", 0.997, 4).sample(3000, rng=1))
    assert abs(found.parameters["tau"] - 0.997) < 3 * found.standard_errors["tau"] < 0.003


@pytest.mark.parametrize("family", ["gamma", "marshall-olkin", "exchangeable"])
def test_dependence_without_ties_warns(family):
    times = mc.GaussianCopula(0.5, 3).with_margins(1.0).sample(200, rng=1)
    with pytest.warns(RuntimeWarning, match="shows as ties.*fit_copula") as caught:
        fit(family, times)
    assert [each.filename for each in caught] == [__file__]
    assert fit_copula("gaussian", times).parameters["tau"] > 0.25
    censored = np.minimum(times, 1), times <= 1
    with pytest.warns(RuntimeWarning, match='"shared-gamma"') as caught:
        compare([family, "stable"], *censored)
    assert len(caught) == 1
    assert fit("freund", *(part[:, :2] for part in censored)).model.kendall_tau() > 0.1
    goodness_of_fit(family, times, replications=2, rng=1)


def test_a_stray_tie_or_a_lone_pair_does_not_hide_it():
    times = mc.GaussianCopula(0.5).sample(300, rng=1)
    times[0] = 0.5
    with pytest.warns(RuntimeWarning, match="hardly any ties"):
        fit("gamma", times)
    with pytest.warns(RuntimeWarning, match="no ties"):
        fit("gamma", mc.GaussianCopula.from_loadings([0.8, -0.8] + [0] * 18).sample(300, rng=1))


def test_independent_names_that_are_censored_together_do_not_warn():
    rng = np.random.default_rng(2)
    for _ in range(30):
        times, ends = rng.exponential([1, 2, 3], (300, 3)), rng.exponential(1, (300, 1))
        fit("marshall-olkin", np.minimum(times, ends), times <= ends)


def test_a_fine_grid_does_not_hide_missed_dependence():
    days = np.ceil(365 * mc.GaussianCopula(0.6, 3).with_margins(0.1).sample(500, rng=1))
    with pytest.warns(RuntimeWarning, match="shows as ties"):
        mc.inference.fit("gamma", days / 365, resolution=1 / 365)
