import functools
import itertools
import math
import pickle

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import sparse, stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import reference
from mocopula.frailty._factors._kernel import Run
from mocopula.reference._bernstein import evaluate

from laws import assert_counts, assert_events, assert_relative, assert_uniform, box_by_differences
from models import DRAWN, MIXED, WEIGHTS

Factor = mc.FactorLevyFrailty
FUNCTIONS = {
    "gamma": bf.Gamma(0.5),
    "stable": bf.Stable(0.7),
    "tempered": bf.TemperedStable(0.3, 5.0).rescaled(2.0),
    "exponential": bf.Exponential(3.0),
    "poisson": bf.Poisson(0.3) + bf.Killing(0.02),
    "pareto": bf.Pareto(0.8, 0.05),
    "lognormal": bf.CompoundPoisson(stats.lognorm(1.0)),
    "lattice": bf.CompoundPoisson(stats.poisson(1.0)).rescaled(0.01),
    "levy-density": bf.FromLevyDensity(lambda u: u**-1.5 * (u < 1)),
    "stieltjes-density": bf.FromStieltjesDensity(lambda u: u**-0.999),
    "composition": (bf.Gamma(1.0) + bf.Drift(0.2)).compose(bf.Drift(0.1) + bf.InverseGaussian(1)),
}


def log_survival(psis, weights, x):
    """The published form, by the differences of each function."""
    total, order = mp.zero, sorted(range(len(x)), key=lambda name: -x[name])
    for psi, column in zip(psis, np.transpose(weights), strict=True):
        sums = itertools.accumulate((mp.mpf(column[name]) for name in order), initial=mp.zero)
        total += mp.fdot(np.diff([evaluate(psi, each) for each in sums]), [x[i] for i in order])
    return -total


@pytest.mark.parametrize("psis", [[MIXED, bf.Exponential(2.0)], DRAWN], ids=["closed", "composed"])
@pytest.mark.parametrize("scale", [1e-30, 1.0])
def test_survival_and_boxes_against_the_definition(psis, scale):
    model = Factor(psis, WEIGHTS)
    lower, upper = scale * np.array([[0, 0.2, 0.5, 0.1], [0.4, 1, 0.7, 3]])
    exact = box_by_differences(lambda x: log_survival(psis, WEIGHTS, x), lower, upper)
    assert_allclose(model.probability(lower, upper), exact, rtol=1e-11)
    for law in (model, model.to_shock_model()):
        assert_allclose(law.logsf(upper), float(log_survival(psis, WEIGHTS, upper)), rtol=1e-12)


@pytest.mark.parametrize("case", FUNCTIONS)
@pytest.mark.long
def test_unlike_weights_are_sampled_exactly(case):
    weights = np.random.default_rng(0).permutation(
        np.geomspace(0.02 if case != "composition" else 0.5, 5, 40)
    )
    model = Factor([FUNCTIONS[case]], weights)
    draws = model.sample(100_000, rng=1)
    rates = model.psis[0](weights)
    assert_uniform(np.exp(-model.psis[0](weights.sum()) * draws.min(axis=1)))
    for level in (0.02, 0.7, 5):
        assert_events(draws > level / rates, np.full(40, np.exp(-level)))
    x = np.random.default_rng(1).random((5, 40)) / model.psis[0](weights.sum())
    assert_events((draws[:, None] > x).all(axis=2), model.sf(x))
    for names in (np.argsort(weights)[[0, 1, -1]], np.argsort(weights)[-3:]):
        tied = np.ptp(draws[:, names], axis=1) == 0
        assert_events(tied, model.tie_probability(names, method="exact"))
        part = model.marginal(names)
        assert_counts(
            (draws[:, names] <= 1 / rates.mean()).sum(1), part.count_pmf(1 / rates.mean())
        )


def test_weights_over_many_orders_of_magnitude():
    weights = np.geomspace(1e-30, 1e30, 13)
    draws = Factor([bf.Gamma(1.0)], weights).sample(50_000, rng=2)
    assert_events(draws > 1 / np.log1p(weights), np.full(13, np.exp(-1)))


