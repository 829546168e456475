import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula.frailty._levy._kernel import lethal_jumps
from mocopula.frailty._levy.samplers import closed_forms
from mocopula.shock._exchangeable import death_count

from laws import FALSE_ALARM, assert_counts, assert_events, assert_mean, assert_uniform
from models import LEVY_FAMILIES, MIXED

METHODS = ("auto", "esm", "arnold", "mdsm", "mdcm", "lfm")
FINITE = {
    "armageddon": bf.Drift(0.6) + bf.Killing(0.4),
    "poisson": bf.Poisson(0.5),
    "mixed": bf.Drift(0.1) + bf.Killing(0.1) + bf.Exponential(2.0) + 2 * bf.Pareto(1.5, 0.1),
    "scipy": bf.CompoundPoisson(stats.lognorm(1.0)).rescaled(0.5),
}
CLOSED_FORMS = [
    bf.Poisson(0.2),
    bf.Exponential(3.0),
    bf.Gamma(2.0),
    bf.Gamma(1e-3),
    bf.InverseGaussian(1.5),
    bf.Stable(0.02),
    bf.Stable(0.8),
    bf.TemperedStable(0.3, 40.0).rescaled(3.0),
    MIXED,
]


def assert_exact_law(model, draws):
    """Check the minimum, the first shock's size, the counts, and a pair at the row's two ends."""
    first = draws.min(axis=1)
    rates = model.generator()[0, 1:]
    assert_uniform(-np.expm1(-rates.sum() * first))
    assert_counts((draws == first[:, None]).sum(axis=1) - 1, rates / rates.sum())
    for time in model.margins[0].ppf([0.05, 0.5, 0.97]):
        assert_counts((draws <= time).sum(axis=1), model.count_pmf(time))
    assert_events(draws <= model.margins[0].ppf(0.5), np.full(model.dim, 0.5))
    assert_events(draws[:, :1] == draws[:, [1, -1]], np.full(2, model.kendall_tau()))


def fill(sampler, n, dim):
    draws = np.empty((n, dim))
    sampler(draws, np.random.default_rng(1))
    return draws


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", FINITE)
def test_every_algorithm_draws_the_law(case, method):
    model = mc.LevyFrailty(FINITE[case], 5)
    assert_exact_law(model, model.sample(200_000, rng=1, method=method))


@pytest.mark.parametrize("psi", [*FINITE.values(), bf.Drift(1), bf.Killing(1)], ids=repr)
def test_pairs(psi):
    model = mc.LevyFrailty(psi, 2)
    assert_exact_law(model, model.sample(200_000, rng=1))


