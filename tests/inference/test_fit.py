import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import inference
from mocopula.core._paths import Paths
from mocopula.inference import fit

from models import GAMMA, LEVY_FAMILIES, MODELS, SHOCKS

EYES = mc.datasets.retinopathy()
FREUND = mc.LoopingDefault.freund([0.2, 0.3], [0.9, 0.1])


def censored(model, n, seed, mean=4.0):
    rng = np.random.default_rng(seed)
    times, ends = model.sample(n, rng=rng), rng.exponential(mean, (n, model.dim))
    return np.minimum(times, ends), times <= ends


def levy(family, tau, dim, scale=0.5, drift=0.0):
    return mc.LevyFrailty(scale * mc.from_kendall_tau(family, tau, dim, drift=drift).psi, dim)


def test_retinopathy():
    found = fit("marshall-olkin", *EYES)
    known = {(0,): 0.00580445, (1,): 0.01478806, (0, 1): 0.00125355}
    assert found.parameters == pytest.approx(known, abs=5e-9)
    assert_allclose(
        [found.log_likelihood, found.aic], [-831.685642, 1669.371284], rtol=0, atol=1e-6
    )
    assert repr(found).splitlines()[-2].split()[:3] == ["(0,", "1)", "0.001254"]
    frames = (pd.DataFrame(part, columns=["treated", "untreated"]) for part in EYES)
    assert fit("marshall-olkin", *frames).parameters == found.parameters


def test_a_users_function_finds_the_same_maximum():
    def pair(first, second, both):
        return mc.MarshallOlkin({(0,): first, (1,): second, (0, 1): both})

    own, named = fit(pair, *EYES, bounds=[(0, None)] * 3), fit("marshall-olkin", *EYES)
    assert (list(own.parameters), own.family, own.converged) == (
        ["first", "second", "both"],
        "pair",
        True,
    )
    for field in ("parameters", "standard_errors"):
        assert_allclose(*(list(getattr(each, field).values()) for each in (own, named)), rtol=1e-5)


@pytest.mark.parametrize(
    "model",
    [GAMMA, mc.MarshallOlkin(SHOCKS), MODELS["markov"], MODELS["looping"], FREUND,
     GAMMA.with_margins(0.3), GAMMA.with_margins(stats.weibull_min(2))],
)  # fmt: skip
def test_the_likelihood_is_the_density_of_a_small_box(model):
    times, observed = censored(model, 12, seed=1)
    width = 1e-6
    boxes = model.probability(
        np.where(observed, times - width, times), np.where(observed, times, np.inf)
    )
    paths = Paths(times, observed)
    exact = np.log(boxes) - np.bincount(paths.events.rows, minlength=12) * np.log(width)
    assert_allclose(model._on_margins.log_likelihood(paths), exact, atol=3e-5)


@pytest.mark.parametrize(("rounding", "offset"), [("up", 0), ("nearest", 0.5), ("down", 1)])
def test_the_grid_likelihood_is_the_mass_of_a_box(rounding, offset):
    step, truth = 0.5, levy("gamma", 0.3, 4)
    counts = np.ceil(truth.sample(1500, rng=2) / step - offset)
    last = np.array([3, 5, 5, 8])
    observed = counts + offset <= last + offset % 1
    counts = np.where(observed, counts, last + offset % 1)
    found = fit("gamma", counts * step, observed, resolution=step, rounding=rounding)
    upper = np.where(observed, (counts + offset) * step, np.inf)
    lower = np.where(observed, upper - step, (last + offset % 1) * step)
    assert_allclose(
        found.log_likelihood, np.log(found.model.probability(lower, upper)).sum(), 1e-11
    )
    for name, value in {"tau": 0.3, "scale": 0.5}.items():
        assert abs(found.parameters[name] - value) < 3.5 * found.standard_errors[name]
    # Ignoring the grid overstates the dependence beyond the estimate's 95 % interval.
    naive = fit("gamma", counts * step, observed).parameters["tau"]
    assert naive > found.parameters["tau"] + 2 * found.standard_errors["tau"]


