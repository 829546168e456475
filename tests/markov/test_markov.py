import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import sparse

import mocopula as mc

from laws import assert_counts, assert_events, assert_relative, assert_uniform
from models import MODELS, SHOCKS, TRANSITIONS

Looping = mc.LoopingDefault


def as_markov(shock_model):
    def members(mask):
        return tuple(name for name in range(shock_model.dim) if mask >> name & 1)

    moves = shock_model.generator().todok().items()
    return {(members(a), members(b)): rate for (a, b), rate in moves if a != b}


def freund_sf(before, after, x):
    """Survive together to the earlier bound; then the later name survives, alone or not."""
    late = int(x[1] > x[0])
    total, gap = mp.fsum(before), mp.mpf(x[late]) - x[1 - late]
    alone = mp.quad(lambda s: mp.exp(-total * s - after[late] * (gap - s)), [0, gap])
    return float(mp.exp(-total * x[1 - late]) * (mp.exp(-total * gap) + before[1 - late] * alone))


@pytest.mark.parametrize("after", [[0.9, 0.1], [0.5, 0.5], [0.5 + 1e-9, 0.5 - 1e-13]])
def test_freund_also_where_the_printed_formula_divides_by_zero(after):
    model = Looping.freund([0.2, 0.3], after)
    for x in ([1.0, 4.0], [7.0, 0.5], [300.0, 290.0]):
        assert_allclose(model.sf(x), freund_sf([0.2, 0.3], after, x), rtol=1e-12)
    assert_allclose(model.pdf([1, 4]), 0.2 * after[1] * np.exp(-0.5 - 3 * after[1]))


def test_acbve_is_marshall_olkin_without_its_ties():
    shocks, x = mc.MarshallOlkin.from_dense([0.2, 0.3, 0.4]), np.array([1.0, 2.5])
    expected = (shocks.sf(x) - 0.4 / 0.9 * np.exp(-0.9 * 2.5)) / (0.5 / 0.9)
    assert_allclose(Looping.acbve(0.2, 0.3, 0.4).sf(x), expected, rtol=1e-13)


@pytest.mark.parametrize("time", [0, 1e-8, 2.0, 300.0])
def test_transition_matrices_keep_their_digits(time):
    model = mc.MarkovDefault(TRANSITIONS, 3)
    with mp.workdps(200):
        exact = np.array(mp.expm(mp.matrix(model.generator().toarray()) * time).tolist(), float)
    assert_relative(model.transition_matrix(time), exact, 1e-12, 1e-150)


def test_stiff_rates_cost_no_time():
    model = Looping.freund(1e-3, 1e9)
    assert_allclose(
        model.count_pmf(500.0), [np.exp(-1), 2e-12 * np.exp(-1), -np.expm1(-1)], rtol=1e-10
    )


def test_a_marshall_olkin_chain_is_recognised_and_agrees():
    shocks = mc.MarshallOlkin(SHOCKS)
    rates = as_markov(shocks)
    model = mc.MarkovDefault(rates, 4)
    assert model.is_marshall_olkin()
    for ask in (
        lambda m: [m.kendall_tau(1, 2), m.spearman_rho(0, 1), m.tie_probability([1, 3])],
        lambda m: m.tail_dependence().lower,
        lambda m: m.cdf([1e-30, 1e-20, 1e-25, 1.0]),
        lambda m: m.with_margins([1, 2, 3, 4]).count_pmf(0.3),
    ):
        assert_allclose(ask(model), ask(shocks), rtol=1e-11)
    move = ((0,), (0, 1))
    assert not mc.MarkovDefault(rates | {move: rates[move] * 1.001}, 4).is_marshall_olkin()
    assert not mc.MarkovDefault(rates | {move: 0}, 4).is_marshall_olkin()
    # The state in which only name 2 has failed cannot be reached.
    assert mc.MarkovDefault(rates | {((2,), (0, 2)): 9.0}, 4).is_marshall_olkin()
    assert Looping.freund(1, 1).is_marshall_olkin()
    assert not Looping.freund(1, 2).is_marshall_olkin()


def test_looping_is_its_listed_chain():
    model = MODELS["looping"]
    listed, x = mc.MarkovDefault(model.rates, 3), [[0.5, 1.0, 0.7], [2.0, 0.3, 0.1]]
    assert_allclose(listed.generator().toarray(), model.generator().toarray())
    assert_allclose(listed.logpdf(x), model.logpdf(x))