@pytest.mark.parametrize(
    ("psi", "dim"), [(MIXED, 2), (MIXED, 75), (bf.Drift(1), 9), (bf.Gamma(1), 400)]
)
def test_the_chain_that_stops_at_a_horizon(psi, dim):
    model = mc.LevyFrailty(psi.normalized(), dim)
    draws = model.sample(min(300_000, 20_000_000 // dim), rng=1, horizon=0.2)
    assert_counts((draws < np.inf).sum(axis=1), model.count_pmf(0.2))
    assert_counts((draws <= 0.03).sum(axis=1), model.count_pmf(0.03))
    assert_events(draws < np.inf, np.full(dim, model.margins[0].cdf(0.2)))
    # Each row starts from the order that the last one left, which must not show.
    assert_events(
        (draws[::2, 0] < np.inf) & (draws[1::2, 0] < np.inf), model.margins[0].cdf(0.2) ** 2
    )


def test_algorithms_agree_on_every_ordering_with_ties():
    model, table = mc.LevyFrailty(FINITE["mixed"], 4), []
    for seed, method in enumerate(METHODS):
        draws = model.sample(200_000, rng=seed, method=method)
        ranks = (draws[:, :, None] > draws[:, None, :]).sum(axis=2)
        table.append(np.bincount(ranks @ 4 ** np.arange(4), minlength=256))
    seen = np.array(table)[:, np.any(table, axis=0)]
    assert seen.shape[1] == 75
    assert stats.chi2_contingency(seen).pvalue > FALSE_ALARM


@pytest.mark.parametrize("method", METHODS)
def test_armageddon_needs_no_subsets(method):
    model = mc.LevyFrailty(FINITE["armageddon"], 60)
    assert_exact_law(model, model.sample(60_000, rng=2, method=method))


@pytest.mark.parametrize("psi", CLOSED_FORMS, ids=repr)
@pytest.mark.parametrize(("dim", "n"), [(3, 300_000), (70, 100_000)])
def test_the_sampler_for_large_models_on_small_ones(psi, dim, n):
    sampler = partial(lethal_jumps, *closed_forms(psi._parts()), psi._parts().drift)
    assert_exact_law(mc.LevyFrailty(psi, dim), fill(sampler, n, dim))


@pytest.mark.parametrize("limit", ["_CACHED_TABLES", "_MOST_RECURSED"])
def test_thinning_on_a_small_model(monkeypatch, limit):
    monkeypatch.setattr(death_count, limit, 2)
    model = mc.ExchangeableMarshallOlkin(np.arange(1, 31) % 3 / np.arange(1, 31))
    assert_exact_law(model, model.sample(150_000, rng=3))


@pytest.mark.parametrize(
    "model",
    [
        mc.LevyFrailty(MIXED, 125),
        mc.LevyFrailty(MIXED, 600),
        mc.LevyFrailty(bf.Gamma(1.0), 1600),
        mc.LevyFrailty(bf.Pareto(1.5, 0.1) + bf.Drift(0.05), 1600),
    ],
    ids=["tables", "thinning", "jumps", "path"],
)
def test_auto_at_each_size(model):
    assert_exact_law(model, model.sample(20_000_000 // model.dim, rng=4))


@pytest.mark.parametrize("family", LEVY_FAMILIES)
def test_a_hundred_thousand_names(family):
    model = mc.from_kendall_tau(family, 0.4, 100_000, drift=0.01)
    draws = model.sample(300, rng=5)
    assert_uniform(-np.expm1(-model.psi(model.dim) * draws.min(axis=1)))
    share = (draws > 0.5).mean(axis=1)
    if family != "independent":
        assert_mean(share[:, None] ** [1, 2], np.exp(-0.5 * model.psi([1, 2])))
    # The shuffle leaves no trace of the order in which names failed.
    assert_mean((draws[:, :1000] > 0.5).mean(axis=1) - (draws[:, -1000:] > 0.5).mean(axis=1), 0)


def test_a_million_names_need_no_tables():
    out = np.empty((2, 10**6))
    tracemalloc.start()
    mc.LevyFrailty(MIXED, 10**6).sample(2, rng=1, out=out)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < out.nbytes / 10
    assert ((out > 0) & (out < np.inf)).all()


@pytest.mark.parametrize("dim", [4, 2000])
@pytest.mark.parametrize(
    "psi",
    [
        bf.Poisson(1e-12),
        bf.Poisson(1e12),
        bf.Gamma(1e-250),
        bf.Gamma(1e14),
        bf.Stable(1e-6),
        bf.Stable(1 - 1e-9),
        bf.Exponential(1e-14),
        bf.Drift(1.0) + 1e-310 * bf.Gamma(1.0),
    ],
    ids=repr,
)
def test_extreme_parameters(psi, dim):
    draws = mc.LevyFrailty(psi, dim).sample(2000, rng=6)
    assert_uniform(-np.expm1(-psi(1) * draws[:, 1]))
    assert_uniform(-np.expm1(-psi(dim) * draws.min(axis=1)))


@pytest.mark.parametrize(
    ("psi", "dim", "method", "reason"),
    [
        (bf.Gamma(1.0), 125, "esm", r"2\^125"),
        (bf.Gamma(1.0), 10**6, "arnold", "every shock"),
        (bf.Poisson(1.0), 21, "mdsm", "every shock"),
        (bf.Gamma(1.0), 10**6, "mdcm", "dim²"),
        (bf.Gamma(1.0), 3, "lfm", "infinite activity"),
        (bf.Poisson(1e-12), 3, "lfm", "jumps for each draw"),
    ],
)
def test_a_method_that_cannot_serve_says_so(psi, dim, method, reason):
    with pytest.raises(ValueError, match=reason):
        mc.LevyFrailty(psi, dim).sample(1, method=method)


def test_bad_models():
    with pytest.raises(TypeError, match="psi"):
        mc.LevyFrailty(np.sqrt, 3)
    with pytest.raises(ValueError, match="hazard rate"):
        mc.LevyFrailty(bf.Drift(0), 3)
    with pytest.raises(ValueError, match="dim"):
        mc.LevyFrailty(MIXED, 0)
    with pytest.raises(ValueError, match="every shock"):
        mc.ExchangeableMarshallOlkin(np.ones(125)).sample(1, method="esm")
