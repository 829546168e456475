import copy
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import mocopula as mc
from mocopula.core._hooks import Hooks

import stored
from models import AliMikhailHaq, CommonShock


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


def test_the_documented_hooks_get_what_the_manual_promises():
    seen = {}

    class Recording(mc.DependenceModel):
        dim, margins = 2, (stats.uniform(1, 2), stats.norm())

        def _sample(self, out, rng):
            seen["sample"] = out.shape, type(rng)
            out[:] = np.column_stack([rng.uniform(1, 3, len(out)), rng.normal(size=len(out))])

        def _logsf(self, x):
            seen["logsf"] = x.tolist()
            return self.margins[0].logsf(x[:, 0]) + self.margins[1].logsf(x[:, 1])

        def _logpdf(self, x):
            return self.margins[0].logpdf(x[:, 0]) + self.margins[1].logpdf(x[:, 1])

    model = Recording()
    model.sample(3, rng=1)
    assert_allclose(model.sf([[2, 0], [0, 0], [np.inf, 0]]), [0.25, 0.5, 0])
    assert seen == {"sample": ((3, 2), np.random.Generator), "logsf": [[2, 0]]}
    assert_allclose(model.pdf([2, 0]), stats.norm.pdf(0) / 2)
    assert_allclose(model.survival_copula().with_margins(2.0).pdf([1, 1]), 4 * np.exp(-4))


def test_every_documented_hook_keeps_its_name():
    copula = stored.Farlie(0.5)
    assert_allclose(copula.survival_copula().pdf([0.1, 0.2]), 1 + 0.5 * 0.8 * 0.6)
    joint = AliMikhailHaq(0.7, 2).with_margins(stored.Weibull())
    u = -np.expm1(-1)
    assert_allclose(joint.cdf([1, 1]), u * u / (1 - 0.7 * (1 - u) ** 2))
    assert_allclose(joint.margins[0].hazard(3), 6)
    assert joint.sample(2, rng=1).shape == (2, 2)
    # The Lévy density u exp(-u) gives the rate 2 ψ(1) - ψ(2) to a shock of both names.
    assert_allclose(stored.GammaJumps().shock_size_rates(2)[1], 2 * 3 / 4 - 8 / 9)
    assert stored.GammaJumps()(1) == 0.75


def test_the_manual_lists_every_hook():
    page = Path(__file__).parents[2] / "docs" / "hooks.rst"
    if not page.exists():
        pytest.skip("the manual is not part of this distribution")
    members = {name for name in vars(Hooks) if name.startswith("_") and not name.endswith("__")}
    listed = set(re.findall(r"``(_\w+)", page.read_text("utf-8")))
    assert members - listed == {"_abc_impl", "_guarded_sample", "_samplers"}


def test_a_changed_copy_answers_with_its_own_hooks():
    class Mixed(mc.DependenceModel):
        dim, margins, share = 2, 1.0, 0.0

        def _sample(self, out, rng):
            raise NotImplementedError

        def _logsf(self, x):
            return -self.share * x.max(axis=1) - (1 - self.share) * x.sum(axis=1)

    model = Mixed()
    assert model.logsf([1, 2]) == -3
    twin = copy.copy(model)
    twin.share = 1.0
    assert twin.logsf([1, 2]) == -2


def test_a_frailty_must_match_its_generator():
    class Swapped(AliMikhailHaq):
        def _frailty(self):
            return stats.geom(self.theta)

    for call in lambda m: m.sample(5), lambda m: m.count_pmf(0.5):
        with pytest.raises(ValueError, match="must be the Laplace transform"):
            call(Swapped(0.7, 3))


@pytest.mark.slow
def test_a_discrete_frailty_with_a_heavy_tail_is_simulated():
    class Sibuya(stats.rv_discrete):
        def _cdf(self, k):
            return 1 - 1 / (k * special.beta(k, 0.5))

        def _rvs(self, size, random_state):
            return 1.0 * random_state.geometric(random_state.beta(0.5, 0.5, size))

    class Joe(mc.ArchimedeanCopula):
        dim = 2

        def _generator(self, t):
            return 1 - np.sqrt(-np.expm1(-t))

        def _inverse(self, u):
            return -np.log1p(-((1 - u) ** 2))

        def _frailty(self):
            return Sibuya(a=1)()

    tau = Joe().kendall_tau(rng=1)
    assert tau.simulated
    assert abs(tau - (2 - np.pi**2 / 6)) < 4 * tau.error < 0.02
    with pytest.raises(mc.NoExactMethodError, match="too heavy a tail"):
        Joe().count_pmf(0.5)


@pytest.mark.slow
def test_dependence_without_ties_or_a_density_is_fitted_without_a_warning():
    class Mixed(mc.DependenceModel):
        dim = 2

        def __init__(self, power):
            self.power, self.margins = power, stats.lomax(power)

        def _sample(self, out, rng):
            out[:] = rng.standard_exponential(out.shape) / rng.gamma(self.power, 1, (len(out), 1))

        def _logsf(self, x):
            return -self.power * np.log1p(x.sum(axis=1))

    found = mc.inference.fit(Mixed, Mixed(1.5).sample(200, rng=1), bounds=[(0.5, 5)])
    assert found.parameters["power"] == pytest.approx(1.5, abs=0.3)


@pytest.mark.slow
def test_a_model_without_a_sampler_is_still_fitted():
    class Undrawn(mc.DependenceModel):
        dim = 2

        def __init__(self, rate):
            self.margins = rate

        def _sample(self, out, rng):
            raise NotImplementedError

        def _logsf(self, x):
            return -self.margins * x.sum(axis=1)

    times = mc.ClaytonCopula(3.0).with_margins(2.0).sample(100, rng=1)
    with pytest.warns(RuntimeWarning, match="dependent but have no ties"):
        found = mc.inference.fit(Undrawn, times, bounds=[(0.5, 5)])
    assert found.parameters["rate"] == pytest.approx(1 / times.mean(), rel=1e-3)


def test_a_changed_copy_draws_its_own_frailty():
    model = AliMikhailHaq(0.2, 2)
    model.sample(2, rng=1)
    twin = copy.copy(model)
    twin.theta = 0.8
    assert_allclose(twin.sample(5, rng=1), AliMikhailHaq(0.8, 2).sample(5, rng=1))