def test_freund_has_upper_tail_dependence():
    # Each margin tends to 2 exp(-0.09 t), and the pair survives with exp(-0.09 t).
    assert_allclose(Looping.freund(0.045, 0.135).tail_dependence(), [0, 0.5], atol=1e-12)


def test_fourteen_unlike_names_are_still_exact():
    rng = np.random.default_rng(1)
    model = Looping(rng.uniform(0.05, 0.2, 14), rng.uniform(0, 0.1, (14, 14)))
    draws, x = model.sample(100_000, rng=2), np.repeat([0.2, 0.6], 7)
    assert_counts((draws <= 2).sum(axis=1), model.count_pmf(2))
    assert_events((draws > x).all(axis=1), model.sf(x))


def test_many_like_names():
    model = Looping(np.full(125, 0.02), 0.004)
    draws = model.sample(20_000, rng=3)
    assert_counts((draws <= 4).sum(axis=1), model.count_pmf(4))
    assert_uniform(model.margins[0].cdf(draws[:4000, 17]))
    with pytest.raises(mc.NoExactMethodError, match="monte_carlo"):
        model.sf(np.ones(125))


def test_ten_thousand_names_in_a_sparse_network():
    # Independent Freund pairs, whose law is known.
    contagion = sparse.block_diag([[[0, 0.3], [-0.2, 0]]] * 5000)
    draws = Looping(np.tile([0.2, 0.3], 5000), contagion).sample(30, rng=4).reshape(-1, 2)
    x = np.array([[1, 4], [3, 0.5], [0, 9]])
    assert_events((draws[:, None] > x).all(axis=2), MODELS["freund"].sf(x))


@pytest.mark.parametrize(
    ("call", "error", "named"),
    [
        (lambda: mc.MarkovDefault({((0,), (1,)): 1}, 2), ValueError, "revive"),
        (lambda: mc.MarkovDefault({((), (2,)): 1}, 2), ValueError, "from 0 to 1"),
        (lambda: mc.MarkovDefault({((), (0,)): -1}, 2), ValueError, "rates"),
        (lambda: mc.MarkovDefault({0: 1}, 2), TypeError, "failed before"),
        (lambda: Looping([1, 1], [[0, -2], [0, 0]]), ValueError, "name 0 down to -1"),
        (lambda: Looping([1, 1], np.ones((3, 3))), ValueError, "shape"),
        (lambda: Looping([1, 1], np.nan), ValueError, "contagion"),
        (lambda: Looping.freund([1, 2, 3], 1), ValueError, "before"),
        (lambda: Looping(np.ones(30), 0.1).transition_matrix(1), ValueError, "advance"),
    ],
)
def test_bad_arguments(call, error, named):
    with pytest.raises(error, match=named):
        call()


def test_logsf_keeps_its_digits_near_zero():
    assert_allclose(Looping.freund(1, 2).logsf([1e-18, 1e-18]), -2e-18, rtol=1e-13)


@pytest.mark.parametrize("dim", [14, 125])
def test_portfolio_hazards_need_quantiles(dim):
    model = Looping(np.linspace(0.01, 0.03, dim), 0.002)
    with pytest.raises(ValueError, match="portfolio without hazards"):
        mc.credit.loss_distribution(mc.credit.Portfolio(0.02, size=dim), model, n=10)


@pytest.mark.parametrize("strength", [0.1, 30])
def test_sparse_contagion_spreads_as_the_chain_does(strength):
    rng = np.random.default_rng(1)
    contagion = strength * rng.random((8, 8)) * (rng.random((8, 8)) < 0.3)
    # Two names fail only if infected, and the last one never.
    contagion[7] = 0
    model = Looping([0.3, 0.1, 0.2, 0.05, 0.1, 0, 0, 0], contagion)
    draws, x = model.sample(200_000, rng=2), np.array([[0.2, 0.6] * 4, [0, 0, 0, 0, 0, 3, 1, 9]])
    for time in 0.5, 5:
        assert_counts((draws <= time).sum(axis=1), model.count_pmf(time))
    assert_events((draws[:, None] > x).all(axis=2), model.sf(x))
    assert (draws[:, 7] == np.inf).all()
