"""SciPy's distributions as margins and as jumps: frozen, new-style, discrete, shifted and mixed."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf

from laws import assert_events

NORMAL = stats.Normal(mu=3.0, sigma=2.0)
CONTINUOUS = {
    "normal": NORMAL,
    "shifted-and-scaled": 2 * NORMAL + 1,
    "truncated": stats.truncate(NORMAL, 0),
    "mixture": stats.Mixture([NORMAL, stats.Normal(mu=9.0, sigma=0.5)], weights=[0.3, 0.7]),
    "t": stats.t(3, loc=2),
    "inverse-gaussian": stats.invgauss(0.2),
    "generalized-logistic": stats.genlogistic(0.4),
    "histogram": stats.rv_histogram(([1, 0, 3], [0, 1, 2, 4]), density=False)(),
}
#: Each with its atoms, out to a negligible mass.
DISCRETE = {
    "shifted": (stats.poisson(3, loc=0.3), 0.3 + np.arange(40), stats.poisson(3).pmf(range(40))),
    "yule-simon": (stats.yulesimon(4), np.arange(1, 10**5), None),
    "hypergeometric": (stats.hypergeom(20, 7, 12), np.arange(8), None),
    "zipf": (stats.zipf(6), np.arange(1, 10**5), None),
    "logarithmic": (stats.logser(0.6), np.arange(1, 99), None),
    "listed": (stats.rv_discrete(values=([0.5, 1.25, 4], [0.2, 0.5, 0.3])), [0.5, 1.25, 4], None),
    "new-style": (stats.Binomial(n=9, p=0.3), np.arange(10), None),
}


def margin_of(law):
    return mc.IndependenceCopula(1).with_margins(law).margins[0]


@pytest.mark.parametrize("name", CONTINUOUS)
def test_copies_keep_the_law(name):
    law = CONTINUOUS[name]
    model = mc.IndependenceCopula(2).with_margins(law)
    for twin in model, pickle.loads(pickle.dumps(model)), copy.deepcopy(model):
        assert_allclose(twin.cdf([3, 3]), law.cdf(3) ** 2, rtol=1e-12)
        assert_array_equal(twin.sample(5, rng=1), model.sample(5, rng=1))


def test_a_pickle_keeps_the_law_of_jumps():
    psi = bf.CompoundPoisson(CONTINUOUS["truncated"])
    assert pickle.loads(pickle.dumps(psi))(2) == psi(2)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_far_tails_are_monotone(name):
    margin, far = margin_of(CONTINUOUS[name]), np.geomspace(1e-3, 1e300, 40)
    x = np.r_[-np.inf, -far[::-1], far, np.inf]
    assert (np.diff(margin.cdf(x)) >= 0).all()
    quantiles = margin.inverse_cumulative_hazard(np.geomspace(1e-200, 400, 60))
    assert np.isfinite(quantiles).all()
    assert (np.diff(quantiles) >= 0).all()


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete_laws_are_steps(name):
    law, atoms, masses = DISCRETE[name]
    atoms, masses = np.array(atoms, dtype=float), law.pmf(atoms) if masses is None else masses
    margin, below = margin_of(law), np.cumsum(masses)[:6]
    for offset in 0, 0.5:
        assert_allclose(margin.cdf(atoms[:6] + offset), below, rtol=1e-12)
    assert_array_equal(margin.ppf(below - masses[:6] / 2), atoms[:6])
    assert (margin.cdf(1e300), margin.cdf(-1e300)) == (1, 0)
    draws = mc.IndependenceCopula(1).with_margins(law).sample(50_000, rng=1)
    assert_events(draws <= atoms[:6], below)
    assert_allclose(bf.CompoundPoisson(law)(2), masses @ -np.expm1(-2 * atoms), rtol=1e-10)
    mean = mc.risk.conditional_tail_expectation(mc.IndependenceCopula(1).with_margins(law), 0)
    assert_allclose(mean, masses[1:] @ atoms[1:] / masses[1:].sum(), rtol=1e-8)


def test_known_values_of_discrete_laws():
    assert_allclose(bf.CompoundPoisson(stats.poisson(3, loc=0.3))(2), 0.95899225, rtol=1e-8)
    assert_allclose(margin_of(stats.yulesimon(4)).cdf(1.5), 0.8, rtol=1e-14)
    assert_allclose(margin_of(stats.hypergeom(20, 7, 12)).cdf(3.5), 0.25077399, rtol=2e-8)


@pytest.mark.parametrize(
    "law",
    [stats.yulesimon(0.7), stats.poisson(1e7), stats.skellam(9, 30), stats.Binomial(n=9, p=0.3)],
)
def test_many_quantiles_at_once_are_those_of_each(law):
    margin, u = margin_of(law), np.random.default_rng(0).random(100_000)
    u[:3] = margin.cdf(margin.ppf([0.1, 0.5, 0.9]))
    picked = np.r_[:20, u.argmin(), u.argmax()]
    found = margin.ppf(u)[picked]
    assert (margin.cdf(found) >= u[picked] * (1 - 1e-13)).all()
    assert (margin.cdf(found - 1) < u[picked]).all()
