"""Weibull laws, life tables, sums and multiples of hazards, means, and order statistics."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import mocopula as mc

TIMES = np.array([0.01, 0.3, 1.0, 2.5, 7.0])
MAKEHAM = 0.0007 + mc.GompertzHazard(0.00005, 0.04 * np.log(10))


@pytest.mark.parametrize("shape", [0.3, 1, 4])
def test_the_weibull_law_is_scipys(shape):
    ours, known = mc.WeibullHazard(0.02, shape), stats.weibull_min(shape, scale=50 ** (1 / shape))
    assert_allclose(ours.sf(TIMES), known.sf(TIMES), 1e-12)
    assert_allclose(ours.hazard(TIMES), known.pdf(TIMES) / known.sf(TIMES), 1e-12)
    assert_allclose(ours.ppf([1e-20, 0.5]), known.ppf([1e-20, 0.5]), 1e-12)
    assert ours.mean() == pytest.approx(known.mean(), rel=1e-10)


def illustrative(age):
    """From the age 13 on, the Society of Actuaries' Illustrative Life Table is Makeham's law."""
    ages = np.arange(13.0, 141)
    return mc.LifeTable(ages, MAKEHAM.sf(ages), age)


def test_annuities_on_two_lives_have_their_known_values():
    years = np.arange(100.0)[:, None] * np.ones(2)
    both, either = (
        mc.IndependenceCopula(2).with_margins([illustrative(age) for age in ages])
        for ages in ((60, 70), (50, 60))
    )
    discount = 1.06 ** -years[:, 0]
    assert discount @ both.sf(years) == pytest.approx(7.556329, abs=5e-6)
    assert discount @ either.order_statistic(2).sf(years[:, 0]) == pytest.approx(
        14.217799, abs=5e-6
    )


@pytest.mark.parametrize("age", [0, 1, 1.5, 3, 4])
def test_a_life_table_is_the_law_given_its_age(age):
    ages, survivors = [0, 1, 3, 4], [10, 8, 3, 1]
    life, whole = mc.LifeTable(ages, survivors, age), mc.LifeTable(ages, survivors)
    assert_allclose(10 * whole.sf([*ages, 2, 5]), [*survivors, 24**0.5, 1 / 3])
    for each in (life, pickle.loads(pickle.dumps(life)), eval(f"mc.{life!r}")):
        assert_allclose(each.sf(TIMES), whole.sf(age + TIMES) / whole.sf(age))
    mean = integrate.quad(life.sf, 0, 60, points=life.times, epsabs=1e-13)[0]
    assert life.mean() == pytest.approx(mean, rel=1e-11)


def test_nobody_outlives_a_table_that_closes():
    life = mc.LifeTable([0, 1, 2, 3], [10, 5, 0, 0])
    assert life.sf([1, 1.001]).tolist() == pytest.approx([0.5, 0], abs=1e-15)
    assert life.mean() == pytest.approx(0.5 / np.log(2), rel=1e-11)
    assert mc.ClaytonCopula(2).with_margins(life).sample(5000, rng=1).max() < 1 + 1e-9


@pytest.mark.parametrize(
    "text",
    [
        "x,lx\n60,1000\n61,900\n62,720\n",
        "Age;qx (%)\n60;10\n61;20\n",
        "age,qx,lx\n60,.1,10\n61,.2,9\n62,,7.2",
    ],
)
def test_a_life_table_is_read(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text)
    assert_allclose(mc.LifeTable.read(path, 60).sf([1, 2]), [0.9, 0.72])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,lx\n0,10\n1,11\n", "row 3, column lx: '11' is more than"),
        ("x,lx\n1,10\n1,9\n", "row 3, column x: '1' is not above"),
        ("x,qx\n0,0.1\n5,0.2\n", "row 3, column x: '5' must follow on by 1"),
        ("x,deaths\n0,1\n1,2\n", "no column survivors"),
        ("x,lx\n20,10\n21,9\n", r"age must be in \[20, 21\]"),
    ],
)
def test_a_bad_life_table_is_refused(tmp_path, text, message):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        mc.LifeTable.read(path)


PARTS = [
    mc.ConstantHazard(0.2),
    mc.PiecewiseHazard([1, 2], [0.1, 0.3]),
    mc.GompertzHazard(0.1, 0.3),
    mc.WeibullHazard(0.2, 0.6),
]


@pytest.mark.parametrize("other", [*PARTS, 0.3, stats.lognorm(1.0), stats.poisson(2, loc=1)])
@pytest.mark.parametrize("first", PARTS)
def test_hazards_add_and_scale(first, other):
    total = np.float64(2) * (first + other) * 0.75
    second = np.exp(-other * TIMES) if isinstance(other, float) else other.sf(TIMES)
    for each in (total, pickle.loads(pickle.dumps(total))):
        assert_allclose(each.sf(TIMES), (first.sf(TIMES) * second) ** 1.5, 1e-13)
    draws = mc.GaussianCopula(0.5).with_margins([total, 0.5 * total]).sample(20_000, rng=1)
    assert_allclose((draws > 1).mean(axis=0), total.sf(1) ** np.array([1, 0.5]), atol=0.014)


def test_sums_read_like_their_calls_and_refuse_what_is_no_lifetime():
    assert repr(0.5 + 2 * PARTS[3]) == "2.0 * WeibullHazard(rate=0.2, shape=0.6) + 0.5"
    assert sum(PARTS).hazard(1) == pytest.approx(sum(each.hazard(1) for each in PARTS))
    assert (0 * PARTS[2]).mean() == np.inf
    with pytest.raises(ValueError, match="negative values"):
        PARTS[2] + stats.norm()
    with pytest.raises(ValueError, match="factor must be in"):
        -1 * PARTS[2]
    with pytest.raises(TypeError, match="one factor at a time"):
        np.ones(2) * PARTS[2]


@pytest.mark.parametrize(
    ("margin", "mean"),
    [
        (mc.GompertzHazard(0.1, 0.5), np.exp(0.2) * special.exp1(0.2) / 0.5),
        (mc.GompertzHazard(0.1, -0.5), np.inf),
        (mc.PiecewiseHazard([1, 2, 3], [0, 2, 0.5]), 1 + -np.expm1(-2) / 2 + 2 * np.exp(-2)),
        (stats.lomax(0.9), np.inf),
        (stats.norm(-3), -3),
    ],
)
def test_means(margin, mean):
    assert mc.IndependenceCopula(1).with_margins(margin).margins[0].mean() == pytest.approx(mean)


@pytest.mark.parametrize("rank", [1, 2, 4, 5])
@pytest.mark.parametrize("law", [stats.uniform(), stats.expon(), stats.norm(2)])
def test_order_statistics_of_independent_names_have_beta_laws(law, rank):
    found = mc.IndependenceCopula(5).with_margins(law).order_statistic(rank)
    beta, x = stats.beta(rank, 6 - rank), law.ppf([1e-3, 0.3, 0.6, 0.99])
    assert_allclose(found.cdf(x), beta.cdf(law.cdf(x)), 1e-10)
    assert_allclose(found.sf(x), beta.sf(law.cdf(x)), 1e-10)
    assert_allclose(found.hazard(x), beta.pdf(law.cdf(x)) * law.pdf(x) / found.sf(x), 1e-6)
    assert_allclose(found.ppf([0.01, 0.7]), law.ppf(beta.ppf([0.01, 0.7])), 1e-9)
    assert found.mean() == pytest.approx(beta.expect(law.ppf), rel=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        mc.MarshallOlkin({0: 0.1, 1: 0.4, (0, 2): 0.2, (0, 1, 2): 0.1}),
        mc.ClaytonCopula(2, 3).with_margins(PARTS[1:]),
        mc.from_kendall_tau("survival-gamma", 0.4, 3).with_margins(PARTS[1]),
    ],
)
def test_order_statistics_add_up_to_the_margins(model):
    ranked = [pickle.loads(pickle.dumps(model.order_statistic(rank))) for rank in (1, 2, 3)]
    for figure in (lambda x: x.cdf(TIMES), lambda x: x.hazard(TIMES) * x.sf(TIMES)):
        assert_allclose(sum(map(figure, ranked)), sum(map(figure, model.margins)), 1e-6)
    assert sum(x.mean() for x in ranked) == pytest.approx(sum(x.mean() for x in model.margins))
    medians = np.median(np.sort(model.sample(40_000, rng=1)), axis=0)
    assert_allclose([x.cdf(m) for x, m in zip(ranked, medians, strict=True)], 0.5, atol=0.01)
    with pytest.raises(ValueError, match="rank must be from 1 to 3"):
        model.order_statistic(0)
