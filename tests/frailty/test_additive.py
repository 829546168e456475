import itertools

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import reference
from mocopula.reference._bernstein import evaluate

from laws import assert_counts, assert_events, assert_mean, assert_relative
from models import CLOCKED, DRAWN, MIXED, MODELS, SATO, WEIGHTS

MODEL = mc.AdditiveFrailty([SATO, CLOCKED], WEIGHTS)


def first_failure(t, names):
    """The cumulative hazard of the first failure among these names of MODEL, in mpmath."""
    sato, clocked = (mp.fsum(WEIGHTS[name][k] for name in names) for k in (0, 1))
    clock = 0.2 * mp.expm1(0.3 * t) / 0.3
    return evaluate(SATO.psi, t**1.3 * sato) + clock * evaluate(MIXED, clocked)


def test_the_survival_function_sums_the_weights_of_the_later_names():
    x = [0.3, 2.0, 0.9, 1.4]
    order = np.argsort(x)[::-1]
    exact = mp.fsum(
        first_failure(mp.mpf(x[name]), order[: rank + 1])
        - first_failure(mp.mpf(x[name]), order[:rank])
        for rank, name in enumerate(order)
    )
    assert_allclose(MODEL.logsf(x), -float(exact), rtol=1e-13)
    assert_allclose(MODEL.to_shock_model().logsf(x), -float(exact), rtol=1e-12)
    assert_allclose((SATO + CLOCKED)(2.0, 1.0), float(first_failure(mp.mpf(2), [0, 3])), rtol=1e-13)


@pytest.mark.parametrize("subset", [(0,), (3,), (1, 2), (0, 1, 2), (0, 1, 2, 3)])
def test_shock_hazards_are_the_iterated_differences(subset):
    def exact(t):
        others = [name for name in range(4) if name not in subset]
        return -mp.fsum(
            (-1) ** size * first_failure(t, [*others, *part])
            for size in range(len(subset) + 1)
            for part in itertools.combinations(subset, size)
        )

    hazard, times = MODEL.shock_hazard(subset), [1e-6, 0.5, 7.0]
    with mp.workdps(60):
        levels = [float(exact(mp.mpf(t))) for t in times]
        slopes = [float(mp.diff(exact, mp.mpf(t))) for t in times]
    assert_allclose(hazard.cumulative_hazard(times), levels, rtol=1e-12, atol=1e-50)
    assert_allclose(hazard.hazard(times), slopes, rtol=1e-12, atol=1e-50)


@pytest.mark.parametrize("psi", [MIXED, bf.Exponential(2.0), bf.Stable(0.9), DRAWN[1]], ids=repr)
@pytest.mark.slow
def test_a_thousand_fail_together_whatever_the_clock(psi):
    model = mc.AdditiveFrailty([bf.TimeChanged(psi, stats.weibull_min(2))], np.ones((1000, 1)))
    exact = reference.shock_size_rates(psi, 1000, sizes=[1000])[0] / psi(1000)
    assert_allclose(model.tie_probability(method="exact"), exact, rtol=1e-11)


def test_a_thousand_fail_together_under_a_sato_process():
    # For the gamma law, jumps at scale s are exponential with mean s, at the rate 2 / s. All die
    # with probability Π k s / (1 + k s), and nobody has died before with (1 + 1000 s)^-2.
    def density(log_scale):
        inverse = mp.exp(-log_scale)
        return 2 * inverse * mp.beta(inverse, 1001) / (1 + 1000 / inverse) ** 2

    with mp.workdps(25):
        exact = mp.quad(density, range(-9, 22, 2))
    model = mc.AdditiveFrailty([bf.Sato(2 * bf.Gamma(1.0), 0.7)], np.ones((1000, 1)))
    found = model.tie_probability(method="exact")
    assert abs(found - exact) <= found.error < 1.1e-10 * exact


def test_a_thousand_fail_together_under_two_clocks():
    fading, steady = bf.Exponential(0.5), bf.Gamma(3.0)
    process = bf.TimeChanged(fading, mc.GompertzHazard(2, -1)) + bf.TimeChanged(steady, 1.0)
    everyone = [reference.shock_size_rates(psi, 1000, sizes=[1000])[0] for psi in (fading, steady)]

    def density(t):
        first = -2 * mp.expm1(-t) * fading(1000) + t * steady(1000)
        return (2 * mp.exp(-t) * everyone[0] + everyone[1]) * mp.exp(-first)

    found = mc.AdditiveFrailty([process], np.ones((1000, 1))).tie_probability()
    assert_allclose(found, float(mp.quad(density, [0, 1, 4, 20])), rtol=1e-11)


def test_exchangeable_counts_are_those_of_the_function_at_that_time():
    model = mc.AdditiveFrailty([SATO], np.full((300, 1), 0.5))
    twin = mc.LevyFrailty(SATO.psi.rescaled(0.5 * 2**1.3), 300)
    assert_relative(model.count_pmf(2.0), reference.count_pmf(twin, 1.0), 1e-11, 1e-250)


