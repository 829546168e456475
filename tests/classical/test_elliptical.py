import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import mocopula as mc
from mocopula._default_sets._conditional import normal_sides

from laws import assert_counts, assert_events, assert_uniform
from models import MATRIX

Gaussian, Student = mc.GaussianCopula, mc.StudentTCopula


def gaussian_counts(loadings, u):
    """A brute-force rule, with a step twenty times finer than any peak."""
    z = np.arange(-13, 13, 0.002 if np.abs(loadings).max() < 0.95 else 0.0008)
    pmf = np.zeros((len(u) + 1, len(z)))
    pmf[0] = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    for done, (loading, bound) in enumerate(zip(loadings, special.ndtri(u), strict=True), 1):
        x = (bound - loading * z) / np.sqrt(1 - loading**2)
        failing = pmf[:done] * special.ndtr(x)
        pmf[:done] *= special.ndtr(-x)
        pmf[1 : done + 1] += failing
    return pmf.sum(axis=1)


@pytest.mark.parametrize(
    "loadings",
    [np.full(125, 0.3**0.5), np.linspace(-0.99, 0.99, 70), np.full(70, 0.99), np.full(30, 0.05)],
    ids=["usual", "mixed", "steep", "weak"],
)
def test_gaussian_counts_and_their_error(loadings):
    u, copula = np.geomspace(0.001, 0.2, len(loadings)), Gaussian.from_loadings(loadings)
    exact, found = gaussian_counts(loadings, u), copula.with_margins(-np.log1p(-u)).count_pmf(1.0)
    assert np.abs(found - exact).max() < 1e-10
    assert_allclose(found[exact > 1e-20], exact[exact > 1e-20], rtol=1e-3)
    value, error, _ = copula._mixture(-np.log1p(-u)).counts()
    assert (np.abs(value - exact) <= error + 1e-10 * exact).all()
    assert error.max() < 1e-10


@pytest.mark.parametrize("dim", [2, 125, 1000])
def test_half_correlation_makes_every_count_equally_likely(dim):
    assert_allclose(Gaussian(0.5, dim).count_pmf(0.5), 1 / (dim + 1), rtol=1e-10)


@pytest.mark.parametrize("loading", [1.0, 1 - 1e-15, 1 - 1e-9])
@pytest.mark.parametrize("build", [Gaussian.from_loadings, lambda a: Student.from_loadings(a, 30)])
def test_loadings_of_one(build, loading):
    u = np.array([0.1, 0.25, 0.6])
    counts = build([loading] * 3).with_margins(-np.log1p(-u)).count_pmf(1.0)
    assert_allclose(counts, [0.4, 0.35, 0.15, 0.1], atol=1e-10)
    assert_allclose(build([loading, -loading]).cdf([0.7, 0.6]), 0.3, atol=1e-10)


def test_full_correlation_leaves_nothing_in_between():
    for copula in (Gaussian(1, 5), Student(1, 4, 5)):
        assert_allclose(copula.count_pmf(0.2), [0.8, 0, 0, 0, 0, 0.2], rtol=1e-11)
    assert Gaussian.from_loadings([[np.cos(0.3), np.sin(0.3)]] * 2).tie_probability() == 1


def test_conditional_normal_chances_keep_their_digits():
    x = np.linspace(-37, 37, 1001)
    exact = np.array([float(mp.ncdf(each)) for each in x])
    terms = x, np.ones(len(x)), np.zeros((1, len(x))), np.zeros(len(x)), np.zeros((1, 1))
    assert_allclose(normal_sides(*terms)[:, 0], [exact, exact[::-1]], 1e-12)
    assert (normal_sides(*terms) == normal_sides(*terms, may_widen=False)).all()


def test_a_one_factor_matrix_is_recognised():
    factored = Gaussian.from_loadings(np.linspace(-0.7, 0.9, 12))
    assert_allclose(Gaussian(factored.correlation).count_pmf(0.2), factored.count_pmf(0.2))


def test_a_density_of_many_names_needs_no_matrix():
    dim, x = 100_000, special.ndtri(0.4)
    largest = 1 + 0.3 * (dim - 1)
    exact = (dim * x**2 * (1 - 1 / largest) - np.log(largest) - (dim - 1) * np.log(0.7)) / 2
    assert_allclose(Gaussian(0.3, dim).logpdf(np.full(dim, 0.4)), exact, rtol=1e-9)


