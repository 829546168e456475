import os
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mocopula as mc
from mocopula import credit
from mocopula.cli import main

BOOK, MODEL = mc.datasets.health_care_portfolio(), mc.from_kendall_tau("gaussian", 0.4, 75)


def figures(n, **how):
    loss = credit.loss_distribution(BOOK, MODEL, n=n, rng=1, **how)
    estimates = loss.mean(), loss.value_at_risk(0.99), loss.expected_shortfall(0.999), loss.sf(3)
    return [(float(each), each.error) for each in estimates]


class Watching:
    """Passes tasks on, and counts those whose results have not been read."""

    def __init__(self, executor, after_submit=lambda count: None):
        self.executor, self.after_submit = executor, after_submit
        self.submitted, self.unread, self.most_unread, self.largest = 0, set(), 0, 0

    def submit(self, *arguments):
        future = self.executor.submit(*arguments)
        result = future.result

        def read(timeout=None):
            value = result(timeout)
            self.unread.discard(future)
            self.largest = max(self.largest, len(pickle.dumps(value)))
            return value

        future.result = read
        self.unread.add(future)
        self.submitted, self.most_unread = (
            self.submitted + 1,
            max(self.most_unread, len(self.unread)),
        )
        self.after_submit(self.submitted)
        return future


def test_few_tasks_are_in_flight_and_their_results_are_small(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    book, model = credit.Portfolio(0.1, size=75), mc.from_kendall_tau("gamma", 0.4, 75)
    with ThreadPoolExecutor(2) as pool:
        credit.loss_distribution(
            book, model, method="monte-carlo", executor=(watched := Watching(pool))
        )
    assert watched.most_unread == 8 < watched.submitted
    assert watched.largest < 5000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
@pytest.mark.long
def test_a_dask_cluster_gives_the_same_bits_even_if_a_worker_dies(capsys):
    from distributed import Client, LocalCluster

    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        Client(cluster) as client,
    ):
        executor = client.get_executor()
        means = [
            mc.monte_carlo(MODEL, lambda u: u.min(axis=1), 50_000, rng=1, executor=e)
            for e in (None, executor)
        ]
        assert repr(means[0]) == repr(means[1])
        command = ["risk", "--scenarios", "1e5", "--seed", "1", "--format", "json"]
        assert main(command) == main([*command, "--scheduler", cluster.scheduler_address]) == 0
        lines = capsys.readouterr().out.splitlines()
        assert lines[: len(lines) // 2] == lines[len(lines) // 2 :]
        aimed = {"method": "importance", "n": 30_000}
        assert figures(**aimed, executor=executor) == figures(**aimed)
        victim = min(client.run(os.getpid).values())

        def kill(submitted):
            if submitted == 9:
                os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))

        assert np.array_equal(figures(10**6, executor=Watching(executor, kill)), figures(10**6))
        assert victim not in client.run(os.getpid, on_error="ignore").values()
