import itertools
import math

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf

from laws import assert_counts, assert_events, assert_relative, assert_uniform
from models import BY_SIZE, SHOCKS, VARYING

Generalized, BySize = mc.GeneralizedMarshallOlkin, mc.ExchangeableGeneralizedMarshallOlkin


def test_measures_against_their_integrals():
    model = Generalized({0: mc.GompertzHazard(0.1, 0.5), 1: 0.3, (0, 1): stats.weibull_min(2)})

    def race(own, joint):
        def density(t):
            return 2 * t * mp.exp(-own * (mp.expm1(t / 2) / 5 + 0.3 * t) - joint * t**2)

        return float(joint * mp.quad(density, [0, 1, 3, 12]))

    found = [model.tie_probability(), model.kendall_tau(), model.spearman_rho()]
    assert_allclose(found, [race(1, 1), race(2, 2), race(2, 3)], rtol=1e-12)


def test_an_own_shock_that_may_never_come_gives_upper_tail_dependence():
    fading = mc.GompertzHazard(1, -2)
    tails = Generalized({0: fading, 1: fading, (0, 1): 3.0}).tail_dependence()
    assert_allclose(tails, [0.75, np.exp(-0.5)], rtol=1e-10)


@pytest.mark.parametrize("law", [stats.norm(), stats.poisson(3, loc=1), np.inf])
def test_a_shock_must_be_continuous_and_positive(law):
    with pytest.raises(ValueError, match=r"shocks\[\(0,\)\] must be a continuous law"):
        Generalized({(0,): law})


@pytest.mark.parametrize("shocks", [SHOCKS, VARYING])
@pytest.mark.slow
@pytest.mark.long
def test_shocks_are_recovered(shocks):
    model, times = Generalized(shocks), np.array([0.01, 0.7, 1.5, 6.0])
    recovered = Generalized.from_survival_function(model.sf, model.dim)
    early = {s for s, hazard in recovered.shocks.items() if hazard.cumulative_hazard(6) > 1e-12}
    assert (set(recovered.shocks) if shocks is SHOCKS else early) == set(model.shocks)
    for subset, hazard in model.shocks.items():
        found = recovered.shocks[subset]
        assert_allclose(found.cumulative_hazard(times), hazard.cumulative_hazard(times), atol=1e-13)
        assert_allclose(found.hazard(times), hazard.hazard(times), atol=1e-7)
    assert_allclose(recovered.kendall_tau(), model.kendall_tau(), rtol=1e-9)


def test_a_slow_name_is_followed_after_the_joint_function_underflows():
    model = Generalized({0: 1e4, 1: stats.weibull_min(0.5), (0, 1): mc.GompertzHazard(0.05, 0.1)})
    recovered = Generalized.from_survival_function(model.sf, 2)
    assert_allclose(recovered.sf([1e-4, 30]), model.sf([1e-4, 30]), rtol=1e-9)
    assert not any(margin.has_atom for margin in recovered.margins)


@pytest.mark.parametrize(
    ("sf", "named"),
    [
        # Negative dependence between names 1 and 2.
        (lambda x: np.exp(-x.sum(axis=1) - 0.5 * x[:, 1] * x[:, 2]), r"\(1, 2\).*negative"),
        # Gumbel's law agrees with a shock model on every diagonal.
        (lambda x: np.exp(-x[:, 1] - np.hypot(x[:, 0], x[:, 2])), r"\(0, 2\).*not a product"),
        (lambda x: np.exp(x.sum(axis=1)), "probabilities"),
        (lambda x: 0.5 * np.exp(-x.sum(axis=1)), "origin"),
        (lambda x: np.exp(-np.floor(x).sum(axis=1)), "continuous"),
        (lambda x: np.exp(-x), "must map shape"),
    ],
)
def test_other_functions_are_refused(sf, named):
    with pytest.raises(ValueError, match=named):
        Generalized.from_survival_function(sf, 3)


def test_sizes_agree_with_listed_shocks():
    sizes = [mc.GompertzHazard(0.3, 0.4), mc.GompertzHazard(1, -1), 0, mc.GompertzHazard(0.2, 0.1)]
    listed = Generalized(
        {
            subset: mc.GompertzHazard(hazard.initial / math.comb(4, size), hazard.growth)
            for size, hazard in enumerate(sizes, 1)
            if hazard
            for subset in itertools.combinations(range(4), size)
        }
    )
    lower, upper = np.array([0, 0.4, 0.1, 0.4]), np.array([1e-3, 1, np.inf, 2])
    for ask in (
        lambda model: model.logsf(lower),
        lambda model: model.probability(lower, upper),
        lambda model: model.count_pmf([1e-9, 3]),
        lambda model: model.with_margins([1, 2, 3, 4]).count_pmf(0.2),
        lambda model: model.marginal([3, 1, 0]).cdf([1, 2, 0.5]),
        lambda model: [model.spearman_rho(), model.tie_probability([0, 1, 2])],
    ):
        assert_allclose(ask(BySize(sizes)), ask(listed), rtol=1e-11)


@pytest.mark.long
def test_two_hundred_names_need_no_subsets():
    rates = bf.Gamma(1.0).shock_size_rates(200)
    model = BySize([mc.GompertzHazard(rate, 0.5 - k / 200) for k, rate in enumerate(rates)])
    draws = model.sample(40_000, rng=1)
    assert_uniform(model.sf(np.outer(draws[:3000].min(axis=1), np.ones(200))))
    for time in (0.1, 1.0, 4.0):
        assert_counts((draws <= time).sum(axis=1), model.count_pmf(time))
    assert_events(draws[:, 0] == draws[:, -1], model.tie_probability([0, 199]))


@pytest.mark.parametrize("law", [stats.uniform(0, 2), mc.GompertzHazard(4, -1)])
def test_shocks_that_end_or_fade(law):
    model = BySize([0, law, 0, 0])
    draws = model.sample(100_000, rng=1)
    for time in (0.5, 1.99, 50):
        assert_counts((draws <= time).sum(axis=1), model.count_pmf(time))


def test_constant_hazards_are_the_exchangeable_law():
    rates = bf.Stable(0.5).shock_size_rates(100)
    exact = mc.ExchangeableMarshallOlkin(rates).count_pmf([1e-5, 30])
    assert_relative(BySize(rates).count_pmf([1e-5, 30]), exact, 1e-11)


def test_a_survival_copula_at_the_limit_of_twelve_names():
    frailty = mc.LevyFrailty(bf.Gamma(1.0).normalized(), 12)
    powers = np.diff(frailty.psi(np.arange(1, 13)))
    model = BySize.from_survival_copula([lambda u, power=power: u**power for power in powers])
    found = [hazard.cumulative_hazard(1.0) for hazard in model.shock_size_hazards]
    assert_allclose(found, frailty.psi.shock_size_rates(12), rtol=0, atol=1e-10)
    u = np.linspace(0.3, 0.9, 12)
    assert_allclose(model.survival_copula().cdf(u), u[0] * np.prod(u[1:] ** powers), rtol=1e-9)
    assert abs(model.tie_probability() - frailty.tie_probability()) < 1e-10


@pytest.mark.parametrize(
    ("gs", "named"),
    [
        ([lambda u: np.clip((2 * u) ** 2, u, 1)], "size 2.*negative"),
        ([lambda u: u**0.9, lambda u: u**0.1], "size 3.*negative"),
        ([lambda u: u / 2], "got 0.5 at 1"),
        ([lambda u: 2 * u - 1], "between u and 1"),
        ([np.sqrt] * 12, "up to 12 names"),
    ],
)
def test_functions_that_give_no_copula(gs, named):
    with pytest.raises(ValueError, match=named):
        BySize.from_survival_copula(gs)


def test_bad_sizes():
    with pytest.raises(ValueError, match="all zero"):
        BySize([0, 0])
    with pytest.raises(TypeError, match="each size"):
        BySize(BY_SIZE[0])
