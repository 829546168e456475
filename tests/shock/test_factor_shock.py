from itertools import pairwise

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import FactorShock, credit

from deals import assert_within_errors
from laws import assert_counts, assert_events, assert_mean, assert_relative, box_by_differences
from models import MODELS

IMPACTS = np.array([[0.5, 0.1], [0.3, 0.6], [0.7, 0.2], [0.2, 0.05]])
RATES = np.array([[2, 9], [0.5, 4], [30, 1], [3, 3.0]])
OWN, EXCITATION = np.array([0.1, 0.02, 0, 0.05]), 0.1 * IMPACTS[::-1]
NODES, WEIGHTS = np.polynomial.legendre.leggauss(60)
MIXED_RATES = np.where([[1, 0], [0, 0], [0, 1], [1, 0]], np.inf, RATES)


def general(rates=RATES):
    return FactorShock([0.4, mc.GompertzHazard(0.2, 0.5)], IMPACTS, OWN, rates, EXCITATION)


def general_log_survival(x, rates=RATES):
    def reached(i, r, lag):
        return 1 if rates[i, r] == np.inf else -mp.expm1(-rates[i, r] * lag)

    def struck(r, s):
        spared = (
            mp.power(1 - mp.mpf(IMPACTS[i, r]), reached(i, r, t - s))
            for i, t in enumerate(x)
            if t > s
        )
        return (mp.mpf(0.2) * mp.exp(s / 2) if r else mp.mpf(0.4)) * (1 - mp.fprod(spared))

    total = mp.fdot(OWN, x)
    for r in range(2):
        for start, stop in pairwise(sorted({0, *x})):
            values = (struck(r, start + (stop - start) * (node + 1) / 2) for node in NODES)
            total += mp.fdot(WEIGHTS, values) * (stop - start) / 2
        total += sum(EXCITATION[i, r] * reached(i, r, t) / rates[i, r] for i, t in enumerate(x))
    return -total


@pytest.mark.parametrize("rates", [RATES, MIXED_RATES])
@pytest.mark.parametrize("x", [[0.3, 2, 1.1, 0.7], [1e-9, 3e-9, 0, 2e-9], [3, 3, 0, 3]])
def test_survival_function(rates, x):
    with mp.workdps(25):
        assert_relative(general(rates).logsf(x), general_log_survival(x, rates), 1e-12)


def test_parameters_that_change_with_time():
    model = FactorShock(stats.weibull_min(0.6), [[[0.3]], [[0.8]]], 0, [[[2]], [[5]]], 0.4, [1, 9])

    def faded(s):
        return mp.quad(
            lambda t: mp.exp(-2 * (min(t, 1) - min(s, 1)) - 5 * (max(t, 1) - max(s, 1))),
            [s, max(s, 1), 1.5],
        )

    def struck(count):
        s = count ** (1 / mp.mpf(0.6))
        return -mp.expm1((2 * mp.log(0.7) if s < 1 else 5 * mp.log(0.2)) * faded(s))

    exact = 0.4 * faded(0) + mp.quad(struck, [0, 1, 1.5**0.6], maxdegree=4)
    assert_relative(-model.logsf([1.5]), exact, 1e-11)
    assert_events(model.sample(200_000, rng=1) > [0.01, 1.5], model.sf([[0.01], [1.5]]))


def test_without_delay_it_is_a_marshall_olkin_law():
    model = FactorShock(2.0, [[0.5], [0.2]], [0.1, 0])
    twin = mc.MarshallOlkin({(0,): 0.1 + 2 * 0.5 * 0.8, (1,): 2 * 0.5 * 0.2, (0, 1): 0.2})
    for call in ("kendall_tau", "spearman_rho", "tie_probability", "tail_dependence"):
        assert_allclose(getattr(model, call)(), getattr(twin, call)(), rtol=1e-11, atol=1e-13)
    assert_allclose(model.cdf([1e-90, 3e-90]), twin.cdf([1e-90, 3e-90]), rtol=1e-12)
    assert_allclose(
        FactorShock(2.0, [[0.5], [0.2]], [0.1, 0], 1e13).sf([1, 2]), twin.sf([1, 2]), 1e-12
    )


