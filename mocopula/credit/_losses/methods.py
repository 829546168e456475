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
    r"""Return the distribution of a portfolio's default loss up to a horizon.

    Parameters
    ----------
    portfolio : Portfolio
        The names, with their notionals and recoveries. If it has hazards, they replace the model's
        margins, and only the model's copula is used.
    model : DependenceModel
        The joint law of the default times, with one component for each name. If some names have
        defaulted already, it may have either all the names or only the live ones.
    horizon : float, default 1.0
        The time up to which defaults count, in years.
    method : {"auto", "exact", "monte-carlo", "importance", "conditional"}, default "auto"
        How to compute the distribution. The result's ``method`` says which one was used.

        - ``"auto"`` is exact if that needs no rounding of the losses and about half a minute at
          most. Otherwise it simulates.
        - ``"exact"`` uses no random numbers, and may round the names' losses to a grid.
        - ``"monte-carlo"`` simulates scenarios, for any model.
        - ``"importance"`` is importance sampling, aimed at the expected shortfall at `level`.
        - ``"conditional"`` is for a `mocopula.FactorShock`. It simulates only the factors' events,
          and is exact given those.
    points : int, optional
        The size of the grid to which ``"exact"`` rounds the names' losses if they are not multiples
        of one step. By default a large portfolio on a tree of factors (see Notes) is not rounded,
        and any other gets up to 32,768 points. Random recoveries ignore it.
    n : int, default 1_000_000
        The number of scenarios of a simulation. The memory used does not grow with it.
    rng : int or numpy.random.Generator, optional
        The seed or generator of a simulation. One seed gives one result for any number of workers.
    workers : int, default 1
        The number of threads of a simulation, or -1 for every processor.
    executor : concurrent.futures.Executor, optional
        Runs the simulation's tasks elsewhere, such as in other processes. See :doc:`/clusters`.
    progress : bool, default False
        Whether to show a progress bar during a simulation.
    level : float, default 0.999
        The confidence level at which ``"importance"`` aims, between 0 and 1.

    Returns
    -------
    LossDistribution
        The distribution of the loss, in the unit of the notionals. Names that have defaulted
        already are left out.

    Raises
    ------
    ValueError
        If the model and the portfolio differ in size, or if the model is a bare copula and the
        portfolio has no hazards.
    mocopula.NoExactMethodError
        If the chosen method is not available for this model, or ``"exact"`` would take too long.

    Warns
    -----
    RuntimeWarning
        If no simulated scenario has a loss.

    See Also
    --------
    LossDistribution : The risk figures of the result.
    sector_model, price, mocopula.plot.loss_tails

    Notes
    -----
    With the notionals :math:`N_i`, the recoveries :math:`R_i`, the default times :math:`X_i` and
    the horizon :math:`T`, the loss is

    .. math:: L = \sum_i N_i (1 - R_i) \, 1\{X_i \le T\}.

    It is not discounted. See [1]_ for such portfolio models and their risk measures.

    The exact method serves exchangeable shock models, semilinear copulas and trees of factors, and
    any other model with a survival function up to 12 names. In a tree of factors, groups of names
    are independent given a common factor, and the names of a group are independent given its own
    factor too. Random recoveries are exact only on such a tree. Rounding to a grid keeps each
    name's mean loss, and each figure's ``error`` includes its effect. :doc:`/credit` describes all
    the methods and their limits.

    References
    ----------
    .. [1] A. J. McNeil, R. Frey and P. Embrechts, *Quantitative Risk Management: Concepts,
           Techniques and Tools*, Princeton University Press, 2005.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import credit
    >>> book = credit.Portfolio(default_probability=0.02, size=100)
    >>> loss = credit.loss_distribution(book, mc.GaussianCopula(0.2, 100))
    >>> print(loss.method, f"{loss.mean():.2f} {loss.expected_shortfall(0.99):.2f}")
    exact 1.20 11.05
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
