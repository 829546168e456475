"""Fits to counts of defaults."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import mocopula as mc
from mocopula.inference import fit_counts
from mocopula.inference._counts import _Counts
from mocopula.inference._dependence import copulas

FAMILIES = [name for name in mc.FAMILIES if name != "semilinear"] + [
    "survival-gumbel",
    "survival-gamma",
]


def counts(family, tau, sizes, chances, periods, seed):
    rates, classes = (
        -np.log1p(-np.repeat(chances, sizes)),
        np.repeat(np.eye(len(sizes)), sizes, axis=0),
    )
    model = mc.from_kendall_tau(family, tau, sum(sizes)).with_margins(rates)
    return (model.sample(periods, rng=seed) <= 1) @ classes, np.tile(sizes, (periods, 1))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("classes", [1, 3])
@pytest.mark.slow
def test_the_likelihood_is_that_of_the_models_boxes(family, classes):
    sizes, chances = np.array([3, 2, 4])[:classes], np.array([0.2, 0.03, 0.1])[:classes]
    defaults = np.array([[0, 0, 0], [1, 0, 2], [3, 2, 4], [0, 1, 0]])[:, :classes]
    likelihood = _Counts(
        family, copulas(family, 2, 0.0, 4.0, signed=False), defaults, sizes - defaults
    )
    found = likelihood.periods(np.append([0.25] * (family != "independent"), chances))
    failed = np.array(
        [
            np.concatenate([np.arange(n) < k for n, k in zip(sizes, row, strict=True)])
            for row in defaults
        ]
    )
    model = mc.from_kendall_tau(family, 0.25, sizes.sum()).with_margins(
        -np.log1p(-np.repeat(chances, sizes))
    )
    assert_allclose(
        np.exp(found), model.probability(np.where(failed, 0, 1), np.where(failed, 1, np.inf)), 1e-7
    )


def test_a_million_obligors():
    defaults = np.array([20_500, 9_100, 31_000, 14_000, 0 + 5_200])
    found = fit_counts("gaussian", defaults, 10**6)
    bound, correlation = (
        stats.norm.ppf(found.parameters["probability"]),
        found.derived["correlation"],
    )

    def chance(count):
        peak = (bound - np.sqrt(1 - correlation) * stats.norm.ppf(count / 1e6)) / np.sqrt(
            correlation
        )

        def integrand(z):
            own = stats.norm.cdf((bound - np.sqrt(correlation) * z) / np.sqrt(1 - correlation))
            return stats.binom.pmf(count, 10**6, own) * stats.norm.pdf(z)

        return integrate.quad(integrand, peak - 0.3, peak + 0.3, epsabs=0, epsrel=1e-10)[0]

    assert_allclose(found.log_likelihood, np.log(list(map(chance, defaults))).sum(), 0, 1e-8)


@pytest.mark.parametrize("family", ["gaussian", "clayton", "gamma"])
@pytest.mark.slow
@pytest.mark.long
def test_classes_recover_the_truth(family):
    defaults, obligors = counts(family, 0.1, [60, 30], [0.02, 0.1], 40, 1)
    found = fit_counts(family, pd.DataFrame(defaults, columns=["BB", "B"]), obligors)
    truth = {"tau": 0.1, "probability[BB]": 0.02, "probability[B]": 0.1}
    for name, (low, high) in found.confidence_intervals(0.999).items():
        assert low < truth[name] < high < 0.4
    assert found.model_for(dim=7).kendall_tau() == pytest.approx(found.parameters["tau"])


@pytest.mark.slow
@pytest.mark.long
def test_intervals_cover_at_their_level():
    hits = []
    for seed in range(100):
        found = fit_counts(
            "gaussian", counts("gaussian", 0.1, [300], [0.05], 40, seed)[0][:, 0], 300
        )
        ends = np.array(list(found.confidence_intervals(0.8).values()))
        hits.append((ends[:, 0] < [0.1, 0.05]) & (ends[:, 1] > [0.1, 0.05]))
    assert (np.abs(np.mean(hits, axis=0) - 0.8) < 0.12).all()


def test_boundaries():
    found = fit_counts("gaussian", [[5, 0], [5, 0], [6, 0], [0, 0]], [[100, 50]] * 3 + [[0, 0]])
    assert set(found.on_boundary) == {"tau", "probability[1]"}
    assert_allclose(found.parameters["probability[0]"], 16 / 300, 1e-7)
    assert_allclose(found.confidence_intervals()["probability[1]"], [0, 1.92 / 150], 0.03)
    assert found.bic == pytest.approx(3 * np.log(3) - 2 * found.log_likelihood)


@pytest.mark.parametrize(
    ("family", "defaults", "obligors", "message"),
    [
        ("gaussian", [0.02, 0.05], [100, 100], "no count; give numbers of names"),
        ("gaussian", [3, 120], [100, 100], "row 1.*more than the obligors"),
        ("gaussian", [3, np.nan], [100, 100], "row 1.*is missing"),
        ("gaussian", [0, 0], [100, 100], "no name defaults"),
        ("gaussian", [3], [100], "two periods"),
        ("gaussian", [3, 4], [100, 100, 100], "shape of defaults"),
        ("gaussian", [[3, 0], [4, 0]], [[9, 0], [9, 0]], "column 1: the class has none"),
        ("semilinear", [3, 4], 100, "counts are fitted by"),
        ("gamma", [[3, 4], [5, 6]], 50_000, "one class at a time"),
    ],
)
def test_bad_counts(family, defaults, obligors, message):
    with pytest.raises(ValueError, match=message):
        fit_counts(family, defaults, obligors)
