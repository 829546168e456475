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
