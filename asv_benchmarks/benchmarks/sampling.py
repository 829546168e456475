"""Sampling exchangeable models. Every timed call builds its model, so set-up is included."""

import tracemalloc

import numpy as np

import mocopula as mc
from mocopula import bernstein as bf

from .ratios import VALUES, best, cases, floors

LEVY_FAMILIES = mc.FAMILIES[: mc.FAMILIES.index("stable") + 1]


def _worst_family(dim: int, tau: float, drift: float, killing: float) -> float:
    ratios = []
    for family in LEVY_FAMILIES:
        try:
            psi = mc.from_kendall_tau(family, tau, dim, drift=drift).psi + bf.Killing(killing)
        except ValueError:
            continue  # The family does not reach this tau.
        ratios.append(
            floors(lambda psi=psi: mc.LevyFrailty(psi, dim).sample(VALUES // dim), repeat=3)
        )
    return max(ratios)


class NamedFamilies:
    """The slowest named family, without and with drift and killing."""

    params = cases([10, 125, 1000, 10_000, 1_000_000], [0.1, 0.4, 0.8])
    param_names = ("dim", "tau")
    unit = "floors"

    def track_plain(self, dim: int, tau: float) -> float:
        return _worst_family(dim, tau, 0.0, 0.0)

    def track_with_drift_and_killing(self, dim: int, tau: float) -> float:
        return _worst_family(dim, tau, 0.02, 0.01)


class Algorithms:
    params = cases(["auto", "esm", "arnold", "mdsm", "mdcm", "lfm"])
    param_names = ("method",)
    unit = "floors"

    def track_ten_names(self, method: str) -> float:
        def draw() -> None:
            mc.from_kendall_tau("exponential", 0.4, 10).sample(50_000, method=method)

        return floors(draw, 500_000, repeat=3)


class BareRates:
    params = cases([125, 10_000, 100_000])
    param_names = ("dim",)
    unit = "floors"

    def track_gamma_rates(self, dim: int) -> float:
        rates = mc.from_kendall_tau("gamma", 0.4, dim).psi.shock_size_rates(dim)
        return floors(lambda: mc.ExchangeableMarshallOlkin(rates).sample(VALUES // dim), repeat=3)


class Threads:
    params = cases([10, 125, 10_000, 1_000_000], [VALUES, 10 * VALUES])
    param_names = ("dim", "values")
    unit = "speed-up"

    def track_two_workers(self, dim: int, values: int) -> float:
        model, n = mc.from_kendall_tau("gamma", 0.4, dim), values // dim
        return best(lambda: model.sample(n)) / best(lambda: model.sample(n, workers=2))


class Memory:
    unit = "bytes"

    def track_beside_the_output_at_a_million_names(self) -> int:
        out = np.empty((4, 1_000_000))
        tracemalloc.start()
        mc.from_kendall_tau("stable", 0.4, 1_000_000).sample(4, out=out)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak
