import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import reference
from mocopula._default_sets.forward_recursion import ForwardRecursion
from mocopula._default_sets.loss_grid import count_grid
from mocopula.reference._bernstein import evaluate
from mocopula.shock._death_chain._kernel import Stretches

from laws import assert_counts, assert_events, assert_relative, box_by_differences
from models import MIXED


@pytest.mark.parametrize(
    "model",
    [
        mc.LevyFrailty(bf.Gamma(1.0), 1000),
        mc.LevyFrailty(bf.Poisson(0.5), 300),
        mc.LevyFrailty(MIXED, 125),
        mc.ExchangeableMarshallOlkin(np.arange(200) % 3 * 1.5),
    ],
    ids=["gamma", "poisson", "mixed", "bare"],
)
@pytest.mark.slow
def test_generator(model):
    assert max(reference.check_stability(model)) < 1e-12


@pytest.mark.parametrize(
    "model",
    [
        mc.LevyFrailty(bf.Drift(1.0), 1000),
        mc.LevyFrailty(bf.Stable(0.5), 1000),
        mc.LevyFrailty(bf.Poisson(0.01), 1000),
        mc.LevyFrailty(bf.Drift(1.0) + bf.Killing(1e-3), 300),
        mc.ExchangeableMarshallOlkin(np.arange(200) % 3 * 0.01),
    ],
    ids=["independent", "stable", "poisson", "armageddon", "bare"],
)
@pytest.mark.slow
@pytest.mark.long
def test_count_pmf_from_an_instant_to_eternity(model):
    times = [0, 1e-9, 0.05, 1, 400, 1e12]
    assert_relative(model.count_pmf(times), reference.count_pmf(model, times), 1e-10, 1e-250)


def exact_box(psi, lower, upper):
    def log_survival(x):
        rates = [evaluate(psi, mp.mpf(names)) for names in range(len(x) + 1)]
        return -mp.fdot(np.diff(rates), sorted(x, reverse=True))

    return box_by_differences(log_survival, lower, upper)


@pytest.mark.parametrize("psi", [MIXED, bf.Drift(1.0), bf.Poisson(1e-3)], ids=repr)
@pytest.mark.parametrize("scale", [1e-25, 1.0, 20.0])
def test_tiny_boxes_keep_their_digits(psi, scale):
    upper = scale * np.array([0.7, 1.0, 1.0, 2.5, 0.4, 3.0, 1.9])
    mixed = scale * np.array([0, 0.2, 0.2, 0.9, 0.3, 1.5, 0])
    some_survive = np.where(np.arange(7) % 3 == 1, np.inf, upper)
    model = mc.LevyFrailty(psi, 7)
    for bounds in [(0 * upper, upper), (mixed, upper), (mixed, some_survive)]:
        assert_allclose(model.probability(*bounds), exact_box(psi, *bounds), rtol=1e-11)


def test_cdf_of_many_unlike_arguments():
    x = np.linspace(0.01, 3, 300)
    found = mc.LevyFrailty(bf.Drift(1.0), 300).cdf(x)
    assert_allclose(found, np.prod(-np.expm1(-x)), rtol=1e-10)
    model = mc.LevyFrailty(bf.Gamma(0.3), 300)
    assert_events((model.sample(50_000, rng=1) <= x + 1).all(axis=1), model.cdf(x + 1))


def test_count_pmf_with_unlike_margins():
    hazards = np.geomspace(1e-3, 0.5, 75)
    found = mc.LevyFrailty(bf.Drift(1.0), 75).with_margins(hazards).count_pmf(1.0)
    expected = np.ones(1)
    for hazard in hazards:
        expected = np.convolve(expected, [np.exp(-hazard), -np.expm1(-hazard)])
    assert_relative(found, expected, 1e-11)


def test_a_few_names_of_a_huge_model():
    lower, upper = np.full((2, 10**6), [[-np.inf], [np.inf]])
    lower[5], upper[[7, 9]] = 0.5, 1.0
    expected = exact_box(bf.Gamma(1.0), [0.5, 0, 0], [np.inf, 1, 1])
    assert_allclose(mc.LevyFrailty(bf.Gamma(1.0), 10**6).probability(lower, upper), expected)


@pytest.mark.parametrize(
    "call",
    [
        lambda: mc.LevyFrailty(MIXED, 10**6).count_pmf(1),
        lambda: mc.LevyFrailty(MIXED, 3000).cdf(np.linspace(1, 2, 3000)),
        lambda: mc.LevyFrailty(MIXED, 40).probability(np.linspace(0.1, 1, 40), 2),
        lambda: mc.LevyFrailty(MIXED, 2000).with_margins(np.linspace(1, 2, 2000)).count_pmf(1),
    ],
)
def test_infeasible_calls_name_the_alternative(call):
    with pytest.raises(mc.NoExactMethodError, match="monte_carlo"):
        call()


