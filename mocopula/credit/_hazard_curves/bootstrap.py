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
    r"""Return the piecewise constant hazard rate that reproduces a name's CDS spreads.

    Parameters
    ----------
    maturities : sequence of float or str
        The distinct maturities of the credit default swaps, in any order. Each is a number of
        years, or a tenor such as ``"6M"`` or ``"5Y"``.
    spreads : array_like of shape (len(maturities),)
        The par spread at each maturity, as a fraction a year: 0.01 is 100 basis points.
    recovery : float
        The name's recovery rate, from 0 to below 1.
    discount : float or DiscountCurve
        The discount curve. A number is a flat, continuously compounded rate, such as 0.03.
    frequency : int, default 4
        The number of premium payments a year. Their dates count back from each maturity, so a short
        period comes first.
    accrual : float, default 1.0
        The premium that a spread of 1 earns in a year, from 0.5 to 2. Use ``365 / 360`` for the
        Act/360 day count.

    Returns
    -------
    mocopula.PiecewiseHazard
        The law of the default time, with a constant hazard rate up to each maturity. It can serve
        as the ``hazard`` of a `Portfolio`.

    Raises
    ------
    ValueError
        If a spread would need a negative hazard rate, or more than certain default. The message
        gives its maturity, and the range of spreads that is possible there.

    Warns
    -----
    UserWarning
        If a spread exceeds 1. That is 100 % a year, so it is probably not a fraction.

    See Also
    --------
    DiscountCurve
    Portfolio.read : Bootstrap the curves of all the names in a file.

    Notes
    -----
    The rates are found one at a time, from the shortest maturity up, each so that its swap is fair.
    The loss and the accrued premium are paid at default. With the discount factor :math:`D`, the
    survival function :math:`S`, the recovery :math:`R`, the accrual factor :math:`a` and the
    premium dates :math:`t_i`, the spread :math:`s` is fair at the maturity :math:`T` if

    .. math::

       (1 - R) \int_0^T D \, (-dS) = a s \sum_i \Bigl[(t_i - t_{i-1}) D(t_i) S(t_i)
       + \int_{t_{i-1}}^{t_i} (t - t_{i-1}) D \, (-dS)\Bigr].

    Times are year fractions: there are no calendars or business days. See [1]_ for the use of such
    curves in pricing baskets.

    References
    ----------
    .. [1] A. Schröter, *A Fast Quadrature Method for Pricing Basket Default Swaps by Means of
           Copulae*, dissertation, Universität zu Köln, 2012.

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
