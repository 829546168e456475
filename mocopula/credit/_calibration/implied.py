"""The Gaussian correlations that tranche quotes imply."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._tables.text import Report, Rows
from mocopula.classical import GaussianCopula
from mocopula.core._checks import check_integer
from mocopula.credit._calibration.least_squares import calibrate
from mocopula.credit._calibration.quotes import TrancheQuote, check_quotes
from mocopula.credit._contracts.tranche import Tranche
from mocopula.credit._curve import as_curve
from mocopula.credit._portfolio import Portfolio
from mocopula.credit._pricing.price import price

_GRID = np.array([0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 0.99, 1])


@dataclass(frozen=True, repr=False, eq=False)
class ImpliedCorrelations(Report):
    """The compound and base correlations of tranche quotes, from `implied_correlations`.

    Each field is a list with one entry for each quote that is not the index. The result prints as a
    table.

    Parameters
    ----------
    quotes : list of TrancheQuote
        The quotes of the tranches, in the order given.
    compound : list of tuple of float
        For each quote, all the correlations at which it is fair, ascending. There may be none, one
        or two.
    base : list of float or None
        For each quote, the base correlation at its detachment, or None if there is none.
    notes : list of str
        For each quote, why a correlation is missing or ambiguous, or else an empty string.

    See Also
    --------
    implied_correlations

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import credit
    >>> quotes = [credit.TrancheQuote(0, 0.1, maturity=1, spread=0.05)]
    >>> smile = credit.implied_correlations(quotes, size=20, discount=0.03, hazard=0.01)
    >>> print(f"{smile.compound[0][0]:.3f} {smile.base[0]:.3f}")
    0.552 0.552
    """

    quotes: list[TrancheQuote]
    """The quotes of the tranches, in the order given."""
    compound: list[tuple[float, ...]]
    """For each quote, all the correlations at which it is fair, ascending."""
    base: list[float | None]
    """For each quote, the base correlation at its detachment, or None if there is none."""
    notes: list[str]
    """For each quote, why a correlation is missing or ambiguous, or else an empty string."""

    def _parts(self) -> list[str | Rows]:
        rows = [["tranche", "compound", "base", "note"]]
        for quote, roots, base, note in zip(*vars(self).values(), strict=True):
            compound = " or ".join(f"{root:.4f}" for root in roots) or "none"
            rows.append([quote._label, compound, "none" if base is None else f"{base:.4f}", note])
        return [rows]


def _roots(gap: Callable[[float], float], values: FloatArray) -> tuple[float, ...]:
    """Return the zeros of a function, from its values on the grid."""
    from scipy.optimize import brentq, minimize_scalar

    known = dict(zip(_GRID, values, strict=True))
    # Two roots can hide between neighbours, around a turning point.
    for place in 1 + np.flatnonzero(np.diff(values[:-1]) * np.diff(values[1:]) < 0):
        if (sign := np.sign(values[place])) * (values[place + 1] - values[place]) > 0:
            ends = _GRID[[place - 1, place + 1]]
            turn = minimize_scalar(lambda x, sign: sign * gap(x), bounds=ends, args=(sign,))
            known[turn.x] = sign * turn.fun
    points, gaps = np.array(sorted(known.items())).T
    crossed = np.flatnonzero(gaps[:-1] * gaps[1:] < 0)
    roots = [
        brentq(lambda x: known[x] if x in known else gap(x), *points[place : place + 2], xtol=1e-12)
        for place in crossed
    ]
    return tuple(sorted(map(float, [*roots, *points[gaps == 0]])))


def implied_correlations(
    quotes: Any, *, size: int = 125, recovery: float = 0.4, discount: Any, hazard: Any = None
) -> ImpliedCorrelations:
    r"""Return the compound and base correlations of quotes, under the one-factor Gaussian copula.

    Parameters
    ----------
    quotes : list of TrancheQuote
        The market's quotes. For base correlations, the tranches of each maturity must adjoin, from
        0 upwards. Quotes of the index serve only to set the hazard rate.
    size : int, default 125
        The number of names, at least 2. They all have the same notional and recovery.
    recovery : float, default 0.4
        The recovery rate of every name, as a fraction.
    discount : float or DiscountCurve
        The discount curve. A number is a flat, continuously compounded rate, such as 0.03.
    hazard : float, Margin or sequence of these, optional
        The names' annual hazard rates, or the laws of their default times. By default all names get
        the piecewise constant rate under which the index quotes are fair.

    Returns
    -------
    ImpliedCorrelations
        The correlations of each quote that is not the index, and a note where one is missing or
        ambiguous.

    Raises
    ------
    ValueError
        If there is neither a quote of the index nor a `hazard`.

    See Also
    --------
    calibrate : Fit one model to all the quotes.
    mocopula.GaussianCopula

    Notes
    -----
    A compound correlation makes one quote fair under the Gaussian copula model [1]_. The value of a
    mezzanine tranche is not monotone in the correlation, so there may be two, or none. Plotted
    against the tranches, they form the correlation smile [2]_.

    Let :math:`V_x(\rho)` be the value of the tranche from 0 to :math:`x` at the quote's spread, per
    unit of its notional. For a quote from :math:`a` to :math:`d` with the upfront :math:`u`, the
    base correlation :math:`\rho_d` follows from that of the attachment by

    .. math:: d \, V_d(\rho_d) - a \, V_a(\rho_a) = (d - a) \, u.

    Correlations from 0 to 1 are searched. A detachment of 1 has no base correlation.

    References
    ----------
    .. [1] D. X. Li, "On default correlation: a copula function approach", *Journal of Fixed Income*
           9 (2000), 43–54.
    .. [2] B. S. Balakrishna, *Delayed Default Dependency and Default Contagion*, 2007.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import credit
    >>> quotes = [credit.TrancheQuote(0, 0.1, 1, spread=0.05), credit.TrancheQuote(0, 1, 1, 0.006)]
    >>> smile = credit.implied_correlations(quotes, size=20, discount=0.03)
    >>> print(f"{smile.base[0]:.3f}")
    0.549
    """
    listed, curve = check_quotes(quotes), as_curve(discount)
    index, own = ([q for q in listed if q._is_index == kind] for kind in (True, False))
    if hazard is None:
        if not index:
            raise ValueError("there is no quote of the index, from 0 to 1, so hazard must be given")
        hazard = calibrate(
            index, "independent", size=1, recovery=recovery, discount=curve
        ).model.margins[0]
    book = Portfolio(hazard, recovery=recovery, size=check_integer("size", size, 2))

    def values(tranches: list[Tranche], correlation: float) -> FloatArray:
        prices = price(tranches, book, GaussianCopula(correlation, size), curve, method="exact")
        return np.array([each.value for each in prices])

    def gap(tranche: Tranche, target: float, correlation: float) -> float:
        return float(values([tranche], correlation)[0] - target)

    def is_flat(tranche: Tranche) -> bool:
        return bool(np.ptp(scanned[tranche]) < 1e-12)

    def roots(tranche: Tranche, target: float) -> tuple[float, ...]:
        if is_flat(tranche):
            return ()
        return _roots(partial(gap, tranche, target), scanned[tranche] - target)

    tranches = [replace(q.tranche, attachment=low) for q in own for low in (q.attachment, 0)]
    scanned = dict(zip(tranches, np.array([values(tranches, x) for x in _GRID]).T, strict=True))
    compound = [roots(quote.tranche, quote.upfront) for quote in own]
    notes: list[list[str]] = [[] for _ in own]
    for quote, fitting, note in zip(own, compound, notes, strict=True):
        if is_flat(quote.tranche):
            note.append("the correlation does not move this tranche")
        elif not fitting:
            note.append("no compound correlation fits")
        elif len(fitting) > 1:
            note.append(f"{len(fitting)} compound correlations fit")
    base: list[float | None] = [None] * len(own)
    known: dict[tuple[float, float], float | None] = {}
    for place, quote in sorted(enumerate(own), key=lambda pair: pair[1].attachment):
        low, high, below = quote.attachment, quote.detachment, 0.0
        if low:
            if (correlation := known.get((quote.maturity, round(low, 12)))) is None:
                notes[place].append("the attachment has no base correlation")
                continue
            below = gap(replace(quote.tranche, attachment=0, detachment=low), 0, correlation)
        target = (low * below + (high - low) * quote.upfront) / high
        if high == 1:
            notes[place].append("the tranche up to 100% ignores the correlation")
        elif found := roots(replace(quote.tranche, attachment=0), target):
            base[place] = known[quote.maturity, round(high, 12)] = found[0]
        else:
            notes[place].append("no base correlation fits")
    return ImpliedCorrelations(own, compound, base, ["; ".join(note) for note in notes])