def test_a_hierarchy_of_sato_processes():
    weights = np.column_stack([np.ones(60), np.arange(60) < 20, np.arange(60) >= 20])
    processes = [SATO, bf.Sato(bf.TemperedStable(0.8, 3.0) + bf.Drift(0.2), 0.5), CLOCKED]
    model = mc.AdditiveFrailty(processes, weights)
    draws = model.sample(100_000, rng=1)
    for time in (0.02, 0.5, 2.0):
        assert_counts((draws <= time).sum(axis=1), model.count_pmf(time))


def test_gamma_sato_has_upper_tail_dependence():
    model = mc.AdditiveFrailty([bf.Sato(3 * bf.Gamma(1.0), 1.0)], [[1.0], [1.0]])
    assert_allclose(model.tail_dependence(), [0, 2.0**-3], atol=1e-12)


@pytest.mark.parametrize("psi", [bf.Poisson(1), bf.Exponential(1), MIXED, bf.Killing(1), *DRAWN])
def test_sato_refuses_what_is_not_self_decomposable(psi):
    with pytest.raises(ValueError, match="self-decomposable"):
        bf.Sato(psi, 1.0)


def test_bad_arguments():
    with pytest.raises(ValueError, match="exponent"):
        bf.Sato(bf.Gamma(1), 0)
    with pytest.raises(ValueError, match="hazard must be a continuous law"):
        bf.TimeChanged(MIXED, stats.norm())
    with pytest.raises(TypeError, match=r"processes\[0\]"):
        mc.AdditiveFrailty([1.0], [[1]])


def processes_and_weights(model):
    if isinstance(model, mc.LevyFrailty):
        return [bf.TimeChanged(model.psi, 1)], np.ones((model.dim, 1))
    if isinstance(model, mc.FactorLevyFrailty):
        return [bf.TimeChanged(psi, 1) for psi in model.psis], model.weights
    return model.processes, model.weights


PROCESSES = (mc.LevyFrailty, mc.FactorLevyFrailty, mc.AdditiveFrailty)


@pytest.mark.parametrize("name", [k for k, m in MODELS.items() if isinstance(m, PROCESSES)])
@pytest.mark.long
def test_latent_paths_drive_the_failures(name):
    model, grid = MODELS[name], np.array([0, 0.3, 0.4, 1.5])
    processes, weights = processes_and_weights(model)
    factors, failures = model.latent_paths(grid, 100_000, rng=1)
    assert (factors[:, 1:] >= factors[:, :-1]).all()
    for process, path in zip(processes, np.moveaxis(factors, 2, 0), strict=True):
        assert_mean(np.exp(-0.7 * path), np.exp(-process(grid, 0.7)))
    # Off the grid too, the times have the model's law.
    x = np.random.default_rng(2).uniform(0, 1.5, (6, model.dim)) ** 2 / 1.5
    assert_events((failures[:, None] > x).all(axis=2), model.sf(x))
    # Given the paths, names survive independently with the probability exp(-Λ).
    chances = np.exp(-np.minimum(factors, 1e300) @ weights.T)
    surprises = (failures[:, None] > grid[:, None]) - chances
    for weight in (1, chances, chances[:, -1:], np.roll(surprises, 1, axis=2) * (model.dim > 1)):
        assert_mean(surprises * weight, 0)


def test_paths_that_cannot_be_drawn():
    with pytest.raises(mc.NoExactMethodError, match="density"):
        mc.LevyFrailty(bf.FromLevyDensity(lambda u: np.exp(-u)), 2).latent_paths([1], 5)
    with pytest.raises(ValueError, match="too many"):
        MODEL.latent_paths([1000], 5)
    with pytest.raises(ValueError, match="increasing"):
        MODEL.latent_paths([2, 1], 5)
    assert MODEL.latent_paths([1, 2], 0).factors.shape == (0, 2, 2)


@pytest.mark.parametrize("exponent", [0.2, 1.0, 7.0])
def test_a_tail_beyond_the_largest_double(exponent):
    # With the scale s, a jump kills both with the chance 2 s² / (1 + s) / (1 + 2 s).
    def density(log_scale):
        scale = mp.exp(log_scale)
        return 0.001 * 2 * scale**2 / (1 + scale) / (1 + 2 * scale) ** 1.001

    exact = mp.quad(density, [-30, -5, 0, 5, 30, 300, 3000, 40_000])
    model = mc.AdditiveFrailty([bf.Sato(0.001 * bf.Gamma(1.0), exponent)], [1, 1])
    assert_allclose(model.tie_probability(), float(exact), rtol=1e-10)
    for call in (
        lambda: model.copula().cdf([0.9999] * 2),
        lambda: model.copula().sample(99, rng=1),
    ):
        with pytest.raises(ValueError, match="largest double"):
            call()
