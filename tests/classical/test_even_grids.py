"""The grids that follow the bounds, against plain ones and against adaptive panels."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr, ndtri

import mocopula as mc
from mocopula._default_sets import frailty_laws
from mocopula._default_sets._conditional import frailty_sides, poisson_binomial
from mocopula._default_sets.mixture import FrailtyMixture
from mocopula._default_sets.stable_density import stable_law

LAWS = {
    **{f"stable {a}": lambda a=a: stable_law(a, 1 - a) for a in (0.05, 0.3, 0.8, 0.95)},
    **{f"gamma {a}": lambda a=a: frailty_laws.gamma_law(a) for a in (1e-6, 0.3, 8, 1e9)},
    **{f"ig {c}": lambda c=c: frailty_laws.inverse_gaussian_law(1, c) for c in (1e-4, 30)},
    **{f"jumps {n}": lambda n=n: frailty_laws.exponential_jumps_law(n, 1) for n in (1e-3, 50)},
}
LOADINGS = {
    "equal": np.full(40, 0.7),
    "both signs": np.linspace(-0.95, 0.95, 40),
    "one steep": np.append(0.998, np.full(39, 0.2)),
    "all steep": np.linspace(0.97, 0.995, 40),
    "some idle": np.arange(40) % 2 * 0.8,
    "few": np.array([0.75, -0.93, 0.1]),
}


@pytest.mark.parametrize("name", LAWS)
def test_a_frailtys_even_rule_keeps_its_error(name):
    law = LAWS[name]()
    for dim, centre, spread in itertools.product((1, 3, 60), (-12, -4, 1.6), (0, 6)):
        log_rates = centre + spread * np.linspace(-1, 1, dim)
        value, error, _ = FrailtyMixture(law, log_rates).counts()
        adaptive = FrailtyMixture(replace(law, shape=None), log_rates).counts().value
        assert (np.abs(value - adaptive) <= error).all()
        assert error.max() < 1e-10


def on_a_fine_grid(loadings, cum_hazards):
    z = np.linspace(-12, 12, 12_001)[:, None]
    gaps = (ndtri(-np.expm1(-cum_hazards)) - loadings * z) / np.sqrt(1 - loadings**2)
    return normal_weights(z[:, 0]) @ poisson_binomial(ndtr(gaps), ndtr(-gaps))


def normal_weights(z):
    return np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()


@pytest.mark.parametrize("name", LOADINGS)
@pytest.mark.parametrize("spread", [1, 1000])
def test_a_normal_factors_grid_keeps_its_error(name, spread):
    copula = mc.GaussianCopula.from_loadings(loadings := LOADINGS[name])
    rows = np.outer([1e-6, 0.02, 2], np.geomspace(1 / spread, 1, copula.dim))
    exact = np.array([on_a_fine_grid(loadings, row) for row in rows])
    alone = np.swapaxes([copula._mixture(row).counts()[:2] for row in rows], 0, 1)
    for values, errors in alone, copula._factor_form.shared_counts(rows):
        assert (np.abs(values - exact) <= errors + 1e-13 * exact).all()
        assert np.median(errors) < 1e-10


@pytest.mark.parametrize("df", [0.7, 4, 50])
@pytest.mark.parametrize("name", ["equal", "some idle", "few"])
def test_the_grid_of_a_t_copula_is_its_mean_over_the_scale(name, df):
    copula = mc.StudentTCopula.from_loadings(LOADINGS[name][:8], df)
    mixture = copula._mixture(np.geomspace(1e-4, 0.3, copula.dim))
    value, error, _ = mixture.counts()

    def conditional(nodes, weights):
        return poisson_binomial(*mixture.sides(nodes))

    nested = copula._average_on_panels(conditional, copula.dim + 1, mixture.bounds)
    assert (np.abs(value - nested.value) <= error + nested.error).all()
    assert error.max() < 1e-10


def test_the_kernels_in_both_widths():
    logs = np.array([-np.inf, -800, -400, -30, -1, 0, 3, 6.5, 400, np.inf])
    for log_rates in logs, logs[[0, 3, 4, 5, 6, 9]]:
        own = np.linspace(0, 0.5, len(log_rates))
        with np.errstate(over="ignore"):
            total = own + np.exp(logs.clip(-1e300, 1e300)[:, None] + log_rates)
        sides = frailty_sides(logs, log_rates, own)
        assert_allclose(sides, [-np.expm1(-total), np.exp(-total)], rtol=1e-12, atol=1e-300)
        assert_array_equal(sides, frailty_sides(logs, log_rates, own, may_widen=False))
        laws = poisson_binomial(*sides)
        assert_array_equal(laws, poisson_binomial(*sides, may_widen=False))
        for law, failed, survived in zip(laws, *sides, strict=True):
            product = np.ones(1)
            for pair in zip(survived, failed, strict=True):
                product = np.convolve(product, pair)
            assert_allclose(law, product, rtol=1e-14, atol=1e-300)
