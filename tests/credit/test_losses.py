import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mocopula as mc
from mocopula import credit, datasets

from laws import assert_frequencies
from models import GAMMA, CommonShock

BOOK = datasets.health_care_portfolio()
EXPECTED_LOSS = 0.302173756894


def test_the_bundled_portfolio():
    defaults = np.array([hazard.cdf(1) for hazard in BOOK.hazard])
    assert_allclose(defaults @ (BOOK.notional * (1 - BOOK.recovery)), EXPECTED_LOSS, rtol=1e-11)


def test_known_risk_figures():
    loss = credit.loss_distribution(BOOK, mc.from_kendall_tau("gamma", 0.4, 75), n=2_000_000, rng=1)
    assert_allclose([loss.value_at_risk(0.99), loss.expected_shortfall(0.99)], [7.07, 9.8], 0.015)
    assert abs(loss.mean() - EXPECTED_LOSS) < 4 * loss.mean().error
    assert loss.method == "monte-carlo"


@pytest.mark.parametrize(
    ("model", "hazard"),
    [
        (GAMMA, None),
        (GAMMA, [0.1, 0.2, 0.3, 0.4]),
        (GAMMA.survival_copula(), mc.GompertzHazard(0.1, 0.3)),
        (CommonShock([0.2, 0.5, 1.0, 0.1], 0.4), 0.2),
    ],
)
def test_like_exposures_follow_the_count_law(model, hazard):
    book = credit.Portfolio(hazard, size=4)
    loss = credit.loss_distribution(
        book, model, 2.0, method="monte-carlo", n=200_000, rng=2, workers=2
    )
    pmf = (model if hazard is None else model.with_margins(hazard)).count_pmf(2.0)
    # Some of these multiples round to just below the summed losses.
    tail = loss.sf([0, 0.6, 1.2, 1.8, 2.4])
    assert_frequencies(np.round(tail * 200_000), 200_000, np.append(np.cumsum(pmf[:0:-1])[::-1], 0))


def test_standard_errors_match_the_scatter_between_seeds():
    model, figures = mc.from_kendall_tau("poisson", 0.2, 75), []
    for seed in range(150):
        loss = credit.loss_distribution(BOOK, model, n=10_000, rng=seed)
        figures.append(
            [loss.mean(), loss.sf(3), loss.value_at_risk(0.99), loss.expected_shortfall(0.99)]
        )
    errors = [[figure.error for figure in row] for row in figures]
    assert_allclose(np.mean(errors, axis=0), np.std(figures, axis=0), rtol=0.2)


@pytest.mark.parametrize("model", [GAMMA.marginal([0, 1]), mc.ComonotoneCopula(2)])
def test_certain_and_impossible_defaults(model):
    book = credit.Portfolio(notional=[1, 10], recovery=0, default_probability=[1, 0])
    loss = credit.loss_distribution(book, model, method="monte-carlo", n=1000)
    assert (loss.mean(), loss.mean().error, loss.sf(1).error) == (1, 0, 0)
    assert credit.loss_distribution(book, model).mean() == pytest.approx(1, abs=1e-14)


def test_a_loss_that_no_scenario_reached_has_an_error():
    with pytest.warns(RuntimeWarning, match="none of the 100 scenarios"):
        loss = credit.loss_distribution(BOOK, mc.IndependenceCopula(75), 1e-9, n=100, rng=1)
    assert (loss.sf(0), loss.sf(0).error, loss.mean()) == (0, 0.01, 0)
    assert min(loss.mean().error, loss.expected_shortfall(0.9).error) > 0


def simulated(n):
    return credit.loss_distribution(credit.Portfolio(size=4), GAMMA, method="monte-carlo", n=n)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: credit.loss_distribution(BOOK, GAMMA), "75 names"),
        (lambda: credit.loss_distribution(credit.Portfolio(size=4), GAMMA.copula()), "bare copula"),
        (lambda: credit.loss_distribution(credit.Portfolio(size=4), GAMMA, -1), "horizon"),
        (lambda: simulated(10**14), "n must"),
        (lambda: simulated(10).value_at_risk(99), "level"),
        (lambda: simulated(10).expected_shortfall(0.99), "at least 100"),
    ],
)
def test_bad_arguments(call, named):
    with pytest.raises(ValueError, match=named):
        call()


def test_binning_stays_within_its_reported_error():
    book = credit.Portfolio(notional=1 + np.arange(4) * 1e-5, recovery=0)
    loss = credit.loss_distribution(book, GAMMA, method="monte-carlo", n=50_000, rng=1)
    fine = credit.Portfolio(notional=np.ones(4), recovery=0)
    counts = credit.loss_distribution(fine, GAMMA, method="monte-carlo", n=50_000, rng=1)
    assert (counts.value_at_risk(0.5), counts.value_at_risk(0.5).error) == (3, 0)
    assert 0 < loss.value_at_risk(0.5) - 3 < 2 * loss.value_at_risk(0.5).error < 1e-4
    assert loss.sf(3.00004).error > counts.sf(2.5) - counts.sf(3.5)
    assert_allclose(
        loss.shortfall_contributions(0.5).sum(), loss.expected_shortfall(0.5), rtol=1e-9
    )


def test_memory_does_not_grow_with_the_scenarios():
    tracemalloc.start()
    simulated(3_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6


@pytest.mark.parametrize("family", ["independent", "armageddon", "stable"])
def test_the_stopped_chain_with_unlike_hazards(family):
    book = credit.Portfolio(np.linspace(0, 0.2, 12), 1 + np.arange(12) % 3, 0)
    model, bounds = mc.from_kendall_tau(family, 0.3, 12, drift=0.3), np.arange(24)
    exact, found = (
        credit.loss_distribution(book, model, method=m, rng=1) for m in ("exact", "monte-carlo")
    )
    assert_frequencies(np.round(found.sf(bounds) * 10**6), 10**6, exact.sf(bounds))
    assert_allclose(
        found.shortfall_contributions(0.9).sum(), found.expected_shortfall(0.9), rtol=1e-9
    )
