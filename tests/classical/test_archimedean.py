import math

import numpy as np
import pytest
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf

from laws import assert_counts, assert_events, assert_relative, assert_uniform
from models import AliMikhailHaq

Clayton, Frank, Gumbel = mc.ClaytonCopula, mc.FrankCopula, mc.GumbelCopula


def generator_of(copula):
    """The generator and its inverse, in mpmath."""
    theta = mp.mpf(copula.theta)
    if isinstance(copula, Clayton):
        return lambda t: max(1 + theta * t, 0) ** (-1 / theta), lambda u: (u**-theta - 1) / theta
    if isinstance(copula, Gumbel):
        return lambda t: mp.exp(-(t ** (1 / theta))), lambda u: (-mp.log(u)) ** theta
    return (
        lambda t: -mp.log1p(mp.expm1(-theta) * mp.exp(-t)) / theta,
        lambda u: -mp.log(mp.expm1(-theta * u) / mp.expm1(-theta)),
    )


def digits_for(copula):
    return 400 + int(abs(copula.theta) / 2) * isinstance(copula, Frank)


def exact_cdf(copula, u):
    with mp.workdps(digits_for(copula)):
        generator, inverse = generator_of(copula)
        return float(generator(mp.fsum(inverse(mp.mpf(each)) for each in u)))


WHOLE_RANGE = [
    *(Clayton(theta) for theta in (-1, -0.5, -1e-9, 1e-30, 1e-12, 1e-3, 1, 30, 1e4, 1e8)),
    *(Frank(theta) for theta in (-900, -5, -1e-9, 1e-30, 1e-12, 1e-3, 0.01, 5, 80, 599, 2000)),
    *(Gumbel(theta) for theta in (1, 1 + 1e-12, 1.001, 2, 63.3, 3000, 1e8)),
]


@pytest.mark.parametrize("copula", WHOLE_RANGE, ids=repr)
def test_cdf_from_independence_to_comonotonicity(copula):
    values = [1e-300, 1e-100, 1e-9, 0.01, 0.45, 0.8, 1 - 1e-9, 1 - 2**-53, 1.0]
    points = [(u, v) for u in values for v in values if u <= v]
    assert_relative(copula.cdf(points), [exact_cdf(copula, u) for u in points], 1e-11, 1e-305)
    assert copula.cdf([[0, 0.3], [0, 1]]).tolist() == [0, 0]


@pytest.mark.parametrize(
    ("copula", "limits"),
    [
        (Clayton(0.01), [0, 1.01 * 0.5**0.01, np.inf, 1.01]),
        (Gumbel(1.01), [0, 0, np.inf, np.inf]),
        (Frank(2), 2 / -np.expm1(-2) * np.exp([-1, -1, 0, 0])),
        (mc.GaussianCopula(0.01), [0, 0, np.inf, np.inf]),
        (mc.GaussianCopula(0), [1, 1, 1, 1]),
        (mc.StudentTCopula(0.5, 4), [0, 0, np.inf, np.inf]),
    ],
)
def test_densities_on_the_faces_are_their_limits(copula, limits):
    assert_allclose(copula.pdf([[0, 0.5], [1, 0.5], [0, 0], [1, 1]]), limits, rtol=1e-11)


def test_known_edges():
    found = [copula.cdf([0.5, 0.5]) for copula in (Frank(80), Clayton(10_000), Gumbel(3000))]
    assert_allclose(found, [0.4913356602430007, 0.4999653438420768, 0.4999199216595084], rtol=1e-14)
    assert 0 < Gumbel(63.3).pdf([0.99788, 0.99790]) < np.inf


@pytest.mark.parametrize("copula", [*WHOLE_RANGE, Frank(98), Clayton(200), Gumbel(60)], ids=repr)
def test_samples_stay_inside_with_uniform_margins(copula):
    draws = copula.sample(100_000, rng=2)
    assert ((draws > 0) & (draws < 1)).all()
    assert_uniform(draws[:, 1])
    points = np.array([[0.01, 0.02], [0.5, 0.501], [0.99, 0.3], [0.98, 0.99]])
    assert_events((draws[:, None] <= points).all(axis=2), copula.cdf(points))
    assert np.isfinite(copula.sf([[0, 0], [1, 0.5], [1e-300, 1 - 2**-53]])).all()
    if copula.theta != -1:
        assert not np.isnan(copula.logpdf([[0, 0], [1, 1], [0, 1], [0.5, 1], [0, 0.5]])).any()


def exact_counts(copula, low, high, first, second):
    """The alternating sum, for `first` names with one bound and `second` with another."""
    dim = first + second
    with mp.workdps(digits_for(copula)):
        generator, inverse = generator_of(copula)
        rates, moments = (inverse(mp.mpf(low)), inverse(mp.mpf(high))), [mp.zero] * (dim + 1)
        for a in range(first + 1):
            for b in range(second + 1):
                ways = math.comb(first, a) * math.comb(second, b)
                moments[a + b] += ways * generator(a * rates[0] + b * rates[1])
        return np.array(
            [
                float(
                    mp.fsum(
                        (-1) ** (j - k) * math.comb(j, k) * moments[j] for j in range(k, dim + 1)
                    )
                )
                for k in range(dim + 1)
            ]
        )


HUNDRED = [
    *(Clayton(theta, 100) for theta in (1e-10, 0.1, 2, 500)),
    *(Frank(theta, 100) for theta in (1e-10, 1, 4, 12, 300)),
    *(Gumbel(theta, 100) for theta in (1, 1 + 1e-10, 1.003, 1.2, 2, 400)),
]


