import pickle

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula.reference._bernstein import evaluate

from laws import assert_mean, assert_uniform
from models import MIXED

FUNCTIONS = [
    bf.Drift(0.3),
    bf.Killing(0.3),
    bf.Poisson(0.7),
    bf.Exponential(2.0),
    bf.Pareto(0.6, 0.1),
    bf.Pareto(3.0, 0.5),
    bf.Stable(0.05),
    bf.Stable(0.95),
    bf.TemperedStable(0.3, 2.0),
    bf.TemperedStable(0.01, 5.0),
    bf.TemperedStable(0.99, 3.0),
    bf.Gamma(0.5),
    bf.InverseGaussian(0.0),
    bf.InverseGaussian(3.0),
    MIXED,
    (bf.Gamma(1.0) + bf.Killing(0.1)).compose(2 * bf.TemperedStable(0.6, 4.0)),
]


@pytest.mark.parametrize("psi", FUNCTIONS, ids=repr)
def test_values(psi):
    x = [0.0, 1e-30, 1e-8, 0.5, 1.0, 125.0, 1e12]
    with mp.workdps(100):
        assert_allclose(psi(x), [float(evaluate(psi, mp.mpf(each))) for each in x], rtol=1e-13)
    assert isinstance(psi(1), float)
    assert psi(np.inf) >= psi(1e12) * (1 - 1e-14)


@pytest.mark.parametrize("psi", FUNCTIONS, ids=repr)
def test_repr_and_pickle_rebuild_it(psi):
    assert eval(repr(psi), vars(bf).copy()) == psi == pickle.loads(pickle.dumps(psi))


SCIPY_JUMPS = [
    bf.CompoundPoisson(stats.poisson(0.1, loc=0.5)),
    bf.CompoundPoisson(stats.zipf(3)),
    bf.CompoundPoisson(stats.abs(stats.Normal())),
    bf.CompoundPoisson(stats.lognorm(1.0)),
    bf.CompoundPoisson(stats.Uniform(a=0.5, b=1.0)),
    bf.CompoundPoisson(stats.rv_discrete(values=([0.25, 1.5], [0.5, 0.5]))),
]


@pytest.mark.parametrize("psi", FUNCTIONS + SCIPY_JUMPS)
@pytest.mark.parametrize("dt", [0.05, 1.0, 2.5])
@pytest.mark.slow
@pytest.mark.long
def test_increments_have_the_laplace_transform(psi, dt):
    x = np.array([0.03, 0.3, 1.5])
    increments = psi.sample_increments(dt, 300_000, rng=1)
    assert_mean(np.exp(-increments[:, None] * x), np.exp(-dt * psi(x)))


@pytest.mark.parametrize("dt", [0.1, 1.5, 40.0, 1e6])
def test_inverse_gaussian_increments_have_its_law(dt):
    increments = bf.InverseGaussian(2.0).sample_increments(dt, 200_000, rng=2)
    assert_uniform(stats.invgauss(1 / (2 * dt), scale=dt**2).cdf(increments))


@pytest.mark.parametrize(("alpha", "dt"), [(0.001, 1e4), (0.2, 100), (0.9, 50), (0.9, 1e12)])
def test_heavy_tempering_gives_the_cumulants(alpha, dt):
    increments = bf.TemperedStable(alpha, 1.0).sample_increments(dt, 300_000, rng=3)
    variance = dt * alpha * (1 - alpha)
    standard = (increments - dt * alpha) / np.sqrt(variance)
    assert_mean(standard[:, None] ** [1, 2, 3], [0, 1, (2 - alpha) / np.sqrt(variance)])


def test_edges_of_increments():
    assert MIXED.sample_increments(0, 3).tolist() == [0, 0, 0]
    assert MIXED.sample_increments(1, 0).shape == (0,)
    assert not np.isnan(bf.Stable(0.001).sample_increments(1, 10_000, rng=1)).any()
    with pytest.raises(mc.NoExactMethodError, match="density"):
        bf.FromLevyDensity(lambda u: np.exp(-u)).sample_increments(1, 1)


def test_normalising():
    psi = bf.Exponential(3.0)
    assert_allclose(psi.normalized()([1, 2]), [1, 1.6])
    assert_allclose(psi.normalized("drift")([1, 2]), [1, 0.4 + 1.5])
    assert_allclose(psi.normalized("killing")([1, 2]), [1, 0.4 + 0.75])


def test_numpy_factors_and_the_built_in_sum():
    assert sum([np.float64(2) * bf.Drift(1), bf.Killing(1) * 3])(2) == 7


@pytest.mark.parametrize(
    ("call", "error", "named"),
    [
        (lambda: bf.Stable(1.01), ValueError, "alpha"),
        (lambda: bf.Gamma(0), ValueError, "rate"),
        (lambda: bf.Gamma(np.nan), ValueError, "rate"),
        (lambda: bf.Poisson("1"), TypeError, "jump"),
        (lambda: bf.Drift(-1), ValueError, "rate"),
        (lambda: bf.Gamma(1)(-1), ValueError, "x must"),
        (lambda: -2 * bf.Gamma(1), ValueError, "factor"),
        (lambda: bf.Gamma(1) + 1, TypeError, "unsupported"),
        (lambda: bf.Gamma(1).rescaled(0), ValueError, "factor"),
        (lambda: bf.Gamma(1).compose(np.sqrt), TypeError, "inner"),
        (lambda: bf.Drift(2).normalized("drift"), ValueError, "<= 1"),
        (lambda: bf.Drift(0).normalized(), ValueError, "zero"),
        (lambda: bf.Gamma(1).shock_size_rates(0), ValueError, "dim"),
        (lambda: bf.CompoundPoisson(stats.norm()), ValueError, "negative"),
        (lambda: bf.CompoundPoisson(2.0), TypeError, "SciPy"),
        (lambda: bf.FromLevyDensity(lambda u: u**-2.0), ValueError, "diverges"),
        (lambda: bf.FromLevyDensity(lambda u: 1 / u), ValueError, "diverges"),
        (lambda: bf.FromLevyDensity(lambda u: 1 / (np.exp(u) - 1)), ValueError, "expm1"),
        (lambda: bf.FromLevyDensity(np.sin), ValueError, "negative"),
        (lambda: bf.FromStieltjesDensity(lambda u: np.sqrt(u - 1)), ValueError, "nan"),
    ],
)
def test_bad_arguments(call, error, named):
    with pytest.raises(error, match=named):
        call()
