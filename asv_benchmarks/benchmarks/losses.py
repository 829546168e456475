"""Portfolio losses."""

from collections.abc import Callable
from concurrent.futures import wait
from functools import partial
from typing import Any

import mocopula as mc

from .ratios import ONCE, best, cases, floors

BOOK = mc.datasets.health_care_portfolio()


class BundledPortfolio:
    """A scenario of 75 names, at tau 0.4."""

    params = cases([*mc.FAMILIES[: mc.FAMILIES.index("stable") + 1], "gaussian"])
    param_names = ("family",)
    unit = "floors"

    def track_scenarios(self, family: str) -> float:
        model = mc.from_kendall_tau(family, 0.4, 75)
        return floors(lambda: mc.credit.loss_distribution(BOOK, model, n=100_000), 7_500_000)


class Cluster:
    """Two Dask workers on this machine: ten million Gaussian scenarios, and tasks that do nothing.

    The workers keep freed memory. The scheduler handles one task at a time, so a task of t
    milliseconds keeps at most t over that cost workers busy.
    """

    timeout = 300

    def _measure(self, measure: Callable[[Any], float]) -> float:
        import dask
        from distributed import Client

        where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        allocator = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
        with (
            dask.config.set(allocator),
            Client(n_workers=2, threads_per_worker=1, **where) as client,
        ):
            return measure(client.get_executor(pure=False))

    def track_two_workers(self) -> float:
        model = mc.from_kendall_tau("gaussian", 0.4, 75)
        run = partial(mc.credit.loss_distribution, BOOK, model, n=10**7, workers=1)
        return self._measure(lambda pool: best(run, 2) / best(partial(run, executor=pool), 2))

    def track_task(self) -> float:
        def tasks(pool: Any) -> None:
            wait([pool.submit(abs, number) for number in range(1000)])

        return self._measure(lambda pool: best(partial(tasks, pool), 2))

    def track_work_in_a_task(self) -> float:
        model = mc.from_kendall_tau("gaussian", 0.4, 75)
        return 1e3 * best(lambda: mc.credit.loss_distribution(BOOK, model, n=2**26 // 75), 2)

    def setup(self) -> None:
        if ONCE:
            raise NotImplementedError("skipped in a quick run")

    track_two_workers.unit = "speed-up"
    track_task.unit = track_work_in_a_task.unit = "ms"
