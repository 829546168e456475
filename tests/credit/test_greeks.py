import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mocopula as mc
from mocopula import credit, datasets
from mocopula.credit import CreditLinkedNote, NthToDefault, Portfolio, RankedClaim, Tranche

from deals import CURVE, TEN, TEN_MODEL, all_ranks, assert_within_errors, values
from models import GAMMA, MATRIX, CommonShock

CONTRACTS = [
    NthToDefault(2, 1.3, 0.05),
    CreditLinkedNote([0.4, 1.1], [4, 5], 100),
    RankedClaim(3, 1.3, np.cos, otherwise=0.3),
    Tranche(0.1, 0.7, 1.0, 0.02),
]
RATES = np.array([[0.1, 0.13], [0.3, 0.35], [0.04, 0.06]])
LOADINGS = np.array([0.8, -0.5, 0.6])
TWO_FACTORS = np.array([[0.6, 0.3], [-0.2, 0.5], [0.4, -0.4]])
UNLIKE = {"notional": [1, 2, 3], "recovery": [0.1, 0.7, 0.45]}
CASES = {
    "loadings": (mc.GaussianCopula.from_loadings, LOADINGS, {}),
    "unlike": (mc.GaussianCopula.from_loadings, LOADINGS, UNLIKE),
    "two-factors": (mc.GaussianCopula.from_loadings, TWO_FACTORS, {}),
    "correlation": (lambda value: mc.GaussianCopula(value, 3), 0.3, UNLIKE),
    "clayton": (lambda value: mc.ClaytonCopula(value, 3), 1.5, UNLIKE),
    "flipped": (lambda value: mc.from_kendall_tau("survival-clayton", value, 3), 0.3, {}),
    "levy": (lambda value: mc.from_kendall_tau("gamma", value, 3), 0.4, {}),
    "semilinear": (lambda value: mc.from_kendall_tau("semilinear", value, 3), 0.6, {}),
    "subclass": (lambda _: CommonShock([0.2, 0.5, 1.0], 0.4), None, {}),
}


def book_of(rates=RATES, **amounts):
    return Portfolio([mc.PiecewiseHazard([0.7, 2], own) for own in rates], **amounts)


def slope(function, step=2e-4):
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (
        12 * step
    )


def slope_from_below(function, step=1e-3):
    weights = np.array([137, -300, 300, -200, 75, -12]) / 60
    return weights @ [function(k * step) for k in range(6)] / step


def assert_close(found, exact):
    assert_allclose(found, exact, rtol=1e-7, atol=1e-10)
    assert all(each.error <= 1e-6 * max(abs(each), 0.01) for each in found)