def test_two_factors_reduce_to_blocks():
    loadings = np.zeros((40, 2))
    loadings[:15, 0], loadings[15:, 1] = 0.6, 0.4
    exact = np.convolve(Gaussian(0.36, 15).count_pmf(0.1), Gaussian(0.16, 25).count_pmf(0.1))
    rotated = loadings @ [[0.6, 0.8], [-0.8, 0.6]]
    assert_allclose(Gaussian.from_loadings(rotated).count_pmf(0.1), exact, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("correlation", [-0.9, 0.3, 0.9999])
@pytest.mark.parametrize("u", [(0.3, 0.8), (1e-12, 1e-9), (1e-100, 0.5)])
def test_gaussian_pairs_in_the_far_tail(correlation, u):
    with mp.workdps(30):
        first, second = map(mp.mpf, special.ndtri(u))
        spread = mp.sqrt(1 - mp.mpf(correlation) ** 2)

        def density(x):
            return mp.npdf(x) * mp.ncdf((second - correlation * x) / spread)

        peak = density(first)
        exact = peak * mp.quad(
            lambda x: density(x) / peak, first - np.append(np.geomspace(9, 1e-3, 9), 0)
        )
    assert_allclose(Gaussian(correlation).cdf(u), float(exact), rtol=1e-10, atol=1e-300)


@pytest.mark.parametrize("df", [0.5, 3, 200])
@pytest.mark.parametrize("u", [(0.3, 0.8), (1e-30, 1e-28)])
def test_student_pairs_against_the_conditional_law(df, u):
    def given(log_u):
        x, y = stats.t.ppf([np.exp(log_u), u[1]], df)
        spread = np.hypot(df**0.5, x) * np.sqrt(0.75 / (df + 1))
        return np.exp(log_u) * stats.t.cdf((y - 0.5 * x) / spread, df + 1)

    exact = integrate.quad(given, np.log(u[0]) - 35, np.log(u[0]), epsabs=0, epsrel=1e-12)[0]
    assert_allclose(Student(0.5, df).cdf(u), exact, rtol=1e-10)


@pytest.mark.parametrize("copula", [Gaussian(-0.4), Student(-0.4, 3)], ids=repr)
def test_a_tiny_box_is_its_density(copula):
    centre, half = np.array([0.25, 0.625]), 2.0**-22
    mass = copula.probability(centre - half, centre + half)
    assert_allclose(mass / (2 * half) ** 2, copula.pdf(centre), rtol=1e-8)


def test_orthants_of_three_names():
    exact = 1 / 8 + np.arcsin([0.6, -0.3, 0.2]).sum() / (4 * np.pi)
    assert_allclose(
        [c.cdf([0.5] * 3) for c in (Gaussian(MATRIX), Student(MATRIX, 5))], exact, rtol=1e-11
    )


def test_student_counts_of_many_names():
    copula, u = Student.from_loadings(np.linspace(0.2, 0.8, 125), 4), np.geomspace(0.005, 0.2, 125)
    pmf = copula.with_margins(-np.log1p(-u)).count_pmf(1.0)
    assert_counts((copula.sample(100_000, rng=1) <= u).sum(axis=1), pmf)
    assert_allclose([pmf.sum(), pmf @ np.arange(126)], [1, u.sum()], rtol=1e-11)
    assert_allclose(pmf[0], copula.sf(u), rtol=1e-10)


@pytest.mark.parametrize("build", [Gaussian, lambda matrix: Student(matrix, 4)])
def test_a_full_matrix_uses_seeded_lattice_rules(build):
    # The orthant of a random walk's first ten sums has a known mass, for any symmetric law.
    steps = np.arange(1, 11)
    copula = build(np.minimum.outer(steps, steps) / np.sqrt(np.outer(steps, steps)))
    found = copula.cdf(np.full(10, 0.5))
    assert found == copula.cdf(np.full(10, 0.5))
    assert abs(found - special.comb(20, 10) / 4**10) < 1e-4
    draws, lower = copula.sample(200_000, rng=2), np.linspace(0, 0.3, 10)
    assert_events(((draws > lower) & (draws <= 0.9)).all(axis=1), copula.probability(lower, 0.9))
    assert_counts((draws[:, :5] <= 0.3).sum(axis=1), copula.marginal(range(5)).count_pmf(0.3))
    with pytest.raises(mc.NoExactMethodError, match="monte_carlo"):
        copula.count_pmf(0.5)


@pytest.mark.parametrize("build", [Gaussian, lambda matrix: Student(matrix, 4)])
def test_singular_matrices(build):
    copula = build([[1, 1, 0.5, -1], [1, 1, 0.5, -1], [0.5, 0.5, 1, -0.5], [-1, -1, -0.5, 1]])
    draws = copula.sample(100_000, rng=3)
    assert (draws[:, 0] == draws[:, 1]).all()
    assert (copula.tie_probability([0, 1]), copula.tie_probability()) == (1, 0)
    assert_allclose(draws[:, 0], 1 - draws[:, 3], atol=1e-12)
    u = np.array([0.6, 0.8, 0.5, 0.7])
    assert_events((draws <= u).all(axis=1), copula.cdf(u))
    with pytest.raises(mc.NoExactMethodError, match="singular"):
        copula.pdf(u)


def test_densities_of_a_hundred_names():
    loadings = np.random.default_rng(4).uniform(-0.55, 0.55, (100, 3))
    gaussian, student = Gaussian.from_loadings(loadings), Student.from_loadings(loadings, 2.5)
    y, matrix = stats.t.ppf(gaussian.sample(3, rng=5), 2.5), gaussian.correlation
    # SciPy's t law has more digits than its inverse.
    u = stats.t.cdf(y, 2.5)
    x = stats.norm.ppf(u)
    exact = stats.multivariate_normal(cov=matrix).logpdf(x) - stats.norm.logpdf(x).sum(axis=1)
    assert_allclose(gaussian.logpdf(u), exact, rtol=1e-11)
    assert_allclose(Student.from_loadings(loadings, 1e12).logpdf(u), exact, rtol=1e-8)
    exact = stats.multivariate_t(shape=matrix, df=2.5).logpdf(y) - stats.t.logpdf(y, 2.5).sum(
        axis=1
    )
    assert_allclose(student.logpdf(u), exact, rtol=1e-11)
    corners = [[0, 0], [1, 1], [0, 1], [0, 0.5]]
    assert not np.isnan([c.marginal([0, 1]).logpdf(corners) for c in (gaussian, student)]).any()


@pytest.mark.parametrize("df", [0.2, 1, 4, 29, 1e6])
def test_tabulated_distribution_functions(df):
    x = np.concatenate([-np.geomspace(1e-9, 1e4, 20_000), np.linspace(0, 20, 20_000)])[:, None]
    student = np.arctan2(1, -x) / np.pi if df == 1 else special.stdtr(df, x)
    for copula, exact in [(Student(0, df, 1), student), (Gaussian(0, 1), special.ndtr(x))]:
        found = x.copy()
        copula._on_margins.map.for_draws(copula._own_scale("auto").scale)(found)
        assert_allclose(found, exact, rtol=1e-12, atol=1e-300)
    assert_uniform(Student(0.5, df).sample(100_000, rng=6)[:, 1])


def test_student_rho_tends_to_the_gaussian_one():
    assert_allclose(Student(0.6, 1e10).spearman_rho(), Gaussian(0.6).spearman_rho(), rtol=1e-9)
    assert_allclose(Student(1, 0.7).spearman_rho(), 1, rtol=1e-10)


def test_reprs_read_like_the_call():
    assert repr(Gaussian(0.3, 5)) == "GaussianCopula(correlation=0.3, dim=5)"
    assert repr(Student.from_loadings([0.5], 4)) == (
        "StudentTCopula.from_loadings(loadings=[0.5], df=4.0)"
    )


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: Gaussian([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "eigenvalue is -0.8"),
        (lambda: Gaussian(-0.5, 5), "eigenvalue is -1"),
        (lambda: Gaussian([[1, 0.2], [0.3, 1]]), "symmetric"),
        (lambda: Gaussian([0.3, 0.4]), "from_loadings"),
        (lambda: Gaussian(MATRIX, 4), "shape"),
        (lambda: Gaussian(1.5), "correlation"),
        (lambda: Gaussian.from_loadings([[0.1, 0.1], [0.8, 0.8]]), "name 1 sum to 1.28"),
        (lambda: Student(0.5, 0), "df"),
        (lambda: Student(0.5, 0.5).cdf([1e-300, 1e-300]), "largest double"),
    ],
)
def test_bad_arguments(call, named):
    with pytest.raises(ValueError, match=named):
        call()
