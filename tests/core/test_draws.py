"""Draws reach their margins by tables and lines, which must be the margins' own quantiles."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula.core._margins.sequence import as_margins

from laws import assert_events

Curve = mc.PiecewiseHazard
CURVES = [
    Curve([1, 3, 5], [0.1, 0.5, 0.2]),
    Curve([1, 2, 4], [0, 0.3, 1]),
    Curve([2, 3], [0.4, 0]),
    Curve(np.arange(1, 101) / 20, np.linspace(0.1, 2, 100)),
]
TARGETS = {
    "rates": [0.1, 2.0, 0.1, 30.0],
    "extreme rates": [0.0, np.inf, 1e-200, 1.0],
    "curves": CURVES,
    "one curve": CURVES[0],
    "curves and rates": [*CURVES[:2], 0.3, 0.0],
    "gamma": stats.gamma(2.5, scale=10),
    "normal": stats.norm(0.3, 2),
    "cauchy": stats.cauchy(),
    "beta": stats.beta(0.3, 0.4),
    "histogram": stats.rv_histogram(([1, 0, 3, 2], [0, 1, 2, 4, 5]), density=False)(),
    "poisson": stats.poisson(3),
    "uniform": mc.IndependenceCopula().margins[0],
    "scales": [stats.weibull_min(1.5, 1, 2), stats.weibull_min(c=1.5, scale=9), *CURVES[:2]],
    "ages": [mc.GompertzHazard(rate, 0.1) for rate in (1e-4, 1e-2, 0.3)]
    + [mc.GompertzHazard(3, -0.1)],
    "mixed": [stats.lognorm(2), 0.5, stats.geom(0.2), stats.Normal(mu=3, sigma=0.1)],
}
MODELS = {
    "levy": mc.LevyFrailty(3 * bf.Gamma(1.0), 4),
    "shocks": mc.MarshallOlkin({(0,): 0.1, (1,): 1, (2, 3): 0.3, (3,): 2, (0, 1, 2, 3): 0.2}),
    "generalized": mc.GeneralizedMarshallOlkin(
        {(0, 1): stats.weibull_min(2), (2,): mc.GompertzHazard(1, 1), (3,): CURVES[0]}
    ),
    "gaussian": mc.GaussianCopula.from_loadings([0.5, 1, 1, -0.3]),
    "t": mc.StudentTCopula(0.5, 1.5, 4),
    "clayton": mc.ClaytonCopula(1.5, 4),
    "strong clayton": mc.ClaytonCopula(300, 4),
    "frank": mc.FrankCopula(5, 4),
    "gumbel": mc.GumbelCopula(2, 4),
    "semilinear": mc.ExtendibleSemilinearCopula(0.7, 4),
}


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("name", MODELS)
def test_draws_are_the_quantiles_of_the_sources_draws(name, target, is_reversed):
    model, rng = MODELS[name], np.random.default_rng(1)
    law = (model.survival_copula() if is_reversed else model).with_margins(TARGETS[target])
    mapping, own, draws = law._on_margins.map, model._own_scale("auto"), np.empty((3000, 4))
    (own.draw if own else model._sampler("auto"))(draws, rng)
    expected = mapping.forward(own.scale.cum_hazards(draws) if own else draws)
    mapping.for_draws(own and own.scale)(draws)
    # Next to a zero of a quantile function, the source's own rounding is all that is left.
    assert_allclose(draws, expected, rtol=1e-12, atol=1e-14 * (np.min(expected) < 0))
    assert_array_equal(
        draws[:, :, None] == draws[:, None], expected[:, :, None] == expected[:, None]
    )


@pytest.mark.parametrize("target", ["curves", "scales", "ages", "mixed"])
def test_joined_margins_answer_as_each_does_alone(target):
    margins = as_margins("margins", TARGETS[target], 4)
    x = np.repeat([[-1], [0], [1e-9], [1], [2.5], [3], [40], [np.inf]], 4, axis=1)
    hooks = ["_cumulative_hazard", "_inverse_cumulative_hazard", "_hazard", "_logpdf"]
    for hook in hooks[: 2 if target == "mixed" else 4]:
        points = np.abs(x) if "inverse" in hook else x
        alone = [getattr(margin, hook)(points[:, 0]) for margin in margins]
        assert_allclose(margins._apply(hook, points), np.transpose(alone), rtol=1e-13)


@pytest.mark.parametrize("name", ["levy", "gaussian"])
def test_curves_keep_ties_for_as_long_as_they_agree(name):
    curves = [Curve([1, 3, 9], [0.11, 0.3, 1]), Curve([1, 2, 3, 9], [0.1 + 0.01, 0.3, 0.1 * 3, 2])]
    model = MODELS[name].marginal([1, 2])
    draws = model.with_margins(curves).sample(50_000, rng=1)
    source = model.sample(50_000, rng=1)
    is_tied, is_early = source[:, 0] == source[:, 1], draws[:, 0] <= 3
    assert (is_tied & is_early).sum() > 5000
    assert_array_equal(draws[:, 0] == draws[:, 1], is_tied & is_early)


def test_neither_workers_nor_earlier_samples_change_a_result():
    model = mc.GaussianCopula(0.3, 10).with_margins(stats.gamma(2.0))
    small, fresh = model.sample(50, rng=1), pickle.loads(pickle.dumps(model))
    # The last chunk is too short for the table.
    large = model.sample(2 * 26_214 + 50, rng=2, workers=2)
    assert_array_equal(large, fresh.sample(len(large), rng=2))
    assert_array_equal(small, model.sample(50, rng=1))


@pytest.mark.parametrize("name", ["gaussian", "t", "clayton", "strong clayton", "frank", "gumbel"])
def test_both_tails_of_a_copulas_own_scale(name):
    law, chances = stats.lognorm(1.0), np.array([1e-4, 1e-2, 0.3])
    draws = MODELS[name].with_margins(law).sample(400_000, rng=3)[:, [0]]
    assert_events(draws <= law.ppf(chances), chances)
    assert_events(draws > law.isf(chances), chances)
    scale, cum_hazards = MODELS[name]._own_scale("auto").scale, np.geomspace(1e-14, 60, 30)
    assert_allclose(scale.cum_hazards(scale.values_at(cum_hazards)), cum_hazards, rtol=1e-11)


def doubled(base):
    class Doubled(base):
        def _hazard(self, x):
            return 2 * super()._hazard(x)

        def _cumulative_hazard(self, x):
            return 2 * super()._cumulative_hazard(x)

        def _inverse_cumulative_hazard(self, cum_hazard):
            return super()._inverse_cumulative_hazard(cum_hazard / 2)

    return Doubled


@dataclass(frozen=True)
class WithList(mc.Margin):
    rates: list

    def _hazard(self, x):
        return np.full_like(x, self.rates[0])

    def _cumulative_hazard(self, x):
        return self.rates[0] * np.maximum(x, 0)

    def _inverse_cumulative_hazard(self, cum_hazard):
        return cum_hazard / self.rates[0]


@pytest.mark.parametrize("are_alike", [False, True])
@pytest.mark.parametrize("model", [mc.GaussianCopula(0.3), mc.from_kendall_tau("gamma", 0.3, 2)])
@pytest.mark.parametrize(
    "build",
    [
        lambda rate: doubled(mc.GompertzHazard)(rate, 0.1),
        lambda rate: doubled(mc.PiecewiseHazard)([1], [rate]),
        lambda rate: WithList([rate]),
    ],
)
def test_a_users_margin_keeps_its_own_law(build, model, are_alike):
    margins = [build(0.1)] * 2 if are_alike else [build(0.1), build(0.2)]
    joined = model.with_margins(margins)
    draws = joined.sample(40_000, rng=1)
    for name, margin in enumerate(margins):
        assert (draws[:, name] > 3).mean() == pytest.approx(margin.sf(3), abs=0.01)
        assert joined.sf(3 * np.eye(2)[name]) == pytest.approx(margin.sf(3), rel=1e-12)


def test_a_rate_of_negative_zero_is_zero():
    rates = -np.log(1 - np.array([0, 0.1]))
    assert (mc.LoopingDefault(rates, [[0, 0.5], [0.5, 0]]).sample(9, rng=0) > 0).all()
    assert (mc.GaussianCopula(0.3).with_margins(rates).sample(9, rng=0)[:, 0] == np.inf).all()
    assert mc.ConstantHazard(rates[0]).ppf(0.5) == np.inf
