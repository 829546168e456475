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
    """A swap on the losses between two shares of the portfolio's notional.

    Premiums accrue on each period's average outstanding notional, losses are paid in the middle
    of the period, and recoveries amortise the portfolio from the top. Figures are per unit of the
    tranche's notional, and to the buyer of protection. The index is the tranche from 0 to 1.

    Parameters
    ----------
    attachment, detachment : float
        Fractions, from 0 to 1.
    maturity : float
        In years.
    spread : float
        The running premium, as a fraction a year.
    frequency : int
        Premium payments a year. Their dates count back from maturity.
    accrual : float
        The premium that a spread of 1 earns in a year. ``365 / 360`` gives Act/360.
    """

    attachment: float
    detachment: float
    maturity: float
    spread: float = 0.0
    frequency: int = 4
    accrual: float = 1.0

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
