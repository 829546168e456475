"""Hazard rates from the par spreads of credit default swaps."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula.core import PiecewiseHazard
from mocopula.core._checks import check_integer, check_number
from mocopula.credit._curve import as_curve, by_maturity, warn_unless_fractions
from mocopula.credit._hazard_curves._kernel import LastRate
from mocopula.credit._schedule import check_accrual, premium_dates

_INSTANT = 1e12


def bootstrap_hazard(
    maturities: Any,
    spreads: ArrayLike,
    recovery: float,
    discount: Any,
    frequency: int = 4,
    accrual: float = 1.0,
) -> PiecewiseHazard:
    """Return the piecewise constant hazard rate under which each quoted swap is fair.

    The loss and the accrued premium are paid at default. Premium dates count back from each
    maturity, and a short period comes first.

    Parameters
    ----------
    maturities : sequence of float or str
        Years or tenors, in any order, as for `DiscountCurve`.
    spreads : array_like
        The par spreads, as fractions.
    recovery : float
        From 0 to below 1.
    discount : float or DiscountCurve
        A number is a flat, continuously compounded rate.
    frequency : int
        Premium payments a year.
    accrual : float
        The premium that a spread of 1 earns in a year. ``365 / 360`` gives Act/360.

    Examples
    --------
    >>> from mocopula import credit
    >>> credit.bootstrap_hazard(["1Y", "2Y"], [0.00476025, 0.00570635], 0.4, 0.01).rates.round(8)
    array([0.00792384, 0.0111046 ])
    """
    from scipy.optimize import brentq

    times, quotes = by_maturity("maturities", maturities, "spreads", spreads, 0.0)
    for end in times[[0, -1]]:
        check_number("each maturity", end, 0, 1000, "(]")
    loss = (1 - check_number("recovery", recovery, 0, 1, "[)")) / check_accrual(accrual)
    curve, frequency = as_curve(discount), check_integer("frequency", frequency, 1, 366)
    warn_unless_fractions("spreads", quotes, stacklevel=2)
    rates: list[float] = []

    def par_spread(rate: float) -> float:
        protection, annuity = swap.legs(rate)
        return loss * protection / annuity

    def gap(rate: float, spread: float) -> float:
        return par_spread(rate) - spread

    for maturity, spread in zip(times.tolist(), quotes.tolist(), strict=True):
        dates = premium_dates(maturity, frequency)
        swap = LastRate(times, rates, dates, curve.times, curve.zero_rates)
        lowest, highest = par_spread(0.0), par_spread(_INSTANT)
        if not lowest * (1 - 1e-12) <= spread <= highest * (1 + 1e-12):
            reason = "a negative hazard rate" if spread < lowest else "more than certain default"
            raise ValueError(
                f"the spread {spread:g} at maturity {maturity:g} would need {reason}; after the "
                f"earlier quotes it must lie between {lowest:.6g} and {highest:.6g}"
            )
        spread = min(spread, highest)
        high = min(spread / loss, _INSTANT)
        while gap(high, spread) < 0:
            high = min(4 * high, _INSTANT)
        rates.append(
            brentq(gap, 0, high, (spread,), xtol=1e-15 * spread) if spread > lowest else 0.0
        )
    return PiecewiseHazard(times, np.array(rates))
