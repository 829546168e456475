import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from mocopula._numerics._piecewise import apply_lines, apply_polynomials
from mocopula._numerics.lookup import LookupTable

RNG = np.random.default_rng(1)
POSITIVE = np.append(np.exp(RNG.uniform(-22, 4, 200_001)), [0, 1, 2, 2**-10, 1e300, np.inf, -1])
SIGNED = np.append(RNG.standard_t(3, 200_001), [0, -0.0, 4, -4, np.inf, -np.inf])


def noisy(x):
    return np.abs(x) * (1 + 1e-9 * np.sin(1e9 * np.minimum(x, 1e9)))


#: The function, its points, the table's range, and the largest share of those in it that it misses.
CASES = {
    "power": (lambda x: np.abs(x) ** 0.37, POSITIVE, (1e-8, 20), 0.003),
    "levels off": (lambda x: -np.expm1(-3 * x), POSITIVE, (1e-8, 20), 0.05),
    "crosses zero": (lambda x: np.log(np.abs(x) / 0.7 + 1e-300), POSITIVE, (1e-8, 20), 0.01),
    "kink": (lambda x: np.maximum(x, 3 * x - 0.2), POSITIVE, (1e-8, 20), 0.005),
    "slight kink": (lambda x: x + 1e-8 * np.maximum(x - 0.3, 0), POSITIVE, (1e-8, 20), 0.005),
    "jump by an edge": (lambda x: x + 1e-6 * (x > 1.9999), POSITIVE, (1e-8, 20), 0.005),
    "noisy": (noisy, POSITIVE, (1e-8, 20), 1),
    "empty": (np.abs, POSITIVE, (1e-200, 1e-190), 1),
    "normal": (special.ndtr, SIGNED, (-5.2, 5.2, 4.0), 0.005),
    "heavy tails": (lambda x: np.arctan2(1, -x), SIGNED, (-1e7, 1e7, 4.0), 0),
}


@pytest.mark.parametrize("name", CASES)
def test_a_table_has_twelve_digits_and_seldom_asks_its_function(name):
    function, points, ends, share = CASES[name]
    asked = []

    def counted(x):
        asked.append(np.count_nonzero((x > ends[0]) & (x < ends[1])))
        return function(x)

    table, found = LookupTable(counted, *ends), points.copy()
    assert sum(asked) < 15_000
    asked.clear()
    table.apply(found)
    assert_allclose(found, function(points), rtol=3e-13)
    assert sum(asked) <= share * len(points)
    narrow, wide = points.copy(), points.copy()
    layout = table._rows, table._shift, table._dropped_bits, table._first
    assert_array_equal(apply_polynomials(*layout, narrow, False), apply_polynomials(*layout, wide))
    assert_array_equal(narrow, wide)


def test_lines_are_interpolation_in_both_widths():
    counts, columns = [1, 2, 8, 30, 100], np.array([5, 0, 2, 3, 6])
    knots = [np.append(0, np.sort(RNG.random(count - 1))) for count in counts]
    lines = np.zeros((sum(counts), 4))
    lines[:, 0], lines[:, 1:3] = np.concatenate(knots), RNG.random((len(lines), 2))
    offsets, x = np.append(0, np.cumsum(counts)), RNG.random((203, 7))
    expected = x.copy()
    for column, own, first in zip(columns, knots, offsets, strict=False):
        before, after, slopes, _ = lines[first + np.searchsorted(own[1:], x[:, column])].T
        expected[:, column] = after + (x[:, column] - before) * slopes
    for may_widen in True, False:
        apply_lines(columns, offsets, lines[:, 0].copy(), lines, found := x.copy(), may_widen)
        assert_array_equal(found, expected)
