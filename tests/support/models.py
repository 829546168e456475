"""The models of the shared battery. A new model joins it with one line in MODELS."""

import numpy as np
from scipy import stats

import mocopula as mc
from mocopula import bernstein as bf


class CommonShock(mc.DependenceModel):
    """A user's subclass: own shocks, and one that hits every name."""

    def __init__(self, own, common):
        self.own, self.common, self.dim = np.array(own), common, len(own)
        self.margins = [rate + common for rate in own]

    def _sample(self, out, rng):
        shared = rng.exponential(1 / self.common, (len(out), 1))
        out[:] = np.minimum(rng.exponential(1 / self.own, out.shape), shared)

    def _logsf(self, x):
        return -x @ self.own - self.common * x.max(axis=1)


def first_failure(draws):
    return draws.min(axis=1)


GAMMA = mc.LevyFrailty(bf.Gamma(0.7), 4)
MIXED = bf.Drift(0.2) + bf.Killing(0.1) + 0.5 * bf.Stable(0.4).rescaled(2.0) + bf.Poisson(0.3)
UNLIKE = [0.3, mc.PiecewiseHazard([1, 2], [0.2, 0.7]), mc.GompertzHazard(0.1, 0.5), stats.norm(1)]

SHOCKS = {(0,): 0.1, (1,): 0.2, (3,): 0.3, (0, 1): 0.15, (1, 2, 3): 0.25, (0, 2): 0.05}
VARYING = {
    (0,): mc.GompertzHazard(0.1, 0.5),
    (1,): 0.3,
    (0, 1): mc.PiecewiseHazard([1, 2], [0.5, 0.0]),
    (1, 2): stats.weibull_min(0.7, scale=4),
    (0, 1, 2): stats.uniform(0.5, 20),
}
BY_SIZE = [mc.GompertzHazard(0.3, 0.4), stats.weibull_min(1.5), 0, mc.GompertzHazard(0.5, -1), 0.1]
WEIGHTS = [[1.0, 0.0], [0.3, 2.0], [2.5, 0.5], [0.0, 1.0]]
IMPACTS = [[0.5, 0.9], [0.3, 0.6], [0.0, 0.4]]
DRAWN = [bf.Pareto(1.5, 0.2) + bf.Drift(0.1), bf.Gamma(1.0).compose(bf.Stable(0.7))]
SATO = bf.Sato(bf.Gamma(1.0) + bf.InverseGaussian(2.0), 1.3)
CLOCKED = bf.TimeChanged(MIXED, mc.GompertzHazard(0.2, 0.3))
TRANSITIONS = {
    ((), (0,)): 0.3,
    ((), (1, 2)): 0.2,
    ((), (0, 1)): 0.1,
    ((0,), (0, 2)): 0.9,
    ((0,), (0, 1, 2)): 0.4,
    ((0, 2), (0, 1, 2)): 2.0,
    ((0, 1), (0, 1, 2)): 0.7,
    ((1, 2), (0, 1, 2)): 0.8,
}


def bent(u):
    return 0.6 * u**0.8 + 0.4 * np.sqrt(u)


def growing(t):
    return t * bf.Gamma(1 / (1 + t)) + bf.Drift(0.1 * t * t)


def varying_sf(x):
    return np.exp(-0.3 * x[:, 0] - 0.2 * x[:, 1] ** 2 - np.log1p(x.max(axis=1)))


LEVY_FAMILIES = [
    "independent",
    "armageddon",
    "poisson",
    "exponential",
    "gamma",
    "inverse-gaussian",
    "stable",
]
MATRIX = [[1, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 1]]


def second_diagonal(u):
    return 0.7 * u + 0.3 * u**2 - 0.1 * np.minimum(u, 0.4) * (1 - u)


def third_diagonal(u):
    return 0.55 * u + 0.45 * u**2 - 0.1 * np.minimum(u, 0.4) * (1 - u)


def fourth_root(u):
    return np.maximum(u, 0.05) ** 0.25


class AliMikhailHaq(mc.ArchimedeanCopula):
    """A user's generator."""

    def __init__(self, theta, dim):
        self.theta, self.dim = theta, dim

    def _generator(self, t):
        return (1 - self.theta) / (np.exp(t) - self.theta)

    def _inverse(self, u):
        return np.log1p((1 - self.theta) * (1 - u) / u)

    def _frailty(self):
        return stats.geom(1 - self.theta)


