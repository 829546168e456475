"""The fast formulas of copulas, against mpmath and against the general hooks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mocopula as mc
from mocopula import reference
from mocopula.classical._elliptical._kernel import pair_cdf

from laws import assert_relative

ARCHIMEDEAN = {
    mc.ClaytonCopula: [1e-9, 0.3, 4 / 3, 30],
    mc.GumbelCopula: [1, 1 + 1e-9, 1.6, 300],
    mc.FrankCopula: [-250, -5, 1e-9, 0.5, 4.16, 290],
}
PAIRS = [
    *(family(theta) for family, thetas in ARCHIMEDEAN.items() for theta in thetas),
    *(mc.GaussianCopula(rho) for rho in (-0.9, -0.3, 0, 0.588, 0.9, 0.9999)),
    *(mc.StudentTCopula(rho, df) for rho in (-0.9, 0.6) for df in (0.5, 1, 4, 4.5, 7, 12, 31, 1e4)),
]
MANY = [family(t, 10) for family, thetas in ARCHIMEDEAN.items() for t in thetas if t > 0]


def points(n, dim=2):
    """In the middle, in both tails, and next to both diagonals."""
    rng = np.random.default_rng(1)
    kinds, tails = rng.random((n, dim)), 10 ** -(29 * rng.random((n, dim)) ** 2)
    u = np.where(kinds < 0.4, tails, np.where(kinds < 0.6, 1 - tails.clip(1e-15), kinds[::-1]))
    u[::7, 1], u[1::7, 1] = u[::7, 0] * (1 - 1e-6), (1 - u[1::7, 0]).clip(1e-20, 1 - 1e-16)
    return u


@pytest.mark.parametrize("copula", PAIRS + MANY, ids=repr)
def test_formulas_agree_with_the_general_hooks(copula):
    u, law = points(14 if hasattr(copula, "df") else 200, copula.dim), copula._on_margins
    assert_relative(copula.cdf(u), law._probability(np.full_like(u, -np.inf), u), 2e-12)
    assert_allclose(copula.logpdf(u), law._copula_logpdf(u), rtol=1e-12, atol=2e-12)
    if copula.dim == 2:
        assert_relative(copula.sf(u), np.exp(law._logsf(u)), 2e-12)


@pytest.mark.parametrize("copula", PAIRS[:14] + PAIRS[14::4], ids=repr)
@pytest.mark.slow
def test_formulas_against_mpmath(copula):
    assert {"cdf", "sf", "logpdf"} == {
        q for q in ("cdf", "sf", "logpdf") if copula._copula_formula(q)
    }
    early, late = [1e-9, 0.3], [0.6, 1 - 1e-11]
    assert_allclose(copula.cdf(early), reference.probability(copula, 0, early), rtol=3e-13)
    assert_allclose(copula.sf(late), reference.probability(copula, late, 1), rtol=3e-13)


@pytest.mark.parametrize("copula", [PAIRS[2], PAIRS[6], PAIRS[12], PAIRS[17]], ids=repr)
@pytest.mark.parametrize("is_reversed", [False, True])
def test_formulas_serve_other_margins_and_leave_the_faces_alone(copula, is_reversed):
    margins = [stats.norm(1, 2), mc.PiecewiseHazard([1, 2], [0.5, 3])]
    model = (copula.survival_copula() if is_reversed else copula).with_margins(margins)
    x = np.array(
        [[0, 0.5], [19, 20], [-17, 1e-20], [-40, 1], [1, 0], [np.inf, 1], [1, -1], [1, 99]]
    )
    law = model._on_margins
    assert_allclose(model.cdf(x), law._probability(np.full_like(x, -np.inf), x), rtol=1e-12)
    assert_allclose(model.logsf(x), law._logsf(x), rtol=1e-12, atol=1e-14)
    own = model._margins.log_densities(x[:3]).sum(axis=1)
    assert_allclose(model.logpdf(x)[:3], law._copula_logpdf(x[:3]) + own, rtol=1e-12)


@pytest.mark.parametrize("copula", PAIRS[14:], ids=repr)
def test_a_pair_has_the_same_bits_in_any_batch_and_width(copula):
    u = points(300)
    given = np.vstack([copula._quick_quantiles(u.T.copy(), 1 - u.T.copy()), u.prod(1), 0 * u[:, 0]])
    assert_array_equal(*(pair_cdf(*copula._pair._law, given, wide) for wide in (True, False)))
    assert_array_equal(copula.cdf(u)[:5], [copula.cdf(row) for row in u[:5]])
