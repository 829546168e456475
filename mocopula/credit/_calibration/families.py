"""The named families of `calibrate`."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import exprel

from mocopula._engines.parametric import Family, Range
from mocopula._numerics.arrays import FloatArray
from mocopula.classical import GaussianCopula
from mocopula.core import DependenceModel, GompertzHazard, PiecewiseHazard
from mocopula.credit._calibration.quotes import TrancheQuote
from mocopula.families import check_family, tau_family
from mocopula.shock import FactorShock


def rough_hazard(quotes: list[TrancheQuote], recovery: float) -> float:
    """Return about the hazard rate that the quotes of the longest maturity imply."""
    maturity = max(quote.maturity for quote in quotes)
    own = [quote for quote in quotes if quote.maturity == maturity]
    own = [quote for quote in own if quote._is_index] or own
    lost = sum((q.detachment - q.attachment) * (q.spread + q.upfront / maturity) for q in own)
    return min(max(lost / (1 - recovery), 1e-5), 2.0)


def _factor_shock(
    size: int,
    response_rate: float,
    maturity: float,
    impact_1: float,
    impact_2: float,
    intensity: float,
    angle: float,
    mean_hazard: float,
    growth: float,
) -> FactorShock:
    impacts = np.array([impact_1, impact_2])
    shares = np.array([math.cos(angle), math.sin(angle)]) ** 2
    intensities = intensity * shares / (impacts * (shares / impacts).sum()) ** 2
    own = GompertzHazard(mean_hazard / exprel(growth * maturity), growth)
    return FactorShock(intensities, np.tile(impacts, (size, 1)), own, response_rate)


def _with_initial_hazard(maturity: float, values: FloatArray) -> FloatArray:
    return np.r_[values[:4], values[4] / exprel(values[5] * maturity), values[5]]


def _with_hazards(family: Family, maturities: list[float], *values: float) -> DependenceModel:
    own, rates = np.split(np.array(values), [len(family.ranges)])
    hazard = PiecewiseHazard(np.array(maturities), rates) if len(rates) > 1 else rates[0]
    return family.model(own).with_margins(hazard)


def with_hazards(family: Family, quotes: list[TrancheQuote], recovery: float) -> Family:
    """Return the family that has a hazard rate up to each maturity too."""
    maturities = sorted({quote.maturity for quote in quotes})
    names = [f"hazard_{maturity:g}y" for maturity in maturities] if maturities[1:] else ["hazard"]
    ranges = dict.fromkeys(names, Range(1e-9, 100, rough_hazard(quotes, recovery)))
    return replace(
        family, ranges=family.ranges | ranges, build=partial(_with_hazards, family, maturities)
    )


def named_family(
    name: Any,
    quotes: list[TrancheQuote],
    size: int,
    recovery: float,
    response_rate: float,
    drift: Any,
) -> Family:
    """Return a family whose starting values suit the quotes. Only one has hazards of its own."""
    if check_family(name, ("factor-shock",)) == "factor-shock":
        hazard, longest = rough_hazard(quotes, recovery), max(quote.maturity for quote in quotes)
        ranges = {
            "impact_1": Range(1e-4, 0.9999, 0.3),
            "impact_2": Range(1e-4, 0.9999, 0.08),
            "intensity": Range(1e-7, 10, hazard),
            "angle": Range(0, math.pi / 2, 0.6),
            # Its mean up to the maturity, which the quotes settle far better than its start.
            "own_hazard": Range(1e-9, 10, 0.7 * hazard),
            "growth": Range(-20 / longest, 25 / longest, 2 / longest),
        }
        return Family(
            name,
            ranges,
            partial(_factor_shock, size, response_rate, longest),
            partial(_with_initial_hazard, longest),
        )
    family = tau_family(name, size, drift)
    if name == "gaussian":
        family = Family(
            name, {"correlation": Range(0, 0.999, 0.2)}, partial(GaussianCopula, dim=size)
        )
    return family
