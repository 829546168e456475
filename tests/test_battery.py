"""What every model must answer, checked against its own draws and its own other answers."""

import copy
import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

import mocopula as mc

from laws import assert_counts, assert_events, assert_frequencies, assert_mean
from models import MODELS

DRAWS = 200_000


#: These get their hazards from differences, and invert those for every draw.
LONG = "generalized-recovered", "by-size-copula"
NAMES = [pytest.param(name, marks=[pytest.mark.long] * (name in LONG)) for name in MODELS]


@pytest.fixture(params=NAMES, scope="module")
def model(request):
    return MODELS[request.param]


@pytest.fixture(scope="module")
def draws(model):
    return model.sample(DRAWS, rng=2024)


@cache
def margins_of(model):
    # A subclass may give its margins as bare numbers.
    return mc.IndependenceCopula(model.dim).with_margins(model.margins).margins


def is_continuous(model):
    return not any(margin.has_atom for margin in margins_of(model))


def quantiles(model, probabilities):
    columns = np.broadcast_to(probabilities, (*np.shape(probabilities)[:-1], model.dim)).T
    return np.array([m.ppf(p) for m, p in zip(margins_of(model), columns, strict=True)]).T


def points(model, low, high, count=6, seed=0):
    x = quantiles(model, np.random.default_rng(seed).uniform(low, high, (count, model.dim)))
    return np.minimum(x, 1e6)


def test_draws_have_the_margins(model, draws):
    assert draws.shape == (DRAWS, model.dim)
    assert draws.dtype == np.float64
    x = np.minimum(quantiles(model, [[1e-3], [0.02], [0.3], [0.5], [0.8], [0.999]]), 1e6)
    for name, margin in enumerate(margins_of(model)):
        assert_events(draws[:, name, None] <= x[:, name], margin.cdf(x[:, name]))


@pytest.mark.parametrize("band", [(0.0, 0.5), (0.3, 0.9), (0.98, 0.999)])
@pytest.mark.slow
def test_sf(model, draws, band):
    x = points(model, *band)
    assert_events((draws[:, None] > x).all(axis=2), model.sf(x))
    assert_allclose(np.exp(model.logsf(x)), model.sf(x), rtol=1e-14)


@pytest.mark.parametrize("band", [(0.001, 0.02), (0.1, 0.7), (0.6, 1.0)])
@pytest.mark.slow
def test_cdf(model, draws, band):
    x = points(model, *band)
    assert_events((draws[:, None] <= x).all(axis=2), model.cdf(x))


def test_boxes(model, draws):
    rng = np.random.default_rng(5)
    lower, upper = points(model, 0, 0.4, 12, seed=1), points(model, 0.35, 1, 12, seed=2)
    lower[3:][rng.random(lower[3:].shape) < 0.4] = -np.inf
    upper[3:][rng.random(upper[3:].shape) < 0.4] = np.inf
    inside = ((draws[:, None] > lower) & (draws[:, None] <= upper)).all(axis=2)
    assert_events(inside, model.probability(lower, upper))


def test_boxes_are_differences_of_the_survival_function(model):
    lower, upper = points(model, 0, 0.4, 1)[0], points(model, 0.5, 1, 1)[0]
    corners = np.arange(2**model.dim)[:, None] >> np.arange(model.dim) & 1
    expected = (-1.0) ** corners.sum(axis=1) @ model.sf(np.where(corners, upper, lower))
    assert_allclose(model.probability(lower, upper), expected, rtol=0, atol=1e-12)


def test_limits(model):
    far = np.full(model.dim, np.inf)
    assert (model.sf(-far), model.sf(far), model.cdf(-far), model.cdf(far)) == (1, 0, 0, 1)
    assert model.probability(-np.inf, np.inf) == 1
    assert model.probability(far, -far) == 0
    assert_allclose(model.count_pmf([-np.inf, np.inf]), np.eye(model.dim + 1)[[0, -1]], atol=1e-13)
    for name, margin in enumerate(margins_of(model)):
        x = points(model, 0.1, 0.5, 1)[0, name]
        alone = np.arange(model.dim) == name
        assert_allclose(model.cdf(np.where(alone, x, np.inf)), margin.cdf(x), rtol=1e-11)
        assert_allclose(model.sf(np.where(alone, x, -np.inf)), margin.sf(x), rtol=1e-11)


