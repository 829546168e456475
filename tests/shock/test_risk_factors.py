import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose

import mocopula as mc
from mocopula import MultipleRiskFactor, risk
from mocopula._engines import correlation
from mocopula.core._margins import moments

from laws import assert_counts, assert_events, assert_relative, box_by_differences
from models import MODELS

UNLIKE = MODELS["risk-factors"]
EXPOSURE = [[1, 1, 1, 1, 1, 1, 0, 0], [1, 1, 1, 1, 0, 0, 1, 1]]
BY_COMONOTONE = {
    k: MultipleRiskFactor(122.39, 1 / 1.8, EXPOSURE, np.arange(8) < k) for k in (4, 2, 0)
}
APART = MultipleRiskFactor(122.39, 6 / 1.8, np.eye(2), False)


def log_survival(x, model=UNLIKE):
    total = 0
    for power, names, is_comonotone in zip(
        model.powers, model.exposure.T, model.comonotone, strict=True
    ):
        scaled = [mp.mpf(x[i]) / model.scales[i] for i in np.flatnonzero(names)]
        total -= power * mp.log1p((max if is_comonotone else sum)(scaled))
    return total


@pytest.mark.parametrize(
    ("lower", "upper"),
    [
        ([0, 0, 0], [1e-40, 2e-40, 9e-40]),
        ([1, 2, 3], [1 + 1e-9, np.inf, 4]),
        ([1e30] * 3, [2e30] * 3),
    ],
)
def test_boxes(lower, upper):
    exact = box_by_differences(log_survival, lower, upper)
    assert_relative(UNLIKE.probability(lower, upper), exact, 1e-12)


def test_count_law_of_many_like_names():
    model = MultipleRiskFactor(
        5, [0.1, 2, *[0.5] * 60], np.c_[np.ones((60, 2)), np.eye(60)], np.arange(62) == 0
    )
    with mp.workdps(150):
        y = mp.mpf(0.3) / 5
        alive = [
            (1 + y) ** (-mp.mpf(0.1) * (k > 0) - mp.mpf(k) / 2) / (1 + k * y) ** 2
            for k in range(61)
        ]
        exact = [mp.binomial(60, k) * (-1) ** k * np.diff(alive, k)[-1] for k in range(61)]
    assert_relative(model.count_pmf(0.3), exact, 1e-11)
    assert_counts((model.sample(100_000, rng=1) <= 0.3).sum(axis=1), model.count_pmf(0.3))
    assert_relative(model.last_default().cdf(0.3), exact[-1], 1e-11)


def test_known_values():
    found = [risk.pearson_correlation(model) for model in BY_COMONOTONE.values()]
    assert_allclose(found, [0.363636, 0.234926, 0.138327], atol=5e-7)
    assert_allclose(BY_COMONOTONE[2].margins[1].cdf(15), 0.3198, atol=5e-5)
    assert abs(risk.pearson_correlation(APART)) < 1e-14


def test_correlation_by_a_second_method():
    pair = UNLIKE.marginal([0, 2])
    exact = correlation.correlation(pair, [moments.variance(margin) for margin in pair.margins])
    assert abs(risk.pearson_correlation(UNLIKE, 0, 2) - exact) < exact.error < 1e-8
    arnold = MultipleRiskFactor([1, 9], 2.001, [[1], [1]], False)
    assert_allclose(risk.pearson_correlation(arnold), 1 / 2.001, rtol=1e-12)


@pytest.mark.parametrize("level", [0, 0.5, 0.99])
@pytest.mark.long
def test_stronger_dependence_delays_the_first_default_and_hastens_the_last(level):
    models = [*BY_COMONOTONE.values(), APART]
    assert (
        np.diff([risk.conditional_tail_expectation(m, level, "first") for m in models]) < 0
    ).all()
    assert (
        np.diff([risk.conditional_tail_expectation(m, level, "last") for m in models]) > 0
    ).all()


def test_first_and_last_default():
    def last_survival(t):
        return 1 - sum(
            (-1) ** sum(s) * mp.exp(log_survival(np.multiply(s, t))) for s in np.ndindex(2, 2, 2)
        )

    first, last = UNLIKE.first_default(), UNLIKE.last_default()
    for t in (1e-4, 0.7, 1e5):
        with mp.workdps(60):
            assert_relative(first.sf(t), mp.exp(log_survival([t] * 3)), 1e-13)
            exact = last_survival(mp.mpf(t))
            assert_relative([last.sf(t), last.cdf(t)], [exact, 1 - exact], 1e-12)
            assert_relative(last.hazard(t), -mp.diff(last_survival, t) / exact, 1e-9)
    assert_allclose(last.cdf(last.ppf([1e-9, 0.5])), [1e-9, 0.5], rtol=1e-12)


def test_simultaneous_defaults_and_the_singular_part():
    draws = UNLIKE.sample(400_000, rng=1)
    scaled = draws / UNLIKE.scales
    tied = np.isclose(scaled[:, 0], scaled[:, 2], rtol=1e-15, atol=0)
    together = tied & (draws[:, 0] == draws[:, 1])
    chances = [UNLIKE.simultaneous_default_probability(names) for names in ([0, 2], None)]
    assert_events(np.column_stack([tied, together]), chances)
    assert UNLIKE.tie_probability([0, 2]) == 0
    x = np.array([[0, 0], [0.3, 0.2], [0.1, 2]])
    beyond = (draws[:, None, [0, 2]] > x).all(axis=2)
    singular, continuous = UNLIKE.split_sf(x, 0, 2)
    assert_events(beyond & tied[:, None], singular)
    assert_events(beyond & ~tied[:, None], continuous)
    exact = mp.quad(
        lambda y: 0.7 / (1 + y) * mp.exp(log_survival([2 * y, 0, 5 * y])), [0.4, 9, mp.inf]
    )
    assert_relative(singular[2], exact, 1e-12)


def test_moments_that_do_not_exist():
    model = MultipleRiskFactor(1, [0.3, 0.6, 0.7], [[1, 1, 0], [1, 0, 1]], False)
    assert [risk.conditional_tail_expectation(model, 0.5, of) for of in (0, 1, "last")] == [
        np.inf
    ] * 3
    exact = mp.quad(lambda z: mp.exp(z + log_survival([mp.expm1(z)] * 2, model)), [0, 5, 30, 100])
    assert_relative(risk.conditional_tail_expectation(model, 0, "first"), exact, 1e-10)
    with pytest.raises(ValueError, match="variance inf"):
        risk.pearson_correlation(MultipleRiskFactor(1, 2, np.eye(2), True))
    with pytest.raises(ValueError, match="no finite mean"):
        risk.solvency_bonus(model, 1)


def test_a_name_without_factors_never_fails():
    model = MultipleRiskFactor(1, 2, [[1], [0]], True)
    assert (model.sample(5, rng=1)[:, 1] == np.inf).all()
    assert model.last_default().ppf(0.5) == np.inf
    assert isinstance(model, mc.ShockModel)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ((1, 1, [1, 0], True), "exposure must have shape"),
        ((1, 1, [[0.5]], True), "0 or 1"),
        (([1, 2, 3], 1, EXPOSURE, True), "scales must"),
        ((1, 0, EXPOSURE, True), "powers must be positive"),
        ((1, 1, EXPOSURE, [1, 0]), "comonotone must"),
    ],
)
def test_bad_arguments(arguments, named):
    with pytest.raises(ValueError, match=named):
        MultipleRiskFactor(*arguments)
