"""The oracles, against closed forms that they do not use."""

import math
from fractions import Fraction

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import reference
from mocopula.reference._bernstein import evaluate

from models import MODELS


def test_rates_of_exponential_jumps_are_beta_functions():
    dim = 200
    exact = [Fraction(3 * math.comb(dim, k), (dim + 3) * math.comb(dim + 2, k)) for k in range(201)]
    assert reference.shock_size_rates(bf.Exponential(3), dim).tolist() == [*map(float, exact[1:])]
    assert reference.shock_size_rates(bf.Exponential(3), dim, sizes=[90]) == float(exact[90])


def test_independent_names_are_binomial():
    found = reference.count_pmf(mc.ExchangeableMarshallOlkin(np.eye(80)[0] * 80), 0.1)
    assert_allclose(found, stats.binom(80, -np.expm1(-0.1)).pmf(np.arange(81)), rtol=1e-12)


def test_a_small_generator():
    found = reference.generator(mc.LevyFrailty(bf.Drift(1) + bf.Killing(0.5), 2))
    assert found.tolist() == [[-2.5, 2, 0.5], [0, -1.5, 1.5], [0, 0, 0]]


def test_pareto_is_its_integral():
    with mp.workdps(30):
        exact = mp.quad(lambda u: -mp.expm1(-3 * u) * 2.5 * (0.5 / u) ** 2.5 / u, [0.5, 5, mp.inf])
        assert abs(evaluate(bf.Pareto(2.5, 0.5), mp.mpf(3)) - exact) < 1e-25


def test_the_stability_check_sees_a_fault():
    class Faulty(mc.LevyFrailty):
        def generator(self):
            generator = super().generator()
            generator[0, 2] *= 1.001
            return generator

    found = reference.check_stability(Faulty(bf.Drift(1) + bf.Killing(2), 2))
    assert_allclose(found, [1e-3, 5e-4, 2.5e-4 / 1.0005])


def test_a_density_needs_its_function_in_mpmath():
    model = mc.LevyFrailty(bf.FromLevyDensity(lambda u: np.exp(-u)), 30)
    assert max(reference.check_stability(model, psi=lambda x: x / (1 + x))) < 1e-12
    with pytest.raises(TypeError, match="mpmath"):
        reference.check_stability(model)
    with pytest.raises(TypeError, match="float"):
        reference.shock_size_rates(math.sqrt, 30)


@pytest.mark.parametrize(
    ("model", "lower", "upper"),
    [
        *(
            (MODELS[name], 0.01, 0.02)
            for name in ["marshall-olkin", "levy-mixed", "factor", "additive", "markov"]
        ),
        *(
            (MODELS[name], 0.99, 0.999)
            for name in ["gumbel", "frank", "extendible", "dirichlet", "risk-factors"]
        ),
        (mc.FactorShock([1, 2], [[0.1, 0.5], [0.9, 0]], 0.1, 3), [0, 1], [1e-9, 2]),
        (mc.ClaytonCopula(-0.3), 1 - 1e-9, 1),
        (mc.GaussianCopula(-0.6), 0, [1e-20, 1e-9]),
        (mc.StudentTCopula(-0.9, 50), 0, [1e-30, 1.3e-30]),
    ],
)
@pytest.mark.slow
def test_boxes(model, lower, upper):
    assert model.probability(lower, upper) == pytest.approx(
        reference.probability(model, lower, upper), rel=1e-11, abs=0
    )


@pytest.mark.slow
def test_a_t_box_far_out_agrees_with_its_mirror_image():
    model, u = mc.StudentTCopula(0.5, 1), 2.0**-28
    across = reference.probability(model, [0, 1 - u], [1 - u, 1])
    assert across == pytest.approx(u - model.cdf([u, u]), rel=1e-12, abs=0)