def test_shapes(model):
    x = points(model, 0.2, 0.8).reshape(2, 3, model.dim)
    for function in (model.sf, model.logsf, model.cdf):
        assert function(x).shape == (2, 3)
        assert isinstance(function(x[1, 2].tolist()), float)
        assert_allclose(function(x[1, 2]), function(x)[1, 2], rtol=1e-12)
        assert function(x[:0]).shape == (0, 3)
    assert model.count_pmf(x[..., 0]).shape == (2, 3, model.dim + 1)
    assert model.count_pmf([]).shape == (0, model.dim + 1)


def test_count_pmf(model, draws):
    times = np.minimum(margins_of(model)[0].ppf([0.02, 0.4, 0.9]), 1e6)
    for time, pmf in zip(times, model.count_pmf(times), strict=True):
        assert_counts((draws <= time).sum(axis=1), pmf)
        assert_allclose(pmf.sum(), 1, rtol=1e-11)
        mean = sum(margin.cdf(time) for margin in margins_of(model))
        assert_allclose(pmf @ np.arange(model.dim + 1), mean, rtol=1e-10)


def test_ties(model, draws):
    for names in (None, [0], [model.dim - 1, 0][: model.dim]):
        part = draws if names is None else draws[:, names]
        tied = (part == part[:, :1]).all(axis=1) & np.isfinite(part[:, 0])
        probability = model.tie_probability(names, rng=1)
        if probability.simulated:
            assert abs(tied.mean() - probability) <= 7 * probability.error
        else:
            assert_frequencies(tied.sum(), DRAWS, probability)


@pytest.mark.slow
def test_rank_correlations(model, draws):
    last = model.dim - 1
    tau, rho = model.kendall_tau(0, last, rng=1), model.spearman_rho(0, last, rng=1)
    if is_continuous(model):
        assert not tau.simulated
        assert not rho.simulated
        assert abs(stats.kendalltau(draws[:, 0], draws[:, last]).statistic - tau) < 0.007
        assert abs(stats.spearmanr(draws[:, 0], draws[:, last]).statistic - rho) < 0.01
    one, other = draws[:, [0, last]].reshape(2, -1, 2)
    assert abs(((one > other) * 1 - (one < other)).prod(axis=1).mean() - tau) < 0.02


@pytest.mark.slow
def test_tail_dependence(model):
    if model.dim == 1 or not is_continuous(model):
        return
    pair, tails = model.marginal([0, 1]), model.tail_dependence()
    # Some limits are approached slowly, and some models have no digits that far out.
    u = np.array([1e-7, 1e-40])
    if isinstance(model, mc.GaussianCopula) and 0.5 < model.correlation[0, 1] < 1:
        assert tails == (0, 0)
        return
    assert np.abs(pair.copula().cdf(np.column_stack([u, u])) / u - tails.lower).min() < 0.02
    assert abs(pair.survival_copula().cdf([1e-13, 1e-13]) / 1e-13 - tails.upper) < 0.02


def test_density_or_a_reason(model):
    x = points(model, 0.3, 0.7, 1)[0]
    try:
        density = model.pdf(x)
    except mc.NoExactMethodError as error:
        reason = str(error)
    else:
        step = 2e-3
        mass = model.probability(x - step / 2, x + step / 2)
        assert_allclose(density, mass / step**model.dim, rtol=2e-3)
        assert model.pdf(np.full(model.dim, -np.inf)) == 0
        return
    assert "density" in reason


@pytest.mark.slow
def test_sub_vectors(model):
    names = [model.dim - 1, 0][: model.dim]
    part = model.marginal(names)
    assert part.dim == len(names)
    assert isinstance(part, mc.Copula) == isinstance(model, mc.Copula)
    x = points(model, 0.1, 0.6)
    wide = np.where(np.isin(np.arange(model.dim), names), x, -np.inf)
    assert_allclose(part.sf(x[:, names]), model.sf(wide), rtol=1e-11)
    assert_events((part.sample(DRAWS, rng=3)[:, None] > x[:, names]).all(axis=2), model.sf(wide))


