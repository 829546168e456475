"""Cutting a simulation into seeded chunks, and running them in order on any executor."""

import hashlib
import os
import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from mocopula._numerics import interrupt
from mocopula._numerics.arrays import Seed
from mocopula.core._checks import check_integer, check_rng

Result = TypeVar("Result")

# Large enough to hide the cost of seeding, small enough to share a million values among threads.
CHUNK_VALUES = 1 << 18
_LONGEST_RUN = 16
# Some tenths of a second of work, which hides what a cluster takes for each task.
_LONGEST_SUMMARISED = 256

Merge = Callable[[Iterator[Any]], Any]


class _Seed(ISpawnableSeedSequence):
    """A hash of a key. NumPy's own sequence would take longer than a small sample does."""

    def __init__(self, key: bytes) -> None:
        self._key = key

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        kind = np.dtype(dtype)
        digest = hashlib.shake_128(self._key).digest(n_words * kind.itemsize)
        return np.frombuffer(digest, kind.newbyteorder("<")).astype(kind)

    @cached_property
    def _parent(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(list(self._key))

    def spawn(self, n_children: int) -> Any:
        return self._parent.spawn(n_children)


def _root_entropy(rng: Seed) -> bytes:
    if rng is None:
        return os.urandom(32)
    return check_rng(rng).bit_generator.random_raw(4).astype("<u8").tobytes()


class Chunk(NamedTuple):
    """Some rows of a simulation. Their draws depend on the root entropy and their place alone."""

    start: int
    stop: int
    entropy: bytes

    def rng(self) -> np.random.Generator:
        """Return the chunk's own generator."""
        seed: Any = _Seed(self.entropy + self.start.to_bytes(16))
        return np.random.Generator(np.random.SFC64(seed))

    def other_rng(self) -> np.random.Generator:
        """Return a second generator, independent of the first."""
        return self._replace(entropy=self.entropy + b"other").rng()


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


def _each(task: Callable[[Chunk], Result], chunks: Iterable[Chunk]) -> Iterator[Result]:
    for chunk in chunks:
        interrupt.checkpoint()
        yield task(chunk)


def _run_batch(
    task: Callable[[Chunk], Any], merge: Merge | None, chunks: list[Chunk]
) -> tuple[list[Any], int]:
    """Return the results of some chunks, and their number of rows."""
    results = _each(task, chunks)
    return list(results) if merge is None else [merge(results)], chunks[-1].stop - chunks[0].start


def _batches(
    chunks: Iterator[Chunk], count: int, workers: int, longest: int
) -> Iterator[list[Chunk]]:
    """Cut the chunks into runs of neighbours.

    Threads that fill neighbouring chunks would wait for each other's page faults. The runs
    shorten towards the end, so that the workers finish together.
    """
    while batch := list(islice(chunks, min(longest, 1 + count // (2 * workers - 1)))):
        count -= len(batch)
        yield batch


def _in_order(
    run: Callable[[list[Chunk]], Result],
    batches: Iterator[list[Chunk]],
    executor: Executor,
    workers: int,
) -> Iterator[Result]:
    """Submit the batches, a few at a time."""
    futures: deque[Future[Result]] = deque()
    try:
        for batch in batches:
            futures.append(executor.submit(run, batch))
            if len(futures) >= 4 * workers:
                yield _result(futures.popleft())
        while futures:
            yield _result(futures.popleft())
    finally:
        for future in futures:
            future.cancel()


def run_chunks(
    task: Callable[[Chunk], Any],
    collect: Callable[[Any], None],
    n: int,
    dim: int,
    *,
    rng: Seed,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
    merge: Merge | None = None,
    has_large_results: bool = False,
) -> None:
    """Run `task` on each chunk of `n` rows, and hand the results to `collect` in order.

    With `merge`, a worker returns one summary for each run of chunks. The runs depend on the number
    of workers, so what is collected must not. Large results travel in short runs.
    """
    workers = check_workers(workers)
    is_short = has_large_results or (executor is None and merge is None)
    longest = _LONGEST_RUN if is_short else _LONGEST_SUMMARISED
    if executor is not None:
        _check_executor(executor, task)
        workers = max(workers, check_workers(-1))
    if not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True or False, got {progress!r:.80}")
    entropy, rows = _root_entropy(rng), max(1, CHUNK_VALUES // dim)
    if 0 < n <= rows and executor is None and merge is None and not progress:
        collect(task(Chunk(0, n, entropy)))
        return
    starts = range(0, n, rows)
    chunks = (Chunk(start, min(n, start + rows), entropy) for start in starts)
    with ExitStack() as stack:
        if executor is None and workers > 1 and n > rows:
            stop = threading.Event()
            executor = stack.enter_context(
                ThreadPoolExecutor(workers, initializer=interrupt.watch, initargs=(stop,))
            )
            stack.callback(stop.set)
        is_serial = executor is None and merge is None
        batches = _batches(chunks, len(starts), workers, 1 if is_serial else longest)
        run = partial(_run_batch, task, merge)
        results: Any = map(run, batches)
        if executor is not None:
            results = _in_order(run, batches, executor, workers)
            stack.callback(results.close)
        bar = None
        if progress:
            from tqdm.auto import tqdm

            bar = stack.enter_context(tqdm(total=n, unit=" draws", unit_scale=True, leave=False))
        for batch, done in results:
            for result in batch:
                collect(result)
            if bar is not None:
                bar.update(done)
