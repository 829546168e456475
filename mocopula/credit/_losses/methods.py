"""The loss of a portfolio by a horizon."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from mocopula._default_sets.loss_grid import exact_grid, rounded_grid
from mocopula._engines.failed_sets import FailedSets
from mocopula._engines.scenarios import Simulation
from mocopula._numerics.arrays import FloatArray, Seed
from mocopula.core import DependenceModel, NoExactMethodError, _checks
from mocopula.core._margins.mapping import MarginMap
from mocopula.core._methods import exact_or_simulated, require_affordable
from mocopula.credit._losses.distribution import LossDistribution
from mocopula.credit._losses.exact import ExactLosses
from mocopula.credit._losses.histogram import MOST_SCENARIOS
from mocopula.credit._losses.simulated import Exposure, SimulatedLosses
from mocopula.credit._portfolio import Portfolio, default_times

_POINTS = 1 << 15


def _thresholds(portfolio: Portfolio, model: DependenceModel, horizon: float) -> FloatArray:
    """Move the horizon onto the model's own scale, which spares transforming every draw."""
    horizons = np.full(model.dim, horizon)
    if portfolio._hazard is None:
        return horizons
    bounds = MarginMap(
        model._margins, portfolio._hazard, False, lambda: model._on_margins.compares_bounds
    ).backward(horizons)
    return np.where(portfolio._hazard.cum_hazards(horizons) == 0, -np.inf, bounds)


def _exact(
    model: DependenceModel, amounts: FloatArray, horizon: float, method: str, points: int | None
) -> ExactLosses:
    sets = FailedSets(model)
    bounds = sets.bounds(np.array([horizon]))[0]
    grid = exact_grid(amounts)
    if grid is None and method == "auto":
        raise NoExactMethodError("the losses share no grid")
    if grid is None:
        grid = rounded_grid(amounts, points) if points else sets.grid(amounts, bounds, _POINTS)
    require_affordable(sets.work(grid, bounds), model.dim)
    return ExactLosses(model, bounds, grid)


def loss_distribution(
    portfolio: Portfolio,
    model: DependenceModel,
    horizon: float = 1.0,
    *,
    method: str = "auto",
    points: int | None = None,
    n: int = 1_000_000,
    rng: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> LossDistribution:
    """Return the law of the summed notional × (1 − recovery) of the names that default.

    Parameters
    ----------
    portfolio : Portfolio
        Its hazards, if it has any, replace the model's margins and keep its copula.
    model : DependenceModel
        With one component for each name.
    horizon : float
        In years.
    method : {"auto", "exact", "monte-carlo"}
        ``"auto"`` is exact where that needs no rounding and takes seconds at most.
    points : int, optional
        The size of the grid onto which ``"exact"`` rounds losses that share none. By default
        32,768, or fewer for a slow model.
    n : int
        The number of scenarios. The memory does not grow with it.
    rng, workers, executor, progress
        As in `mocopula.monte_carlo`.

    Examples
    --------
    >>> import mocopula as mc
    >>> book = mc.datasets.health_care_portfolio()
    >>> loss = mc.credit.loss_distribution(book, mc.from_kendall_tau("gamma", 0.4, 75), rng=1)
    >>> round(loss.expected_shortfall(0.99))
    10
    """
    joined = default_times(portfolio, model)
    _checks.check_choice("method", method, ("auto", "exact", "monte-carlo"))
    n = _checks.check_draws(n, high=MOST_SCENARIOS)
    horizon = _checks.check_non_negative("horizon", horizon)
    points = None if points is None else _checks.check_integer("points", points, 2, 1 << 22)
    amounts = portfolio.notional * (1 - portfolio.recovery)

    def simulated() -> LossDistribution:
        exposure = Exposure(model, _thresholds(portfolio, model, horizon), amounts)
        how = Simulation("monte-carlo", n, rng, workers, executor, progress)
        return SimulatedLosses(exposure, how)

    exact = partial(_exact, joined, amounts, horizon, method, points)
    return exact_or_simulated(joined._on_margins, method, exact, simulated)