def test_true_hazard_rates():
    t, rates = np.array([[0], [1e-6], [0.3], [50]]), RATES[:, 0]
    model = FactorShock([0.4, 0.2], IMPACTS, OWN, rates, 0.3)
    reached = -np.expm1(-rates * t)[..., None]
    exact = 0.3 * np.exp(-rates * t) + OWN - np.expm1(reached * np.log1p(-IMPACTS)) @ [0.4, 0.2]
    assert_allclose(model.hazard_rates(t[:, 0]), exact, rtol=1e-12)
    with mp.workdps(25):
        slope = mp.diff(lambda t: general_log_survival([t, 0, 0, 0], MIXED_RATES), 1.3, h=1e-8)
    assert_relative(general(MIXED_RATES).hazard_rates(1.3)[0], -slope, 1e-12)


def test_many_points_of_a_margin_agree_with_few():
    margin = MODELS["factor-shock-varying"].margins[1]
    x = np.random.default_rng(1).lognormal(0, 3, 20_000)
    assert_allclose(margin.cumulative_hazard(x)[:90], margin.cumulative_hazard(x[:90]), rtol=1e-12)


def like_log_survival(alive, t, rate):
    """In closed form, by the exponential integral."""
    total = alive * (mp.mpf(0.002) * t + mp.mpf(0.01) * -mp.expm1(-rate * mp.mpf(t)) / rate)
    for intensity, impact in ((0.0009, 0.36), (0.007, 0.08)) * bool(alive):
        depth = -alive * mp.log1p(-mp.mpf(impact))
        spared = t * mp.exp(-depth)
        if rate < np.inf:
            spared = (
                mp.exp(-depth) * (mp.ei(depth) - mp.ei(depth * mp.exp(-rate * mp.mpf(t)))) / rate
            )
        total += intensity * (t - spared)
    return -total


def like(rate, dim=125):
    return FactorShock([0.0009, 0.007], np.tile([0.36, 0.08], (dim, 1)), 0.002, rate, 0.01)


@pytest.mark.parametrize(("rate", "t"), [(10, 5), (0.5, 0.25), (100, 30), (np.inf, 5), (1, 2000)])
def test_count_law_of_125_names(rate, t):
    with mp.workdps(330):
        differences, exact = [mp.exp(like_log_survival(k, t, rate)) for k in range(126)], []
        for failed in range(126):
            exact.append(mp.binomial(125, failed) * differences[-1])
            differences = list(-np.diff(differences))
    assert_relative(like(rate).count_pmf(t), exact, 1e-11)


