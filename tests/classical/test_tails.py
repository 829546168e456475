"""Small probabilities of elliptical copulas whose matrix has no few factors."""

from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula.classical._elliptical.orthants import box_mass

NODES, WEIGHTS = np.polynomial.legendre.leggauss(160)


def autoregressive(dim, correlation=0.6):
    return correlation ** np.abs(np.subtract.outer(range(dim), range(dim)))


def normal_chain(bounds, correlation=0.6):
    """P(all X <= bounds) for an autoregression, by one integral after the other."""
    x = np.minimum(bounds, 9)[:, None] - 10 * (1 + NODES)
    masses = stats.norm.pdf(x[0]) * 10 * WEIGHTS
    for before, after in pairwise(x):
        steps = stats.norm.pdf(after[:, None], correlation * before, np.sqrt(1 - correlation**2))
        masses = steps @ masses * 10 * WEIGHTS
    return masses.sum()


def student_chain(bounds, df):
    logs = np.arange(-6 - 25 / df, 3, 0.125) - np.log(np.abs(bounds).max()) + 1
    scales = np.exp(np.append(logs, np.arange(logs[-1] + 0.125, 2, 0.125)[:16]))
    weights = 0.125 * scales * stats.chi(df, scale=df**-0.5).pdf(scales)
    return weights @ [normal_chain(bounds * scale) for scale in scales]


@pytest.mark.parametrize(("u", "expected"), [(1e-6, 5.51208e-8), (1e-8, 5.50165e-10)])
def test_the_t_copula_keeps_its_tail_dependence(u, expected):
    assert_allclose(student_chain(stats.t(4).ppf([u] * 4), 4), expected, rtol=2e-6)
    assert_allclose(mc.StudentTCopula(autoregressive(4), 4).cdf([u] * 4), expected, rtol=5e-4)


@pytest.mark.parametrize("dim", [4, 6, 10])
@pytest.mark.parametrize("u", [0.3, 1e-3, 1e-6, 1e-12])
@pytest.mark.parametrize("df", [None, 0.7, 4])
@pytest.mark.long
def test_tails_keep_three_digits(dim, u, df):
    u, matrix = u * np.linspace(1, 3, dim), autoregressive(dim)
    if df is None:
        copula, expected = mc.GaussianCopula(matrix), normal_chain(stats.norm.ppf(u))
    else:
        copula, expected = mc.StudentTCopula(matrix, df), student_chain(stats.t(df).ppf(u), df)
    assert_allclose(copula.cdf(u), expected, rtol=1e-3)


def test_both_tails_of_a_gaussian_copula_agree():
    copula = mc.GaussianCopula(autoregressive(6))
    assert_allclose(copula.cdf([1e-6] * 6), copula.sf([1 - 1e-6] * 6), rtol=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_the_error_of_a_box_holds(seed):
    rng = np.random.default_rng(seed)
    dim, correlation = rng.integers(3, 11), rng.uniform(-0.6, 0.9)
    bounds = rng.normal(-1, 1.5, dim)
    box = np.stack([np.full(dim, -np.inf), bounds])
    mass, error = box_mass(autoregressive(dim, correlation), box)
    assert abs(mass - normal_chain(bounds, correlation)) <= error + 1e-12 * mass
    assert error < 1e-3 * mass


@pytest.mark.slow
def test_a_rough_box_gets_a_warning_with_its_error():
    with pytest.warns(RuntimeWarning, match="has an error of up to"):
        found = mc.GaussianCopula(autoregressive(70)).cdf([0.01] * 70)
    assert_allclose(found, normal_chain(stats.norm.ppf([0.01] * 70)), rtol=0.05)


def test_a_t_count_law_keeps_every_entry_far_in_the_tail():
    copula, tails = mc.StudentTCopula(0.3, 4, 3), np.array([1e-40, 1e-35, 1e-41])
    pmf = copula.with_margins(tails).count_pmf(1.0)
    assert pmf @ np.arange(4) == pytest.approx(tails.sum(), rel=1e-11, abs=0)
    pairs = sum(copula.marginal([0, 1]).cdf(np.delete(tails, k)) for k in range(3))
    assert pmf[2] + 3 * pmf[3] == pytest.approx(pairs, rel=1e-9, abs=0)
