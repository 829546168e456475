import numpy as np
import pytest
from numpy.testing import assert_allclose

import mocopula as mc

from models import CommonShock


class OnlyDraws(mc.DependenceModel):
    dim, margins = 2, 1.0

    def _sample(self, out, rng):
        out[:] = np.minimum(rng.exponential(2, out.shape), rng.exponential(2, (len(out), 1)))


class Farlie(mc.Copula):
    dim = 2

    def _sample(self, out, rng):
        raise AssertionError("nothing here may simulate")

    def _logsf(self, x):
        return np.log((1 - x).prod(axis=1) * (1 + 0.9 * x.prod(axis=1)))


def test_measures_from_a_singular_survival_function():
    model, first, second = CommonShock([0.2, 0.5], 0.4), 0.4 / 0.6, 0.4 / 0.9
    product, total = first * second, first + second
    tails = model.tail_dependence()
    for found, exact in [
        (model.kendall_tau(), product / (total - product)),
        (model.spearman_rho(), 3 * product / (2 * total - product)),
        (tails.lower, second),
        (tails.upper, 0),
    ]:
        assert abs(found - exact) <= found.error < 1e-3


def test_measures_from_a_smooth_survival_function():
    assert_allclose([Farlie().kendall_tau(), Farlie().spearman_rho()], [0.2, 0.3], atol=1e-7)


def test_draws_alone_give_results_that_say_so():
    model = OnlyDraws()
    for found, exact in [
        (model.kendall_tau(rng=1), 1 / 3),
        (model.spearman_rho(rng=1), 3 / 7),
        (model.tie_probability(rng=1), 1 / 3),
    ]:
        assert found.simulated
        assert abs(found - exact) < 4 * found.error < 0.05
    for call in (lambda: model.sf([1, 1]), lambda: model.kendall_tau(method="exact")):
        with pytest.raises(mc.NoExactMethodError, match="monte_carlo"):
            call()


def test_infeasible_sums_name_the_alternative():
    model = CommonShock(np.linspace(0.1, 1, 100), 0.4)
    for call in (lambda: model.cdf(np.ones(100)), lambda: model.count_pmf(1)):
        with pytest.raises(mc.NoExactMethodError, match="monte_carlo"):
            call()


def test_a_sampler_that_fills_nothing_is_caught():
    class Forgetful(OnlyDraws):
        def _sample(self, out, rng):
            return rng.random(out.shape)

    with pytest.raises(ValueError, match="must fill"):
        Forgetful().sample(3)


def test_proportional_rates_keep_ties():
    model = CommonShock([0.2, 0.5], 0.4)
    draws = model.with_margins([0.06, 0.09]).sample(1000, rng=1)
    own = model.sample(1000, rng=1)
    assert (draws[:, 0] == draws[:, 1]).sum() == (own[:, 0] == own[:, 1]).sum() > 0
