"""Calibration and fitting."""

import numpy as np

import mocopula as mc

from .ratios import cases, units

MARKETS = {"itraxx": (mc.datasets.itraxx_quotes, 0.035), "cdx": (mc.datasets.cdx_quotes, 0.05)}


class Calibration:
    """A whole calibration of ``"factor-shock"``."""

    params = cases(list(MARKETS), [np.inf, 10.0, 0.5])
    param_names = ("market", "response_rate")
    unit = "units"

    def track_time(self, market: str, response_rate: float) -> float:
        quotes, rate = MARKETS[market]
        keywords = {"discount": rate, "response_rate": response_rate}
        return units(lambda: mc.credit.calibrate(quotes(), "factor-shock", **keywords), repeat=2)


class Likelihood:
    """Fitting a gamma frailty to 1,000 rows of 125 names."""

    params = cases([0.0, "fit"])
    param_names = ("drift",)
    unit = "units"

    def track_time(self, drift: float | str) -> float:
        times = mc.from_kendall_tau("gamma", 0.4, 125).sample(1000, rng=1)
        return units(lambda: mc.inference.fit("gamma", times, drift=drift), repeat=3)
