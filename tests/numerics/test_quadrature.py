import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from mocopula._numerics.quadrature import QuadratureError, graded_edges, integrate, integrate_line


def test_a_tiny_entry_is_refined_beside_a_large_one():
    def integrand(x):
        return np.column_stack([np.ones_like(x), 1e-200 * np.exp(-1e4 * (x - 0.3) ** 2)])

    result = integrate(integrand, np.array([0.0, 1.0]), 2)
    assert_allclose(result, [1, 1e-202 * np.sqrt(np.pi)], rtol=1e-13)


@given(st.floats(0.001, 0.9999))
def test_a_step_is_found_anywhere(step):
    result = integrate(lambda x: (x[:, None] < step) * 1.0, np.array([0.0, 1.0]), 1)
    assert_allclose(result, step, rtol=1e-10)


def test_edges_may_all_but_coincide():
    edges = np.array([0, 1, np.nextafter(1, 2), 2])
    assert_allclose(integrate(lambda x: x[:, None], edges, 1), 2, rtol=1e-14)


def test_slow_tails_are_summed():
    powers = np.array([1e-3, 0.5, 0.999])

    def integrand(s):
        return np.exp(s[:, None] * powers) / (1 + np.exp(s[:, None]))

    result = integrate_line(integrand, graded_edges(-3, 3), 3)
    assert_allclose(result, np.pi / np.sin(np.pi * powers), rtol=1e-12)


@pytest.mark.parametrize(
    ("integrand", "reason"), [(np.ones_like, "diverges"), (lambda s: 1 / (1 + s**2), "power")]
)
def test_other_tails_are_refused(integrand, reason):
    with pytest.raises(QuadratureError, match=reason):
        integrate_line(lambda s: integrand(s)[:, None], graded_edges(-3, 3), 1)
