"""Correlation matrices, factor loadings and degrees of freedom from ranks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mocopula as mc
from mocopula.inference import compare, fit_copula, goodness_of_fit

from models import MATRIX

LOADINGS = np.array([[0.8, 0], [0.5, 0.6], [0.3, -0.5], [0.6, 0.3], [0.7, -0.4], [0.4, 0.2]])
CASES = {
    "full": (mc.GaussianCopula(MATRIX), {"structure": "full"}, [0.6, -0.3, 0.2]),
    "full-t": (
        mc.StudentTCopula(MATRIX, 5),
        {"structure": "full", "df": "fit"},
        [0.6, -0.3, 0.2, 5],
    ),
    "kendall": (
        mc.StudentTCopula(MATRIX, 4),
        {"structure": "full", "method": "kendall"},
        [0.6, -0.3, 0.2],
    ),
    "factor-t": (
        mc.StudentTCopula.from_loadings(LOADINGS[:, 0], 4),
        {"structure": "factor"},
        LOADINGS[:, 0],
    ),
    "factors": (
        mc.GaussianCopula.from_loadings(LOADINGS),
        {"structure": "factor", "factors": 2},
        np.delete(LOADINGS, 1),
    ),
    "df": (mc.StudentTCopula(0.5, 6, 4), {"df": "fit"}, [1 / 3, 6]),
}


def family_of(model):
    return "t" if isinstance(model, mc.StudentTCopula) else "gaussian"


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
@pytest.mark.long
def test_estimates_scatter_as_their_covariance_says(name):
    model, how, truth = CASES[name]
    fits = [fit_copula(family_of(model), model.sample(600, rng=seed), **how) for seed in range(80)]
    ends = np.array([list(each.confidence_intervals(0.8).values()) for each in fits])
    hits = (ends[..., 0] < truth) & (ends[..., 1] > truth)
    assert abs(hits.mean() - 0.8) < 0.08
    assert hits.mean(axis=0).min() > 0.62
    gaps = [np.array(list(each.parameters.values())) - truth for each in fits]
    lengths = [
        gap @ np.linalg.solve(each.covariance, gap) for gap, each in zip(gaps, fits, strict=True)
    ]
    assert 0.7 < np.median(lengths) / stats.chi2(len(truth)).median() < 1.4


def test_the_maximum_against_the_copulas_own_density():
    data = pd.DataFrame(
        np.exp(mc.StudentTCopula(MATRIX, 5).sample(300, rng=1)), columns=list("abc")
    )
    found, uniforms = (
        fit_copula("t", data, structure="full", df="fit"),
        data.rank().to_numpy() / 301,
    )
    assert list(found.parameters) == [
        "correlation[a, b]",
        "correlation[a, c]",
        "correlation[b, c]",
        "df",
    ]
    assert_allclose(found.model.logpdf(uniforms).sum(), found.log_likelihood, 1e-10)

    def loss(x):
        return (
            -mc.StudentTCopula([[1, x[0], x[1]], [x[0], 1, x[2]], [x[1], x[2], 1]], x[3])
            .logpdf(uniforms)
            .sum()
        )

    other = optimize.minimize(
        loss, list(found.parameters.values()), method="Nelder-Mead", options={"maxfev": 150}
    )
    assert -other.fun < found.log_likelihood + 1e-6
    assert repr(pickle.loads(pickle.dumps(found))) == repr(found)
    near = fit_copula("t", data, df=4 + 1e-9)
    assert_allclose(near.parameters["tau"], fit_copula("t", data).parameters["tau"], 1e-5)
    assert_allclose(near.standard_errors["tau"], fit_copula("t", data).standard_errors["tau"], 0.15)


@pytest.mark.parametrize("structure", ["full", "factor"])
@pytest.mark.parametrize("kind", ["wide", "copy", "flags", "mirror"])
def test_the_matrix_is_always_valid(kind, structure):
    data = mc.GaussianCopula(0.5, 12).sample(8 if kind == "wide" else 600, rng=1)
    data = {
        "copy": np.c_[data[:, :3], data[:, 0]],
        "mirror": np.c_[data[:, :3], -data[:, 0]],
        "flags": data[:, :4] > 0.6,
    }.get(kind, data)
    found = fit_copula("gaussian", data, structure=structure)
    assert np.linalg.eigvalsh(found.model.correlation)[0] > 0
    assert np.isfinite(found.log_likelihood)
    if kind == "flags":
        assert_allclose(found.model.correlation, np.eye(4) / 2 + 0.5, atol=0.17)
    if kind in ("copy", "mirror"):
        assert abs(found.model.correlation[0, 3]) > 0.999


def test_light_tails_put_the_degrees_of_freedom_at_their_end():
    square = np.random.default_rng(2).uniform(-1, 1, (600, 2))
    ellipse = square[np.hypot(*square.T) < 1] @ [[1, 0.5], [0, 1]]
    found = fit_copula("t", ellipse, df="fit")
    assert found.on_boundary == ("df",)
    assert 8 < found.confidence_intervals()["df"][0] < 1000


def test_structures_are_compared_and_tested():
    data = mc.StudentTCopula.from_loadings(LOADINGS[:, 0], 3).sample(500, rng=1)
    ranked = compare(
        [
            "gaussian",
            ("gaussian", {"structure": "full"}),
            ("t", {"structure": "factor", "df": "fit"}),
        ],
        data,
    )
    assert [len(each.parameters) for each in ranked] == [7, 15, 1]
    assert goodness_of_fit("t", data, structure="factor", df=3, replications=9, rng=1).pvalue > 0.1


@pytest.mark.parametrize(
    ("family", "how", "message"),
    [
        ("clayton", {"structure": "full"}, 'goes with "gaussian" or "t"'),
        ("gaussian", {"df": "fit"}, 'goes with the family "t"'),
        ("t", {"structure": "factor", "factors": 2}, "identify at most 1"),
        ("t", {"factors": 2}, 'goes with structure="factor"'),
        ("t", {"structure": "block"}, "structure must be"),
    ],
)
def test_bad_options(family, how, message):
    with pytest.raises(ValueError, match=message):
        fit_copula(family, np.random.default_rng(1).random((20, 4)), **how)