def test_many_sectors_with_their_own_factors():
    groups = [(bf.Gamma(1 + sector / 10), 4) for sector in range(30)]
    model = Factor.hierarchical(0.3 * bf.Poisson(0.2), groups)
    draws = model.sample(60_000, rng=3)
    for time in (0.05, 2.0):
        assert_counts((draws <= time).sum(axis=1), model.count_pmf(time))
    assert_events(draws[:, -1] == draws[:, -2], model.tie_probability([118, 119]))


def counts_of_two_groups(rate, first, second, time):
    """The alternating sum, from the rate of the first failure among so many of each group."""
    dim = first + second
    with mp.workdps(400):
        moments = [mp.zero] * (dim + 1)
        for a, b in itertools.product(range(first + 1), range(second + 1)):
            moments[a + b] += (
                math.comb(first, a) * math.comb(second, b) * mp.exp(-time * rate(a, b))
            )
        return [
            float(
                mp.fsum((-1) ** (j - k) * math.comb(j, k) * moments[j] for j in range(k, dim + 1))
            )
            for k in range(dim, -1, -1)
        ]


@pytest.mark.parametrize("time", [1e-6, 0.3, 15.0])
def test_hierarchical_counts_against_the_alternating_sum(time):
    psis = 0.2 * MIXED, bf.Stable(0.6), bf.Gamma(2.0) + bf.Drift(0.3)
    value = functools.cache(lambda factor, names: evaluate(psis[factor], mp.mpf(names)))
    exact = counts_of_two_groups(
        lambda a, b: value(0, a + b) + value(1, a) + value(2, b), 25, 35, time
    )
    model = Factor.hierarchical(psis[0], [(psis[1], 25), (psis[2], 35)])
    assert_relative(model.count_pmf(time), exact, 1e-11, 1e-250)
    assert_allclose(model.cdf(np.full(60, time)), exact[-1], rtol=1e-11)


def test_three_levels_and_unlike_own_rates():
    weights = np.zeros((7, 4))
    weights[:, 0], weights[:5, 1], weights[1:3, 2], weights[:, 3] = 1, 2, 0.5, np.arange(7)
    model = Factor([bf.Gamma(1), bf.Poisson(1), bf.Stable(0.5), bf.Drift(0.1)], weights)
    assert model._nesting is not None
    assert_relative(model.count_pmf(0.7), model.to_shock_model().count_pmf(0.7), 1e-12)


@pytest.mark.parametrize(
    "psi",
    [
        bf.Gamma(2.0) + bf.Drift(0.1) + bf.Killing(0.01),
        bf.InverseGaussian(3.0).rescaled(0.5),
        0.3 * bf.Stable(0.02),
        bf.Stable(0.6),
        bf.Stable(0.995),
        bf.Poisson(0.2),
        1e6 * bf.Poisson(1e-6),
        bf.Exponential(4.0),
        1e5 * bf.Exponential(1e5),
    ],
    ids=repr,
)
def test_one_factor_with_unlike_weights_against_the_alternating_sum(psi):
    model = Factor([psi], np.repeat([0.5, 3.0], [25, 15]))
    for time in (1e-4, 0.3, 8.0):
        exact = counts_of_two_groups(
            lambda a, b: evaluate(psi, mp.mpf(a) / 2 + 3 * b), 25, 15, time
        )
        assert_allclose(model.count_pmf(time), exact, rtol=1e-9, atol=1e-27)


def test_equal_weights_are_the_levy_frailty():
    model, twin = Factor([MIXED], np.full(200, 3.0)), mc.LevyFrailty(MIXED.rescaled(3.0), 200)
    assert_relative(model.count_pmf(0.1), reference.count_pmf(twin, 0.1), 1e-11)
    x = np.repeat([0.1, 0.5], 100)
    assert_allclose([model.cdf(x), model.tie_probability()], [twin.cdf(x), twin.tie_probability()])


