"""Every model's likelihood, against narrow boxes and against derivatives in multiple precision."""

import numpy as np
import pandas as pd
import pytest
from mpmath import mp
from numpy.testing import assert_allclose

import mocopula as mc
from mocopula import bernstein as bf
from mocopula.reference._orthants import distribution, survival

from models import IMPACTS, MODELS, SATO, SHOCKS, TRANSITIONS, WEIGHTS, CommonShock


def censored_rows(model, n):
    rng = np.random.default_rng(1)
    times, limits = model.sample(n, rng=rng), model.sample(n, rng=rng)
    limits = np.where(np.isfinite(limits), limits, 1.0)
    limits[::3] = np.inf
    # Some are censored at the very time of a failure.
    limits[1::3, 0] = np.where(times[1::3, 0] > times[1::3, -1], times[1::3, -1], limits[1::3, 0])
    return np.minimum(times, limits).clip(max=50), times <= limits.clip(max=50)


def by_boxes(model, x, observed):
    """Extrapolate from boxes just below the failures, whose widths shrink in proportion."""
    source = model._on_margins.source
    lines = np.round(x / source._tie_scales, 11) if source._may_tie else np.arange(len(x))
    firsts = np.flatnonzero(observed)[np.unique(lines[observed], return_index=True)[1]]
    rooms = np.abs(x - np.append(x, [0, 1, *model._margins.knots])[:, None])
    # Boxes that are differences need more room.
    share = 0.3 if model in (MODELS["subclass"], MODELS["shared-drawn"]) else 0.02
    width = (
        share * min(rooms[rooms > 1e-9].min(), 1) * source._tie_scales / source._tie_scales.max()
    )
    values = [
        model.probability(x - step * observed, np.where(observed, x, np.inf)) / step[firsts].prod()
        for step in (width, width / 2, width / 4)
    ]
    return (values[0] - 6 * values[1] + 8 * values[2]) / 3


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_every_models_likelihood_is_the_limit_of_its_boxes(name):
    model = MODELS[name]
    x, observed = censored_rows(model, 9)
    source = model._on_margins.source
    if source._may_tie and np.ptp(model._on_margins.map.clocks):
        with pytest.raises(TypeError, match="onto curves"):
            model.log_likelihood(x, observed)
        return
    found = np.exp(model.log_likelihood(x, observed))
    assert found.min() > 0
    assert_allclose(found, [by_boxes(model, *row) for row in zip(x, observed, strict=True)], 2e-3)
    assert_allclose(model.log_likelihood(x, False), model.logsf(x), 1e-9, 1e-12)


def derivative(function, x, observed):
    """Return the size of the mixed derivative by the failures."""
    with mp.workdps(60):
        point = [mp.mpf(each) for each in x]
        return float(abs(mp.diff(lambda *y: function(list(y)), point, [int(k) for k in observed])))


ROWS = [[1, 1, 1], [1, 0, 1], [0, 0, 1], [0, 1, 0]]
POINT = np.array([0.7, 0.2, 1.3])


@pytest.mark.parametrize(
    "model",
    [
        mc.MarshallOlkin(SHOCKS).marginal([0, 1, 2]),
        mc.GeneralizedMarshallOlkin(
            {0: mc.WeibullHazard(0.3, 2), 1: 0.2, (0, 1): 0.1, (1, 2): mc.GompertzHazard(0.1, 1)}
        ),
        mc.LevyFrailty(bf.Gamma(0.7), 3),
        mc.FactorLevyFrailty([bf.Gamma(1.0) + bf.Drift(0.1), bf.Stable(0.5)], WEIGHTS[:3]),
        mc.SharedFrailty(bf.Gamma(2.0) + bf.Poisson(0.5) + bf.Drift(0.1), [0.3, 1.0, 2.0]),
        mc.AdditiveFrailty([SATO], [1.0, 0.3, 2.0]),
        mc.MultipleRiskFactor([1, 2, 3], [0.5, 1, 2], [[1, 1, 0], [1, 0, 1], [1, 1, 1]], [0, 1, 0]),
        mc.FactorShock([0.5, 0.2], IMPACTS, [0.1, 0.0, 0.2], 2.0),
        mc.MarkovDefault(TRANSITIONS, 3),
    ],
    ids=lambda model: type(model).__name__,
)
def test_shock_models_and_chains_against_derivatives(model):
    expected = [derivative(lambda x: survival(model, x), POINT, row) for row in ROWS]
    assert_allclose(np.exp(model.log_likelihood([POINT] * 4, ROWS)), expected, 1e-10, 1e-40)


