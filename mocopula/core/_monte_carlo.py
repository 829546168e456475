"""Means by simulation, in bounded memory."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray, Seed
from mocopula.core._checks import check_array, check_draws
from mocopula.core._chunks import Chunk, run_chunks
from mocopula.core._estimate import Estimate
from mocopula.core._model import DependenceModel, check_model
from mocopula.core._standard_errors import Moments, RunningMoments, warn_of_no_hit


def _chunk_moments(
    model: DependenceModel, statistic: Callable[[FloatArray], ArrayLike], chunk: Chunk
) -> Moments:
    draws = model._on_margins.draw(chunk)
    values = check_array("statistic(chunk)", statistic(draws), finite=True)
    if values.ndim not in (1, 2) or len(values) != len(draws):
        raise ValueError(
            f"statistic must map shape {draws.shape} to ({len(draws)},) or ({len(draws)}, k), "
            f"got {values.shape}"
        )
    return Moments.of(values)


def monte_carlo(
    model: DependenceModel,
    statistic: Callable[[FloatArray], ArrayLike],
    n: int,
    *,
    rng: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Any:
    """Estimate the mean of a statistic of the failure times, a chunk at a time.

    The draws are those of ``model.sample(n, rng=rng)``, for any `workers` or `executor`.

    Parameters
    ----------
    model : DependenceModel
        The law of the failure times.
    statistic : callable
        Maps a chunk of shape ``(m, dim)`` to finite values of shape ``(m,)`` or ``(m, k)``.
    n : int
        The number of draws, at least 2.
    rng : seed or numpy.random.Generator, optional
        Whatever `numpy.random.default_rng` takes.
    workers : int
        The number of threads, or -1 for every processor.
    executor : concurrent.futures.Executor, optional
        Runs the chunks instead, for example in other processes.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Estimate or list of Estimate
        The mean with its standard error, or one for each of the k columns.

    Warns
    -----
    RuntimeWarning
        If the statistic was always 0 or always 1. The error is then 1 / n, as for an event that
        one draw had. Also if a few extreme draws make up the variance, which may then be infinite.

    Examples
    --------
    >>> import mocopula as mc
    >>> mean = mc.monte_carlo(mc.IndependenceCopula(3), lambda u: u.max(axis=1), 100_000, rng=1)
    >>> abs(mean - 0.75) < 4 * mean.error
    True
    """
    check_model(model)
    if not callable(statistic):
        raise TypeError(f"statistic must be callable, got {statistic!r:.80}")
    n = check_draws(n)
    model._on_margins.sampler()
    running = RunningMoments()
    run_chunks(
        partial(_chunk_moments, model, statistic), running.add, n, model.dim,
        rng=rng, workers=workers, executor=executor, progress=progress,
    )  # fmt: skip
    mean, errors = running.total.mean, running.total.error
    running.total.warn_if_heavy("the statistic")
    if (unseen := (errors == 0) & np.isin(mean, (0, 1))).any():
        column = f" in column {unseen.argmax()}" * mean.ndim
        warn_of_no_hit(n, f"gave the statistic another value than {mean[unseen][0]:g}{column}")
        errors = np.where(unseen, 1 / n, errors)
    estimates = [Estimate(*pair, True) for pair in zip(mean.flat, errors.flat, strict=True)]
    return estimates if mean.ndim else estimates[0]
