"""Hazard rates from the par spreads of credit default swaps."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mocopula._numerics.arrays import FloatArray
from mocopula.core import PiecewiseHazard
from mocopula.core._checks import check_integer, check_number
from mocopula.credit._contracts.base import premium_dates
from mocopula.credit._curve import DiscountCurve, as_curve, by_maturity, warn_unless_fractions

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
# A survival probability below exp(-40) adds nothing to a leg.
_DEPTH = 40.0
_INSTANT = 1e12


def _legs(hazard: PiecewiseHazard, dates: FloatArray, curve: DiscountCurve) -> tuple[float, float]:
    """Return the values of 1 paid at default, and of a unit spread with its accrual at default."""
    knots = np.unique(np.concatenate([dates, hazard.times, curve.times]))
    knots = knots[knots <= dates[-1]]
    starts, rates = knots[:-1, None], hazard.hazard(knots[1:, None])
    # Each piece ends where its defaults do, so that no hazard rate is too steep for the rule.
    widths = np.minimum(np.diff(knots)[:, None], _DEPTH / np.maximum(rates, 1e-300))
    elapsed = widths * (_NODES + 1) / 2
    defaults = hazard.sf(starts) * rates * np.exp(-rates * elapsed) * widths * _WEIGHTS / 2
    paid = defaults * curve.discount_factor(starts + elapsed)
    accrued = starts - dates[np.searchsorted(dates, starts, "right") - 1] + elapsed
    coupons = np.diff(dates) * curve.discount_factor(dates[1:]) * hazard.sf(dates[1:])
    return float(paid.sum()), float(coupons.sum() + (paid * accrued).sum())


def bootstrap_hazard(
    maturities: Any, spreads: ArrayLike, recovery: float, discount: Any, frequency: int = 4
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
    loss = 1 - check_number("recovery", recovery, 0, 1, "[)")
    curve, frequency = as_curve(discount), check_integer("frequency", frequency, 1, 366)
    warn_unless_fractions("spreads", quotes, stacklevel=2)
    rates: list[float] = []

    def par_spread(rate: float) -> float:
        hazard = PiecewiseHazard(times[: len(rates) + 1], np.array([*rates, rate]))
        protection, annuity = _legs(hazard, premium_dates(hazard.times[-1], frequency), curve)
        return loss * protection / annuity

    def gap(rate: float, spread: float) -> float:
        return par_spread(rate) - spread

    for maturity, spread in zip(times, quotes, strict=True):
        lowest, highest = par_spread(0.0), par_spread(_INSTANT)
        if not lowest * (1 - 1e-12) <= spread <= highest:
            reason = "a negative hazard rate" if spread < lowest else "more than certain default"
            raise ValueError(
                f"the spread {spread:g} at maturity {maturity:g} would need {reason}; after the "
                f"earlier quotes it must lie between {lowest:.6g} and {highest:.6g}"
            )
        high = min(spread / loss, _INSTANT)
        while gap(high, spread) < 0:
            high = min(4 * high, _INSTANT)
        rates.append(
            brentq(gap, 0, high, (spread,), xtol=1e-15 * spread) if spread > lowest else 0.0
        )
    return PiecewiseHazard(times, np.array(rates))