MODELS = {
    "independence": mc.IndependenceCopula(3),
    "independence-1": mc.IndependenceCopula(1),
    "comonotone": mc.ComonotoneCopula(3),
    "comonotone-1": mc.ComonotoneCopula(1),
    "levy-gamma": GAMMA,
    "levy-mixed": mc.LevyFrailty(MIXED, 6),
    "levy-drift": mc.LevyFrailty(bf.Drift(2.0), 3),
    "levy-killing": mc.LevyFrailty(bf.Killing(0.5), 3),
    "levy-composed": mc.LevyFrailty(bf.Gamma(1.0).compose(bf.Stable(0.7)), 3),
    "levy-scipy-jumps": mc.LevyFrailty(bf.CompoundPoisson(stats.gamma(2.0)), 3),
    "levy-1": mc.LevyFrailty(bf.Stable(0.5), 1),
    "exchangeable": mc.ExchangeableMarshallOlkin([0.5, 0.0, 1.5, 0.2, 0.1]),
    "exchangeable-pairs": mc.ExchangeableMarshallOlkin([0.0, 1.0, 0.0]),
    "exchangeable-1": mc.ExchangeableMarshallOlkin([0.4]),
    "copula-of": GAMMA.copula(),
    "survival-copula-of": GAMMA.survival_copula(),
    "joint": GAMMA.with_margins(UNLIKE),
    "joint-alike": GAMMA.survival_copula().with_margins(stats.weibull_min(2.0)),
    "joint-lives": GAMMA.with_margins(
        [
            mc.WeibullHazard(0.3, 0.7),
            mc.LifeTable([0, 1, 3, 4], [10, 8, 3, 1], 0.5),
            0.2 + mc.GompertzHazard(0.1, 0.5),
            2 * mc.WeibullHazard(0.3, 2),
        ]
    ),
    "joint-density": mc.IndependenceCopula(4).with_margins(UNLIKE),
    "joint-atoms": GAMMA.with_margins([stats.poisson(3.0), mc.GompertzHazard(1, -1), 1.0, 2.0]),
    "marshall-olkin": mc.MarshallOlkin(SHOCKS),
    "marshall-olkin-1": mc.MarshallOlkin({(0,): 2.0}),
    "generalized": mc.GeneralizedMarshallOlkin(VARYING),
    "generalized-immortal": mc.GeneralizedMarshallOlkin({(0, 1): mc.GompertzHazard(1, -1), 1: 0.5}),
    "generalized-recovered": mc.GeneralizedMarshallOlkin.from_survival_function(varying_sf, 2),
    "by-size": mc.ExchangeableGeneralizedMarshallOlkin(BY_SIZE),
    "by-size-1": mc.ExchangeableGeneralizedMarshallOlkin(BY_SIZE[:1]),
    "by-size-copula": mc.ExchangeableGeneralizedMarshallOlkin.from_survival_copula([bent, bent]),
    "by-size-laplace": mc.ExchangeableGeneralizedMarshallOlkin.from_laplace_exponents(growing, 4),
    "dirichlet": mc.DirichletCopula(1.5, 4),
    "dirichlet-1": mc.DirichletCopula(2.0, 1),
    "dirichlet-flipped": mc.DirichletCopula(0.7, 3).survival_copula().with_margins(UNLIKE[1:]),
    "levy-stable-1": mc.LevyFrailty(bf.Stable(1) + 0.5 * bf.Stable(1).compose(bf.Gamma(2.0)), 3),
    "shared-gamma": mc.SharedFrailty(2 * bf.Gamma(2.0), [0.3, *UNLIKE[1:3]]),
    "shared-stable": mc.SharedFrailty(
        bf.Stable(0.6) + bf.Drift(0.2), mc.WeibullHazard(0.5, 1.5), 3
    ),
    "shared-cured": mc.SharedFrailty(2 * bf.Exponential(1.0) + bf.Killing(0.1), [0.5, 1.0]),
    "shared-drawn": mc.SharedFrailty(DRAWN[0], [1.0, 2.0, 0.7]),
    "factor-shock": mc.FactorShock([0.5, 0.2], IMPACTS, [0.1, 0.0, 0.2], [2.0, 9.0, 0.7], 0.3),
    "factor-shock-alike": mc.FactorShock([0.5, 2], np.tile([0.6, 0.1], (5, 1)), 0.1, 3.0),
    "factor-shock-at-once": mc.FactorShock(
        [mc.GompertzHazard(0.5, 0.2), 0.3], [[0.5, 1], [0.3, 0], [0.9, 1]], UNLIKE[:3]
    ),
    "factor-shock-varying": mc.FactorShock(
        [mc.PiecewiseHazard([1, 2], [0.9, 0.4]), 0.3],
        [[[0.5, 1], [0.3, 0.4]], [[0.2, 0.1], [0.8, 0.5]]],
        0.05,
        [[[3, 1], [np.inf, 2]], [[0.5, np.inf], [4, np.inf]]],
        [[0.2, 0], [0.1, 0.5]],
        times=[1, 2],
    ),
    "factor-shock-1": mc.FactorShock(1.0, [[0.4]], 0.0, 2.0),
    "risk-factors": mc.MultipleRiskFactor(
        [2, 2, 5],
        [1.5, 0.7, 2, 1, 0.4],
        [[1, 1, 1, 0, 0], [1, 1, 0, 1, 0], [0, 1, 1, 1, 1]],
        [1, 1, 0, 0, 0],
    ),
    "risk-factors-alike": mc.MultipleRiskFactor(
        3, 1.2, np.c_[np.ones((5, 2)), np.eye(5)], np.arange(7) == 0
    ),
    "risk-factors-smooth": mc.MultipleRiskFactor([1, 3], [2, 1], [[1, 1], [1, 0]], False),
    "factor": mc.FactorLevyFrailty([MIXED, bf.Exponential(2.0) + bf.Gamma(3.0)], WEIGHTS),
    "factor-drawn-jumps": mc.FactorLevyFrailty(DRAWN, WEIGHTS),
    "factor-immortal": mc.FactorLevyFrailty([bf.Gamma(1.0)], [[1.0], [0.0], [2.0]]),
    "factor-rates": mc.FactorLevyFrailty.from_hazard_rates(bf.Stable(0.5), [0.1, 0.2, 0.6]),
    "hierarchical": mc.FactorLevyFrailty.hierarchical(MIXED, [(bf.Gamma(1), 2), (MIXED, 3)]),
    "additive": mc.AdditiveFrailty([SATO, CLOCKED], WEIGHTS[:3]),
    "additive-alike": mc.AdditiveFrailty([SATO + CLOCKED], np.ones((4, 1))),
    "additive-1": mc.AdditiveFrailty([bf.Sato(bf.Drift(1) + bf.Stable(0.5), 2.0)], [[0.5]]),
    "markov": mc.MarkovDefault(TRANSITIONS, 3),
    "markov-immortal": mc.MarkovDefault({((), (0,)): 1.0, ((), (0, 1)): 2.0}, 2),
    "freund": mc.LoopingDefault.freund([0.2, 0.3], [0.5, 0.1]),
    "looping": mc.LoopingDefault([0.3, 0.0, 0.1], [[0, 1, -0.2], [0.5, 0, 2], [0.1, 0, 0]]),
    "looping-alike": mc.LoopingDefault([0.1] * 4, 0.2),
    "looping-1": mc.LoopingDefault([0.5], 0),
    "semilinear": mc.UpperSemilinearCopula([second_diagonal, third_diagonal]),
    "semilinear-1": mc.UpperSemilinearCopula([]),
    "equal-diagonal": mc.EqualDiagonalCopula(second_diagonal, 2),
    "lowest-diagonal": mc.EqualDiagonalCopula.lowest(4, 0.8),
    "shock-semilinear": mc.ShockSemilinearCopula(fourth_root, 4),
    "extendible": mc.ExtendibleSemilinearCopula(0.7, 5),
    "extendible-pair": mc.ExtendibleSemilinearCopula(
        stats.beta(2, 1), 4, mc.ShockSemilinearCopula(np.sqrt, 2)
    ),
    "lower-semilinear": mc.ExtendibleSemilinearCopula(0.6, 4)
    .survival_copula()
    .with_margins(UNLIKE),
    "gaussian": mc.GaussianCopula(0.4, 4),
    "gaussian-matrix": mc.GaussianCopula(MATRIX),
    "gaussian-singular": mc.GaussianCopula.from_loadings([1, -0.5, 0.9, 1]),
    "gaussian-1": mc.GaussianCopula([[1]]),
    "t": mc.StudentTCopula(-0.4, 3),
    "t-loadings": mc.StudentTCopula.from_loadings([0.8, 0.3, -0.6], 7.5),
    "clayton": mc.ClaytonCopula(2.0, 3),
    "clayton-negative": mc.ClaytonCopula(-0.5),
    "frank": mc.FrankCopula(6.0, 3),
    "frank-negative": mc.FrankCopula(-5),
    "gumbel": mc.GumbelCopula(1.8, 3),
    "gumbel-joint": mc.GumbelCopula(3.0, 4).survival_copula().with_margins(UNLIKE),
    "archimedean-subclass": AliMikhailHaq(0.7, 3),
    "subclass": CommonShock([0.2, 0.5, 1.0], 0.4),
    "subclass-part": CommonShock([0.2, 0.5, 1.0], 0.4).marginal([2, 0]),
}
