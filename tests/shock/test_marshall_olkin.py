import pickle

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy.linalg import expm

import mocopula as mc

from laws import assert_events, assert_uniform, box_by_differences
from models import SHOCKS

MODEL = mc.MarshallOlkin(SHOCKS)


def test_closed_forms_of_a_pair():
    # Names 0 and 1 have the own rates 0.15 and 0.45, and share 0.15.
    first, second = 0.15 / 0.3, 0.15 / 0.6
    product, total = first * second, first + second
    assert MODEL.marginal([1, 0]).shocks == pytest.approx({(1,): 0.15, (0,): 0.45, (0, 1): 0.15})
    assert_allclose(MODEL.kendall_tau(), product / (total - product))
    assert_allclose(MODEL.spearman_rho(), 3 * product / (2 * total - product))
    assert_allclose(MODEL.tail_dependence(), [second, 0])
    assert_allclose([MODEL.tie_probability([1, 2, 3]), MODEL.tie_probability()], [0.25 / 0.95, 0])


@pytest.mark.parametrize(
    ("rates", "tau", "upper"), [([0, 1, 1], 0.5, 0), ([0, 0, 1], 1, 1), ([1, 2, 0], 0, 0)]
)
def test_pairs_with_rates_of_zero(rates, tau, upper):
    model = mc.MarshallOlkin.from_dense(rates)
    assert (model.kendall_tau(), model.tail_dependence().upper) == (tau, upper)
    for method in model._methods:
        draws = model.sample(100_000, rng=1, method=method)
        assert_events(draws[:, 0] == draws[:, 1], tau)


def test_dense_rates_go_by_bits():
    assert mc.MarshallOlkin.from_dense([1, 2, 0, 4, 5, 0, 7]).shocks == {
        (0,): 1, (1,): 2, (2,): 4, (0, 2): 5, (0, 1, 2): 7,
    }  # fmt: skip


def test_keys_in_any_form_and_order():
    model = mc.MarshallOlkin({0: 1, (1, 0): 2, frozenset([0, 1]): 3, range(2, 3): np.int64(4)})
    assert repr(model) == "MarshallOlkin(shocks={(0,): 1.0, (0, 1): 5.0, (2,): 4.0}, dim=3)"


def test_the_generator_gives_the_law_of_the_failed_set():
    failed = np.arange(16)[:, None] >> np.arange(4) & 1
    boxes = MODEL.probability(np.where(failed, 0, 1.5), np.where(failed, 1.5, np.inf))
    assert_allclose(expm(1.5 * MODEL.generator().toarray())[0], boxes, atol=1e-15)


@pytest.mark.parametrize("scale", [1e-40, 1.0, 100.0])
def test_tiny_boxes_keep_their_digits(scale):
    def log_survival(x):
        return -mp.fsum(rate * max(x[i] for i in shock) for shock, rate in SHOCKS.items())

    for lower in (np.zeros(4), scale * np.array([0.3, 0, 0.5, 0.9])):
        upper = scale * np.array([1.0, 0.7, 2.0, 1.1])
        exact = box_by_differences(log_survival, lower, upper)
        assert_allclose(MODEL.probability(lower, upper), exact, rtol=1e-12)


@pytest.fixture(scope="module")
def large():
    rng = np.random.default_rng(1)
    shocks = {(name,): 0.5 for name in range(10_000)}
    shocks |= {tuple(rng.choice(10_000, 5, replace=False)): rng.random() for _ in range(40_000)}
    return mc.MarshallOlkin(shocks)


@pytest.mark.parametrize("method", ["auto", "arnold", "mdsm"])
def test_ten_thousand_names_with_fifty_thousand_shocks(large, method):
    draws = large.sample(100, rng=2, method=method)
    rates = np.array([margin.hazard(0) for margin in large.margins])
    assert_uniform(np.exp(-draws[:, :500] * rates[:500]).ravel())
    assert_uniform(np.exp(-draws.min(axis=1) * sum(large.shocks.values())))


def test_a_large_model_answers_what_it_can(large):
    lower, upper = np.full((2, 10_000), [[1e-4], [np.inf]])
    upper[7] = 0.1
    difference = large.sf(lower) - large.sf(np.where(upper < np.inf, upper, lower))
    assert_allclose(large.probability(lower, upper), difference, rtol=1e-10)
    assert pickle.loads(pickle.dumps(large)).shocks == large.shocks
    assert len(repr(large)) < 200
    for call in (lambda: large.cdf(np.ones(10_000)), lambda: large.count_pmf(1), large.generator):
        with pytest.raises(mc.NoExactMethodError, match=r"monte_carlo|mdsm"):
            call()


@pytest.mark.parametrize(
    ("shocks", "dim", "error", "named"),
    [
        ({(0,): 1, (2,): 1}, None, ValueError, "name 1,"),
        ({(0,): 1, (1,): 0}, None, ValueError, "name 1,"),
        ({(0,): 1}, 2, ValueError, "name 1,"),
        ({}, None, ValueError, "name 0,"),
        ({(0, 2): 1}, 2, ValueError, "from 0 to 1"),
        ({(0, 0): 1}, None, ValueError, "distinct"),
        ({(-1,): 1}, None, ValueError, "from 0"),
        ({(): 1}, None, ValueError, "empty"),
        ({(0,): -1}, None, ValueError, r"shocks\[\(0,\)\]"),
        ({(0,): np.nan}, None, ValueError, "nan"),
        ({"a": 1}, None, TypeError, "integer"),
        ([1, 2, 3], None, TypeError, "map"),
    ],
)
def test_bad_shocks(shocks, dim, error, named):
    with pytest.raises(error, match=named):
        mc.MarshallOlkin(shocks, dim)


def test_bad_dense_rates():
    with pytest.raises(ValueError, match="got 4"):
        mc.MarshallOlkin.from_dense(np.ones(4))
