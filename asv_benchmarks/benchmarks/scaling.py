"""Ten times the usual size."""

import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

import mocopula as mc
from mocopula import credit

from .pricing import TRANCHES
from .ratios import cases, megabytes, units

_FOLDER = tempfile.TemporaryDirectory()


def _gamma(dim: int) -> mc.DependenceModel:
    return mc.from_kendall_tau("gamma", 0.4, dim)


def _file(rows: int) -> Path:
    path, values = Path(_FOLDER.name, f"{rows}.csv"), np.random.default_rng(1).random((rows, 3))
    np.savetxt(path, values, "%.5f", ",", header="notional,pd,recovery", comments="")
    return path


@cache
def _job(name: str, scale: int) -> Callable[[], object]:
    dim, book = 125 * scale, mc.datasets.health_care_portfolio()
    if name == "read 100,000 rows":
        path = _file(100_000 * scale)
        return lambda: credit.Portfolio.read(path)
    times = _gamma(dim).sample(1000, rng=1)
    unlike = credit.Portfolio(np.linspace(0.002, 0.03, dim))
    return {
        "sample 32,000 rows of 125 names": lambda: _gamma(dim).sample(32_000),
        "count law of 125 names": lambda: _gamma(dim).count_pmf(0.05),
        "a million scenarios": lambda: credit.loss_distribution(book, _gamma(75), n=10**6 * scale),
        "Gaussian tranches on 125 names": lambda: credit.price(
            TRANCHES, unlike, mc.GaussianCopula(0.3, dim)
        ),
        "fit 125 names": lambda: mc.inference.fit("gamma", times),
    }[name]


class Growth:
    """The scale multiplies the number of names, or else of scenarios or rows."""

    params = cases(
        [
            "count law of 125 names",
            "sample 32,000 rows of 125 names",
            "a million scenarios",
            "Gaussian tranches on 125 names",
            "fit 125 names",
            "read 100,000 rows",
        ],
        [1, 10],
    )
    param_names = ("job", "scale")

    def track_time(self, job: str, scale: int) -> float:
        return units(_job(job, scale), repeat=2)

    def track_peak_memory(self, job: str, scale: int) -> float:
        return megabytes(_job(job, scale))

    track_time.unit = "units"
    track_peak_memory.unit = "MB"
