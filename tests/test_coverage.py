"""An error is a promise: the truth lies within an exact one, and within four simulated ones."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit, risk

from models import MODELS
from questions import Asked, has_copula, timed
from survey import WIDTH, share_of


def assert_standard_errors_hold(draw, exact, seeds=20, least=0.25):
    """Check figures from many seeds. Those with few values need only be covered."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "none of the|fewer than|the variance of")
        runs = [draw(seed) for seed in range(seeds)]
    values = np.array(runs, dtype=float)
    errors = np.array([[each.error for each in run] for run in runs])
    truth, doubt = np.array([(each, getattr(each, "error", 0)) for each in exact], dtype=float).T
    with np.errstate(invalid="ignore"):
        gaps = np.where(values == truth, 0, np.abs(values - truth) - doubt - 1e-11 * np.abs(truth))
    scores = np.maximum(np.nan_to_num(gaps), 0) / np.maximum(errors, 1e-300)
    # Among some hundred thousand scores, a few of a correct error pass 4.
    assert scores.max() < 5.5, np.unravel_index(scores.argmax(), scores.shape)
    sizes = np.sqrt((scores**2).mean(axis=0))
    varies = np.array([len(set(column.round(12))) > seeds / 2 for column in values.T])
    assert (sizes[varies] < 1 + 4.5 / np.sqrt(2 * seeds)).all(), sizes
    assert (sizes[varies & (errors < np.inf).all(axis=0)] > least).all(), sizes


@cache
def exact_answer(name, question):
    try:
        return getattr(Asked(timed(MODELS[name]), method="exact"), question)()
    except ValueError:
        return None


METHODS = {
    "measures": ["monte-carlo"],
    "losses": ["monte-carlo"],
    "risks": ["monte-carlo"],
    "like_prices": ["monte-carlo", "sobol", "importance"],
    "sensitivities": ["monte-carlo", "sobol", "importance"],
}
CASES = [(name, q, method) for name in MODELS for q in METHODS for method in METHODS[q]]


@pytest.mark.slow
@share_of("name, question, method", CASES, 24)
@pytest.mark.long
def test_standard_errors_hold(name, question, method):
    def draw(seed):
        return getattr(Asked(model, method=method, n=4096, rng=seed), question)()

    model, exact = timed(MODELS[name]), exact_answer(name, question)
    if exact is None:
        pytest.skip("nothing exact to compare with")
    is_inverted = method == "sobol" and model._on_margins.source._score_map is None
    if is_inverted and question == "sensitivities" and WIDTH == 1:
        pytest.skip(
            "Rosenblatt's inverse takes minutes for so many draws; `make test-wide` runs it"
        )
    try:
        # A value at risk between two atoms gives each figure the error of the worse side.
        is_between = question == "losses" and draw(0)[2].error > 0
        assert_standard_errors_hold(draw, exact, least=0 if is_between else 0.25)
    except ValueError as error:
        if f'method="{method}"' not in str(error):
            raise
        pytest.skip("the method does not serve this model")


@pytest.mark.parametrize("gap", [0, 1e-6, 1e-3])
def test_standard_errors_hold_next_to_a_kink(gap):
    book = credit.Portfolio([0.02, 0.02 + gap, 0.01, 0.03, 0.04, 0.05])
    deal = credit.NthToDefault(2, 5), book, mc.LevyFrailty(bf.Gamma(1), 6), 0.03
    exact = credit.greeks(*deal, method="exact").hazard
    assert_standard_errors_hold(
        lambda seed: [*credit.greeks(*deal, method="monte-carlo", n=20_000, rng=seed).hazard],
        [*exact],
    )


@pytest.mark.parametrize("hits", [0.1, 1, 3, 10, 100])
def test_standard_errors_hold_for_rare_events(hits):
    model, n = mc.IndependenceCopula(1), 2000
    chance = hits / n
    assert_standard_errors_hold(
        lambda seed: [mc.monte_carlo(model, lambda u: u[:, 0] < chance, n, rng=seed)], [chance], 500
    )


def assert_covered(figures, truth, tolerance):
    """Check that figures add up to the truth within their errors, and that those are small."""
    error = sum(each.error for each in figures)
    assert not any(each.simulated for each in figures)
    assert abs(sum(figures) - truth) <= error + 1e-13 * abs(truth)
    assert error <= tolerance * abs(truth)


@pytest.mark.slow
@share_of("name", list(MODELS), 16)
@pytest.mark.long
def test_exact_errors_hold_where_the_sum_has_a_closed_form(name):
    # Whatever the dependence, all ranks together insure each name once.
    model, rate, maturity = MODELS[name], 0.03, 2.5
    if not has_copula(model):
        pytest.skip("the margins cannot be replaced")
    hazards = np.resize([0.1, 0.3, 0.1, 0.05], model.dim)
    swaps = [credit.NthToDefault(rank + 1, maturity) for rank in range(model.dim)]
    found = credit.greeks(swaps, credit.Portfolio(hazards, recovery=0), model, rate)
    total = hazards + rate
    left = np.exp(-total * maturity)
    by_rate = hazards * (maturity * left - (1 - left) / total) / total
    expected = {
        "value": ([each.price.value for each in found], hazards @ ((1 - left) / total)),
        "rate": ([each.rate for each in found], by_rate.sum()),
        "maturity": ([each.maturity for each in found], hazards @ left),
        "hazard": ([each.hazard[0] for each in found], (by_rate + (1 - left) / total)[0]),
    }
    for figures, truth in expected.values():
        if not figures[0].simulated:
            # Under a singular matrix, the slopes come from differences across kinks.
            assert_covered(figures, truth, 1e-3 if "singular" in name else 1e-5)
    # And the first and the last of two add up to both.
    pair = model.marginal([0, model.dim - 1][: model.dim]).with_margins(stats.gamma(2.5))
    means = [risk.conditional_tail_expectation(pair, 0, of) for of in ("first", "last")]
    assert_covered(means, 5.0, 1e-6)


@pytest.mark.parametrize("shape", [0.1, 1, 2, 3])
@pytest.mark.parametrize("correlation", [-0.9, 0.3, 0.999])
def test_exact_errors_hold_for_lognormal_pairs(correlation, shape):
    model = mc.GaussianCopula(correlation).with_margins([stats.lognorm(1), stats.lognorm(shape)])
    truth = np.expm1(correlation * shape) / np.sqrt(np.expm1(1) * np.expm1(shape**2))
    assert_covered([risk.pearson_correlation(model)], truth, 1e-5)
    bonus = np.exp(0.5) * (2 * stats.norm.cdf(correlation) - 1)
    assert_covered([risk.solvency_bonus(model, 1.0)], bonus, 1e-7)
