import itertools

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc

from laws import assert_counts, assert_events, assert_relative, assert_uniform
from models import fourth_root, second_diagonal, third_diagonal

Upper, Equal = mc.UpperSemilinearCopula, mc.EqualDiagonalCopula
Shock, Extendible = mc.ShockSemilinearCopula, mc.ExtendibleSemilinearCopula


def by_diagonals(diagonals, u):
    """The defining formula."""
    u = np.append(np.sort(u), 1)
    return np.diff(u) @ [u[0], *(diagonal(u[0]) for diagonal in diagonals)] / (1 - u[0])


def lowest(dim, share):
    return lambda u: share * ((1 - u) ** dim + dim * u - 1) / (dim - 1) + (1 - share) * u


def extendible_diagonals(moment, pair, dim):
    return [lambda u, k=k: moment(k) * u + (1 - moment(k)) * pair(u) for k in range(2, dim + 1)]


def shock_diagonals(g, dim):
    return [lambda u, k=k: u - (k - 1) * (1 - u) * (1 - g(1 - u)) for k in range(2, dim + 1)]


CASES = {
    "kinked": (Upper([second_diagonal, third_diagonal]), [second_diagonal, third_diagonal]),
    "lowest": (Equal.lowest(5, 0.9), [lowest(5, 0.9)] * 4),
    "equal": (Equal(lowest(6, 1.0), 4), [lowest(6, 1.0)] * 3),
    "shock": (Shock(fourth_root, 5), shock_diagonals(fourth_root, 5)),
    "extendible": (
        Extendible(0.8, 10),
        extendible_diagonals(lambda k: 0.8**k + 0.2**k, np.square, 10),
    ),
    "random-q": (
        Extendible(stats.uniform(0.5, 0.5), 5, Upper([second_diagonal])),
        extendible_diagonals(lambda k: 2 / (k + 1), second_diagonal, 5),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_boxes_are_volumes_of_the_defining_formula(case):
    copula, diagonals = CASES[case]
    rng, dim = np.random.default_rng(1), copula.dim
    for spread in (0.3, 0.6, 0.99):
        lower = rng.uniform(0, spread, dim) * (rng.random(dim) < 0.8)
        upper = lower + (1 - lower) * rng.uniform(1 - spread, 1, dim)
        corners = np.array(list(itertools.product([0, 1], repeat=dim)))
        values = [by_diagonals(diagonals, np.where(corner, lower, upper)) for corner in corners]
        volume = (-1) ** corners.sum(axis=1) @ values
        for model in (copula, Upper(diagonals)):
            assert_allclose(model.cdf(upper), values[0], rtol=0, atol=1e-13)
            assert_allclose(model.probability(lower, upper), volume, rtol=0, atol=1e-11)


@pytest.mark.parametrize("case", CASES)
def test_the_general_and_the_special_samplers_draw_the_formula(case):
    copula, diagonals = CASES[case]
    points = np.random.default_rng(2).uniform(0.05, 1, (12, copula.dim)) ** 0.5
    exact = [by_diagonals(diagonals, u) for u in points]
    samplers = [(Upper(diagonals), "auto"), *((copula, method) for method in copula._methods)]
    for model, method in samplers:
        draws = model.sample(200_000, rng=3, method=method)
        low, high = draws.min(axis=1, keepdims=True), draws.max(axis=1, keepdims=True)
        assert ((draws == low) | (draws == high)).all()
        assert_events((draws[:, None] <= points).all(axis=2), exact)
        assert_events(low == high, [copula.tie_probability()])
        assert_uniform(((high - low) / (1 - low))[low < high])
        assert_uniform(draws[:, -1])


def test_the_lowest_diagonal_has_the_published_conditional_laws():
    draws = Equal.lowest(7, 0.6).sample(300_000, rng=4)
    low, split = draws.min(axis=1), np.ptp(draws, axis=1) > 0
    assert_events(split, 0.6)
    assert_uniform(low[~split])
    assert_uniform((1 - low[split]) ** 7)
    assert_counts(draws[split].argmin(axis=1), np.full(7, 1 / 7))


def test_the_table_inverts_to_1e_10_through_kinks_and_flat_stretches():
    # With s = 1 - u, a split by u has the mass 0.8 (1 - s^1.25), until s falls to 0.05.
    ends, cells, kinds = Shock(fourth_root, 4)._table.for_kernel()
    masses, share = np.diff(ends, prepend=0), np.array([[0.1], [0.37], [0.8]])
    split = kinds == 0
    starts, widths, tilts = cells[split].T
    tabulated = np.cumsum(masses[split]) - masses[split] * (1 - share * (1 - tilts + tilts * share))
    exact = 0.8 * (1 - np.maximum(1 - starts - share * widths, 0.05) ** 1.25)
    assert np.abs(tabulated - exact).max() < 1e-10
    assert masses[split][starts > 0.9501].sum() < 1e-12
    assert_allclose(ends[-1], 1, rtol=1e-11)


def test_closed_forms_of_the_extendible_family():
    copula, differs = Extendible(0.8, 6), 0.32
    assert_allclose(copula.kendall_tau(), (1 - differs) * (3 - differs) / 3, rtol=1e-12)
    assert_allclose([copula.spearman_rho(), *copula.tail_dependence()], 1 - differs, rtol=1e-12)
    assert_allclose(copula.multivariate_tail_dependence(), 0.8**6 + 0.2**6, rtol=1e-14)
    u = np.linspace(0.1, 0.8, 6)
    assert_allclose(copula.sf(1 - u), copula.cdf(u), rtol=1e-13)
    assert_allclose(copula.with_margins(1.0).logsf([500] * 6), np.log(0.8**6 + 0.2**6) - 500)


def test_a_shock_copula_is_the_survival_copula_of_its_formula():
    u = np.array([0.9, 1e-30, 0.3, 0.5])
    assert_allclose(Shock(fourth_root, 4).survival_copula().cdf(u), 1e-30 * 0.3**0.25, rtol=1e-12)


def test_counts_of_ten_thousand_names():
    dim, sizes = 10_000, np.array([1, 2, 2500, 3000, 5000, 9999])
    # For a uniform Q, every number of names at the first value is equally likely.
    random = Extendible(stats.Uniform(a=0, b=1), dim).count_pmf(0.3)
    assert_relative(random[1:-1], np.full(dim - 1, 2 * 0.21 / (dim + 1)), 1e-10)
    both = [
        mp.binomial(dim, k) * (mp.mpf(0.7) ** k * (1 - mp.mpf(0.7)) ** (dim - k))
        for k in (*sizes, *(dim - sizes))
    ]
    exact = [float(0.21 * (a + b)) for a, b in zip(both[:6], both[6:], strict=True)]
    assert_relative(Extendible(0.7, dim).count_pmf(0.3)[sizes], exact, 1e-11)
    with mp.workdps(60):
        exact = [float(lowest(dim, 1)(mp.mpf(1e-9))), float((1 - mp.mpf(1e-9)) ** dim)]
    assert_relative(Equal.lowest(dim).count_pmf(1e-9)[[-1, 0]], exact, 1e-11)


@pytest.mark.parametrize(
    "copula",
    [
        Equal(lowest(10_000, 0.7), 10_000),
        Shock(lambda u: u ** (0.8 / 9999), 10_000),
        Extendible(stats.beta(3, 2), 10_000),
    ],
    ids=["equal", "shock", "extendible"],
)
def test_ten_thousand_names(copula):
    draws, u = copula.sample(3000, rng=5), np.linspace(0.3, 0.6, 10_000)
    assert_counts((draws <= 0.4).sum(axis=1), copula.count_pmf(0.4))
    assert_events((draws <= u).all(axis=1), copula.cdf(u))
    assert_events((draws > u).all(axis=1), copula.sf(u))


def test_a_discrete_q():
    law = stats.rv_discrete(values=([0.5, 0.9], [0.25, 0.75]))
    copula = Extendible(law, 4)
    exact = 0.25 * 2 * 0.5**4 + 0.75 * (0.9**4 + 0.1**4)
    assert_allclose(copula.tie_probability(), exact, rtol=1e-9)
    assert_events(np.ptp(copula.sample(100_000, rng=6), axis=1) == 0, exact)


def test_independence_is_semilinear_in_two_dimensions_only():
    pair = Upper([np.square])
    assert_allclose([pair.cdf([0.3, 0.6]), pair.pdf([0.3, 0.6])], [0.18, 1])
    with pytest.raises(ValueError, match=r"\(a\), that ν_2 .* from 0.5 to 1; .*\(c\).* from 0 to"):
        Upper([np.square, lambda u: u**3])


@pytest.mark.parametrize(
    ("call", "error", "named"),
    [
        (lambda: Equal(lowest(5, 1), 6), ValueError, r"6 dimensions: .*\(c\)"),
        (lambda: Equal(lambda u: np.maximum(2 * u - 1, 0), 2), ValueError, r"\(c\).* to 0.5"),
        (lambda: Shock(np.sqrt, 4), ValueError, r"g\^\(dim - 1\).*\(c\)"),
        (lambda: Shock(lambda u: 1 - 0.1 * np.sin(np.pi * u), 2), ValueError, r"\(a\)"),
        (lambda: Shock(lambda u: u / 2, 2), ValueError, "1 at 1"),
        (lambda: Upper([lambda u: u / 2]), ValueError, r"diagonals\[0\] must be 0 at 0 and 1 at 1"),
        (lambda: Upper([lambda u: u * np.sqrt(u - 0.5)]), ValueError, "nan"),
        (lambda: Upper([lambda u: min(u, 1)]), TypeError, r"diagonals\[0\] must take an array"),
        (lambda: Upper([3]), TypeError, "callable"),
        (lambda: Upper([np.abs] * 10), ValueError, "up to 10 names"),
        (lambda: Equal.lowest(3, 1.5), ValueError, "share"),
        (lambda: Extendible(1.2, 3), ValueError, "q must"),
        (lambda: Extendible(stats.norm(), 3), ValueError, "q must"),
        (lambda: Extendible(0.7, 3, mc.GaussianCopula(0.5)), TypeError, "pair"),
    ],
)
def test_bad_arguments(call, error, named):
    with pytest.raises(error, match=named):
        call()
