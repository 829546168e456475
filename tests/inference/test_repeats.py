"""Ranks with repeated values, and the ends of the range of tau."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula.inference import compare, fit_copula, goodness_of_fit

CUTS = {
    "flags": lambda u: u > np.linspace(0.2, 0.6, u.shape[1]),
    "ten": lambda u: np.ceil(10 * u),
    "one column": lambda u: np.column_stack([u[:, 0] > 0.3, u[:, 1:]]),
    "floor": lambda u: np.maximum(u, 0.4),
}


def draws(family, tau, dim, n, seed=1):
    return mc.from_kendall_tau(family, tau, dim).copula().sample(n, rng=seed)


def score(found, tau):
    return (found.parameters["tau"] - tau) / found.standard_errors["tau"]


def intervals(data):
    n = len(data)
    return (stats.rankdata(data, "min", axis=0) - 1) / n, stats.rankdata(data, "max", axis=0) / n


@pytest.mark.parametrize("method", ["auto", "kendall"])
@pytest.mark.parametrize(("family", "cut"), [("gumbel", 0.5), ("clayton", 0.1)])
def test_two_flags_settle_the_copula_at_their_cuts(family, cut, method):
    flags = draws(family, 0.5, 2, 3000) <= cut
    found = fit_copula(family, ~flags, method=method)
    assert_allclose(found.model.cdf(flags.mean(axis=0)), flags.all(axis=1).mean(), rtol=1e-4)
    assert abs(score(found, 0.5)) < 2
    assert found.standard_errors["tau"] < 0.03


@pytest.mark.parametrize(
    ("family", "tau", "cut"),
    [
        ("gaussian", -0.6, "floor"),
        ("t", 0.5, "ten"),
        ("frank", -0.4, "one column"),
        ("clayton", 0.9, "ten"),
        ("survival-gumbel", 0.5, "floor"),
    ],
)
def test_the_likelihood_is_that_of_the_models_boxes(family, tau, cut):
    data = CUTS[cut](draws(family, tau, 2, 60))
    found, (lower, upper) = fit_copula(family, data), intervals(data)
    densities = found.model.probability(lower, upper) / (upper - lower).prod(axis=1)
    assert_allclose(found.log_likelihood, np.log(densities).sum(), atol=1e-3)


@pytest.mark.parametrize("family", ["gaussian", "survival-clayton", "gamma", "semilinear"])
def test_kendalls_method_matches_the_coarsened_model(family):
    data = np.ceil(draws(family, 0.6, 2, 300) * [3, 4])
    found = fit_copula(family, data, method="kendall")
    cuts = [np.unique(np.append(0, column)) for column in intervals(data)[1].T]
    cells = np.indices((3, 4)).reshape(2, -1).T
    bounds = (np.column_stack([cuts[j][cells[:, j] + end] for j in (0, 1)]) for end in (0, 1))
    masses = found.model.probability(*bounds)
    expected = masses @ np.sign(cells[:, None] - cells).prod(axis=2) @ masses
    assert_allclose(expected, np.sign(data[:, None] - data).prod(axis=2).mean(), atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "dim", "cut", "method"),
    [
        ("gumbel", 2, "floor", "auto"),
        ("clayton", 4, "flags", "auto"),
        ("gaussian", 2, "one column", "kendall"),
        ("survival-gamma", 2, "ten", "auto"),
    ],
)
@pytest.mark.long
def test_intervals_cover(family, dim, cut, method):
    samples = (CUTS[cut](draws(family, 0.5, dim, 400, seed)) for seed in range(60))
    fits = [fit_copula(family, sample, method=method) for sample in samples]
    scores = np.array([score(found, 0.5) for found in fits])
    assert stats.binomtest(int((abs(scores) < 1.96).sum()), 60, 0.95).pvalue > 1e-3
    assert 0.75 < np.sqrt(np.mean(scores**2)) < 1.25
    assert not any("differ" in repr(found) for found in fits)


def test_a_stray_repeat_changes_next_to_nothing():
    data = draws("gumbel", 0.5, 3, 500)
    before = fit_copula("gumbel", data)
    data[data[:, 0].argsort()[250], 0] = np.sort(data[:, 0])[251]
    after = fit_copula("gumbel", data)
    assert after.method == before.method
    assert after.parameters == pytest.approx(before.parameters, abs=1e-4)


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
def test_many_columns(family):
    assert abs(score(fit_copula(family, np.ceil(40 * draws(family, 0.4, 40, 400))), 0.4)) < 3


def test_a_pairwise_comparison():
    data = CUTS["ten"](draws("clayton", 0.4, 4, 500))
    ranked = pickle.loads(pickle.dumps(compare(["independent", "gumbel", "clayton"], data)))
    assert [each.family for each in ranked] == ["clayton", "gumbel", "independent"]
    assert "products over pairs" in repr(ranked)
    # Pairs that share a column repeat each other, which the penalty must count.
    assert 1 < ranked[0].aic / 2 + ranked[0].log_likelihood < 6


@pytest.mark.slow
@pytest.mark.long
def test_the_bootstrap_rounds_its_draws():
    def pvalue(family, seed):
        data = CUTS["ten"](draws("clayton", 0.5, 2, 400, seed))
        return goodness_of_fit(family, data, replications=9, rng=100 + seed).pvalue

    pvalues = np.array([pvalue("clayton", seed) for seed in range(12)])
    assert stats.binomtest(int((pvalues <= 0.1).sum()), 12, 0.1).pvalue > 0.01
    assert abs(pvalues.mean() - 0.55) < 0.2
    assert pvalue("gumbel", 0) == pvalue("gaussian", 0) == 0.1


@pytest.mark.parametrize("theta", [-0.1, -0.5, -0.8, -0.98])
def test_a_negative_clayton_copula(theta):
    data = mc.ClaytonCopula(theta).sample(1000, rng=1)
    for found in (fit_copula("clayton", data), fit_copula("clayton", CUTS["ten"](data))):
        assert abs(score(found, theta / (theta + 2))) < 3
        assert found.standard_errors["tau"] < 0.03
        assert found.method == "kendall"
        assert np.isfinite(found.aic)


@pytest.mark.parametrize(
    ("family", "tau"),
    [("gumbel", 0.998), ("t", -0.998), ("frank", 0.998), ("stable", 0.998), ("semilinear", 0.998)],
)
def test_tau_next_to_one(family, tau):
    found = fit_copula(family, draws(family, tau, 2, 3000))
    assert abs(score(found, tau)) < 3
    assert found.standard_errors["tau"] < 0.003


@pytest.mark.filterwarnings("ignore:The data are too coarse")
@pytest.mark.parametrize("family", ["gaussian", "t", "clayton", "frank"])
def test_an_empty_corner_is_on_the_boundary(family):
    u = np.linspace(0, 1, 300)
    for columns, tau in (([u > 0.5, u < 0.3], -1), ([u > 0.2, u > 0.6, u], 1), ([u, u], 1)):
        found = fit_copula(family, np.transpose(columns))
        assert found.on_boundary == ("tau",)
        assert found.parameters["tau"] == pytest.approx(tau, abs=1e-5)


@pytest.mark.parametrize("coarsen", [np.asarray, CUTS["flags"]])
def test_unequal_pairs_are_reported(coarsen):
    model = mc.GaussianCopula.from_loadings([0.9, 0.8, 0.5, 0.3])
    frame = pd.DataFrame(coarsen(model.sample(3000, rng=1)), columns=list("abcd"))
    *_, one, differ = repr(pickle.loads(pickle.dumps(fit_copula("gaussian", frame)))).splitlines()
    assert one == "tau is one for all 6 pairs of columns."
    low, high = (float(part.split()[-1]) for part in differ.split(" (")[:2])
    assert_allclose([low, high], [model.kendall_tau(2, 3), model.kendall_tau(0, 1)], atol=0.05)
    assert differ.endswith("(columns 'a' and 'b').")


def test_a_result_from_before_the_notes_still_prints():
    found = fit_copula("gumbel", draws("gumbel", 0.5, 2, 50))
    shown = repr(found)
    del vars(found)["_notes"], vars(found)["_penalty"]
    assert repr(pickle.loads(pickle.dumps(found))) == shown


def test_flags_with_an_empty_cell_say_that_they_bound_tau_from_one_side():
    flags = mc.from_kendall_tau("gaussian", 0.7, 2).sample(1000, rng=1) > [0.2, 0.8]
    with pytest.warns(RuntimeWarning, match=r"any tau from 0\.[3-6]\d to 1 "):
        found = mc.inference.fit_copula("gaussian", flags)
    assert "too coarse" in repr(found)