@pytest.mark.parametrize("copula", HUNDRED, ids=repr)
@pytest.mark.parametrize(("low", "high"), [(0.02, 0.3), (0.9, 0.99)])
@pytest.mark.slow
def test_survival_and_counts_of_a_hundred_names(copula, low, high):
    u, exact = np.repeat([low, high], [96, 4]), exact_counts(copula, low, high, 96, 4)
    assert_allclose(copula.sf(u), exact[0], rtol=1e-9)
    found = copula.with_margins(-np.log1p(-u)).count_pmf(1.0)
    assert_allclose(found, exact, rtol=1e-9, atol=1e-27)
    value, error, _ = copula._mixture(-np.log1p(-u)).flipped().counts()
    assert (np.abs(value[::-1] - exact) <= error[::-1]).all()
    assert error.max() < 1e-10


@pytest.mark.parametrize("copula", [HUNDRED[index] for index in (1, 3, 5, 8, 11, 14)], ids=repr)
@pytest.mark.slow
def test_density_of_a_hundred_names(copula):
    u = copula.sample(1, rng=2)[0]
    with mp.workdps(1400 + digits_for(copula)):
        generator, inverse = generator_of(copula)
        rates = [inverse(mp.mpf(each)) for each in u]

        def slope(t, order):
            with mp.workdps(mp.dps if order > 1 else digits_for(copula) - 350):
                step = t / 10**15
                values = [generator(t + (k - order / 2) * step) for k in range(order + 1)]
                return abs(np.diff(values, order)[0] / step**order)

        exact = mp.log(slope(mp.fsum(rates), 100)) - mp.fsum(mp.log(slope(t, 1)) for t in rates)
    assert_allclose(copula.logpdf(u), float(exact), rtol=1e-11, atol=1e-10)


@pytest.mark.parametrize(
    ("copula", "psi"),
    [(Clayton(2, 1000), 0.5 * bf.Gamma(1.0)), (Gumbel(2, 1000), bf.Stable(0.5))],
    ids=["clayton", "gumbel"],
)
def test_counts_of_a_thousand_names_against_the_markov_chain(copula, psi):
    rate = 0.1**-2 - 1 if isinstance(copula, Clayton) else np.log(0.1) ** 2
    exact = mc.LevyFrailty(psi.rescaled(rate), 1000).count_pmf(1.0)[::-1]
    assert_allclose(copula.count_pmf(0.1), exact, rtol=1e-9, atol=1e-27)


def test_frank_counts_of_a_thousand_names_against_draws():
    copula = Frank(8, 1000)
    assert_counts((copula.sample(30_000, rng=3) <= 0.2).sum(axis=1), copula.count_pmf(0.2))


@pytest.mark.parametrize("theta", [-30, 1e-4, 0.3, 5, 44, 46])
def test_frank_rank_correlations_are_debye_functions(theta):
    with mp.workdps(40):
        first, second = (
            k / mp.mpf(theta) ** k * mp.quad(lambda t, k=k: t**k / mp.expm1(t), [0, theta])
            for k in (1, 2)
        )
        exact = float(1 - 4 * (1 - first) / theta), float(1 - 12 * (first - second) / theta)
    assert_allclose(Frank(theta).kendall_tau(), exact[0], rtol=1e-12)
    assert_allclose(Frank(theta).spearman_rho(), exact[1], atol=1e-12)


def test_a_frailty_with_fractional_values_is_drawn_as_it_is():
    class TwoPoint(mc.ArchimedeanCopula):
        dim = 2

        def _generator(self, t):
            return (np.exp(-t / 2) + np.exp(-t)) / 2

        def _frailty(self):
            return stats.rv_discrete(values=([0.5, 1.0], [0.5, 0.5]))

    assert_uniform(TwoPoint().sample(100_000, rng=1)[:, 0])


def test_subclasses_get_every_answer():
    class OwnClayton(mc.ArchimedeanCopula):
        dim = 30

        def _generator(self, t):
            return (1 + t) ** -0.5

        def _inverse(self, u):
            return u**-2.0 - 1

        def _frailty(self):
            return stats.gamma(0.5)

    u = np.linspace(0.2, 0.6, 30)
    for ask in (
        lambda c: [c.cdf(u), c.sf(u), c.logpdf(u), c.kendall_tau(), c.spearman_rho()],
        lambda c: [c.sf([0.99] * 30), c.logpdf([0.9999] * 30)],
        lambda c: c.marginal([3, 4, 5]).count_pmf(0.3),
    ):
        assert_allclose(ask(OwnClayton()), ask(Clayton(2, 30)), rtol=1e-9)
    assert_allclose(AliMikhailHaq(0.5, 2).pdf([0, 0]), 2)
    assert OwnClayton().marginal([0, 1]).pdf([0, 0.5]) < 1e-50
    exact = 1 - 2 * (0.3**2 * math.log(0.3) + 0.7) / (3 * 0.7**2)
    assert_allclose(AliMikhailHaq(0.7, 2).kendall_tau(), exact, rtol=1e-10)


@pytest.mark.parametrize(
    "call",
    [
        lambda: Clayton(-0.1, 3),
        lambda: Clayton(-1.1),
        lambda: Frank(-1, 3),
        lambda: Gumbel(0.9),
        lambda: Gumbel(np.inf),
    ],
)
def test_bad_parameters(call):
    with pytest.raises(ValueError, match="theta"):
        call()
