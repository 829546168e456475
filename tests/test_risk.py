import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import risk
from mocopula._numerics.work import metered

from awkward import MARGINS
from deals import assert_within_errors
from models import GAMMA, MODELS, CommonShock

PAIR = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})


def test_a_marshall_olkin_pair():
    start = -np.log(0.1) / 0.6
    assert_allclose(risk.value_at_risk(PAIR, 0.9, "first"), start, rtol=1e-13)
    assert_allclose(risk.conditional_tail_expectation(PAIR, 0.9, "first"), start + 1 / 0.6, 1e-12)
    assert_allclose(risk.conditional_tail_expectation(PAIR, 0, "last"), 2.5 + 2 - 1 / 0.6, 1e-12)
    assert_allclose(risk.conditional_tail_expectation(PAIR, 0.5, 1), 2 * np.log(2) + 2, rtol=1e-15)
    assert_allclose(risk.pearson_correlation(PAIR), 0.5, rtol=1e-9)
    given = -np.expm1(-0.2) / 0.1 + np.exp(-0.2) / 0.4
    assert_allclose(risk.solvency_bonus(PAIR, 2), given - 2.5, rtol=1e-10)
    assert risk.solvency_bonus(PAIR, 2, 1, 1) == pytest.approx(2)


def test_normal_margins():
    model = mc.GaussianCopula(-0.6).with_margins([stats.norm(3, 2), stats.norm()])
    assert_allclose(risk.pearson_correlation(model), -0.6, rtol=1e-9)
    assert_allclose(
        risk.solvency_bonus(model, 1), -1.2 * stats.norm.pdf(1) / stats.norm.sf(1), 1e-10
    )
    greatest = mc.GaussianCopula(0.5).with_margins(stats.norm())
    assert_allclose(
        risk.conditional_tail_expectation(greatest, 0, "last"), (0.5 / np.pi) ** 0.5, 1e-10
    )


def test_atoms_and_heavy_tails():
    counts = mc.IndependenceCopula(2).with_margins(stats.geom(0.5))
    assert [risk.value_at_risk(counts, 0.8, of) for of in (0, "first", "last")] == [3, 2, 4]
    assert_allclose(risk.conditional_tail_expectation(counts, 0.8, "first"), 2 + 4 / 3, rtol=1e-9)
    heavy = mc.IndependenceCopula(2).with_margins([stats.pareto(1.01), stats.cauchy()])
    assert_allclose(risk.conditional_tail_expectation(heavy, 0), 101, rtol=1e-9)
    assert risk.conditional_tail_expectation(heavy, 0.5, 1) == np.inf
    assert risk.conditional_tail_expectation(heavy, 0.5, "last", method="monte-carlo") == np.inf
    assert risk.conditional_tail_expectation(MODELS["generalized-immortal"], 0.1) == np.inf


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["joint", "semilinear", "looping", "subclass", "gumbel", "factor-shock-at-once"]
)
@pytest.mark.long
def test_quadrature_meets_simulation(name):
    model = MODELS[name]

    def figures(**how):
        return [
            *(risk.value_at_risk(model, 0.9, of, **how) for of in ("first", "last")),
            *(
                risk.conditional_tail_expectation(model, 0.9, of, **how)
                for of in (1, "first", "last")
            ),
            risk.solvency_bonus(model, 0.7, **how),
            *([] if "shock" in name else [risk.pearson_correlation(model, **how)]),
        ]

    exact = figures(method="exact")
    assert max(each.error for each in exact) < 1e-7
    assert_within_errors(figures(method="monte-carlo", n=100_000, rng=1), exact)


def test_what_is_not_feasible_is_simulated_and_says_so():
    many = CommonShock([1.0] * 20, 0.5)
    assert risk.value_at_risk(many, 0.5, "last", n=1000).simulated
    assert not risk.value_at_risk(many, 0.5, "first").simulated
    with pytest.raises(mc.NoExactMethodError):
        risk.value_at_risk(many, 0.5, "last", method="exact")


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: risk.value_at_risk(GAMMA, 99), "level"),
        (lambda: risk.value_at_risk(GAMMA, 0.5, "second"), "of"),
        (lambda: risk.value_at_risk(GAMMA, 0.5, 4), "of"),
        (lambda: risk.value_at_risk(GAMMA, 0.999, method="monte-carlo", n=100), "at least"),
        (lambda: risk.solvency_bonus(GAMMA.copula(), 2), "does not survive"),
        (
            lambda: risk.conditional_tail_expectation(
                GAMMA.with_margins(stats.bernoulli(0.5)), 0.9
            ),
            "no value",
        ),
    ],
)
def test_bad_arguments(call, named):
    with pytest.raises(ValueError, match=named):
        call()


