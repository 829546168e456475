from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import inference
from mocopula.inference import fit_copula
from mocopula.inference._kendall import mean_kendall_tau
from mocopula.inference._ranks import Ranks


def test_the_mean_tau_is_scipys():
    data = np.round(mc.GaussianCopula(0.6, 4).sample(300, rng=1) * [5, 50, 1e9, 3])
    taus = [stats.kendalltau(*pair).statistic for pair in combinations(data.T, 2)]
    assert_allclose(mean_kendall_tau(Ranks.of(data))[0], np.mean(taus), 1e-13)


def test_the_error_of_tau_is_that_of_a_u_statistic():
    data = np.round(mc.GaussianCopula(0.6, 3).sample(200, rng=1) * [5, 50, 1e9])
    signs = np.sign(data[:, None] - data).T
    by_row = np.mean(
        [
            200 * (a * b).sum(axis=1) / np.sqrt(abs(a).sum() * abs(b).sum())
            for a, b in combinations(signs, 2)
        ],
        axis=0,
    )
    assert_allclose(mean_kendall_tau(Ranks.of(data))[1], 2 * stats.sem(by_row), 1e-9)


@pytest.mark.parametrize("family", [*mc.FAMILIES[1:], "survival-clayton", "survival-gamma"])
def test_every_family_is_recovered(family):
    tau = 0.6 if family == "semilinear" else 0.3
    found = fit_copula(family, np.exp(mc.from_kendall_tau(family, tau, 3).sample(600, rng=1)))
    assert abs(found.parameters["tau"] - tau) < 3.5 * found.standard_errors["tau"] < 0.1
    assert isinstance(found.model, mc.Copula)
    assert found.model.kendall_tau() == pytest.approx(found.parameters["tau"])
    smooth = family.removeprefix("survival-") in ("gaussian", "t", "clayton", "frank", "gumbel")
    assert (found.method == "pseudo-likelihood") == smooth == (found.aic is not None)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "tau"), [("gamma", 0.4), ("gaussian", -0.4), ("clayton", 0.5)])
@pytest.mark.long
def test_intervals_cover(family, tau):
    model = mc.from_kendall_tau(family, tau, 2)
    fits = [fit_copula(family, model.sample(300, rng=seed)) for seed in range(80)]
    scores = np.array(
        [(each.parameters["tau"] - tau) / each.standard_errors["tau"] for each in fits]
    )
    assert stats.binomtest(int((abs(scores) < 1.96).sum()), 80, 0.95).pvalue > 1e-3
    assert 0.8 < scores.std() < 1.2


def test_a_tau_out_of_reach_is_on_the_boundary():
    data = mc.GaussianCopula(-0.5).sample(200, rng=1)
    for family in ("gumbel", "gamma", "semilinear"):
        assert fit_copula(family, data).on_boundary == ("tau",)


def test_copulas_are_compared_on_ranks():
    data = mc.ClaytonCopula(2.0, 3).sample(300, rng=1)
    ranked = inference.compare(["independent", "gumbel", "clayton", "survival-gumbel"], data)
    assert [each.family for each in ranked] == [
        "clayton",
        "survival-gumbel",
        "gumbel",
        "independent",
    ]


@pytest.mark.parametrize(
    ("family", "data", "keywords", "named"),
    [
        ("frank", [[1, 2], [3, np.nan], [0, 1]], {}, "row 1, column 1"),
        ("frank", [[1, 2], [1, 3], [1, 1]], {}, "column 0: all rows are equal"),
        ("frank", [[1, 2]], {}, "at least 3 rows"),
        ("gamma", np.eye(3), {"method": "pseudo-likelihood"}, "no density"),
        ("freund", np.eye(3), {}, "family must"),
    ],
)
def test_bad_data(family, data, keywords, named):
    with pytest.raises(ValueError, match=named):
        fit_copula(family, data, **keywords)


def test_a_density_that_vanishes_on_part_of_the_square():
    data = mc.ClaytonCopula(-0.6).sample(300, rng=1)
    assert inference.compare(["gaussian", "clayton"], data)[0].family == "clayton"
