from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy import stats

import mocopula as mc
from mocopula import credit
from mocopula.credit import CreditLinkedNote, NthToDefault, Portfolio, RankedClaim, Tranche

from deals import CURVE, TEN, TEN_HAZARDS, TEN_MODEL, assert_within_errors
from models import GAMMA, SHOCKS, VARYING, AliMikhailHaq

CONTRACTS = [
    NthToDefault(1, 2, 0.1),
    NthToDefault(3, 2, 0.01),
    CreditLinkedNote([0.5, 1.5], [4, 5], 100, rank=2),
    RankedClaim(3, 2, np.cos, otherwise=0.3),
    Tranche(0.2, 0.5, 2, 0.02),
    Tranche(0.5, 1, 2, 0.02),
]
HAZARDS = [0.1, mc.PiecewiseHazard([1, 2], [0.3, 0.05]), 0.02, 0.2]
UNLIKE = Portfolio(HAZARDS, [1, 2, 3, 1.5], [0.1, 0.7, 0.4, 0.3])
EVEN = Portfolio(HAZARDS)
FOUR_FACTORS = np.array([[6, 3, 0, 2], [5, -4, 3, 0], [0, 6, 5, 2], [4, 0, 3, -6]]) / 10
CASES = {
    "gaussian": (mc.GaussianCopula.from_loadings([0.8, -0.5, 0.6, 0.3]), UNLIKE),
    "two-factors": (mc.GaussianCopula.from_loadings(FOUR_FACTORS[:, :2]), UNLIKE),
    "singular": (mc.GaussianCopula.from_loadings([1, 0.5, 1, -0.3]), Portfolio(0.1, size=4)),
    "t": (mc.StudentTCopula(0.3, 5, 4), EVEN),
    "clayton": (mc.ClaytonCopula(1.5, 4), UNLIKE),
    "frank": (mc.FrankCopula(4.0, 4), UNLIKE),
    "survival-gumbel": (mc.GumbelCopula(1.6, 4).survival_copula(), UNLIKE),
    "subclass": (AliMikhailHaq(0.7, 4), EVEN),
    "independent": (mc.from_kendall_tau("independent", 0, 4), UNLIKE),
    "listed": (mc.MarshallOlkin(SHOCKS), EVEN),
    "varying": (mc.GeneralizedMarshallOlkin({**VARYING, (3,): 0.1}), Portfolio(size=4)),
    "levy": (GAMMA, EVEN),
    "levy-alike": (GAMMA, Portfolio(0.1, UNLIKE.notional, UNLIKE.recovery)),
}


def figures(prices):
    names = "value", "protection", "annuity", "par_spread"
    return [
        found for each in prices for name in names if (found := getattr(each, name)) is not None
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
@pytest.mark.long
def test_every_method_meets_the_exact_price(name):
    model, book = CASES[name]
    exact = figures(credit.price(CONTRACTS, book, model, CURVE, method="exact"))
    for method in ["monte-carlo", "importance"] + ["sobol"] * ("levy" not in name):
        found = credit.price(CONTRACTS, book, model, CURVE, method=method, n=60_000, rng=1)
        assert_within_errors(figures(found), exact)
        assert {each.method for each in found} == {method}


def test_a_full_matrix_is_forced_name_by_name():
    # The other names are independent of the four whose joint default is known.
    matrix = np.eye(8)
    matrix[:4, :4] = TEN_MODEL.correlation[:4, :4]
    matrix[4:, 4:] = mc.GaussianCopula.from_loadings([0.5, 0.6, 0.7, 0.8]).correlation
    book, u = Portfolio(TEN_HAZARDS[:8], recovery=0), -np.expm1(-TEN_HAZARDS)
    parts = [mc.GaussianCopula(matrix[s, s]).with_margins(TEN_HAZARDS[s]) for s in np.s_[:4, 4:8]]
    tails = np.cumsum(np.convolve(*(part.count_pmf(1) for part in parts))[::-1])[::-1]
    assert tails.sum() - 1 == pytest.approx(u[:8].sum())
    swaps = [NthToDefault(rank, 1) for rank in (1, 3, 5)]
    found = credit.price(
        swaps, book, mc.GaussianCopula(matrix), method="importance", rng=2, n=200_000
    )
    assert_within_errors([each.value for each in found], tails[[1, 3, 5]])
    assert found[-1].value.error < 0.02 * tails[5]


RARE = {
    "gaussian": TEN_MODEL,
    "clayton": mc.ClaytonCopula(0.25, 10),
    "gumbel": mc.GumbelCopula(1.1, 10),
    "levy": mc.from_kendall_tau("poisson", 0.05, 10),
    "listed": mc.MarshallOlkin({**dict.fromkeys(range(10), 1.0), (0, 3, 4): 0.05, (5, 6): 0.1}),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method", "rank"),
    [*((name, "importance", 5) for name in RARE), ("gaussian", "sobol", 1), ("levy", "auto", 1)],
)
@pytest.mark.long
def test_intervals_cover_at_their_nominal_rate(name, method, rank):
    book = Portfolio(0.05, recovery=0, size=10) if name == "levy" else TEN
    arguments = NthToDefault(rank, 1, 0.01), book, RARE[name], 0.03
    exact, runs = credit.price(*arguments), 60 if method == "sobol" else 150
    method = method.replace("auto", "monte-carlo")
    found = [credit.price(*arguments, method=method, n=1000, rng=seed) for seed in range(runs)]
    for field in ("value", "par_spread"):
        own = [getattr(each, field) for each in found]
        scores = np.array([(each - getattr(exact, field)) / each.error for each in own])
        assert stats.binomtest(int((abs(scores) < 1.96).sum()), runs, 0.95).pvalue > 1e-3
        assert 0.75 < scores.std() < 1.3


@pytest.mark.parametrize("name", RARE)
def test_variance_falls_a_thousandfold_on_a_rare_rank(name):
    book = Portfolio(0.05, recovery=0, size=10) if name == "levy" else TEN
    swap, n = NthToDefault(5, 0.1 if name in ("clayton", "gumbel") else 0.5), 5000
    exact = credit.price(swap, book, RARE[name], 0.03).value
    found = credit.price(swap, book, RARE[name], 0.03, method="importance", n=n, rng=4).value
    assert_within_errors([found], [exact])
    # A plain draw pays about 1 with about this chance.
    assert exact * (1 - exact) > 1000 * n * found.error**2


@pytest.mark.parametrize("method", ["monte-carlo", "sobol"])
def test_a_simulation_without_an_event_says_so(method):
    with pytest.warns(RuntimeWarning, match="none of the 1,000 scenarios"):
        found = credit.price(NthToDefault(9, 1), TEN, TEN_MODEL, method=method, n=1000, rng=1)
    assert (found.protection, found.protection.error) == (0, pytest.approx(1e-3))
    assert found.annuity.error > 0
    assert found.par_spread.error > 0


def test_one_seed_gives_one_result_anywhere():
    with ProcessPoolExecutor(2) as pool:
        for method in ["monte-carlo", "sobol", "importance"]:
            arguments = CONTRACTS[1], UNLIKE, CASES["gaussian"][0]
            found = [
                credit.price(*arguments, method=method, n=70_000, rng=5, **where)
                for where in ({}, {"workers": 2}, {"executor": pool})
            ]
            assert found[0] == found[1] == found[2]
