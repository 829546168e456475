"""Cutting a simulation into seeded chunks, and running them in order on any executor."""

import os
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mocopula._numerics import interrupt
from mocopula._numerics.arrays import Seed
from mocopula.core._checks import check_integer, check_rng

Result = TypeVar("Result")

# Large enough to hide the cost of seeding, small enough to share a million values among threads.
CHUNK_VALUES = 1 << 18
_LONGEST_RUN = 16


class Chunk(NamedTuple):
    """Some rows of a simulation. Their draws depend on the root entropy and their place alone."""

    start: int
    stop: int
    entropy: tuple[int, ...]

    def rng(self) -> np.random.Generator:
        """Return the chunk's own generator."""
        seed = np.random.SeedSequence(self.entropy, spawn_key=(self.start,))
        return np.random.Generator(np.random.SFC64(seed))


def check_workers(workers: Any) -> int:
    """Return a number of threads; -1 stands for every processor."""
    if check_integer("workers", workers, -1) == 0:
        raise ValueError("workers must be at least 1, or -1 for every processor, got 0")
    return (os.cpu_count() or 1) if workers == -1 else int(workers)


def _check_executor(executor: Any, task: Callable[[Chunk], Any]) -> None:
    if not hasattr(executor, "submit"):
        raise TypeError(f"executor must have a submit method, got {executor!r:.80}")
    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(task)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise TypeError(
                "the model or the statistic cannot be pickled for a process pool; a lambda "
                "travels only with cloudpickle, as in Dask, so define it at the top of a module"
            ) from error


def _result(future: Future[Result]) -> Result:
    # In short waits: a long one misses a Ctrl-C that another thread received, and any on Windows.
    while not future.done():
        with suppress(TimeoutError):
            return future.result(timeout=0.1)
    return future.result()


def _run_batch(task: Callable[[Chunk], Result], chunks: list[Chunk]) -> list[Result]:
    results = []
    for chunk in chunks:
        interrupt.checkpoint()
        results.append(task(chunk))
    return results


def _in_order(
    task: Callable[[Chunk], Result],
    chunks: Iterator[Chunk],
    count: int,
    executor: Executor,
    workers: int,
) -> Iterator[Result]:
    """Submit runs of neighbouring chunks, a few at a time.

    Threads that fill neighbouring chunks would wait for each other's page faults. The runs
    shorten towards the end, so that the workers finish together.
    """
    futures: deque[Future[list[Result]]] = deque()
    try:
        while batch := list(islice(chunks, min(_LONGEST_RUN, 1 + count // (2 * workers)))):
            count -= len(batch)
            futures.append(executor.submit(_run_batch, task, batch))
            if len(futures) >= 4 * workers:
                yield from _result(futures.popleft())
        while futures:
            yield from _result(futures.popleft())
    finally:
        for future in futures:
            future.cancel()


def run_chunks(
    task: Callable[[Chunk], Result],
    collect: Callable[[Result], None],
    n: int,
    dim: int,
    *,
    rng: Seed,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> None:
    """Run `task` on each chunk of `n` rows, and hand the results to `collect` in order."""
    workers = check_workers(workers)
    if executor is not None:
        _check_executor(executor, task)
        workers = max(workers, check_workers(-1))
    if not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True or False, got {progress!r:.80}")
    entropy = tuple(check_rng(rng).integers(0, 1 << 32, 4).tolist())
    rows = max(1, CHUNK_VALUES // dim)
    starts = range(0, n, rows)
    chunks = (Chunk(start, min(n, start + rows), entropy) for start in starts)
    with ExitStack() as stack:
        if executor is None and workers > 1 and n > rows:
            stop = threading.Event()
            executor = stack.enter_context(
                ThreadPoolExecutor(workers, initializer=interrupt.watch, initargs=(stop,))
            )
            stack.callback(stop.set)
        results: Any = map(task, chunks)
        if executor is not None:
            results = _in_order(task, chunks, len(starts), executor, workers)
            stack.callback(results.close)
        bar = None
        if progress:
            from tqdm.auto import tqdm

            bar = stack.enter_context(tqdm(total=n, unit=" draws", unit_scale=True, leave=False))
        for start, result in zip(starts, results, strict=True):
            collect(result)
            if bar is not None:
                bar.update(min(rows, n - start))
