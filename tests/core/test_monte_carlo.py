import pickle
import signal
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import cloudpickle
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula.core._chunks import Chunk

from models import GAMMA, first_failure


def test_mean_and_error_are_those_of_the_whole_sample():
    values = 1e8 + GAMMA.sample(300_000, rng=1)
    found = mc.monte_carlo(GAMMA, lambda x: 1e8 + x, 300_000, rng=1)
    assert_allclose(np.array(found) - 1e8, (values - 1e8).mean(axis=0), rtol=1e-5)
    errors = (values - 1e8).std(axis=0, ddof=1) / np.sqrt(len(values))
    assert_allclose([estimate.error for estimate in found], errors, rtol=1e-6)


def test_one_result_for_any_executor():
    def run(**how):
        estimate = mc.monte_carlo(GAMMA, first_failure, 300_000, rng=1, **how)
        return float(estimate), estimate.error

    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert run() == run(workers=-1) == run(executor=threads) == run(executor=pool)
        with pytest.raises(TypeError, match="cloudpickle"):
            mc.monte_carlo(GAMMA, lambda x: x, 10, executor=pool)


def test_memory_is_bounded():
    tracemalloc.start()
    mc.monte_carlo(mc.LevyFrailty(bf.Gamma(1), 100), first_failure, 200_000, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_progress(capsys):
    mc.monte_carlo(GAMMA, first_failure, 1000, progress=True)
    assert "draws" in capsys.readouterr().err


def test_any_generator_serves():
    legacy = np.random.Generator(np.random.RandomState(1)._bit_generator)
    assert GAMMA.sample(3, rng=legacy).shape == (3, 4)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_stops_a_long_kernel(workers):
    # Left alone, each chunk of this would run for many minutes.
    model = mc.LevyFrailty(bf.Exponential(1e6), 2)
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        model.sample(1_000_000, method="lfm", workers=workers)


def test_a_lambda_travels_with_cloudpickle_only():
    model = mc.LevyFrailty(bf.FromLevyDensity(lambda u: np.exp(-u)), 3)
    with pytest.raises((pickle.PicklingError, AttributeError), match="cloudpickle"):
        pickle.dumps(model)
    twin = pickle.loads(cloudpickle.dumps(model))
    assert_array_equal(twin.sample(5, rng=1), model.sample(5, rng=1))


def test_estimates_are_floats():
    estimate = pickle.loads(pickle.dumps(mc.Estimate(1.5, 0.25, True)))
    assert (estimate + 1, estimate.error, estimate.simulated) == (2.5, 0.25, True)
    assert f"{estimate} {estimate:.2f}" == "1.5 1.50"


@pytest.mark.parametrize(
    ("statistic", "error", "named"),
    [
        (np.mean, ValueError, "must map shape"),
        (lambda x: x[:, 0] * np.nan, ValueError, "finite"),
        (lambda x: None, TypeError, "real numbers"),
        (3, TypeError, "callable"),
    ],
)
def test_bad_statistics(statistic, error, named):
    with pytest.raises(error, match=named):
        mc.monte_carlo(GAMMA, statistic, 200_000, workers=2)


def test_a_chunks_generator_can_spawn_and_travel():
    rng = Chunk(0, 1, b"root").rng()
    twin, other = pickle.loads(pickle.dumps(rng)), Chunk(1, 2, b"root").rng()
    draws = [each.random() for each in (rng, other, *rng.spawn(2), *rng.spawn(1))]
    assert (len(set(draws)), twin.random()) == (5, draws[0])


def test_an_event_that_no_scenario_had_gets_the_error_of_one_hit():
    model = mc.MarshallOlkin({0: 1, 1: 1, (0, 1): 1e-9})
    with pytest.warns(RuntimeWarning, match="none of the 1,000 scenarios") as caught:
        found = [
            mc.monte_carlo(model, lambda x: x[:, 0] == x[:, 1], 1000, rng=1),
            model.tie_probability(method="monte-carlo", n=1000, rng=1),
        ]
    assert [(float(each), each.error) for each in found] == [(0, 1e-3)] * 2
    assert [each.filename for each in caught] == [__file__] * 2


def test_a_statistic_without_a_variance_warns():
    model = mc.IndependenceCopula(1).with_margins(stats.lomax(1.2))
    with pytest.warns(RuntimeWarning, match="may be infinite"):
        mc.monte_carlo(model, lambda x: x[:, 0], 100_000, rng=1)