def test_large_models_answer_narrow_boxes_and_refuse_the_rest():
    model = Factor([bf.Gamma(1.0) + bf.Pareto(0.5, 1.0)], np.linspace(0.5, 2, 125))
    lower, upper = np.full((2, 125), [[0.1], [np.inf]])
    lower[3], upper[3] = 0, 0.1
    exact = model.sf(lower) - model.sf(np.full(125, 0.1))
    assert_allclose(model.probability(lower, upper), exact, rtol=1e-12)
    for call in (lambda: model.cdf(np.ones(125)), lambda: model.count_pmf(1), model.to_shock_model):
        with pytest.raises(mc.NoExactMethodError, match="monte_carlo"):
            call()


@pytest.mark.parametrize("psi", [bf.Gamma(1.0), bf.Poisson(1.0), MIXED, bf.Killing(1)], ids=repr)
def test_equal_rates_keep_the_functions_own_tau(psi):
    model = Factor.from_hazard_rates(psi, [0.01] * 125)
    assert_allclose(model.kendall_tau(), mc.LevyFrailty(psi, 2).kendall_tau(), rtol=1e-13)
    assert_allclose(model.margins[7].hazard(1), 0.01)


def test_unlike_rates_keep_ties_where_new_margins_lose_them():
    rates = [0.001, 0.01, 0.05, 0.0]
    model = Factor.from_hazard_rates(bf.Gamma(1.0), rates, reference_rate=0.01)
    assert_allclose([margin.hazard(1) for margin in model.margins], rates, rtol=1e-13)
    assert model.weights[1, 0] == 1
    assert model.tie_probability([0, 2]) > 0.005
    moved = mc.LevyFrailty(bf.Gamma(1.0), 3).with_margins(rates[:3])
    assert moved.tie_probability([0, 2], rng=1) == 0


@pytest.mark.parametrize(
    ("call", "error", "named"),
    [
        (
            lambda: Factor.from_hazard_rates(bf.Poisson(1), [1, 1, 9]),
            ValueError,
            r"rates\[2\] is 9",
        ),
        (lambda: Factor.from_hazard_rates(MIXED, [1e-4, 1]), ValueError, r"rates\[0\].*between"),
        (lambda: Factor([MIXED], [[1], [-1]]), ValueError, r"weights\[1, 0\]"),
        (lambda: Factor([MIXED], [[1, 1]]), ValueError, "column for each"),
        (lambda: Factor([], np.ones((2, 0))), ValueError, "at least one"),
        (lambda: Factor([np.sqrt], [[1]]), TypeError, r"psis\[0\]"),
        (lambda: Factor.hierarchical(MIXED, [(MIXED, 0)]), ValueError, "size"),
        (lambda: Factor.hierarchical(MIXED, [MIXED]), TypeError, "pairs"),
    ],
)
def test_bad_arguments(call, error, named):
    with pytest.raises(error, match=named):
        call()


def test_weights_are_copied_and_stay_sparse():
    weights = sparse.eye_array(10_000, format="csc")
    model = Factor([bf.Drift(1.0)] * 10_000, weights)
    weights.data[:] = 9
    assert len(pickle.dumps(model)) < 1e6
    assert model.margins[5].hazard(0) == 1


@pytest.mark.parametrize("case", ["gamma", "stable", "exponential", "poisson", "pareto"])
@pytest.mark.parametrize("dim", [30, 400])
def test_short_and_long_lines_of_weights(case, dim):
    weights = np.geomspace(0.3, 3, dim)
    model, names = Factor([FUNCTIONS[case]], weights), [0, dim // 2, dim - 1]
    draws, part = model.sample(40_000, rng=1)[:, names], model.marginal(names)
    for time in np.array([0.1, 1, 4]) / model.psis[0](1.0):
        assert_counts((draws <= time).sum(axis=1), part.count_pmf(time))
        assert_events(draws <= time, -np.expm1(-time * model.psis[0](weights[names])))
    assert_events(np.ptp(draws, axis=1) == 0, part.tie_probability(method="exact"))
    wide, narrow = np.full((2, 200, dim), np.inf)
    for out, may_widen in (wide, True), (narrow, False):
        Run(model._layers[0].plan[1], np.random.default_rng(1), may_widen).lower_to_failures(out)
    assert (wide == narrow).all()
