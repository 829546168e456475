"""Models with heterogeneous names, and stepwise simulation. Set-up is included."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import sparse, stats

import mocopula as mc
from mocopula import bernstein as bf

from .ratios import VALUES, cases, floors, megabytes

Builder = Callable[[int], mc.DependenceModel]
_AGEING, _WEIBULL = mc.GompertzHazard(0.01, 0.05), stats.weibull_min(1.5, scale=100)


@cache
def _unit(family: str) -> bf.BernsteinFunction:
    return mc.from_kendall_tau(family, 0.4, 2).psi


def _hierarchical(dim: int) -> mc.DependenceModel:
    sectors = [(0.01 * _unit("gamma").rescaled(1 + k / dim), 25) for k in range(dim // 25)]
    return mc.FactorLevyFrailty.hierarchical(0.01 * _unit("gamma"), sectors)


def _one_factor(psi: bf.BernsteinFunction) -> Builder:
    return lambda dim: mc.FactorLevyFrailty([0.02 * psi], np.geomspace(0.3, 3, dim))


@cache
def _shocks(dim: int, own: object, shared: object) -> dict[tuple[int, ...], object]:
    rng = np.random.default_rng(0)
    sectors = {tuple(rng.choice(dim, 40, replace=False).tolist()): shared for _ in range(dim // 20)}
    return {(name,): own for name in range(dim)} | sectors


def _looping(dim: int) -> mc.DependenceModel:
    ring = sparse.diags_array([0.01, 0.01], offsets=[-1, 1], shape=(dim, dim))
    return mc.LoopingDefault(np.full(dim, 0.02), ring)


MODELS: dict[str, Builder] = {
    "exchangeable": lambda dim: mc.LevyFrailty(0.02 * _unit("gamma"), dim),
    "hierarchical": _hierarchical,
    "gamma-weights": _one_factor(_unit("gamma")),
    "exponential-weights": _one_factor(_unit("exponential")),
    "pareto-weights": _one_factor(bf.Pareto(1.5, 0.3).normalized()),
    "sato-weights": lambda dim: mc.AdditiveFrailty(
        [bf.Sato(bf.Gamma(50.0), 1.0)], np.geomspace(0.3, 3, dim)
    ),
    "sparse-shocks": lambda dim: mc.MarshallOlkin(_shocks(dim, 0.01, 0.005)),
    "generalized-shocks": lambda dim: mc.GeneralizedMarshallOlkin(_shocks(dim, _AGEING, _WEIBULL)),
    "looping": _looping,
}


class Sampling:
    """Factors have tau 0.4, and weights range from 0.3 to 3. Equal figures mean linear growth.

    Sectors have 25 names, and all differ. One with at least 0.4 % of the names gets alias tables.
    The generalized shocks have Gompertz and Weibull laws. Contagion runs along a ring.
    """

    params = cases(list(MODELS)[1:], [125, 1000, 10_000])
    param_names = ("model", "dim")

    def track_time(self, model: str, dim: int) -> float:
        n = VALUES // dim if dim <= 1000 else 2000
        return floors(lambda: MODELS[model](dim).sample(n), n * dim, repeat=4)

    def track_memory(self, model: str, dim: int) -> float:
        out = np.empty((10, dim))
        return 1e6 * megabytes(lambda: MODELS[model](dim).sample(10, out=out)) / dim

    track_time.unit = "floors"
    track_memory.unit = "bytes per name"


class FiveYears:
    """125 names up to five years, with the parameters that fit the iTraxx quotes."""

    params = cases([10.0, np.inf])
    param_names = ("response_rate",)
    unit = "floors"

    def track_factor_shock(self, response_rate: float) -> float:
        impacts, own = np.tile([0.2629, 0.0722], (125, 1)), mc.GompertzHazard(0.002183, 0.261)
        model = mc.FactorShock([0.00083826, 0.00740878], impacts, own, response_rate)
        return floors(lambda: model.sample(VALUES // 125, horizon=5))


class Advance:
    """A monthly step of 125 names, whose hazard rates are about 2 %."""

    params = cases(list(MODELS))
    param_names = ("model",)
    unit = "floors"

    def track_month(self, model: str) -> float:
        alive = np.ones((VALUES // 125, 125), dtype=bool)
        return floors(lambda: mc.stepwise.advance(MODELS[model](125), alive, 1 / 12))
