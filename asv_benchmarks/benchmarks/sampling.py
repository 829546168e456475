"""Sampling exchangeable models. Every timed call builds its model, so set-up is included."""

import numpy as np

import mocopula as mc
from mocopula import bernstein as bf

from .ratios import VALUES, cases, floors, megabytes, ratio, units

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
    """The slowest Lévy family with ``method="auto"``, for four million values."""

    params = cases([2, 10, 125, 1000, 10_000, 1_000_000], [0.1, 0.4, 0.8])
    param_names = ("dim", "tau")
    unit = "floors"

    def track_plain(self, dim: int, tau: float) -> float:
        return _worst_family(dim, tau, 0.0, 0.0)

    def track_with_drift_and_killing(self, dim: int, tau: float) -> float:
        return _worst_family(dim, tau, 0.02, 0.01)


class Algorithms:
    """The literature's algorithms, for exponential jumps at tau 0.4."""

    params = cases(["auto", "esm", "arnold", "mdsm", "mdcm", "lfm"])
    param_names = ("method",)
    unit = "floors"

    def track_ten_names(self, method: str) -> float:
        def draw() -> None:
            mc.from_kendall_tau("exponential", 0.4, 10).sample(50_000, method=method)

        return floors(draw, 500_000, repeat=3)


class BareRates:
    """The gamma family, given by its bare shock-size rates."""

    params = cases([125, 10_000, 100_000])
    param_names = ("dim",)
    unit = "floors"

    def track_gamma_rates(self, dim: int) -> float:
        rates = mc.from_kendall_tau("gamma", 0.4, dim).psi.shock_size_rates(dim)
        return floors(lambda: mc.ExchangeableMarshallOlkin(rates).sample(VALUES // dim), repeat=3)


class Threads:
    """Two threads against one."""

    params = cases([10, 125, 1_000_000], [VALUES, 10 * VALUES])
    param_names = ("dim", "values")
    unit = "speed-up"

    def track_two_workers(self, dim: int, values: int) -> float:
        model, n = mc.from_kendall_tau("gamma", 0.4, dim), values // dim
        return 1 / ratio(lambda: model.sample(n, workers=2), lambda: model.sample(n))


class WarmCalls:
    """One draw or one point of a gamma frailty: the mean of 200 calls in a row."""

    params = cases([2, 125])
    param_names = ("dim",)
    unit = "units"

    def track_sample(self, dim: int) -> float:
        model = mc.from_kendall_tau("gamma", 0.4, dim)
        return units(lambda: [model.sample(1, rng=1) for _ in range(200)]) / 200

    def track_sf(self, dim: int) -> float:
        model, x = mc.from_kendall_tau("gamma", 0.4, dim), np.ones(dim)
        return units(lambda: [model.sf(x) for _ in range(200)]) / 200


class Memory:
    """What the stable family needs beside its output."""

    params = cases([1000, 1_000_000])
    param_names = ("dim",)
    unit = "MB"

    def track_peak(self, dim: int) -> float:
        out = np.empty((4, dim))
        return megabytes(lambda: mc.from_kendall_tau("stable", 0.4, dim).sample(4, out=out))
