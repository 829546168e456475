"""Sampling with real margins. Every timed call builds its model, so set-up is included."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

import mocopula as mc

from .copulas import COPULAS
from .inputs import DIM
from .ratios import VALUES, cases, floors, ratio

_RNG = np.random.default_rng(1)
RATES = np.geomspace(0.002, 0.05, DIM)
TENORS = [0.5, 1, 2, 3, 4, 5, 7, 10]
MARGINS = {
    "a hazard rate each": RATES,
    "a curve of 8 knots each": [
        mc.PiecewiseHazard(TENORS, rate * _RNG.uniform(0.5, 2, 8)) for rate in RATES
    ],
    "weibull": stats.weibull_min(1.5, scale=20),
    "gompertz": mc.GompertzHazard(0.002, 0.1),
    "lognormal": stats.lognorm(0.8, scale=20),
    "gamma": stats.gamma(2.5, scale=10),
    "uniform": None,
    "a weibull scale each": [stats.weibull_min(1.5, scale=1 / rate) for rate in RATES],
    "a gompertz age each": [mc.GompertzHazard(rate, 0.1) for rate in RATES],
}
MODELS: dict[str, Callable[[], mc.DependenceModel]] = {
    "gamma frailty": partial(mc.from_kendall_tau, "gamma", 0.4, DIM),
    "stable frailty": partial(mc.from_kendall_tau, "stable", 0.4, DIM),
} | {name: COPULAS[name] for name in ("gaussian", "t", "clayton", "frank", "gumbel")}


def _sample(model: str, margins: str, workers: int = 1) -> None:
    built, laws = MODELS[model](), MARGINS[margins]
    joint = built.copula() if laws is None else built.with_margins(laws)
    joint.sample(VALUES // DIM, workers=workers)


class Sampling:
    """Four million values of 125 names, at tau 0.4 or with loadings from 0.3 to 0.8.

    Uniform margins are those of ``.copula()``.
    """

    params = cases(list(MARGINS), list(MODELS))
    param_names = ("margins", "model")
    unit = "floors"

    def track_time(self, margins: str, model: str) -> float:
        return floors(partial(_sample, model, margins))


class Threads:
    """Two threads against one, on the same job."""

    params = cases(["a curve of 8 knots each", "gamma"], ["gamma frailty", "gaussian"])
    param_names = ("margins", "model")
    unit = "speed-up"

    def track_two_workers(self, margins: str, model: str) -> float:
        return 1 / ratio(partial(_sample, model, margins, 2), partial(_sample, model, margins), 9)
