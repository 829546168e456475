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
    """The result of `implied_correlations`, with one entry for each quote that is not the index."""

    quotes: list[TrancheQuote]
    """The tranches' quotes, in the order given."""
    compound: list[tuple[float, ...]]
    """Every correlation at which the quote is fair, ascending. There may be none, or two."""
    base: list[float | None]
    """The correlation of the tranche from 0 to the detachment, or None if there is none."""
    notes: list[str]
    """Why a correlation is missing or ambiguous, or an empty string."""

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
    """Return the compound and base correlations of quotes, under the one-factor Gaussian copula.

    Parameters
    ----------
    quotes : list of TrancheQuote
        Base correlations need the tranches of a maturity to adjoin, from 0 upwards.
    size, recovery, discount
        As in `calibrate`.
    hazard : margin or sequence of margins, optional
        By default, the one under which the index quotes are fair.

    Examples
    --------
    >>> import mocopula as mc
    >>> smile = mc.credit.implied_correlations(mc.datasets.itraxx_quotes(), discount=0.035)
    >>> [len(roots) for roots in smile.compound]
    [1, 2, 1, 1, 1]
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
