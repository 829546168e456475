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
    """Estimate the mean of a statistic of the failure times by simulation.

    The draws are made and summarised in chunks, so the memory needed does not grow with `n`.

    Parameters
    ----------
    model : DependenceModel
        The joint law of the failure times.
    statistic : callable
        A function from a chunk of draws, of shape ``(m, dim)``, to finite values of shape
        ``(m,)``, or ``(m, k)`` for k statistics at once. Return booleans to estimate a
        probability. A name that never fails has the time ``inf``.
    n : int
        The number of draws, at least 2.
    rng : int or numpy.random.Generator, optional
        A seed or a generator: anything that `numpy.random.default_rng` accepts. By default
        the draws differ from call to call.
    workers : int, default 1
        The number of threads, or -1 for one on each processor.
    executor : concurrent.futures.Executor, optional
        An executor that runs the chunks in place of the threads, for example in other processes.
        A process pool needs a model and a statistic that can be pickled, which a lambda cannot.
    progress : bool, default False
        Whether to show a progress bar.

    Returns
    -------
    Estimate or list of Estimate
        The mean, with its standard error as ``error``. A statistic with k columns gives a list
        of k means.

    Raises
    ------
    ValueError
        If `statistic` returns the wrong shape, or a value that is not finite.

    Warns
    -----
    RuntimeWarning
        If the statistic was 0 in every draw, or 1 in every draw. The error is then ``1 / n``,
        which is what one different draw would change. Also if a few extreme draws make up most
        of the variance, which may then be infinite.

    See Also
    --------
    DependenceModel.sample : Return the draws themselves.

    Notes
    -----
    The draws are those of ``model.sample(n, rng=rng)``, so one seed gives one result for any
    `workers` or `executor`. If fewer than 30 draws make up the variance, as for a rare event,
    the error is widened to match the score interval of a Poisson count.

    Examples
    --------
    The largest of three independent uniform variables has the mean 3 / 4:

    >>> import mocopula as mc
    >>> mean = mc.monte_carlo(mc.IndependenceCopula(3), lambda u: u.max(axis=1), 100_000, rng=1)
    >>> print(f"{mean:.2f} {mean.error:.4f}")
    0.75 0.0006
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
