"""Fits with margins, covariates, clusters and late entry."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import gammaln

import mocopula as mc
from mocopula import bernstein as bf
from mocopula.inference import compare, fit, goodness_of_fit

from stored import Farlie

EYES = mc.datasets.retinopathy()


def unit_model(family, tau, dim):
    """Return the family's model on the scale of the cumulative hazards."""
    if family.startswith("shared"):
        variance = 2 * tau / (1 - tau)
        psi = (
            bf.Stable(1 - tau)
            if family == "shared-stable"
            else bf.Gamma(1 / variance) * (1 / variance)
        )
        return mc.SharedFrailty(psi, 1.0, dim)
    return mc.from_kendall_tau(family, tau, dim).with_margins(1.0)


def study(family, n, seed, *, varies=True):
    """Return clusters of one to four, with a Weibull baseline, covariates, entry and censoring."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 5, n)
    age = rng.normal(50, 10, (n, 4 if varies else 1)) + np.zeros(4)
    treated = (rng.random((n, 1)) < 0.5) | np.zeros(4, dtype=bool)
    times = (
        unit_model(family, 0.3, 4).sample(n, rng=rng) / (0.002 * np.exp(0.03 * age - 0.7 * treated))
    ) ** (1 / 1.5)
    entry, is_member = rng.uniform(0, 8, (n, 4)), np.arange(4) < sizes[:, None]
    is_member &= ((times > entry) | ~is_member).all(axis=1, keepdims=True)
    ends = entry + rng.uniform(10, 60, (n, 1))
    columns = {
        "time": np.minimum(times, ends),
        "failed": times <= ends,
        "entry": entry,
        "age": age,
        "arm": np.where(treated, "drug", "control"),
        "cluster": np.arange(n)[:, None] + np.zeros(4, dtype=int),
    }
    return pd.DataFrame({key: value[is_member] for key, value in columns.items()}).sample(
        frac=1, random_state=1
    )


def keywords(data):
    return {
        "covariates": data[["age", "arm"]],
        "clusters": data.cluster,
        "entry": data.entry,
        "margins": "weibull",
    }


TRUTH = {"tau": 0.3, "shape": 1.5, "age": 0.03, "arm=drug": -0.7}


@pytest.mark.parametrize(
    "family", ["shared-gamma", "shared-stable", "survival-clayton", "gaussian", "gamma"]
)
@pytest.mark.slow
@pytest.mark.long
def test_clusters_recover_the_truth_and_the_models_likelihood(family):
    data = study(family, 400, 1, varies=family != "gamma")
    found = fit(family, data.time, data.failed, **keywords(data))
    for name, value in TRUTH.items():
        assert abs(found.parameters[name] - value) < 4 * found.standard_errors[name] < 0.8
    total = sum(
        found.model_for(own[["age", "arm"]], len(own)).log_likelihood(
            own.time, own.failed, entry=own.entry
        )
        for _, own in data.groupby("cluster")
    )
    assert_allclose(found.log_likelihood, total, 1e-10)
    assert found.bic == pytest.approx(5 * np.log(data.cluster.nunique()) - 2 * total)
    twin = pickle.loads(pickle.dumps(found))
    subject = {"age": 60, "arm": "drug"}
    assert repr(twin) == repr(found)
    assert twin.model_for(subject, 7).sf(np.full(7, 5)) == found.model_for([60, "drug"], 7).sf(
        np.full(7, 5)
    )


def test_a_gamma_frailty_against_the_textbooks_likelihood():
    data = study("shared-gamma", 150, 2)
    x, failed, labels = (
        np.c_[data.age, data.arm == "drug"],
        data.failed.to_numpy(),
        data.cluster.to_numpy(),
    )

    def log_likelihood(variance, rate, shape, *coefficients):
        factors, counts = rate * np.exp(x @ coefficients), np.bincount(labels, failed)
        late, early = (
            np.bincount(labels, factors * data[key] ** shape) for key in ("time", "entry")
        )
        total = gammaln(1 / variance + counts) - gammaln(1 / variance) + counts * np.log(variance)
        total += np.log1p(variance * early) / variance - (1 / variance + counts) * np.log1p(
            variance * late
        )
        return total.sum() + np.log(factors * shape * data.time ** (shape - 1))[failed].sum()

    found = fit("shared-gamma", data.time, data.failed, **keywords(data))
    best = np.array([found.derived["variance"], *list(found.parameters.values())[1:]])
    assert_allclose(found.log_likelihood, log_likelihood(*best), 1e-12)
    other = optimize.minimize(
        lambda shares: -log_likelihood(*best * shares), np.ones(5), method="Nelder-Mead"
    )
    assert -other.fun < found.log_likelihood + 1e-8
    steps = 1e-4 * np.diag(best)
    hessian = [
        [
            sum(i * j * log_likelihood(*best + i * a + j * b) for i in (1, -1) for j in (1, -1))
            for a in steps
        ]
        for b in steps
    ] / (4 * np.outer(np.diag(steps), np.diag(steps)))
    slopes = np.append(2 / (2 + best[0]) ** 2, np.ones(4))
    assert_allclose(found.covariance, np.linalg.inv(-hessian) * np.outer(slopes, slopes), 2e-3)


MARGINS = {
    "exponential": (mc.ConstantHazard(0.5), {"rate": 0.5}),
    "weibull": (mc.WeibullHazard(0.3, 2.5), {"rate": 0.3, "shape": 2.5}),
    "gompertz": (mc.GompertzHazard(2e-5, 0.1), {"initial": 2e-5, "growth": 0.1}),
    "lomax": (stats.lomax(1.5, scale=2e6), {"scale": 2e6, "power": 1.5}),
    "lognormal": (stats.lognorm(0.7, scale=500), {"meanlog": np.log(500), "sdlog": 0.7}),
    "loglogistic": (stats.fisk(3, scale=90), {"scale": 90, "shape": 3}),
    stats.gamma: (stats.gamma(3, scale=1e-3), {"a": 3, "scale": 1e-3}),
}


@pytest.mark.parametrize("kind", MARGINS, ids=lambda kind: getattr(kind, "name", kind))
@pytest.mark.slow
@pytest.mark.long
def test_each_margin_in_any_unit(kind):
    margin, truth = MARGINS[kind]
    times = mc.GumbelCopula(2.0).with_margins(margin).sample(500, rng=1)
    limit, dose = np.quantile(times, 0.85), np.random.default_rng(1).normal(size=(500, 1))
    frame, observed = pd.DataFrame(times.clip(max=limit), columns=["a", "b"]), times <= limit
    found = fit("gumbel", frame, observed, margins=kind, covariates=dose)
    expected = {f"{key}[{column}]": x for column in "ab" for key, x in (truth | {"x0": 0}).items()}
    assert list(found.parameters) == ["tau", *expected]
    for name, (low, high) in found.confidence_intervals(0.9999).items():
        assert low < ({"tau": 0.5} | expected)[name] < high
    rows = [
        found.model_for(dose[row]).log_likelihood(frame.iloc[row], observed[row])
        for row in range(20)
    ]
    other = fit("gumbel", 1e5 * frame, observed, margins=kind, covariates=dose * 1e-7)
    assert_allclose(
        other.log_likelihood + observed.sum() * np.log(1e5), found.log_likelihood, 0, 1e-7
    )
    assert_allclose(other.parameters["x0[a]"] * 1e-7, found.parameters["x0[a]"], 0, 1e-6)
    assert_allclose(other.standard_errors["tau"], found.standard_errors["tau"], 1e-3)
    again = [
        other.model_for(dose[row] * 1e-7).log_likelihood(1e5 * frame.iloc[row], observed[row])
        for row in range(20)
    ]
    assert_allclose(again + observed[:20].sum(axis=1) * np.log(1e5), rows, 0, 1e-4)


def on_a_clock(model, n, seed):
    rng = np.random.default_rng(seed)
    dose, entry = rng.normal(size=(n, 1)), rng.uniform(0, 0.3, (n, model.dim))
    times = (model.sample(n, rng=rng) * np.exp(-0.5 * dose)) ** (1 / 1.8)
    kept = (times > entry).all(axis=1)
    return times[kept].clip(max=2), times[kept] <= 2, dose[kept], entry[kept]


def shocks(first, second, both):
    return mc.MarshallOlkin({0: first, 1: second, (0, 1): both})


@pytest.mark.parametrize(
    ("family", "model", "truth"),
    [
        ("marshall-olkin", shocks(0.3, 0.6, 0.4), [0.3, 0.6, 0.4]),
        ("exchangeable", mc.ExchangeableMarshallOlkin([0.9, 0.5, 0.2]), [0.9, 0.5, 0.2]),
        ("freund", mc.LoopingDefault.freund([0.3, 0.5], [0.9, 1.2]), [0.3, 0.5, 0.9, 1.2]),
        ("stable", mc.from_kendall_tau("stable", 0.3, 3), [0.3, 1]),
    ],
)
@pytest.mark.slow
@pytest.mark.long
def test_families_on_one_clock(family, model, truth):
    times, observed, dose, entry = on_a_clock(model, 600, 1)
    found = fit(family, times, observed, margins="weibull", covariates=dose, entry=entry)
    gaps = np.array(list(found.parameters.values())) - [*truth, 1.8, 0.5]
    assert gaps @ np.linalg.solve(found.covariance, gaps) < stats.chi2(len(gaps)).isf(1e-4)
    rows = np.arange(0, 500, 10)
    part = fit(
        family,
        times[rows],
        observed[rows],
        margins="gompertz",
        covariates=dose[rows],
        entry=entry[rows],
    )
    total = sum(
        part.model_for(dose[i]).log_likelihood(times[i], observed[i], entry=entry[i]) for i in rows
    )
    assert_allclose(part.log_likelihood, total, 1e-9)


def test_the_search_over_clocks_agrees_with_a_search_over_everything():
    times, observed, dose, entry = on_a_clock(shocks(0.3, 0.6, 0.4), 300, 2)
    how = {"margins": "weibull", "covariates": dose + 3, "entry": entry}
    found = fit("marshall-olkin", 7 * times, observed, **how | {"entry": 7 * entry})
    searched = fit(
        shocks, 7 * times, observed, bounds=[(0, None)] * 3, **how | {"entry": 7 * entry}
    )
    assert_allclose(list(found.parameters.values()), list(searched.parameters.values()), 1e-5)
    assert_allclose(found.covariance, searched.covariance, 5e-3)


def test_free_sizes_in_clusters():
    data = study("gamma", 300, 3, varies=False)
    free, levy = (
        fit(name, data.time, data.failed, **keywords(data)) for name in ("exchangeable", "gamma")
    )
    assert 0 <= free.log_likelihood - levy.log_likelihood < 6
    assert free.model_for(dim=2).dim == 2
    with pytest.raises(ValueError, match="at most 4 names"):
        free.model_for(dim=5)


@pytest.mark.parametrize("family", ["shared-gamma", "frank", "gamma", "marshall-olkin"])
@pytest.mark.slow
@pytest.mark.long
def test_intervals_cover_at_their_level(family):
    model = shocks(0.3, 0.6, 0.4) if family == "marshall-olkin" else unit_model(family, 0.3, 2)
    truth, hits = (
        {
            "tau": 0.3,
            "shape": 1.8,
            "x0": 0.5,
            "rate": 1,
            "scale": 1,
            (0,): 0.3,
            (1,): 0.6,
            (0, 1): 0.4,
        },
        [],
    )
    for seed in range(40):
        times, observed, dose, entry = on_a_clock(model, 200, seed)
        how = {"margins": "weibull", "covariates": dose, "entry": entry}
        if family != "marshall-olkin":
            times, observed, labels = times.ravel(), observed.ravel(), np.arange(times.size) // 2
            how |= {"covariates": dose[labels], "entry": entry.ravel(), "clusters": labels}
        intervals = fit(family, times, observed, **how).confidence_intervals(0.7)
        hits.append([low < truth[name] < high for name, (low, high) in intervals.items()])
    assert abs(np.mean(hits) - 0.7) < 0.12
    assert min(stats.binomtest(count, 40, 0.7).pvalue for count in np.sum(hits, axis=0)) > 1e-3


@pytest.mark.parametrize(
    "family", ["shared-gamma", "shared-inverse-gaussian", "shared-stable", "gumbel"]
)
@pytest.mark.slow
@pytest.mark.long
def test_no_dependence_is_on_the_boundary(family):
    times = mc.GaussianCopula(-0.2).with_margins(mc.WeibullHazard(0.1, 2)).sample(300, rng=1)
    found, plain = (fit(name, times, margins="weibull") for name in (family, "independent"))
    assert (found.on_boundary, found.parameters["tau"]) == (("tau",), 0)
    assert_allclose(found.log_likelihood, plain.log_likelihood, 0, 1e-9)
    assert_allclose(found.covariance[1:, 1:], plain.covariance, 0, 1e-6)
    assert np.isnan(found.covariance[0]).all()
    assert "on the boundary" in repr(found)
    (low, high), wider = (found.confidence_intervals(level)["tau"] for level in (0.95, 0.99))
    assert 0 == low < high < wider[1] < 0.1


def test_an_interval_from_the_boundary_is_that_of_the_profile_likelihood():
    times = mc.IndependenceCopula(2).with_margins(1.0).sample(200, rng=3)
    found = fit("shared-gamma", times)
    assert found.derived == {"variance": 0}
    variance = found.confidence_intervals(derived=True)["variance"][1]
    psi = bf.Gamma(1 / variance) * (1 / variance)
    held = fit(lambda a, b: mc.SharedFrailty(psi, [a, b]), times, bounds=[(0, None)] * 2)
    assert_allclose(found.log_likelihood - held.log_likelihood, 1.92, atol=0.05)


@pytest.mark.parametrize("tau", [1e-9, 0.015, 0.025, 0.6])
def test_the_tau_of_an_inverse_gaussian_frailty(tau):
    from mocopula.inference._dependence import _shared

    family = _shared("shared-inverse-gaussian", 2).family
    expected = family.model(np.array([tau])).kendall_tau() if tau > 1e-6 else tau
    assert_allclose(family.shown(np.array([tau])), expected, 1e-7)


def test_compare_across_kinds_of_model():
    times = unit_model("shared-gamma", 0.4, 2).sample(600, rng=1) ** 0.5
    data = times.clip(max=2), times <= 2
    ranked = compare(
        ["independent", "marshall-olkin", "clayton", "shared-gamma"], *data, margins="weibull"
    )
    assert [each.family for each in ranked[:2]] == ["shared-gamma", "clayton"]
    with pytest.raises(ValueError, match="pass margins="):
        compare(["clayton", "frank"], *data)
    with pytest.raises(ValueError, match="different reference measures"):
        compare(["gamma", "shared-gamma"], *EYES, margins="weibull")


def test_a_family_that_the_data_rule_out_comes_last():
    ranked = compare(
        ["armageddon", "independent", "gamma"],
        mc.from_kendall_tau("gamma", 0.3, 4).sample(50, rng=1),
    )
    assert [each.log_likelihood > -np.inf for each in ranked] == [True, False, False]
    assert "The data rule out armageddon" in repr(ranked)


@pytest.mark.parametrize("family", ["frank", "t", "shared-gamma", "marshall-olkin", "freund"])
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*shows as ties")
def test_rounded_pairs_have_the_likelihood_of_their_boxes(family):
    times = np.ceil(4 * unit_model("gaussian", 0.4, 2).sample(300, rng=1) ** 0.6) / 4
    observed, times = times <= 1.5, times.clip(max=1.5)
    found = fit(family, times, observed, margins="weibull", resolution=0.25)
    boxes = np.where(observed, [times - 0.25, times], [times, np.inf + 0 * times])
    assert_allclose(found.log_likelihood, np.log(found.model.probability(*boxes)).sum(), 1e-9)


def test_a_fine_grid_gives_the_exact_fit():
    times = np.ceil(1e5 * unit_model("clayton", 0.4, 2).sample(200, rng=1)) / 1e5
    exact, rounded = (fit("clayton", times, resolution=step) for step in (None, 1e-5))
    assert_allclose(list(rounded.parameters.values()), list(exact.parameters.values()), 1e-3)
    assert_allclose(rounded.covariance, exact.covariance, 0.02)


@pytest.mark.slow
@pytest.mark.long
def test_the_bootstrap_keeps_the_design():
    data = study("shared-gamma", 250, 4)
    how = keywords(data) | {"replications": 19, "rng": 1}
    assert goodness_of_fit("shared-gamma", data.time, data.failed, **how).pvalue > 0.1
    assert (
        goodness_of_fit(
            "independent", data.time, data.failed, **how | {"margins": "exponential"}
        ).pvalue
        == 0.05
    )


def test_the_picture_follows_a_right_model():
    data = study("shared-gamma", 1500, 5)
    how = keywords(data)
    found = fit("shared-gamma", data.time, data.failed, **how)
    del how["margins"]
    plain = fit("frank", *EYES, margins="weibull")
    for ax in (
        mc.plot.survival_curves(found, data.time, data.failed, Figure().subplots(), **how),
        mc.plot.survival_curves(plain, *EYES, Figure().subplots()),
    ):
        for steps, fitted in zip(ax.lines[::2], ax.lines[1::2], strict=True):
            x, y = (part[:-40] for part in steps.get_data())
            assert np.abs(np.interp(x, *fitted.get_data()) - y).max() < 0.06
    times = stats.CensoredData.right_censored(EYES[0][:, 0], ~EYES[1][:, 0])
    x, y = ax.lines[0].get_data()
    assert_allclose(y, stats.ecdf(times).sf.evaluate(x))


DATA = study("shared-gamma", 40, 6)


@pytest.mark.parametrize(
    ("family", "changes", "message"),
    [
        (
            "frank",
            {"covariates": DATA[["age"]].assign(months=12 * DATA.age + 3)},
            r"collinear: 'months' follows from \['age'\]",
        ),
        ("frank", {"covariates": DATA[["age"]].assign(site="x")}, "'site' is constant"),
        ("frank", {"covariates": DATA[["age"]].assign(one=1)}, "'one' is constant"),
        (
            "frank",
            {"covariates": DATA.age.mask(np.arange(len(DATA)) == 3)},
            "row 3, column 'age'.*missing",
        ),
        (
            "frank",
            {"covariates": [[1.0], ["?"], *[[2.0]] * (len(DATA) - 2)]},
            "row 1.*text among numbers",
        ),
        ("frank", {"covariates": np.arange(5)}, "rows of times"),
        ("frank", {"covariates": DATA.age + 1e6}, "centre covariates"),
        ("frank", {"entry": DATA.time + 1}, "row 0.*is after its exit"),
        ("frank", {"entry": DATA.time}, "nobody was ever at risk"),
        (
            "frank",
            {"clusters": DATA.cluster.mask(np.arange(len(DATA)) == 2)},
            "row 2: the label is missing",
        ),
        ("frank", {"clusters": np.arange(len(DATA))}, "one name shows no dependence"),
        ("frank", {"margins": "normal"}, "margins must be one of"),
        ("frank", {"margins": stats.gamma(2)}, "without its parameters"),
        ("frank", {"df": 7}, 'goes with the family "t"'),
        ("shared-gamma", {"margins": stats.norm}, "positive times"),
        ("gamma", {}, "'age' varies within a cluster"),
        ("gamma", {"covariates": None, "margins": "lomax"}, "runs on one clock"),
        ("marshall-olkin", {"covariates": None}, "need an exchangeable family"),
    ],
)
def test_messages_name_the_cause(family, changes, message):
    with pytest.raises(ValueError, match=message):
        fit(family, DATA.time, DATA.failed, **keywords(DATA) | changes)


def test_more_causes():
    times = pd.DataFrame({"a": [1.0, 2, 0], "b": [2.0, 1, 3]})
    with pytest.raises(ValueError, match="column 'b': it has no failure"):
        fit("frank", times, [[1, 0]] * 3)
    with pytest.raises(ValueError, match="row 2, column 'a': a failure at time 0"):
        fit("frank", times, margins="weibull")
    found = fit("shared-gamma", DATA.time, DATA.failed, **keywords(DATA))
    with pytest.raises(ValueError, match="'placebo' is none of the fitted categories"):
        found.model_for({"age": 50, "arm": "placebo"})


@pytest.mark.slow
@pytest.mark.long
def test_a_category_without_failures_does_not_converge():
    failed = DATA.failed & (DATA.arm == "control")
    with pytest.warns(RuntimeWarning, match="did not converge.*arm=drug runs off"):
        assert not fit("shared-gamma", DATA.time, failed, **keywords(DATA)).converged


def test_a_function_that_returns_a_copula_is_fitted_like_a_named_one():
    times = mc.FrankCopula(4).with_margins([0.1, 0.2]).sample(300, rng=2)
    data = np.minimum(times, 12), times < 12
    own = fit(mc.FrankCopula, *data, bounds={"theta": (0.1, 20)}, margins="weibull")
    named = fit("frank", *data, margins="weibull")
    assert own.log_likelihood == pytest.approx(named.log_likelihood, abs=1e-6)
    assert own.model.sf([3, 4]) == pytest.approx(named.model.sf([3, 4]), rel=1e-4)
    long_form = {"clusters": np.arange(600) // 2, "covariates": {"side": np.arange(600) % 2}}
    own, named = (
        fit(family, *map(np.ravel, data), **long_form, **how)
        for family, how in ((mc.FrankCopula, {"bounds": {"theta": (0.1, 20)}}), ("frank", {}))
    )
    assert own.log_likelihood == pytest.approx(named.log_likelihood, abs=1e-6)


@pytest.mark.slow
def test_a_search_may_begin_where_the_likelihood_has_no_digits():
    times = Farlie(0.7).with_margins([0.1, 0.2]).sample(200, rng=2)
    data = np.minimum(times, 12), times < 12
    wide = fit(
        lambda theta, a, b: Farlie(theta).with_margins([a, b]),
        *data,
        bounds=[(-1, 1), (0, 9), (0, 9)],
    )
    bare = fit(Farlie, *data, bounds=[(-1, 1)])
    assert wide.log_likelihood == pytest.approx(bare.log_likelihood, abs=1e-3)