def test_free_rates_on_a_grid_nest_the_frailty():
    times = np.ceil(levy("poisson", 0.3, 3).sample(500, rng=1))
    free, frailty, apart = (
        fit(f, times, resolution=1) for f in ("exchangeable", "poisson", "independent")
    )
    assert (
        apart.log_likelihood
        < frailty.log_likelihood
        < free.log_likelihood
        < frailty.log_likelihood + 4
    )
    assert inference.compare(["independent", "poisson"], times, resolution=1)[0].family == "poisson"


CASES = {
    **{
        name: (name, levy(name, 0.25, 6), {"tau": 0.25, "scale": 0.5}, {})
        for name in LEVY_FAMILIES[1:]
    },
    "independent": ("independent", levy("independent", 0, 3), {"scale": 0.5}, {}),
    "drift": (
        "poisson",
        levy("poisson", 0.2, 8, drift=0.4),
        {"tau": 0.2, "drift": 0.4, "scale": 0.5},
        {"drift": "fit"},
    ),
    "shocks": ("marshall-olkin", mc.MarshallOlkin(SHOCKS), SHOCKS, {"shocks": list(SHOCKS)}),
    "sizes": (
        "exchangeable",
        mc.ExchangeableMarshallOlkin([0.6, 0.3, 0.2]),
        {1: 0.6, 2: 0.3, 3: 0.2},
        {},
    ),
    "freund": (
        "freund",
        FREUND,
        {"before_0": 0.2, "before_1": 0.3, "after_0": 0.9, "after_1": 0.1},
        {},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.long
def test_intervals_cover(name):
    family, model, truth, keywords = CASES[name]
    scores = []
    for seed in range((40 if name == "freund" else 80) // len(truth)):
        found = fit(family, *censored(model, 400, seed), **keywords)
        assert found.converged
        scores += [
            (found.parameters[key] - x) / found.standard_errors[key] for key, x in truth.items()
        ]
    assert stats.binomtest(int(np.sum(np.abs(scores) < 1.96)), len(scores), 0.95).pvalue > 1e-3
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.25


@pytest.mark.parametrize("family", LEVY_FAMILIES[1:])
def test_many_names(family):
    found = fit(family, levy(family, 0.1, 200, scale=1e-4).sample(300, rng=1))
    assert found.converged
    assert abs(found.parameters["tau"] - 0.1) < 4 * found.standard_errors["tau"] < 0.05
    assert abs(found.parameters["scale"] - 1e-4) < 4 * found.standard_errors["scale"]


def test_free_sizes_of_many_names():
    data = censored(levy("gamma", 0.3, 60), 300, seed=1)
    free, frailty = fit("exchangeable", *data), fit("gamma", *data)
    assert free.converged
    assert 0 < free.log_likelihood - frailty.log_likelihood < 60
    assert abs(free.model.kendall_tau() - 0.3) < 0.04


def test_estimates_on_the_boundary():
    times = mc.MarshallOlkin({(0,): 1, (1,): 1, (2,): 1, (0, 1): 1}).sample(300, rng=1)
    found = fit("marshall-olkin", times)
    assert {(0, 2), (1, 2), (0, 1, 2)} >= set(found.on_boundary) >= {(0, 1, 2)}
    assert found.parameters[0, 1, 2] == 0
    assert np.isnan(found.standard_errors[0, 1, 2])
    assert "on the boundary" in repr(found)
    apart = fit("gamma", times[:, 1:])
    assert (apart.parameters["tau"], apart.on_boundary) == (0, ("tau",))
    assert_allclose(apart.parameters["scale"], 1 / times[:, 1:].mean(), rtol=1e-7)


def test_a_parameter_that_the_data_leave_open():
    def pair(one, other):
        return mc.ExchangeableMarshallOlkin([one + other, 0.5])

    found = fit(pair, pair(1, 1).sample(200, rng=1), bounds=[(0.8, 1.6), (0.8, 1.6)], start=[1, 1])
    assert set(found.standard_errors.values()) == {np.inf}


@pytest.mark.parametrize("bounds", [(0, 1e3), (1e-6, 1e6), (0, None)])
@pytest.mark.parametrize("jumps", [bf.Gamma, bf.Poisson])
def test_wide_bounds_do_not_mislead_the_search(jumps, bounds):
    def family(weight, shape):
        return mc.LevyFrailty(weight * jumps(shape), 10)

    times = family(0.01, 0.8).sample(300, rng=1)
    found, named = fit(family, times, bounds=[bounds] * 2), fit(jumps.__name__.lower(), times)
    assert_allclose(found.log_likelihood, named.log_likelihood, rtol=1e-9)


def test_frames_are_matched_by_their_labels():
    times, observed = (pd.DataFrame(part, columns=["a", "b"]) for part in EYES)
    assert (
        fit("marshall-olkin", times, observed[["b", "a"]]).aic == fit("marshall-olkin", *EYES).aic
    )


def test_compare():
    data = censored(levy("stable", 0.3, 20), 300, seed=1)
    ranked = inference.compare(["gamma", "stable", ("poisson", {"drift": "fit"})], *data)
    assert ranked[0].family == "stable"
    assert ranked[0].aic < ranked[1].aic < ranked[2].aic
    assert repr(ranked).splitlines()[1].split()[-1] == "0.00"
    for families in (["freund", "marshall-olkin"], ["gaussian", "gamma"]):
        with pytest.raises(ValueError, match="different reference measures"):
            inference.compare(families, EYES[0])
    assert (
        inference.compare(["marshall-olkin", "freund"], FREUND.sample(500, rng=1))[0].family
        == "freund"
    )


@pytest.mark.parametrize(
    ("family", "times", "keywords", "named"),
    [
        ("gamma", [[1, 2], [np.nan, 1]], {}, "row 1, column 0: nan is missing"),
        (
            "gamma",
            pd.DataFrame({"a": [1, 2], "b": [3, -1]}),
            {},
            "row 1, column 'b': -1.0 is negative",
        ),
        (
            "gamma",
            pd.DataFrame({"a": [1, 2], "b": [3, "x"]}),
            {},
            "row 1, column 'b': 'x' is not a",
        ),
        ("gamma", [[1, np.inf]], {}, "row 0, column 1: inf is not finite"),
        ("gamma", [[1, 2], [3]], {}, "row 1: it has 1 entries"),
        ("gamma", [1, 2], {}, r"shape \(n, dim\)"),
        ("gamma", [[1, 2]], {"observed": [[0, 0]]}, "no failures"),
        ("gamma", [[1, 2]], {"observed": [[1], [1]]}, "shape of times"),
        ("gamma", [[1, 2]], {"observed": [[1, 2]]}, "column 1: 2.0 is neither"),
        ("gamma", [[1, 2.5]], {"resolution": 1}, "column 1: 2.5 is no multiple"),
        (
            "gamma",
            [[1, 2]],
            {"resolution": 1, "rounding": "nearest", "observed": [[1, 0]]},
            "halfway",
        ),
        ("gamma", [[0, 2]], {"resolution": 1}, "rounding="),
        ("gamma", [[1, 2]], {"shocks": [(0,)]}, "shocks goes with"),
        ("freund", [[1, 2], [3, 3]], {}, "row 1: this row has 2 names failing together"),
        ("freund", [[1, 2, 3]], {}, "3 columns"),
        ("armageddon", [[1, 2, 3], [3, 3, 4]], {}, "row 1"),
        ("marshall-olkin", [[1, 2], [3, 3]], {"shocks": [0, 1]}, "row 1"),
        ("marshall-olkin", np.ones((1, 11)), {}, "shocks="),
        ("marshall-olkin", [[1, 2]], {"observed": [[1, 0]]}, "column 1"),
        (
            lambda theta: mc.ClaytonCopula(theta, 3),
            [[0.1, 0.2, 0.3]],
            {"bounds": [(1, 2)], "resolution": 0.1},
            "on a grid",
        ),
    ],
)
def test_bad_data(family, times, keywords, named):
    with pytest.raises((ValueError, TypeError), match=named):
        fit(family, times, **keywords)
