"""Iterated differences, and the Lévy and Stieltjes densities."""

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf

from laws import assert_relative

FORMULAS = [
    (bf.Gamma(2.0), lambda x: mp.log1p(x / 2)),
    (bf.Stable(0.25).rescaled(3.0) + bf.Drift(0.5), lambda x: (3 * x) ** 0.25 + x / 2),
    (bf.Exponential(4.0) + bf.Killing(0.5), lambda x: x / (x + 4) + (x > 0) / 2),
    (bf.Poisson(0.5).rescaled(2.0), lambda x: -mp.expm1(-x)),
    (bf.FromLevyDensity(lambda u: np.exp(-u) / u), mp.log1p),
    (
        bf.Stable(0.5).compose(bf.Gamma(2.0) + bf.Killing(0.125)),
        lambda x: mp.sqrt(mp.log1p(x / 2) + (x > 0) / 8),
    ),
]


@pytest.mark.parametrize(("psi", "formula"), FORMULAS)
def test_differences_keep_their_digits_at_any_order(psi, formula):
    orders, points = [1, 1, 2, 40, 100, 300], [0, 0.3, 100, 0, 25, 0.5]
    with mp.workdps(300):
        exact = [
            -mp.fsum((-1) ** j * mp.binomial(k, j) * formula(mp.mpf(x) + j) for j in range(k + 1))
            for k, x in zip(orders, points, strict=True)
        ]
    assert_relative(psi.difference(orders, points), exact, 1e-12)


@pytest.mark.parametrize("order", [0, 1.5, 1e7, np.inf])
def test_an_order_is_a_positive_integer(order):
    with pytest.raises(ValueError, match="order"):
        bf.Gamma(1).difference(order, 1)


COMPLETE = [
    bf.Gamma(2.0).rescaled(0.3),
    2 * bf.Stable(0.4) + bf.InverseGaussian(1.5).rescaled(2.0),
    bf.TemperedStable(0.7, 0.5),
    bf.FromStieltjesDensity(lambda x: 1 / (1 + x) ** 2),
]


@pytest.mark.parametrize(
    "psi",
    [
        *COMPLETE[:3],
        bf.Exponential(3.0),
        bf.Pareto(1.5, 0.2).rescaled(2.0),
        bf.CompoundPoisson(stats.gamma(2.0)),
    ],
)
def test_the_levy_density_gives_the_function_back(psi):
    assert_relative(bf.FromLevyDensity(psi.levy_density)([0.1, 7.0]), psi([0.1, 7.0]), 1e-10)


@pytest.mark.parametrize("psi", COMPLETE)
def test_the_stieltjes_density_gives_the_function_and_its_levy_density(psi):
    again = bf.FromStieltjesDensity(psi.stieltjes_density)
    assert_relative(again([0.1, 7.0]), psi([0.1, 7.0]), 1e-10)
    assert_relative(again.levy_density([0.01, 2.0]), psi.levy_density([0.01, 2.0]), 1e-9)


def test_densities_that_do_not_exist_are_refused():
    for psi in bf.Poisson(1), bf.CompoundPoisson(stats.geom(0.5)), FORMULAS[-1][0]:
        with pytest.raises(mc.NoExactMethodError, match="Lévy density"):
            psi.levy_density(1)
    with pytest.raises(mc.NoExactMethodError, match="Stieltjes"):
        bf.Exponential(1).stieltjes_density(1)
    assert (bf.Drift(1) + bf.Killing(1)).levy_density([1, 2]).tolist() == [0, 0]


def test_the_stable_function_of_index_one_is_the_drift():
    psi = bf.Stable(1)
    assert psi([0, 2.5, np.inf]).tolist() == [0, 2.5, np.inf]
    assert psi.shock_size_rates(3).tolist() == [3, 0, 0]
    assert psi.sample_increments(0.5, 2).tolist() == [0.5, 0.5]
    for model in mc.SharedFrailty(psi, [1, 2]), mc.AdditiveFrailty(bf.Sato(psi, 1), [1, 2]):
        assert model.logsf([1, 1]) == pytest.approx(-3, rel=1e-14)
        assert model.sample(20_000, rng=1).mean(axis=0) == pytest.approx([1, 0.5], rel=0.03)
