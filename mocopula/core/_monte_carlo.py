"""Means by simulation, in bounded memory."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray, Seed
from mocopula.core._checks import check_array, check_integer
from mocopula.core._chunks import Chunk, run_chunks
from mocopula.core._estimate import Estimate
from mocopula.core._model import DependenceModel, check_model


class Moments(NamedTuple):
    """A summary of some draws of a statistic."""

    draws: int
    mean: FloatArray
    squares: FloatArray  # about the mean, so that a large mean costs no digits

    @classmethod
    def of(cls, values: FloatArray) -> "Moments":
        mean = values.mean(axis=0)
        return cls(len(values), mean, ((values - mean) ** 2).sum(axis=0))

    def merged(self, other: "Moments") -> "Moments":
        if self.mean.shape != other.mean.shape:
            raise ValueError("statistic must return the same number of columns for every chunk")
        draws = self.draws + other.draws
        gap = other.mean - self.mean
        between = gap**2 * (self.draws * other.draws / draws)
        return Moments(
            draws, self.mean + gap * (other.draws / draws), self.squares + other.squares + between
        )


class RunningMoments:
    """Merges summaries as they arrive."""

    def __init__(self) -> None:
        self._total: Moments | None = None

    def add(self, moments: Moments) -> None:
        self._total = moments if self._total is None else self._total.merged(moments)

    def result(self) -> FloatArray:
        """Return the means above their standard errors."""
        assert self._total is not None
        draws, mean, squares = self._total
        return np.stack([mean, np.sqrt(squares / (draws - 1) / draws)])


def _chunk_moments(
    model: DependenceModel, statistic: Callable[[FloatArray], ArrayLike], chunk: Chunk
) -> Moments:
    draws = model._draw_chunk(chunk)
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
    n = check_integer("n", n, 2)
    model._sampler("auto")
    running = RunningMoments()
    run_chunks(
        partial(_chunk_moments, model, statistic), running.add, n, model.dim,
        rng=rng, workers=workers, executor=executor, progress=progress,
    )  # fmt: skip
    mean, errors = running.result()
    estimates = [Estimate(*pair, True) for pair in zip(mean.flat, errors.flat, strict=True)]
    return estimates if mean.ndim else estimates[0]