def test_known_values():
    greeks = credit.greeks(all_ranks(10), TEN, TEN_MODEL, 0.03)
    assert_allclose(greeks[4].maturity, 0.00156648724883, rtol=1e-10)
    assert_allclose(greeks[2].hazard[4], 0.12197916529684, rtol=1e-10)
    assert greeks[0].dependence.shape == greeks[0].hazard.shape == (10,)
    assert greeks[0].price == credit.price(all_ranks(10), TEN, TEN_MODEL, 0.03)[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.long
def test_against_repricing(name):
    build, parameter, amounts = CASES[name]
    model, book = build(parameter), book_of(**amounts)
    greeks = credit.greeks(CONTRACTS, book, model, CURVE, method="exact")

    def value(contracts=CONTRACTS, book=book, model=model, curve=CURVE):
        return values(credit.price(contracts, book, model, curve, method="exact"))

    # One direction in which every input moves stands for all of them.
    rng = np.random.default_rng(1)
    nodes, by_rate = rng.uniform(0.5, 1, RATES.shape), rng.uniform(0.5, 1, 3)
    by_parameter = rng.uniform(0.5, 1, np.shape(parameter))

    def moved(size):
        curve = credit.DiscountCurve(CURVE.times, CURVE.zero_rates + size * by_rate)
        other = model if parameter is None else build(parameter + size * by_parameter)
        return value(book=book_of(RATES + size * nodes, **amounts), model=other, curve=curve)

    found = [
        np.sum(each.hazard_by_node * nodes)
        + each.rate_by_node @ by_rate
        + (0 if parameter is None else np.sum(each.dependence * by_parameter))
        for each in greeks
    ]
    assert_allclose(found, slope(moved), rtol=1e-7)
    for each in greeks:
        assert_close(each.hazard, np.sum(each.hazard_by_node, axis=1))
        assert_close([each.rate], [each.rate_by_node.sum()])
        assert (each.dependence is None) == (parameter is None)
    if name in ("unlike", "levy"):
        exact = slope_from_below(lambda years: value([c._shortened(years) for c in CONTRACTS]))
        assert_close([each.maturity for each in greeks], exact)


def test_the_correlations_of_a_matrix():
    swap, book = NthToDefault(2, 1), Portfolio(RATES[:, 0])
    found = credit.greeks(swap, book, mc.GaussianCopula(MATRIX)).dependence
    shift = np.array([[0, 1, -2], [1, 0, 0.5], [-2, 0.5, 0]])
    exact = slope(lambda x: credit.price(swap, book, mc.GaussianCopula(MATRIX + x * shift)).value)
    assert_allclose(np.sum(found * shift) / 2, exact, rtol=1e-7)


def test_the_loadings_of_a_t_copula():
    tranche, book = Tranche(0.2, 0.4, 0.25), Portfolio(RATES[:, 0])
    found = credit.greeks(tranche, book, mc.StudentTCopula.from_loadings(LOADINGS, 4))

    def value(x):
        model = mc.StudentTCopula.from_loadings(LOADINGS + np.array([x, 0, 0]), 4)
        return credit.price(tranche, Portfolio(RATES[:, 0] + [0, x, 0]), model).value

    assert_allclose(found.dependence[0] + found.hazard[1], slope(value), rtol=1e-7)


def test_the_end_of_a_range_is_one_sided():
    swap, book = NthToDefault(2, 1), Portfolio(RATES[:, 0])
    found = credit.greeks(swap, book, mc.GaussianCopula(0.0, 3)).dependence
    exact = -slope_from_below(lambda x: credit.price(swap, book, mc.GaussianCopula(x, 3)).value)
    assert_close([found], [exact])


@pytest.mark.slow
def test_small_sensitivities_keep_their_digits_among_a_hundred_names():
    book, model = datasets.basket_100()
    rates, swaps = np.array([each.rate for each in book.hazard]), all_ranks(100)[9:50:20]
    shift = rates * np.random.default_rng(2).uniform(0.5, 1, 100)
    found = [each.hazard @ shift for each in credit.greeks(swaps, book, model, 0.03)]

    def value(x):
        return values(credit.price(swaps, Portfolio(rates + x * shift, recovery=0), model, 0.03))

    assert_allclose(found, slope(value), rtol=1e-7)


@pytest.mark.parametrize("notional", [1, [1, 2, 2, 1]])
def test_like_names_that_can_tie_share_their_joint_shift(notional):
    tranche = Tranche(0.1, 0.3, 1, 0.02)
    found = credit.greeks(tranche, Portfolio(0.1, notional, size=4), GAMMA).hazard
    exact = slope(
        lambda x: credit.price(tranche, Portfolio(0.1 + x, notional, size=4), GAMMA).value
    )
    assert_allclose([found.sum(), found[0], found[1]], [exact, found[3], found[2]], rtol=1e-7)


def test_a_name_without_risk_has_a_sensitivity():
    greeks = credit.greeks(NthToDefault(1, 2), Portfolio([0, 0.1]), mc.IndependenceCopula(2))
    assert_allclose(greeks.hazard, 0.6 * 2 * np.exp(-0.2), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method"),
    [("unlike", "monte-carlo"), ("clayton", "sobol"), ("levy", "importance")],
)
@pytest.mark.long
def test_simulated_sensitivities(name, method):
    build, parameter, amounts = CASES[name]
    book = replace_first(book_of(**amounts), mc.GompertzHazard(0.1, 0.3))
    arguments = CONTRACTS, book, build(parameter), CURVE
    pairs = credit.greeks(*arguments, method=method, n=40_000, rng=3), credit.greeks(*arguments)

    def flat(greeks):
        arrays = greeks.hazard, greeks.rate_by_node, *greeks.hazard_by_node
        dependence = greeks.dependence if np.ndim(parameter) else [greeks.dependence]
        return [greeks.rate, greeks.maturity, *dependence, *(x for array in arrays for x in array)]

    for found, exact in zip(*pairs, strict=True):
        assert_within_errors(flat(found), flat(exact))
        assert found.hazard[0].simulated
    # Independent runs would leave an error of the size of the sensitivity itself.
    assert pairs[0][0].hazard[1].error < 0.1 * abs(pairs[1][0].hazard[1])


def replace_first(book, margin):
    return Portfolio([margin, *book.hazard[1:]], book.notional, book.recovery)


@pytest.mark.parametrize("family", ["gaussian", "survival-gaussian", "gamma", "survival-frank"])
def test_a_pickle_remembers_tau(family):
    model = mc.from_kendall_tau(family, 0.3, 2)
    assert pickle.loads(pickle.dumps(model.with_margins(1.0)))._parameter.value == 0.3
    assert replace(mc.from_kendall_tau("frank", 0.3, 2), theta=2.0)._parameter.value == 2


def test_arrays_of_estimates():
    array = pickle.loads(pickle.dumps(mc.EstimateArray([[1, 2], [3, 4]], [0.1, 0.2], True)))
    assert (array[1, 1].error, array[1][0].error, array[:, 1][0].simulated) == (0.2, 0.1, True)
    assert type(array + 1) is np.ndarray
    assert type(array.sum()) is np.float64
    assert type(array.T[0, 0]) is np.float64


@pytest.mark.slow
@pytest.mark.parametrize(
    ("contract", "hazard", "family", "tau", "name"),
    [
        (NthToDefault(1, 5, 0.01), [0.02, 0.0205, 0.021], "gamma", 0.5, "hazard"),
        (NthToDefault(1, 5, 0.01), [0.02, 0.02, 0.03], "gamma", 0.5, "hazard"),
        (CreditLinkedNote([1, 1.31], 5, 100), [0.01] * 3, "gaussian", 0.5, "maturity"),
        (
            NthToDefault(1, 5.05),
            [mc.PiecewiseHazard([5, 9], [0.01, 0.05])] * 3,
            "frank",
            0.5,
            "maturity",
        ),
        (NthToDefault(10, 1), [0.02] * 10, "clayton", 0.05, "dependence"),
    ],
)
def test_simulated_shifts_stop_short_of_kinks_and_bends(contract, hazard, family, tau, name):
    deal = contract, Portfolio(hazard), mc.from_kendall_tau(family, tau, len(hazard)), CURVE
    found = getattr(credit.greeks(*deal, method="importance", n=30_000, rng=1), name)
    exact = getattr(credit.greeks(*deal), name)
    assert_within_errors(*(each if np.ndim(each) else [each] for each in (found, exact)))


def test_limits_that_have_not_settled_say_so():
    swap = NthToDefault(1, 5)
    slow = credit.greeks(swap, Portfolio([0, 0.02, 0.03]), mc.GaussianCopula(0.3, 3)).hazard[0]
    assert slow.error > slow  # the limit is 0
    steep = credit.greeks(swap, Portfolio(0.02, size=3), mc.GaussianCopula(1, 3)).dependence
    assert steep.error == np.inf