@pytest.mark.parametrize("u", [[0.7, 0.2, 0.4], [1e-6, 0.3, 1 - 1e-9]])
@pytest.mark.parametrize(
    "copula", [mc.ClaytonCopula(2, 3), mc.FrankCopula(5, 3), mc.GumbelCopula(3, 3)], ids=repr
)
def test_archimedean_copulas_against_derivatives(copula, u):
    def above(point):
        corners = np.array(np.meshgrid(*[[0, 1]] * 3)).reshape(3, -1).T.tolist()
        return mp.fsum(
            (-1) ** sum(corner)
            * distribution(
                copula, [x if bit else mp.one for x, bit in zip(point, corner, strict=True)]
            )
            for corner in corners
        )

    expected = [derivative(above, u, row) for row in ROWS]
    assert_allclose(
        np.exp(copula.log_likelihood([u] * 4, ROWS)), expected, 1e-6 if u[0] < 0.1 else 1e-10
    )
    expected = [derivative(lambda x: distribution(copula, [1 - y for y in x]), u, r) for r in ROWS]
    assert_allclose(np.exp(copula.survival_copula().log_likelihood([u] * 4, ROWS)), expected, 1e-9)


def test_one_factor_rows_agree_with_conditioning_name_by_name():
    model = mc.GaussianCopula.from_loadings(np.linspace(-0.3, 0.9, 40))
    x, observed = censored_rows(model, 6)
    nearly = mc.StudentTCopula.from_loadings(np.linspace(-0.3, 0.9, 40), 1e12)
    assert_allclose(model.log_likelihood(x, observed), nearly.log_likelihood(x, observed), 0, 1e-8)


@pytest.mark.parametrize(
    "model",
    [mc.GaussianCopula(0.5, 4), mc.GumbelCopula(2, 4), mc.LoopingDefault([1] * 4, 0.5)],
    ids=repr,
)
def test_a_model_that_cannot_tie_gives_equal_times_its_density(model):
    joined, x = model.with_margins(mc.WeibullHazard(0.5, 2)), [0.3, 0.3, 0.9, 0.3]
    assert joined.log_likelihood(x) == pytest.approx(joined.logpdf(x), rel=1e-9)


def test_proportional_hazards_keep_the_ties_of_a_shock_model():
    rates = {(0,): 0.1, (1,): 0.2, (0, 1): 0.3}
    joined = mc.MarshallOlkin(rates).with_margins([mc.WeibullHazard(r, 1.7) for r in (0.4, 0.5)])
    same = mc.GeneralizedMarshallOlkin({k: mc.WeibullHazard(r, 1.7) for k, r in rates.items()})
    x, observed = censored_rows(same, 60)
    assert_allclose(joined.log_likelihood(x, observed), same.log_likelihood(x, observed), 1e-12)


def test_late_entry_shapes_and_labels():
    model, x = mc.MarshallOlkin(SHOCKS), np.array([[1.5, 1.5, 2, 3], [4, 2, 2, 2]])
    assert_allclose(model.log_likelihood(x, entry=1), model.log_likelihood(x - 1), 1e-13)
    assert model.log_likelihood(np.ones((0, 4))).shape == (0,)
    assert model.log_likelihood([-1, 1, 2, 3]) == -np.inf
    times, seen = pd.DataFrame(x, index=["a", "b"]), pd.DataFrame(x < 3, index=["a", "b"])
    assert_allclose(model.log_likelihood(times, seen[::-1]), model.log_likelihood(x, x < 3))
    for keywords, message in [
        ({"entry": 2}, "2 is after 1.5"),
        ({"observed": 0.5}, "True or False"),
        ({"observed": [1, 0]}, "must broadcast"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.log_likelihood(x, **keywords)


def test_a_users_model_gets_differences_within_a_limit():
    user = CommonShock([0.3, 0.2, 0.4, 0.1, 0.5], 0.25)
    listed = mc.MarshallOlkin(dict(enumerate([0.3, 0.2, 0.4, 0.1, 0.5])) | {(0, 1, 2, 3, 4): 0.25})
    x = [[1, 2, 2, 2, 2], [1, 1, 2, 3, 3], [0.5, 1, 2, 2, 3]]
    observed = [[1, 1, 1, 1, 1], [1, 1, 0, 0, 0], [1, 1, 1, 0, 0]]
    assert_allclose(user.log_likelihood(x, observed), listed.log_likelihood(x, observed), 0, 1e-5)
    with pytest.raises(mc.NoExactMethodError, match="up to 4 failure times"):
        user.log_likelihood([1, 2, 3, 4, 5])


def test_a_failure_at_infinity_cannot_happen():
    model = mc.MarshallOlkin({(0,): 0.1, (1,): 0.2, (0, 1): 0.3})
    assert model.log_likelihood([np.inf, 1]) == -np.inf
