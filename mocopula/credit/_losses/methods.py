"""The loss of a portfolio by a horizon."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from mocopula._default_sets.loss_grid import Grid, exact_grid, rounded_grid
from mocopula._default_sets.trees.severities import Severities
from mocopula._engines.failed_sets import NOT_CONDITIONAL, FailedSets, SampledSets
from mocopula._engines.scenarios import Simulation
from mocopula._numerics.arrays import FloatArray, Seed
from mocopula.core import DependenceModel, NoExactMethodError, _checks
from mocopula.core._margins.mapping import MarginMap
from mocopula.core._margins.sequence import Margins
from mocopula.core._methods import exact_or_simulated, require_affordable
from mocopula.credit._losses.distribution import LossDistribution
from mocopula.credit._losses.exact import ConditionalLosses, ExactLosses
from mocopula.credit._losses.exposure import Exposure
from mocopula.credit._losses.histogram import MOST_SCENARIOS
from mocopula.credit._losses.importance import WeightedLosses
from mocopula.credit._losses.inverted import InvertedLosses
from mocopula.credit._losses.simulated import SimulatedLosses
from mocopula.credit._portfolio import Portfolio, default_times, live_model, replacing_hazards

_POINTS = 1 << 15


def _thresholds(hazards: Margins | None, model: DependenceModel, horizon: float) -> FloatArray:
    """Move the horizon onto the model's own scale, which spares transforming every draw."""
    horizons = np.full(model.dim, horizon)
    if hazards is None:
        return horizons
    bounds = MarginMap(
        model._margins, hazards, False, lambda: model._on_margins.compares_bounds
    ).backward(horizons)
    return np.where(hazards.cum_hazards(horizons) == 0, -np.inf, bounds)


def _inverted(model: DependenceModel, severities: Severities, horizon: float) -> LossDistribution:
    losses = InvertedLosses(model, horizon, severities)
    require_affordable(losses._inversion.work(), model.dim)
    return losses.solved()


def _exact(
    model: DependenceModel, amounts: FloatArray, horizon: float, method: str, points: int | None
) -> LossDistribution:
    sets = FailedSets(model)
    if points is None and sets.inverts(amounts, horizon):
        return _inverted(model, Severities.fixed(amounts), horizon)
    return ExactLosses(model, *_bounds_and_grid(sets, amounts, horizon, method, points))


def _bounds_and_grid(
    sets: FailedSets, amounts: FloatArray, horizon: float, method: str, points: int | None
) -> tuple[FloatArray, Grid]:
    bounds, grid = sets.bounds(np.array([horizon]))[0], exact_grid(amounts)
    if grid is None and method == "auto":
        raise NoExactMethodError("the losses share no grid")
    if grid is None:
        grid = rounded_grid(amounts, points) if points else sets.grid(amounts, bounds, _POINTS)
    require_affordable(sets.work(grid, bounds), sets.model.dim)
    return bounds, grid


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
    level: float = 0.999,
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
    method : {"auto", "exact", "monte-carlo", "importance", "conditional"}
        ``"auto"`` is exact where that needs no rounding and about half a minute at most. See
        :doc:`/credit`.
    points : int, optional
        The size of a grid onto which ``"exact"`` rounds certain losses that share none. By default
        a large book on a tree of factors is not rounded, and any other gets up to 32,768 points.
    n : int
        The number of scenarios. The memory does not grow with it.
    rng, workers, executor, progress
        As in `mocopula.monte_carlo`.
    level : float
        The confidence level at which ``"importance"`` aims.

    Returns
    -------
    LossDistribution
        In the unit of the notionals, without the names that have defaulted already.

    Examples
    --------
    >>> import mocopula as mc
    >>> book = mc.datasets.health_care_portfolio()
    >>> loss = mc.credit.loss_distribution(book, mc.from_kendall_tau("gamma", 0.4, 75), rng=1)
    >>> round(loss.expected_shortfall(0.99))
    10
    """
    joined, live = default_times(portfolio, model), portfolio._live
    _checks.check_choice(
        "method", method, ("auto", "exact", "monte-carlo", "importance", "conditional")
    )
    n = _checks.check_draws(n, high=MOST_SCENARIOS)
    horizon = _checks.check_non_negative("horizon", horizon)
    points = None if points is None else _checks.check_integer("points", points, 2, 1 << 22)
    level = _checks.check_number("level", level, 0, 1)
    amounts = portfolio.notional * (1 - portfolio.recovery)
    severities = portfolio._severities(amounts, is_lost=True)
    amounts, severities = amounts[live], severities and severities.take(live)

    def simulated() -> LossDistribution:
        own = live_model(portfolio, model)
        thresholds = _thresholds(replacing_hazards(portfolio, own), own, horizon)
        exposure = Exposure(own, thresholds, amounts, severities)
        how = Simulation("monte-carlo", n, rng, workers, executor, progress)
        if method == "importance":
            return WeightedLosses(exposure.aimed(level), how)
        return SimulatedLosses(exposure, how)

    exact = partial(_exact, joined, amounts, horizon, method, points)
    if severities is not None:
        exact = partial(_inverted, joined, severities, horizon)

    def conditional() -> LossDistribution:
        sets = SampledSets.of(joined, n, rng)
        if severities is not None:
            raise NoExactMethodError(NOT_CONDITIONAL)
        return ConditionalLosses(sets, *_bounds_and_grid(sets, amounts, horizon, method, points))

    losses = exact_or_simulated(joined._on_margins, method, exact, simulated, conditional)
    losses._pandas_index = portfolio._pandas_index
    if len(amounts) < len(portfolio):
        losses._is_live = ~portfolio.defaulted
    return losses
