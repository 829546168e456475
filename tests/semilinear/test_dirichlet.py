"""The Dirichlet copula, and the diagonals of semilinear copulas."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import mocopula as mc

from laws import assert_counts, assert_events, assert_relative
from models import MODELS


def exact_cdf(concentration, u):
    first, *rest = sorted(map(mp.mpf, u))
    return first * mp.fprod(
        (concentration * v + k) / (concentration + k) for k, v in enumerate(rest, 1)
    )


def as_shocks(concentration, dim):
    def factor(k):
        return lambda u: (concentration * u + k) / (concentration + k)

    law = mc.ExchangeableGeneralizedMarshallOlkin.from_survival_copula(map(factor, range(1, dim)))
    return law.survival_copula()


def test_known_values():
    copula = mc.DirichletCopula(3, 4)
    assert copula.kendall_tau() == pytest.approx(0.1875, rel=1e-15)
    assert copula.tie_probability() == pytest.approx(0.05, rel=1e-15)
    assert mc.from_kendall_tau("dirichlet", 0.1875, 4).concentration == pytest.approx(3, rel=1e-14)


@pytest.mark.parametrize("concentration", [1e-6, 3.0, 1e8])
def test_both_orthants_keep_their_digits(concentration):
    copula = mc.DirichletCopula(concentration, 40)
    u = np.random.default_rng(1).random((3, 40)) ** np.array([[1], [30], [1e-6]])
    with mp.workdps(400):
        assert_relative(copula.cdf(u), [exact_cdf(mp.mpf(concentration), row) for row in u], 1e-12)
        flipped = [exact_cdf(mp.mpf(concentration), [1 - mp.mpf(v) for v in row]) for row in u]
        assert_relative(copula.sf(u), flipped, 1e-12)


def test_it_agrees_with_the_generalized_shock_model():
    copula, other = mc.DirichletCopula(1.7, 5), as_shocks(1.7, 5)
    lower, upper = np.sort(np.random.default_rng(2).random((2, 4, 5)) ** [[[3]], [[0.3]]], axis=0)
    assert_relative(copula.probability(lower, upper), other.probability(lower, upper), 1e-9, 1e-6)
    for measure in "kendall_tau", "spearman_rho", "tie_probability":
        assert getattr(copula, measure)() == pytest.approx(getattr(other, measure)(), rel=1e-8)
    rates = [0.1, 0.2, 0.3, 0.5, 1.0]
    counts = (each.with_margins(rates).count_pmf(1.0) for each in (copula, other))
    assert_relative(*counts, 1e-10)


@pytest.mark.parametrize("dim", [2, 125])
def test_counts_are_beta_binomial(dim):
    copula = mc.DirichletCopula(4.0, dim)
    draws = copula.sample(2_000_000 // dim, rng=3)
    for u in 1e-3, 0.3, 0.999:
        pmf = stats.betabinom.pmf(np.arange(dim + 1), dim, 4 * u, 4 * (1 - u))
        assert_relative(copula.count_pmf(u), pmf, 1e-11)
        assert_counts((draws <= u).sum(axis=1), pmf)
    assert_events(draws[:, [0]] == draws[:, [-1]], [0.2])


@pytest.mark.parametrize("flip", [False, True])
def test_the_likelihood_is_ewens_formula(flip):
    copula = mc.DirichletCopula(2.5, 6)
    model = copula.survival_copula() if flip else copula
    expected = 2.5**3 * 2 / np.prod(2.5 + np.arange(6))
    assert model.log_likelihood([[0.3, 0.8, 0.3, 0.1, 0.3, 0.8]]) == pytest.approx(
        [np.log(expected)]
    )


@pytest.mark.parametrize("flip", [False, True])
def test_draws_given_a_history_have_its_law(flip):
    copula = mc.DirichletCopula(1.5, 30)
    model = copula.survival_copula() if flip else copula
    given = model.given({0: 0.6, 1: 0.2, 2: 0.6}, {3: 0.7, 4: 0.1, 5: 0.4, 6: 0.4})
    draws, points = given.sample(50_000, rng=4), np.zeros((4, 27))
    points[:, [0, 1, 2, 9]] = [
        [0.8, 0, 0, 0],
        [0, 0.5, 0.5, 0],
        [0, 0.65, 0, 0.3],
        [0.9, 0.3, 0.7, 0.1],
    ]
    assert_events((draws[:, None] > points).all(axis=2), given.sf(points))


def test_the_family_is_fitted():
    data = mc.from_kendall_tau("dirichlet", 0.3, 4).sample(1500, rng=5)
    assert mc.inference.fit_copula("dirichlet", data).parameters["tau"] == pytest.approx(
        0.3, abs=0.03
    )


@pytest.mark.parametrize(
    "name", [k for k, m in MODELS.items() if isinstance(m, mc.SemilinearCopula)]
)
def test_the_diagonals_give_the_copula_back(name):
    copula, u = MODELS[name], np.array([0.0, 0.07, 0.5, 0.93, 1.0])
    assert len(copula.diagonals) == copula.dim - 1
    for names, diagonal in enumerate(copula.diagonals, 2):
        points = np.where(np.arange(copula.dim) < names, u[:, None], 1)
        np.testing.assert_allclose(diagonal(u), copula.cdf(points), atol=1e-12)
    points = np.random.default_rng(6).random((5, copula.dim))
    rebuilt = mc.UpperSemilinearCopula(copula.diagonals)
    np.testing.assert_allclose(rebuilt.cdf(points), copula.cdf(points), atol=1e-12)


def test_the_greek_of_a_name_without_risk_is_the_limit():
    def greek(hazard):
        book = mc.credit.Portfolio([0.01, 0.02, 0.03, hazard])
        return mc.credit.greeks(mc.credit.NthToDefault(2, 5), book, mc.DirichletCopula(3, 4)).hazard

    assert greek(0)[3] == pytest.approx(greek(1e-5)[3], rel=1e-3)
