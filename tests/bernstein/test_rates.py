import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import stats

from mocopula import bernstein as bf
from mocopula import reference

from laws import assert_relative
from models import MIXED

BY_RATE = (bf.Poisson, bf.Exponential, bf.Gamma, bf.InverseGaussian)
BUILT_IN = [
    *(family(rate) for family in BY_RATE for rate in (1e-4, 1.0, 1e4)),
    *(bf.Stable(alpha) for alpha in (0.001, 0.5, 0.999)),
    bf.TemperedStable(0.001, 1e4),
    bf.TemperedStable(0.999, 1e-4),
    bf.Pareto(0.001, 1e-4),
    bf.Pareto(2.5, 1e-3),
    bf.Gamma(1e4).rescaled(1e-4),
    MIXED,
]


@pytest.mark.parametrize("psi", BUILT_IN, ids=repr)
@pytest.mark.slow
def test_twelve_digits_up_to_a_thousand_names(psi):
    for dim in (1, 2, 40, 1000):
        assert_relative(psi.shock_size_rates(dim), reference.shock_size_rates(psi, dim), 1e-12)


def stable_rate(alpha, dim, size):
    # The Stieltjes integral, in mpmath. Its ends converge well enough for sizes in between.
    def integrand(log_rate):
        rate = mp.exp(log_rate)
        return rate ** (1 + mp.mpf(alpha)) * mp.beta(size + 1, dim - size + rate)

    factor = mp.binomial(dim, size) * mp.sinpi(alpha) / mp.pi
    return mp.quad(lambda s: factor * integrand(s), range(-45, 65, 3))


@pytest.mark.parametrize("alpha", [0.001, 0.999])
@pytest.mark.slow
@pytest.mark.long
def test_eleven_digits_at_ten_thousand_names_for_stable(alpha):
    dim, sizes = 10_000, np.array([2, 300, 9_999])
    rates = bf.Stable(alpha).shock_size_rates(dim)
    with mp.workdps(50):
        assert_relative(rates[sizes - 1], [stable_rate(alpha, dim, int(k)) for k in sizes], 1e-11)
        assert_relative(rates[0], dim * (mp.mpf(dim) ** alpha - mp.mpf(dim - 1) ** alpha), 1e-11)
    # The mean size gives psi(1), which checks the largest shock too.
    assert_allclose(rates @ np.arange(1, dim + 1) / dim, 1, rtol=1e-12)


@pytest.mark.parametrize(
    "psi", [bf.Exponential(1e-4), bf.Exponential(30.0), bf.InverseGaussian(0.5)], ids=repr
)
@pytest.mark.slow
@pytest.mark.long
def test_eleven_digits_at_ten_thousand_names(psi):
    sizes = np.array([1, 2, 77, 5000, 9999, 10_000])
    exact = reference.shock_size_rates(psi, 10_000, sizes=sizes.tolist())
    assert_relative(psi.shock_size_rates(10_000)[sizes - 1], exact, 1e-11)


rates = st.floats(-4, 4).map(lambda exponent: 10**exponent)
indices = st.floats(0.001, 0.999)
leaves = st.one_of(
    *(st.builds(family, rates) for family in (*BY_RATE, bf.Drift, bf.Killing)),
    st.builds(bf.Stable, indices),
    st.builds(bf.TemperedStable, indices, rates),
    st.builds(bf.Pareto, indices, rates),
)


@given(leaves, leaves, rates, rates, st.integers(1, 60))
def test_sums_and_rescalings(one, other, weight, scale, dim):
    psi = weight * one + other.rescaled(scale)
    assert_relative(psi.shock_size_rates(dim), reference.shock_size_rates(psi, dim), 1e-12)


@given(leaves, leaves, st.integers(1, 25))
def test_any_composition(outer, inner, dim):
    psi = outer.compose(inner)
    assert_relative(psi.shock_size_rates(dim), reference.shock_size_rates(psi, dim), 1e-9)


@pytest.mark.parametrize(
    "psi",
    [
        bf.Stable(0.999).compose(bf.Gamma(1e4)),
        bf.Poisson(1.0).compose(bf.Gamma(2.0) + bf.Drift(1.0)),
        bf.Exponential(2.0).compose(bf.InverseGaussian(1.0).compose(bf.Poisson(0.01))).rescaled(3),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_compositions_at_a_thousand_names(psi):
    assert_relative(psi.shock_size_rates(1000), reference.shock_size_rates(psi, 1000), 1e-9)


class OwnFamily(bf.BernsteinFunction):
    def _value(self, x):
        return x / (x + 2)

    def _log_levy_density(self, jump):
        return np.log(2) - 2 * jump


OWN = {
    "levy": (bf.FromLevyDensity(lambda u: np.exp(-u) / u), bf.Gamma(1.0)),
    "scalar-only": (bf.FromLevyDensity(lambda u: math.exp(-u)), bf.Exponential(1.0)),
    "overflowing": (
        bf.FromLevyDensity(lambda u: u**5 * np.exp(-u) / 120),
        lambda x: 1 - (1 + x) ** -6,
    ),
    "heavy": (
        bf.FromLevyDensity(lambda u: 0.001 / math.gamma(0.999) * u**-1.001),
        bf.Stable(0.001),
    ),
    "stieltjes-step": (bf.FromStieltjesDensity(lambda u: (u > 2) / u), bf.Gamma(2.0)),
    "subclass": (OwnFamily(), bf.Exponential(2.0)),
    "pole-at-zero": (bf.CompoundPoisson(stats.gamma(0.5)), lambda x: 1 - 1 / mp.sqrt(1 + x)),
    "pole-inside": (
        bf.CompoundPoisson(stats.gamma(0.5, loc=1)),
        lambda x: 1 - mp.exp(-x) / mp.sqrt(1 + x),
    ),
    "narrow": (
        bf.CompoundPoisson(stats.gamma(10_000, scale=2**-13)),
        lambda x: 1 - (1 + x / 2**13) ** -10_000,
    ),
    "new-style": (bf.CompoundPoisson(stats.Uniform(a=0, b=1)), lambda x: 1 + mp.expm1(-x) / x),
    "discrete": (bf.CompoundPoisson(stats.poisson(2)), lambda x: -mp.expm1(2 * mp.expm1(-x))),
    "long-lattice": (
        bf.CompoundPoisson(stats.geom(2**-13)),
        lambda x: 1 - 1 / (1 + 2**13 * mp.expm1(x)),
    ),
    "listed": (
        bf.CompoundPoisson(stats.rv_discrete(values=([0.25, 1.5], [0.5, 0.5]))),
        0.5 * (bf.Poisson(0.25) + bf.Poisson(1.5)),
    ),
}


@pytest.mark.parametrize("case", OWN)
@pytest.mark.slow
@pytest.mark.long
def test_users_densities(case):
    psi, exact = OWN[case]
    assert_relative(psi.shock_size_rates(1000), reference.shock_size_rates(exact, 1000), 1e-9)


def test_a_subclass_that_contradicts_itself_is_caught():
    class Wrong(OwnFamily):
        def _value(self, x):
            return x / (x + 3)

    with pytest.raises(ValueError, match="disagrees"):
        Wrong().shock_size_rates(5)