def test_small_boxes_keep_their_digits():
    lower, upper = np.array([1e-9, 0, 0]), np.array([1.000001e-9, 1e-9, 1e-9])

    def log_survival(x):
        # Integrated term by term, as the times are tiny.
        w, total = -mp.log1p(-mp.mpf(0.5)), 0
        for start, stop in zip([0, *sorted(x)], sorted(x), strict=False):
            bounds = [t for t in x if t >= stop]
            size = w * sum(mp.exp(-2 * t) for t in bounds)
            spared = mp.ei(size * mp.exp(2 * stop)) - mp.ei(size * mp.exp(2 * start))
            total += stop - start - mp.exp(-w * len(bounds)) * spared / 2
        return -total

    found = FactorShock(1.0, [[0.5]] * 3, 0, 2).probability(lower, upper)
    assert_relative(found, box_by_differences(log_survival, lower, upper), 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(("rates", "known_until"), [(RATES, 0.95), (MIXED_RATES, None)])
def test_jumps_are_derivatives_of_the_survival_function(rates, known_until):
    defaults, t = {2: 0.9, 0: 0.6}, 1.0

    def density(*orders):
        def survival(*x):
            return mp.exp(general_log_survival(x, rates))

        # The other survivor's bound lies just before the time of the rate.
        point = [mp.mpf(0.6), mp.mpf(known_until or t) - mp.mpf(1e-13), mp.mpf(0.9), mp.mpf(t)]
        return abs(mp.diff(survival, point, orders, h=mp.mpf(2e-14), addprec=0))

    with mp.workprec(70):
        before, last, after = density(1, 0, 0, 0), density(1, 0, 1, 0), density(1, 0, 1, 1)
        hazard = density(1, 0, 0, 1) / before
        jump = after / last - hazard
    model, arguments = (
        general(rates),
        {"name": 3, "t": t, "defaults": defaults, "known_until": known_until},
    )
    assert_relative(model.conditional_hazard(**arguments), after / last, 1e-10)
    assert_relative(model.hazard_jump(**arguments), jump, 1e-10)
    correlation = (after / before - last / before * hazard) / mp.sqrt(last / before * hazard)
    assert_relative(model.conditional_default_correlation(**arguments), correlation, 1e-10)


def test_jumps_after_a_burst_of_events_at_time_zero():
    rates, times, sizes = RATES[:, 0] / 5, np.array([0.1, 0.2, 0.25, 0.3]), np.array([1e-8, 3e-8])
    bursts = [mc.PiecewiseHazard([1e-9, 1], [size / 1e-9, 0]) for size in sizes]
    model = FactorShock(bursts, IMPACTS, 2e-8, rates)
    speeds, left = -rates[:, None] * np.log1p(-IMPACTS), np.exp(-rates * times)

    def jump(count):
        x = np.where(np.arange(4) < count, times, times[3])
        weights = sizes * ((1 - IMPACTS) ** -np.expm1(-rates * x)[:, None]).prod(axis=0)

        def blamed(count):
            joint = weights * speeds[:count].prod(axis=0)
            return joint @ speeds[3] / (joint.sum() + (count == 1) * 2e-8 / left[0]) * (count > 0)

        return left[3] * (blamed(count) - blamed(count - 1))

    found = [model.hazard_jump(3, times[3], dict(enumerate(times[:k]))) for k in (1, 2, 3)]
    assert_allclose(found, [jump(1), jump(2), jump(3)], rtol=1e-5)


def test_only_delays_are_contagious():
    assert FactorShock(1.0, IMPACTS, OWN).hazard_jump(0, 1.0, {1: 1.0, 2: 0.5}) == 0
    jumps = like(10).hazard_jump(0, [1, 1.1, 2], {5: 1.0, 6: 0.9})
    assert jumps[0] > jumps[1] > jumps[2] > 0
    assert like(10).conditional_hazard(0, 0, {}) == pytest.approx(0.012)


def test_correlation_and_clusters_of_an_instant():
    model, dt = FactorShock([0.4, mc.GompertzHazard(0.2, 0.5)], IMPACTS, OWN), 1e-9

    def chance(*names):
        part = model.marginal(names)
        return part.probability(1, 1 + dt) / part.sf([1] * len(names))

    assert_allclose(
        model.default_correlation(0, 1, 1), chance(0, 1) / np.sqrt(chance(0) * chance(1)), 1e-7
    )
    found = [model.cluster_probability(3, range(size), 1) for size in (1, 2, 3)]
    assert_allclose(found, [chance(*range(k), 3) / chance(*range(k)) for k in (1, 2, 3)], 1e-7)
    assert [model.cluster_probability(0, [0, 1]), model.default_correlation(2, 2)] == pytest.approx(
        [1, 1]
    )


@pytest.mark.parametrize("method", ["auto", "sobol"])
def test_draws_of_125_names_to_five_years(method):
    model = FactorShock(
        [0.05, 0.3], np.tile([0.36, 0.08], (125, 1)), mc.GompertzHazard(0.002, 0.3), 2
    )
    draws = model.sample(100_000, rng=1, horizon=5, method=method)
    assert_counts((draws < np.inf).sum(axis=1), model.count_pmf(5))
    assert_counts((draws <= 0.7).sum(axis=1), model.count_pmf(0.7))


@pytest.mark.parametrize(("intensity", "excitation"), [(30.0, 0.0), (1e-9, 0.5)])
def test_draws_that_are_mostly_delay(intensity, excitation):
    model = FactorShock([intensity], [[0.9], [0.5]], 0, 0.2, excitation)
    points = np.array([[0.3, 0], [0, 0.6], [0.8, 0.5], [2, 1]])
    assert_events((model.sample(500_000, rng=1)[:, None] > points).all(axis=2), model.sf(points))


def test_sobol_points_price_with_a_smaller_error():
    deal = credit.Tranche(0.03, 0.07, 5), credit.Portfolio(size=125), like(10)
    plain, even = (
        credit.price(*deal, method=m, n=2**15, rng=1).value for m in ("monte-carlo", "sobol")
    )
    assert_within_errors([plain, even], [credit.price(*deal).value] * 2)
    assert even.error < 0.8 * plain.error


def test_extreme_impacts_and_intensities():
    draws = FactorShock(1.0, [[1], [1], [0], [1e-12]], 0, 0.1).sample(20_000, rng=1)
    assert (draws[:, 0] == draws[:, 1]).all()
    assert (draws[:, 2] == np.inf).all()
    assert_mean(draws[:, [0, 3]], [1, 1e12])
    piled = FactorShock(stats.uniform(0, 2), [[0.5], [0.1]], 0, 1)
    x = [[1, 1.9], [2, 0]]
    assert_events((piled.sample(100_000, rng=2)[:, None] > x).all(axis=2), piled.sf(x))


def test_intensity_paths():
    model, times = MODELS["factor-shock"], np.linspace(0, 1.5, 61)
    paths = model.intensity_paths(times, 20_000, rng=1)
    spared = np.exp(-np.trapezoid(paths, times, axis=1).sum(axis=1))
    assert_allclose(spared.mean(), model.sf([1.5] * 3), rtol=0.02)
    reached = -np.expm1(-1.5 * model.response_rate)
    mean = [0.1, 0, 0.2] + 0.3 * (1 - reached) - reached * (np.log1p(-model.impacts) @ [0.5, 0.2])
    assert_mean(paths[:, -1], mean)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: FactorShock(1, [0.1, 0.2], 0), r"\(dim, factors\)"),
        (lambda: FactorShock(1, [[1.2]], 0), r"impacts\[0, 0\]"),
        (lambda: FactorShock([1, 2, 3], IMPACTS, 0), "intensities"),
        (lambda: FactorShock(np.inf, IMPACTS, 0), "intensities"),
        (lambda: FactorShock(1, IMPACTS, stats.norm()), "own_hazard"),
        (lambda: FactorShock(1, IMPACTS, 0, 0), "response_rate"),
        (lambda: FactorShock(1, IMPACTS, 0, [1, 2]), "each of the 4 names"),
        (lambda: FactorShock(1, [IMPACTS] * 3, 0, times=[1, 2]), "impacts"),
        (lambda: general().hazard_jump(0, 1, {0: 0.5}), "distinct"),
        (lambda: general().hazard_jump(0, 1, {1: 2}), "t must"),
        (lambda: general().hazard_jump(0, 1, {}), "at least one"),
        (lambda: FactorShock(1, IMPACTS, 0).hazard_jump(0, 1, {1: 1, 2: 1}), "distinct times"),
        (lambda: FactorShock(0, IMPACTS, OWN).conditional_hazard(0, 1, {2: 1}), "cannot happen"),
        (lambda: FactorShock(0, IMPACTS, OWN).default_correlation(0, 2), "rate of 0"),
        (lambda: FactorShock(1, [[0.1]] * 20, 0, np.arange(1, 21)).count_pmf(1), "monte_carlo"),
        (lambda: general().sample(1, horizon=-1), "horizon"),
        (lambda: mc.stepwise.advance(general(), [True] * 4, 1), "Markov"),
    ],
)
def test_bad_arguments(call, named):
    with pytest.raises(ValueError, match=named):
        call()
