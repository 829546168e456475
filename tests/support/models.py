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
    "joint-density": mc.IndependenceCopula(4).with_margins(UNLIKE),
    "joint-atoms": GAMMA.with_margins([stats.poisson(3.0), mc.GompertzHazard(1, -1), 1.0, 2.0]),
    "subclass": CommonShock([0.2, 0.5, 1.0], 0.4),
    "subclass-part": CommonShock([0.2, 0.5, 1.0], 0.4).marginal([2, 0]),
}
