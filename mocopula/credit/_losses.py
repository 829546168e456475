"""The loss of a portfolio by a horizon."""

from concurrent.futures import Executor
from functools import partial

import numpy as np

from mocopula._numerics.arrays import FloatArray, Seed
from mocopula.core import Copula, DependenceModel, _checks
from mocopula.core._chunks import Chunk, run_chunks
from mocopula.core._model import check_model
from mocopula.core._transformed import times_of
from mocopula.credit._distribution import LossDistribution
from mocopula.credit._kernel import total_losses
from mocopula.credit._portfolio import Portfolio


def _thresholds(portfolio: Portfolio, model: DependenceModel, horizon: float) -> FloatArray:
    """Move the horizon onto the model's own scale, which spares transforming every draw."""
    horizons = np.full(model.dim, horizon)
    if portfolio._hazard is None:
        if isinstance(model, Copula):
            raise ValueError(
                "a bare copula has no default times: give the portfolio a hazard or a "
                "default_probability, or use model.with_margins(...)"
            )
        return horizons
    model._require_copula()
    levels = portfolio._hazard.levels(horizons)
    try:
        return np.where(levels == 0, -np.inf, times_of(model, levels))
    except _checks.NoExactMethodError as error:
        raise ValueError(
            "the portfolio's hazards cannot replace this model's margins, whose quantiles are not "
            "known; use a portfolio without hazards, and set the rates in the model"
        ) from error


def _chunk_losses(
    model: DependenceModel, thresholds: FloatArray, amounts: FloatArray, chunk: Chunk
) -> FloatArray:
    return total_losses(model._draw_chunk(chunk), thresholds, amounts)


def loss_distribution(
    portfolio: Portfolio,
    model: DependenceModel,
    horizon: float = 1.0,
    *,
    method: str = "auto",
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
    method : {"auto", "monte-carlo"}
        Both simulate.
    n : int
        The number of scenarios. One number is kept for each.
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
    if not isinstance(portfolio, Portfolio):
        raise TypeError(f"portfolio must be a Portfolio, got {portfolio!r:.80}")
    if check_model(model).dim != len(portfolio):
        raise ValueError(f"the portfolio has {len(portfolio)} names, but model.dim is {model.dim}")
    _checks.check_choice("method", method, ("auto", "monte-carlo"))
    n = _checks.check_integer("n", n, 2)
    _checks.check_memory(f"n={n}", 4 * n, "use fewer scenarios")
    thresholds = _thresholds(portfolio, model, _checks.check_non_negative("horizon", horizon))
    model._sampler("auto")
    task = partial(_chunk_losses, model, thresholds, portfolio.notional * (1 - portfolio.recovery))
    parts: list[FloatArray] = []
    run_chunks(
        task, parts.append, n, model.dim,
        rng=rng, workers=workers, executor=executor, progress=progress,
    )  # fmt: skip
    return LossDistribution(np.concatenate(parts))