def test_awkward_tails():
    def mean(model, of):
        return risk.conditional_tail_expectation(model, 0, of)

    heavy = mc.GaussianCopula(0.5).with_margins(stats.t(5))
    assert_allclose(mean(heavy, "first"), -mean(heavy, "last"), rtol=1e-8)
    crowded = mc.IndependenceCopula(2).with_margins(stats.gamma(0.01))
    assert_allclose(mean(crowded, "first") + mean(crowded, "last"), 0.02, rtol=1e-9)
    cut = mean(crowded.with_margins(stats.fisk(1.1)), 0)
    assert abs(cut - stats.fisk(1.1).mean()) <= cut.error < 2
    wild = mc.MultipleRiskFactor(1, 1.1, [[1], [1]], False)
    assert risk.conditional_tail_expectation(wild, 0.9, method="monte-carlo", n=999).error == np.inf
    with pytest.raises(ValueError, match="largest double"):
        mc.MultipleRiskFactor(1, 1e-3, [[1], [1]], False).spearman_rho()


def test_a_mean_that_rests_on_a_far_tail():
    model = mc.IndependenceCopula(1).with_margins(stats.lognorm(14))
    found, expected = (
        risk.conditional_tail_expectation(model, 0.5),
        np.exp(98) * stats.norm.cdf(14) / 0.5,
    )
    assert abs(found - expected) <= found.error + 1e-13 * expected < 1e-8 * expected


def test_a_simulated_bonus_without_a_variance_warns():
    model = mc.ClaytonCopula(2).with_margins(stats.lomax(1.2))
    with pytest.warns(RuntimeWarning, match="variance .* is infinite"):
        bonus = risk.solvency_bonus(model, 1, method="monte-carlo", n=10_000, rng=1)
    assert bonus.error == np.inf


def test_the_correlation_of_opposed_lognormals():
    model = mc.GaussianCopula(-0.9, 2).with_margins([stats.lognorm(1), stats.lognorm(2)])
    with metered(2e9):
        assert abs(risk.pearson_correlation(model, method="exact") + 0.0869779) < 5e-8


def test_a_correlation_across_knots():
    model = mc.GaussianCopula(0.5, 2).with_margins(MARGINS["knots"])
    with metered(2e9):
        found = risk.pearson_correlation(model, method="exact")
    simulated = risk.pearson_correlation(model, method="monte-carlo", rng=1)
    assert found.error < 1e-7
    assert abs(found - simulated) < 4 * simulated.error


def test_the_first_failure_under_a_full_matrix_is_simulated_at_once():
    matrix = 0.6 ** np.abs(np.subtract.outer(range(8), range(8)))
    model = mc.GaussianCopula(matrix).with_margins(0.1)
    with metered(1e9):
        found = risk.conditional_tail_expectation(model, 0.95, "first", rng=1)
    normals = np.random.default_rng(1).multivariate_normal(np.zeros(8), matrix, 10**6)
    first = np.sort(-10 * stats.norm.logsf(normals.min(axis=1)))
    assert found.simulated
    assert abs(found - first[950_000:].mean()) < 6 * found.error


@pytest.mark.parametrize("method", ["exact", "monte-carlo"])
@pytest.mark.parametrize("measure", [mc.risk.value_at_risk, mc.risk.conditional_tail_expectation])
def test_an_array_of_levels_gives_the_figure_of_each(measure, method):
    model, how = mc.ClaytonCopula(2, 3).with_margins(0.5), {"method": method, "n": 5000, "rng": 1}
    found = measure(model, [[0.5, 0.9]], "first", **how)
    each = [measure(model, level, "first", **how) for level in (0.5, 0.9)]
    assert found.tolist() == [each]
    assert found.error.tolist() == [[figure.error for figure in each]]
    assert found.simulated == (method != "exact")
