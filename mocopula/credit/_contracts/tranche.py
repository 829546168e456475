"""Contracts on a slice of a portfolio's loss."""

from dataclasses import dataclass

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import check_number
from mocopula.credit._contracts.base import Discount, Swap
from mocopula.credit._contracts.cash_flows import OnDates, Payment
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._portfolio import Portfolio


def _on_dates(on_steps: FloatArray, sign: int) -> FloatArray:
    """Turn weights on each period's end plus `sign` times its start into weights on the ends."""
    weights = on_steps.copy()
    weights[:-1] += sign * on_steps[1:]
    return weights


@dataclass(frozen=True)
class _Layer:
    """The share of a layer that a sum has filled."""

    start: float
    width: float

    def __call__(self, sums: FloatArray) -> FloatArray:
        return np.clip((sums - self.start) / self.width, 0, 1)


@dataclass(frozen=True)
class Tranche(Swap):
    r"""A swap on the part of a portfolio's loss between an attachment and a detachment point.

    This is a tranche of a synthetic CDO. The index is the tranche from 0 to 1. Prices are per unit
    of the tranche's notional, and to the buyer of protection.

    Parameters
    ----------
    attachment : float
        The loss at which protection starts, as a fraction of the portfolio's notional. It is at
        least 0 and below 1.
    detachment : float
        The loss at which protection ends, as a fraction of the portfolio's notional. It is above
        `attachment`, and at most 1.
    maturity : float
        The time to maturity, in years.
    spread : float, default 0.0
        The running premium, as a fraction a year: 0.01 is 100 basis points.
    frequency : int, default 4
        The number of premium payments a year. Their dates count back from maturity, so a short
        period comes first.
    accrual : float, default 1.0
        The premium that a spread of 1 earns in a year, from 0.5 to 2. Use ``365 / 360`` for the
        Act/360 day count.

    See Also
    --------
    price : Value the tranche.
    TrancheQuote, NthToDefault

    Notes
    -----
    If the portfolio has lost the fraction :math:`L` of its notional, the tranche from :math:`a` to
    :math:`d` has lost the fraction :math:`\min(\max(L - a, 0), d - a) / (d - a)` of its own.

    Premiums accrue on each period's average outstanding notional, and losses are paid in the middle
    of the period. Recovered amounts reduce the portfolio's notional from the top, so they lower the
    premiums of the most senior tranche first.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import credit
    >>> tranche = credit.Tranche(attachment=0.03, detachment=0.07, maturity=5)
    >>> book, model = credit.Portfolio(0.01, size=50), mc.GaussianCopula(0.3, 50)
    >>> print(f"{1e4 * credit.price(tranche, book, model, discount=0.03).par_spread:.1f} bp")
    445.5 bp
    """

    attachment: float
    """The loss at which protection starts, as a fraction of the portfolio's notional."""
    detachment: float
    """The loss at which protection ends, as a fraction of the portfolio's notional."""
    maturity: float
    """The time to maturity, in years."""
    spread: float = 0.0
    """The running premium, as a fraction a year: 0.01 is 100 basis points."""
    frequency: int = 4
    """The number of premium payments a year."""
    accrual: float = 1.0
    """The premium that a spread of 1 earns in a year, from 0.5 to 2."""

    def __post_init__(self) -> None:
        low = check_number("attachment, a fraction,", self.attachment, 0, 1, "[)")
        high = check_number("detachment, a fraction,", self.detachment, low, 1, "(]")
        self._store(attachment=low, detachment=high)
        self._check_premiums()

    def _with_values(self, portfolio: Portfolio, paid: FloatArray, premiums: FloatArray) -> OnDates:
        """Return the cash flows, given the value of a loss and of the premium in each period."""
        shares, recovery = portfolio._shares, portfolio.recovery
        width = self.detachment - self.attachment
        on_losses = np.stack([_on_dates(paid, -1), -_on_dates(premiums / 2, 1)])
        ended = np.array([0, -premiums.sum()])
        lost, recovered = shares * (1 - recovery), shares * recovery
        laws = portfolio._severities(lost, is_lost=True)
        payments = [Payment(lost, _Layer(self.attachment, width), on_losses, laws, ended)]
        # Recoveries amortise the tranche from the top, which only ends premiums.
        layer = _Layer(1 - self.detachment, width)
        laws = portfolio._severities(recovered, is_lost=False)
        amortisation = Payment(recovered, layer, on_losses * [[0], [1]], laws, ended)
        if amortisation.largest.sum() > 1 - self.detachment:
            payments.append(amortisation)
        return OnDates(self._dates[1:], payments, np.array([0, premiums.sum()]), needs_check=False)

    @property
    def _middles(self) -> FloatArray:
        return (self._dates[1:] + self._dates[:-1]) / 2

    def _cash_flows(self, portfolio: Portfolio, discount: Discount) -> OnDates:
        return self._with_values(portfolio, discount(self._middles), self._premiums(discount))

    def _cash_flows_by_maturity(self, portfolio: Portfolio, curve: DiscountCurve) -> OnDates:
        paid = curve._derivative(self._middles)
        # The first period's start stays where it is.
        paid[0] /= 2
        return self._with_values(portfolio, paid, self._premiums_by_maturity(curve))