def test_reordered_names_keep_their_density(model):
    names, x = np.roll(np.arange(model.dim), 1), model.sample(3, rng=5)
    try:
        expected = model.logpdf(x)
    except (ValueError, NotImplementedError) as refusal:
        with pytest.raises(type(refusal)):
            model.marginal(names).logpdf(x[:, names])
    else:
        assert_allclose(model.marginal(names).logpdf(x[:, names]), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.long
def test_both_copulas(model):
    if not is_continuous(model):
        for refused in (model.copula, model.survival_copula, lambda: model.with_margins(1.0)):
            with pytest.raises(ValueError, match="atom"):
                refused()
        return
    u = np.random.default_rng(4).uniform(0.2, 0.9, (4, model.dim))
    expected = model.cdf(quantiles(model, u)), model.sf(quantiles(model, 1 - u))
    for copula, cdf in zip((model.copula(), model.survival_copula()), expected, strict=True):
        assert isinstance(copula, mc.Copula)
        assert_allclose(copula.cdf(u), cdf, rtol=1e-10)
        assert_events((copula.sample(DRAWS, rng=5)[:, None] <= u).all(axis=2), cdf)
        zeros, ones = np.zeros(model.dim), np.ones(model.dim)
        assert [*copula.cdf([zeros, ones]), *copula.sf([zeros, ones])] == [0, 1, 1, 0]
    assert_allclose(model.survival_copula().survival_copula().cdf(u), expected[0], rtol=1e-10)
    assert_allclose(model.with_margins(0.5).cdf(-2 * np.log1p(-u)), expected[0], rtol=1e-10)


def test_pickling_and_copying(model):
    x = points(model, 0.2, 0.8)
    for twin in (pickle.loads(pickle.dumps(model)), copy.copy(model), copy.deepcopy(model)):
        assert type(twin) is type(model)
        assert_array_equal(twin.sample(50, rng=1), model.sample(50, rng=1))
        assert_array_equal(twin.sf(x), model.sf(x))
    # They have been read, and so hold tables.
    margins = margins_of(model)
    assert_allclose(pickle.loads(pickle.dumps(margins))[0].cdf(x), margins[0].cdf(x), rtol=1e-14)


@pytest.mark.slow
def test_seeds_and_workers(model, draws):
    assert_array_equal(model.sample(DRAWS, rng=2024, workers=3), draws)
    generator = np.random.default_rng(7)
    first, second = model.sample(20, rng=generator), model.sample(20, rng=generator)
    assert_array_equal(first, model.sample(20, rng=7))
    assert not np.array_equal(first, second)


def test_every_method_draws_the_law(model):
    x = points(model, 0.1, 0.6)
    for method in model._methods[1:]:
        try:
            drawn = model.sample(DRAWS // 2, rng=6, method=method)
        except ValueError as error:
            if 'method="auto"' not in str(error):
                raise
        else:
            assert_events((drawn[:, None] > x).all(axis=2), model.sf(x))


def test_steps_compose_or_are_refused(model):
    grid, rng = np.minimum(margins_of(model)[0].ppf([0.1, 0.2, 0.6]), 1e6), np.random.default_rng(8)
    alive, paths = np.ones((DRAWS, model.dim), dtype=bool), []
    if model.sf(np.zeros(model.dim)) < 1 or isinstance(model, mc.Copula):
        return
    for start, dt in zip([0, *grid], np.diff(grid, prepend=0), strict=False):
        try:
            alive = mc.stepwise.advance(model, alive, dt, start=start, rng=rng)
        except ValueError as error:
            families = mc.ShockModel | mc.FrailtyModel | mc.MarkovDefault
            has_memory = isinstance(
                model, mc.FactorShock | mc.MultipleRiskFactor | mc.SharedFrailty
            )
            if (isinstance(model, families) and not has_memory) or "bias" not in str(error):
                raise
            return
        paths.append(alive)
    steps = rng.integers(3, size=(8, model.dim))
    survived = np.array(paths)[steps, :, np.arange(model.dim)].all(axis=1).T
    assert_events(survived, model.sf(grid[steps]))
    assert_counts((~alive).sum(axis=1), model.count_pmf(grid[-1]))


@pytest.mark.slow
def test_credit_prices_and_losses(model, draws):
    if not isinstance(model, mc.Copula) and model.sf(np.zeros(model.dim)) < 1:
        return
    horizon, rate = min(margins_of(model)[0].ppf(0.3), 2.0), 0.05
    timed = model.with_margins(margins_of(model)) if isinstance(model, mc.Copula) else model
    book = mc.credit.Portfolio(recovery=0, size=model.dim)
    swaps = [mc.credit.NthToDefault(rank + 1, horizon) for rank in range(model.dim)]
    legs = [price.protection for price in mc.credit.price(swaps, book, timed, rate, method="exact")]
    assert_mean(np.sort(np.exp(-rate * draws) * (draws <= horizon))[:, ::-1], legs)

    def single(margin):
        def integrand(t):
            return rate * np.exp(-rate * t) * margin.cdf(t)

        points = [t for t in (0.5, 1) if t < horizon]
        inner = integrate.quad(integrand, 0, horizon, points=points, epsabs=0, epsrel=1e-12)[0]
        return np.exp(-rate * horizon) * margin.cdf(horizon) + inner

    assert_allclose(sum(legs), sum(map(single, margins_of(model))), rtol=1e-10)
    amounts = 1 + np.arange(model.dim) % 3
    book = mc.credit.Portfolio(notional=amounts, recovery=0)
    loss = mc.credit.loss_distribution(book, timed, horizon, method="exact")
    bounds = np.arange(amounts.sum())
    assert_events(((draws <= horizon) @ amounts)[:, None] > bounds, loss.sf(bounds))


def test_a_horizon_hides_later_failures(model):
    x = np.maximum(points(model, 0.1, 0.5), 0)
    drawn = model.sample(DRAWS // 2, rng=9, horizon=x.max())
    assert ((drawn <= x.max()) | (drawn == np.inf)).all()
    assert_events((drawn[:, None] > x).all(axis=2), model.sf(x))


def test_out_and_no_draws(model):
    assert model.sample(0).shape == (0, model.dim)
    for out in (np.empty((9, model.dim)), np.empty((model.dim, 18)).T[::2]):
        assert model.sample(9, rng=1, out=out) is out
        assert_array_equal(out, model.sample(9, rng=1))


@pytest.mark.parametrize(
    ("call", "error", "named"),
    [
        (lambda m: m.sample(-1), ValueError, "n must"),
        (lambda m: m.sample(2.5), TypeError, "n must"),
        (lambda m: m.sample(10**15), ValueError, "memory"),
        (lambda m: m.sample(1, method="best"), ValueError, "method"),
        (lambda m: m.sample(1, workers=0), ValueError, "workers"),
        (lambda m: m.sample(1, rng="seed"), TypeError, "rng"),
        (lambda m: m.sample(1, out=np.empty((2, m.dim))), ValueError, "out"),
        (lambda m: m.sample(1, out=np.empty((1, m.dim), "f4")), TypeError, "out"),
        (lambda m: m.sample(1, out=np.broadcast_to(0.0, (1, m.dim))), ValueError, "read-only"),
        (lambda m: m.sf(np.ones(m.dim + 1)), ValueError, "x must have shape"),
        (lambda m: m.cdf(np.full(m.dim, np.nan)), ValueError, r"x\[0\]"),
        (lambda m: m.sf(["1"] * m.dim), TypeError, "x must"),
        (lambda m: m.probability(0, np.ones(m.dim + 1)), ValueError, "lower and upper"),
        (lambda m: m.count_pmf(np.nan), ValueError, "t must"),
        (lambda m: m.marginal([0, 0]), ValueError, "distinct"),
        (lambda m: m.marginal([m.dim]), ValueError, "indices"),
        (lambda m: m.marginal([]), ValueError, "indices"),
        (lambda m: m.kendall_tau(0, m.dim), ValueError, "j must"),
        (lambda m: m.tie_probability([0.5]), TypeError, "indices"),
    ],
)
def test_bad_arguments(model, call, error, named):
    with pytest.raises(error, match=named):
        call(model)
