import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr

from mocopula._numerics import _random

from laws import assert_counts, assert_frequencies


def test_the_build_is_the_one_asked_for():
    assert _random.BOUNDS_CHECKED is (os.environ.get("MOCOPULA_BOUNDS_CHECK", "0") not in ("", "0"))


@pytest.mark.parametrize("seed", [0, 1, 2**70])
def test_raw_stream_is_numpys_sfc64(seed):
    source = np.random.SFC64(seed)
    words = _random.raw_words(source.state["state"]["state"].tolist(), 10_000)
    assert_array_equal(words, source.random_raw(10_000))


def test_bounded_integers_are_unbiased():
    # Without rejection, this bound would give multiples of 3 half of the time.
    drawn = _random.bounded_integers(np.random.default_rng(1), 3 << 30, 200_000)
    assert_counts(drawn % 3, np.full(3, 1 / 3))
    assert_counts(drawn >> 30, np.full(3, 1 / 3))


def test_ziggurat_in_body_and_tail():
    drawn = np.empty((4000, 5000))
    _random.fill_exponential(2.0, drawn, np.random.default_rng(1))
    assert drawn.min() > 0
    edges = np.concatenate([[0], np.geomspace(1e-5, 0.1, 30), np.arange(0.2, 15, 0.1), [np.inf]])
    counts, _ = np.histogram(2 * drawn, edges)
    assert_frequencies(counts, drawn.size, -np.diff(np.exp(-edges)))
    assert_frequencies(drawn.size - np.cumsum(counts), drawn.size, np.exp(-edges[1:]))


@given(st.lists(st.just(0.0) | st.floats(1e-30, 1e3), min_size=1, max_size=70).filter(any))
def test_alias_table_holds_the_weights(weights):
    table = _random.alias_table(np.array(weights))
    mask = np.uint64(len(table) - 1)
    kept = (table & ~mask) / 2.0**64
    held = (kept + np.bincount((table & mask).astype(int), 1 - kept, len(table))) / len(table)
    expected = np.pad(weights, (0, len(table) - len(weights))) / sum(weights)
    assert_allclose(held, expected, rtol=0, atol=1e-14)
    assert not held[expected == 0].any()


def test_exponentials_have_the_same_bits_in_both_widths_and_independent_lanes():
    wide, narrow = np.empty((2, 1001, 1023))
    _random.fill_exponential(1.0, wide, np.random.default_rng(1))
    _random.fill_exponential(1.0, narrow, np.random.default_rng(1), may_widen=False)
    assert_array_equal(wide, narrow)
    quarters = (4 * np.exp(-wide.ravel())).astype(int)
    for lag in 1, 2, 3, 4, 1024:
        pairs = quarters[: len(quarters) // (2 * lag) * 2 * lag].reshape(-1, 2, lag)
        assert_counts((4 * pairs[:, 0] + pairs[:, 1]).ravel(), np.full(16, 1 / 16))


def test_normal_ziggurat_in_body_and_tails():
    drawn = np.ones((4000, 5000))
    _random.add_normal(np.full(5000, 2.0), np.full(4000, 0.5), drawn, np.random.default_rng(1))
    edges = np.concatenate([[-np.inf], np.linspace(-5, 5, 201), [np.inf]])
    counts, _ = np.histogram(drawn - 0.5, edges)
    assert_frequencies(counts, drawn.size, np.diff(ndtr(edges)))
    assert_frequencies(np.cumsum(counts), drawn.size, ndtr(edges[1:]))