def test_the_shock_model_is_the_same_law():
    frailty = mc.LevyFrailty(MIXED, 30)
    shocks, x = frailty.to_shock_model(), np.linspace(0, 2, 30)
    assert_allclose(shocks.logsf(x), frailty.logsf(x), rtol=1e-13)
    assert_allclose(shocks.marginal([3, 1, 2]).shock_size_rates, MIXED.shock_size_rates(3))


def test_models_are_immutable():
    rates = np.array([1.0, 2.0])
    model = mc.ExchangeableMarshallOlkin(rates)
    rates[0] = model.generator()[0, 1] = 9
    assert repr(model) == "ExchangeableMarshallOlkin(shock_size_rates=[1.0, 2.0])"
    assert model.generator().tolist() == [[-3, 1, 2], [0, -2.5, 2.5], [0, 0, 0]]
    with pytest.raises(AttributeError):
        model.shock_size_rates = rates


@pytest.mark.parametrize("rates", [[], [0, 0], [1, -1], [np.nan], [np.inf], [[1.0]]])
def test_bad_rates(rates):
    with pytest.raises(ValueError, match="shock_size_rates"):
        mc.ExchangeableMarshallOlkin(rates)


def test_a_pair_among_a_million_bare_rates():
    model = mc.ExchangeableMarshallOlkin(bf.Exponential(2.0).shock_size_rates(10**6))
    assert_allclose(model.kendall_tau(), 1 / 3, rtol=1e-9)
    with pytest.raises(mc.NoExactMethodError, match="LevyFrailty"):
        model.sf(np.ones(10**6))


def test_other_parametrisations():
    model, family = mc.LevyFrailty(MIXED, 8).to_shock_model(), mc.ExchangeableMarshallOlkin
    assert_allclose(model.monotone_sequence(), np.diff(MIXED(np.arange(9))), rtol=1e-13)
    listed = model.to_marshall_olkin()
    assert_allclose([listed.shocks[tuple(range(k))] for k in range(1, 9)], model.subset_rates())
    for twin in (
        family.from_subset_rates(model.subset_rates()),
        family.from_monotone_sequence(model.monotone_sequence()),
    ):
        assert_allclose(twin.shock_size_rates, model.shock_size_rates, rtol=1e-10)
    armageddon = family.from_monotone_sequence([1.0] + [0.6] * 124).shock_size_rates
    assert_allclose(armageddon, [75] + [0] * 123 + [0.4])


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda m: m.from_monotone_sequence(np.diff(MIXED(np.arange(41)))), "cannot carry"),
        (lambda m: m.from_monotone_sequence([1, 0.9, 0.1]), "not d-monotone.*size 3"),
        (lambda m: m.from_subset_rates(np.ones(1100)), "cannot carry.*overflows"),
        (lambda m: m(np.ones(1100)).subset_rates(), "cannot carry.*underflows"),
    ],
)
def test_conversions_that_fail_say_why(call, reason):
    with pytest.raises(ValueError, match=reason):
        call(mc.ExchangeableMarshallOlkin)


@pytest.mark.parametrize("is_flipped", [False, True])
@pytest.mark.parametrize("dim", [2, 9, 30])
def test_compiled_counts_and_derivatives_are_the_forward_recursions(dim, is_flipped):
    model, rng = mc.LevyFrailty(MIXED, dim), np.random.default_rng(1)
    x, grid, counts = rng.choice(rng.random(dim), dim), count_grid(dim), np.arange(dim + 1.0)
    law = model._set_law(x).flipped() if is_flipped else model._set_law(x)
    pmf = model._count_pmf(x[None])[0]
    assert_allclose(pmf[:: -1 if is_flipped else 1], law.pmf(grid).value, rtol=1e-13)
    payoffs = np.column_stack([counts >= 1, counts >= dim, counts.clip(1, 4), 0 * counts, counts])
    general = ForwardRecursion.derivatives(law, grid, payoffs)
    assert_allclose(law.derivatives(grid, payoffs), general, rtol=1e-11, atol=1e-15)
    assert_allclose(np.abs(general[:, -1]), model.psi(1) * np.exp(-model.psi(1) * x), rtol=1e-11)
    tops = model._top_rows(np.zeros(dim), np.diff(np.sort(x), prepend=0)).copy()
    assert Stretches(tops, np.arange(dim), False).counts() == pytest.approx(pmf, rel=1e-13)


def test_every_order_of_a_row_is_equally_likely():
    # Eight names take the shuffle's steps of four, of two and of one.
    draws = mc.from_kendall_tau("stable", 0.02, 8).sample(300_000, rng=1, method="mdcm")
    draws = draws[(np.diff(np.sort(draws)) > 0).all(axis=1)]
    order = np.argsort(draws, axis=1)
    for first in range(6):
        cells = np.unique(order[:, first : first + 3] @ [64, 8, 1], return_inverse=True)[1]
        assert_counts(cells, np.full(336, 1 / 336))
