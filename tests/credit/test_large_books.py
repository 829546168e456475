"""Inverted laws, scenarios that skip to the defaults, and importance sampling."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from books import index_book, loan_book

import mocopula as mc
from mocopula import bernstein as bf
from mocopula import credit
from mocopula._engines.failed_sets import FailedSets

LEVELS = [0.5, 0.9, 0.99, 0.999]


@pytest.fixture(scope="module")
def loans():
    return loan_book()


def agree(one, other, errors=4.0):
    return (np.abs(one - other) <= errors * (one.error + other.error) + 1e-11 * np.abs(one)).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loadings", "known"), [("single", [1532.674, 1868.267]), ("loadings", [1069.238, 1273.586])]
)
def test_the_loan_book_has_its_known_values(loans, loadings, known):
    model = mc.GaussianCopula.from_loadings(getattr(loans, loadings))
    loss = credit.loss_distribution(loans.portfolio, model)
    assert loss.method == "exact"
    assert loss.mean() == pytest.approx(139.916887, abs=1e-6)
    for found, value in zip((loss.value_at_risk, loss.expected_shortfall), known, strict=True):
        assert abs(found(0.999) - value) < found(0.999).error + 5e-4 < 1e-4 * value
    drawn = credit.loss_distribution(loans.portfolio, model, method="importance", n=20_000, rng=1)
    exact, parts = (each.shortfall_contributions(0.999, loans.sectors) for each in (loss, drawn))
    assert all(agree(exact[sector], parts[sector]) for sector in range(20))
    assert sum(exact.values()) == pytest.approx(loss.expected_shortfall(0.999), rel=1e-12)


def nearly_on_a_grid(amounts, chances):
    """Return a book with whole amounts, and one that no grid fits but that has nearly its law."""
    shaken = amounts * (1 + 1e-11 * np.random.default_rng(0).random(len(amounts)))
    return [credit.Portfolio(None, x, 0, default_probability=chances) for x in (amounts, shaken)]


MEDIUM = loan_book(240, 4)
WHOLE = np.ceil(4 * MEDIUM.portfolio.notional).clip(max=40)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "family"),
    [
        ("plain", "sectors"),
        ("plain", "clayton"),
        ("one dominant", "survival-gumbel"),
        ("two dominant", "independent"),
        ("equal", "sectors"),
        ("equal", "t"),
    ],
)
@pytest.mark.long
def test_the_errors_of_an_inverted_law_cover_the_law_on_a_grid(kind, family):
    amounts = {
        "plain": WHOLE,
        "one dominant": np.append(WHOLE[1:], 5000),
        "two dominant": np.append([900, 700], WHOLE[2:]),
        "equal": np.ones(240),
    }[kind]
    model = mc.GaussianCopula.from_loadings(MEDIUM.loadings)
    model = model if family == "sectors" else mc.from_kendall_tau(family, 0.2, 240)
    exact, inverted = (
        credit.loss_distribution(book, model, method="exact")
        for book in nearly_on_a_grid(amounts, MEDIUM.chances)
    )
    assert type(exact) is not type(inverted)
    inverted = pickle.loads(pickle.dumps(inverted))
    x = np.linspace(-1, 1.5 * exact.value_at_risk(0.9999), 500) + 1e-3
    assert agree(exact.sf(x), inverted.sf(x), 1)
    assert agree(exact.std(), inverted.std(), 1.5)
    for figure in ("value_at_risk", "expected_shortfall"):
        assert agree(*(getattr(each, figure)(LEVELS) for each in (exact, inverted)), 1)
    assert agree(*(each.shortfall_contributions(0.999) for each in (exact, inverted)), 1)
    assert inverted.expected_shortfall(0.999).error < 0.05 * exact.expected_shortfall(0.999)


def test_a_dominant_loan_is_not_blurred():
    notional = np.append(MEDIUM.portfolio.notional[1:], 1e6)
    book = credit.Portfolio(None, notional, 0, default_probability=MEDIUM.chances)
    loss = credit.loss_distribution(book, mc.IndependenceCopula(240))
    level = 1 - MEDIUM.chances[-1]
    expected = 1e6 + notional[:-1] @ MEDIUM.chances[:-1]
    assert loss.expected_shortfall(level) == pytest.approx(expected, rel=1e-6)
    assert loss.shortfall_contributions(level)[-1] == pytest.approx(1e6, rel=1e-6)


INDEX = index_book(40, 4)
WEIGHTS = np.linspace(0.3, 3, 40)


def sectors(family, within=0.25):
    return credit.sector_model(INDEX.portfolio, family, within=within, between=0.15)


SKIPPED = {
    "gaussian": lambda: INDEX.gaussian,
    "negative loadings": lambda: mc.GaussianCopula.from_loadings(np.linspace(-0.7, 0.9, 40)),
    "t": lambda: mc.from_kendall_tau("t", 0.3, 40),
    "clayton": lambda: mc.from_kendall_tau("clayton", 0.3, 40),
    "frank": lambda: mc.from_kendall_tau("frank", 0.3, 40),
    "gumbel": lambda: mc.from_kendall_tau("gumbel", 0.3, 40),
    "survival-gumbel": lambda: mc.from_kendall_tau("survival-gumbel", 0.3, 40),
    "survival-clayton": lambda: mc.from_kendall_tau("survival-clayton", 0.3, 40),
    "independent": lambda: mc.IndependenceCopula(40),
    "frailty": lambda: INDEX.levy,
    "shocks": lambda: INDEX.shocks,
    "gamma": lambda: mc.from_kendall_tau("gamma", 0.3, 40),
    "stable": lambda: mc.from_kendall_tau("stable", 0.3, 40, drift=0.2),
}


@pytest.mark.parametrize("method", ["monte-carlo", "importance"])
@pytest.mark.parametrize("name", SKIPPED)
def test_simulated_figures_agree_with_exact_ones(name, method):
    model = SKIPPED[name]()
    exact = credit.loss_distribution(INDEX.portfolio, model, 3, method="exact")
    drawn = credit.loss_distribution(INDEX.portfolio, model, 3, method=method, n=200_000, rng=2)
    assert drawn.method == method
    x = np.arange(0.5, exact.value_at_risk(0.9999), 3)
    assert agree(exact.sf(x), drawn.sf(x))
    assert agree(exact.mean(), drawn.mean())
    assert agree(exact.std(), drawn.std())
    for figure in ("value_at_risk", "expected_shortfall"):
        assert agree(*(getattr(each, figure)(LEVELS) for each in (exact, drawn)))
    parts = drawn.shortfall_contributions(0.99)
    assert agree(exact.shortfall_contributions(0.99), parts, 4.5)
    assert parts.sum() == pytest.approx(drawn.expected_shortfall(0.99), rel=1e-9)


JUMPS = {
    **{
        family: lambda family=family: sectors(family)
        for family in (
            "gamma",
            "stable",
            "poisson",
            "exponential",
            "inverse-gaussian",
            "armageddon",
        )
    },
    "weights": lambda: mc.FactorLevyFrailty([bf.Gamma(1.0) + bf.TemperedStable(0.4, 2)], WEIGHTS),
}


@pytest.mark.parametrize("is_aimed", [False, True])
@pytest.mark.parametrize("name", [*JUMPS, "pareto"])
def test_failed_sets_have_the_models_margins_and_pairs(name, is_aimed):
    hazards = np.append([0, np.inf], 10 * INDEX.hazards[2:])
    if name == "pareto":
        model = mc.FactorLevyFrailty([0.2 * bf.Pareto(0.8, 0.1)], WEIGHTS)
    else:
        model = JUMPS[name]().with_margins(hazards)
    sampler, n = FailedSets(model).sampler(np.ones(40)), 200_000
    aim = sampler.aim(INDEX.losses, 0.99) if is_aimed else None
    lists = sampler.draw(n, np.random.default_rng(1), aim)
    cells = 40 * np.repeat(np.arange(n), np.diff(lists.ends)) + lists.names
    failed = np.bincount(cells, None, 40 * n).reshape(n, 40).astype(np.int8, order="F")
    weights = lists.weights if is_aimed else np.ones(n)
    assert failed.max() == 1
    assert weights.max() <= 5
    for names in [[], *([i] for i in (0, 1, 2, 7, 39)), *([i, i + 4, 39] for i in (2, 13, 30))]:
        values = weights * (failed[:, names] == 0).all(axis=1)
        expected = model.marginal(names).sf(np.ones(len(names))) if names else 1
        assert abs(values.mean() - expected) <= 4.5 * values.std() / np.sqrt(n) + 1e-12
    values = weights * ~failed[:, 2:].any(axis=1)
    expected = model.marginal(np.arange(2, 40)).sf(np.ones(38))
    assert abs(values.mean() - expected) <= 4.5 * values.std() / np.sqrt(n) + 1e-5


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gaussian", "t", "gamma", "weights"])
def test_importance_sampling_cuts_the_variance_a_hundredfold(loans, kind):
    book = loans.bare if kind == "weights" else loans.portfolio
    model = loans.levy
    if kind != "weights":
        model = credit.sector_model(book, kind, within=0.15, between=0.1)
    plain = credit.loss_distribution(book, model, method="monte-carlo", n=100_000, rng=1)
    aimed = credit.loss_distribution(book, model, method="importance", n=10_000, rng=2)
    one, other = plain.expected_shortfall(0.999), aimed.expected_shortfall(0.999)
    assert agree(one, other)
    assert 10 * one.error**2 > 100 * other.error**2
    assert abs(aimed.mean() - 139.916887) < 4 * aimed.mean().error < 20


@pytest.mark.parametrize("method", ["monte-carlo", "importance"])
@pytest.mark.parametrize("family", ["t", "gamma"])
def test_one_seed_gives_one_result_however_it_is_run(family, method):
    def figures(**keywords):
        loss = credit.loss_distribution(
            INDEX.portfolio, sectors(family), method=method, n=30_000, rng=3, **keywords
        )
        loss = pickle.loads(pickle.dumps(loss)) if keywords else loss
        return [loss.expected_shortfall(0.99), *loss.shortfall_contributions(0.99)]

    with ThreadPoolExecutor(3) as pool:
        assert figures() == figures(workers=2) == figures(executor=pool)


def test_levels_and_labels_give_their_shapes():
    loss = credit.loss_distribution(INDEX.portfolio, INDEX.gaussian)
    levels = np.reshape(LEVELS, (2, 2))
    assert loss.value_at_risk(levels)[1, 0] == loss.value_at_risk(0.99)
    assert loss.expected_shortfall([]).shape == (0,)
    by_name = loss.shortfall_contributions(levels)
    assert by_name.shape == by_name.error.shape == (2, 2, 40)
    parts = loss.shortfall_contributions(levels, by=["a", None, np.nan, "b"] * 10)
    assert list(parts) == ["a", None, "b"]
    np.testing.assert_allclose(parts["b"], by_name[..., 3::4].sum(axis=-1))
    with pytest.raises(ValueError, match="each of the 40 names, got 2"):
        loss.shortfall_contributions(0.9, by=["a", "b"])
    with pytest.raises(TypeError, match="by must be a sequence"):
        loss.shortfall_contributions(0.9, by="sector")
    with pytest.raises(ValueError, match="level must be in"):
        loss.value_at_risk([0.5, 1])


def test_importance_sampling_names_what_it_does_not_serve():
    model = mc.MarkovDefault({((), (0,)): 0.1, ((0,), (0, 1)): 1.0}, 2)
    with pytest.raises(ValueError, match=r'MarkovDefault.*"monte-carlo"'):
        credit.loss_distribution(credit.Portfolio(size=2), model, method="importance")


def two_sectors(first=(1, 0.01)):
    notional, chances = np.append(first[0], np.ones(199)), np.append(first[1], np.full(199, 0.01))
    return credit.Portfolio(
        None, notional, 0, default_probability=chances, sectors=np.arange(200) % 2
    )


@pytest.mark.slow
@pytest.mark.parametrize("source", ["both signs", "a weak common factor", "a rare large loan"])
def test_importance_sampling_allows_for_a_second_source_of_the_tail(source):
    book = two_sectors((100, 3e-4) if source == "a rare large loan" else (1, 0.01))
    model = {
        "both signs": mc.GaussianCopula.from_loadings(np.resize([-0.6, 0.62], 200)),
        "a weak common factor": credit.sector_model(book, "gamma", within=0.3, between=0.01),
        "a rare large loan": credit.sector_model(book, "gaussian", within=0.1, between=0.05),
    }[source]
    exact = credit.loss_distribution(book, model, method="exact").expected_shortfall(0.999)
    for seed in range(12):
        loss = credit.loss_distribution(book, model, method="importance", n=10_000, rng=seed)
        assert agree(exact, loss.expected_shortfall(0.999))


@pytest.mark.parametrize("size", [1e6, 1e9])
@pytest.mark.long
def test_a_bin_that_is_wider_than_the_rest_of_the_book_shows_in_the_errors(size):
    book, model = two_sectors((size, 0.02)), mc.GaussianCopula(0.25, 200)
    exact = credit.loss_distribution(book, model, method="exact")
    drawn = credit.loss_distribution(book, model, method="monte-carlo", n=100_000, rng=1)
    assert agree(exact.expected_shortfall(0.99), drawn.expected_shortfall(0.99))
    assert agree(*(x.shortfall_contributions(0.99, book.notional)[1] for x in (exact, drawn)))


def test_skipping_through_names_keeps_their_chances():
    book = credit.Portfolio(default_probability=np.geomspace(0.002, 0.05, 2000), recovery=0)
    model = mc.GaussianCopula(0.05, 2000)
    mean = credit.loss_distribution(book, model, method="monte-carlo", n=100_000, rng=1).mean()
    exact = np.geomspace(0.002, 0.05, 2000).sum()
    assert abs(mean - exact) < 4 * mean.error < 0.01 * exact
