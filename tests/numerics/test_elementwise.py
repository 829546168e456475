import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mocopula._numerics import _elementwise

SIZES = np.exp(np.random.default_rng(1).uniform(-700, 700, 50_001))
EXPONENTS = np.concatenate(
    [np.linspace(-708, 709, 50_001), SIZES[SIZES < 1], np.linspace(-2, 2, 999)]
)
POSITIVE = np.concatenate([SIZES, np.linspace(1e-9, 3, 50_001), 1 + SIZES[SIZES < 1]])


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_both_paths_give_numpys_values_and_the_same_bits(name):
    function, x = getattr(_elementwise, name), EXPONENTS if "exp" in name else POSITIVE
    assert_allclose(function(x), getattr(np, name)(x), rtol=1e-15)
    assert_array_equal(function(x), function(x, may_widen=False))
