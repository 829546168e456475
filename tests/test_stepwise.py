import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import stepwise

from laws import assert_counts, assert_events, assert_frequencies
from models import GAMMA, MIXED, MODELS

FREUND = mc.LoopingDefault.freund(0.045, 0.135)
BOUNDS = [[10, 10], [10, 5]]


def marshall_olkin(rate):
    return mc.MarshallOlkin.from_dense(np.array([1, 1, 2]) * rate / 3)


@pytest.mark.parametrize(
    ("model", "step", "one_shot", "iterated"),
    [
        (marshall_olkin(0.1), 5, [0.263597, 0.311403], [0.263597, 0.311403]),
        (marshall_olkin(0.045), 1, [0.548812, 0.591555], [0.548812, 0.591555]),
        (FREUND, 1, [0.406570, 0.488487], [0.406570, 0.504246]),
    ],
)
def test_known_iteration_biases(model, step, one_shot, iterated):
    assert_allclose(model.sf(BOUNDS), one_shot, atol=5e-7)
    assert_allclose(stepwise.iterated_sf(model, BOUNDS, step), iterated, atol=5e-7)
    bias = stepwise.iteration_bias(model, BOUNDS, step)
    assert_allclose(bias, np.subtract(iterated, one_shot), atol=1e-6)
    grid = np.arange(step, 11, step)
    for draw, expected in [
        (stepwise.survival_paths, one_shot),
        (stepwise.naive_survival_paths, iterated),
    ]:
        paths = draw(model, grid, 300_000, rng=1)
        assert_events(paths[:, -1, :1] & paths[:, [-1, 5 // step - 1], 1], expected)


@pytest.mark.parametrize(
    ("copula", "rate", "step", "one_shot", "iterated"),
    [
        (mc.GumbelCopula(2), 0.1, 5, [0.243117, 0.326922], [0.243117, 0.299061]),
        (mc.GaussianCopula(0.5**0.5), 0.1, 5, [0.250166, 0.329084], [0.236444, 0.294929]),
        (mc.GumbelCopula(2), 0.045, 1, [0.529196, 0.604644], [0.529196, 0.580888]),
        (mc.ClaytonCopula(2), 0.045, 1, [0.505127, 0.574683], [0.421969, 0.518709]),
        (
            mc.from_kendall_tau("frank", 0.5, 2),
            0.045,
            1,
            [0.529904, 0.596496],
            [0.438765, 0.528932],
        ),
        (mc.GaussianCopula(0.5**0.5), 0.045, 1, [0.520540, 0.595606], [0.478771, 0.552519]),
        (mc.StudentTCopula(0.5**0.5, 3), 0.045, 1, [0.521877, 0.595646], [0.505327, 0.567636]),
    ],
)
def test_known_biases_of_copulas(copula, rate, step, one_shot, iterated):
    model = copula.survival_copula().with_margins(rate)
    assert_allclose(model.sf(BOUNDS), one_shot, atol=5e-7)
    assert_allclose(stepwise.iterated_sf(model, BOUNDS, step), iterated, atol=5e-7)


# Sloot's tables, for the correlations 0.25, 0.5 and 0.75: one shot, then 1,000 steps.
@pytest.mark.parametrize(
    ("horizon", "rates", "one_shot", "iterated"),
    [
        (5, [0.01, 0.01], [0.9084, 0.9142, 0.9238], [0.9049, 0.9057, 0.9103]),
        (5, [0.01, 0.045], [0.7679, 0.7785, 0.7908], [0.7598, 0.7614, 0.7698]),
        (5, [0.045, 0.045], [0.6592, 0.6851, 0.7187], [0.6382, 0.6421, 0.6605]),
        (30, [0.01, 0.01], [0.5765, 0.6084, 0.6483], [0.5496, 0.5545, 0.5766]),
        (30, [0.01, 0.045], [0.2169, 0.2389, 0.2553], [0.1929, 0.1974, 0.2142]),
        (30, [0.045, 0.045], [0.0949, 0.1268, 0.1667], [0.0682, 0.0728, 0.0899]),
    ],
)
def test_published_gaussian_biases(horizon, rates, one_shot, iterated):
    models = [mc.GaussianCopula(rho).with_margins(rates) for rho in (0.25, 0.5, 0.75)]
    x = [horizon, horizon]
    assert_allclose([model.sf(x) for model in models], one_shot, atol=5e-5)
    assert_allclose(
        [stepwise.iterated_sf(m, x, horizon / 1000) for m in models], iterated, atol=5e-5
    )


def test_iteration_is_exact_for_marshall_olkin_at_any_bounds():
    x = np.array([[0.3, 0.25, 1.77, 0], [-1, 0.05, 0.1, 0.1], [np.inf, 0, 0, 0]])
    for step in (0.1, 1e-9, 7.0):
        assert_allclose(stepwise.iterated_sf(GAMMA, x, step), GAMMA.sf(x), rtol=1e-12)


def test_fine_steps_reach_the_extreme_value_limit():
    # The flipped law has no lower tail dependence, so its limit is independence.
    model = GAMMA.marginal([0, 1]).survival_copula().with_margins(0.1)
    assert model.sf([10, 5]) > 0.25
    assert_allclose(stepwise.iterated_sf(model, [10, 5], 1e-8), np.exp(-1.5), rtol=1e-3)


@pytest.mark.parametrize("name", ["markov", "looping"])
def test_a_step_from_every_state_follows_the_transition_matrix(name):
    model, bits = MODELS[name], 1 << np.arange(3)
    alive = np.broadcast_to((np.arange(8)[:, None, None] & bits) == 0, (8, 100_000, 3))
    after = stepwise.advance(model, alive, 0.8, rng=2)
    counts = [np.bincount(~rows @ bits, minlength=8) for rows in after]
    assert_frequencies(counts, 100_000, model.transition_matrix(0.8))


@pytest.mark.parametrize(
    "model",
    [
        mc.LevyFrailty(0.02 * MIXED, 125),
        mc.FactorLevyFrailty.hierarchical(0.01 * MIXED, [(0.02 * bf.Gamma(1.0), 25)] * 5),
    ],
    ids=["exchangeable", "hierarchical"],
)
def test_monthly_steps_of_a_large_model(model):
    rng, alive = np.random.default_rng(3), np.ones((60_000, 125), dtype=bool)
    alive[:, ::5] = False
    for _ in range(24):
        alive = stepwise.advance(model, alive, 1 / 12, rng=rng)
    assert not alive[:, ::5].any()
    assert_counts(
        100 - alive.sum(axis=1),
        model.marginal(np.arange(125).reshape(-1, 5)[:, 1:].ravel()).count_pmf(2),
    )


@pytest.mark.parametrize("dt", [0.25, 1.0])
def test_one_short_or_long_step_of_like_names(dt):
    model = mc.LevyFrailty(MIXED.normalized(), 4)
    alive = stepwise.advance(model, np.ones((10**6, 4), dtype=bool), dt, rng=4)
    assert_counts(4 - alive.sum(axis=1), model.count_pmf(dt))


def test_the_state_is_left_alone_and_keeps_its_shape():
    alive = np.array([True, False, True, True])
    assert not stepwise.advance(GAMMA, alive, 1e6).any()
    assert_array_equal(stepwise.advance(GAMMA, alive.astype(int), 0), [True, False, True, True])
    for name in ("levy-gamma", "marshall-olkin", "factor", "looping-alike"):
        assert stepwise.advance(MODELS[name], np.ones((0, 4), bool), 1).shape == (0, 4)


def test_one_seed_gives_the_same_failures_on_every_grid():
    model = GAMMA.with_margins([1, 2, 3, 4])
    fine = stepwise.survival_paths(model, [0, 0.1, 0.5, 1], 1000, rng=4)
    assert_array_equal(fine[:, 2:3], stepwise.survival_paths(model, [0.5], 1000, rng=4))
    assert fine[:, 0].all()


def test_one_clock_for_all_names_stays_markov():
    model = GAMMA.with_margins(stats.weibull_min(2))
    alive = stepwise.advance(model, np.ones((200_000, 4), bool), 0.5, start=1.0, rng=5)
    assert_events(alive.all(axis=1), model.sf([1.5] * 4) / model.sf([1.0] * 4))


@pytest.mark.parametrize(
    ("call", "error", "named"),
    [
        (lambda: stepwise.advance(MODELS["joint"], [True] * 4, 1), ValueError, "Markov.*bias"),
        (lambda: stepwise.advance(FREUND.marginal([0]), [True], 1), ValueError, "survival_paths"),
        (lambda: stepwise.advance(GAMMA.copula(), [True] * 4, 1), ValueError, "bare copula"),
        (lambda: stepwise.advance(GAMMA, [True] * 3, 1), ValueError, "alive must have shape"),
        (lambda: stepwise.advance(GAMMA, [0.5] * 4, 1), TypeError, "booleans"),
        (lambda: stepwise.advance(GAMMA, [True] * 4, -1), ValueError, "dt"),
        (lambda: stepwise.survival_paths(GAMMA, [2, 1], 1), ValueError, "increasing"),
        (lambda: stepwise.survival_paths(GAMMA, [1], 10**15), ValueError, "memory"),
        (lambda: stepwise.iterated_sf(GAMMA, [1] * 4, 0), ValueError, "step"),
    ],
)
def test_bad_arguments(call, error, named):
    with pytest.raises(error, match=named):
        call()
