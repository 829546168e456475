"""Contracts on a slice of a portfolio's loss."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core._checks import check_number
from mocopula.credit._bootstrap import premium_dates
from mocopula.credit._contracts import Contract, Discount
from mocopula.credit._curve import DiscountCurve
from mocopula.credit._defaults import Defaults
from mocopula.credit._portfolio import Portfolio


def _on_levels(on_steps: FloatArray, sign: int) -> FloatArray:
    """Turn weights on each period's end plus `sign` times its start into weights on the ends."""
    return on_steps + sign * np.append(on_steps[1:], 0)


@dataclass(frozen=True)
class Tranche(Contract):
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
    """

    attachment: float
    detachment: float
    maturity: float
    spread: float = 0.0
    frequency: int = 4

    def __post_init__(self) -> None:
        low = check_number("attachment, a fraction,", self.attachment, 0, 1, "[)")
        high = check_number("detachment, a fraction,", self.detachment, low, 1, "(]")
        self._store(attachment=low, detachment=high)
        self._check_premiums()

    @cached_property
    def _dates(self) -> FloatArray:
        return premium_dates(self.maturity, self.frequency)

    def _lost(self, losses: FloatArray) -> FloatArray:
        """Return the share of the tranche that losses have consumed."""
        return np.clip((losses - self.attachment) / (self.detachment - self.attachment), 0, 1)

    def _repaid(self, recoveries: FloatArray) -> FloatArray:
        """Return the share of the tranche that recoveries have amortised."""
        above = recoveries - (1 - self.detachment)
        return np.clip(above / (self.detachment - self.attachment), 0, 1)

    def _may_amortise(self, portfolio: Portfolio) -> bool:
        return bool(portfolio._shares @ portfolio.recovery > 1 - self.detachment)

    def _weights(self, discount: Discount) -> tuple[FloatArray, FloatArray, float]:
        """Return the value of a share lost by each date, that of its premiums, and that of all."""
        dates = self._dates
        premiums = np.diff(dates) * discount(dates[1:])
        paid = discount((dates[1:] + dates[:-1]) / 2)
        return _on_levels(paid, -1), _on_levels(premiums / 2, 1), premiums.sum()

    def _weights_by_maturity(self, curve: DiscountCurve) -> tuple[FloatArray, FloatArray, float]:
        """Return the derivatives of the weights. All dates move, so only the first period grows."""
        dates = self._dates
        premiums = np.diff(dates) * curve._slope(dates[1:])
        premiums[0] += curve._factor(dates[1:2])[0]
        paid = curve._slope((dates[1:] + dates[:-1]) / 2)
        paid[0] /= 2
        return _on_levels(paid, -1), _on_levels(premiums / 2, 1), premiums.sum()

    def _shortened(self, years: float) -> Self:
        return replace(self, maturity=self.maturity - years)

    def _least_defaults(self, portfolio: Portfolio) -> int:
        def needed(shares: FloatArray, cushion: float) -> int:
            return 1 + int(np.searchsorted(np.cumsum(-np.sort(-shares)), cushion, "right"))

        shares, recovery = portfolio._shares, portfolio.recovery
        lost = needed(shares * (1 - recovery), self.attachment)
        return min(lost, needed(shares * recovery, 1 - self.detachment), len(portfolio))

    def _undisturbed(self, discount: Discount) -> FloatArray:
        return np.array([0, self._weights(discount)[2]])

    def _largest_change(self, portfolio: Portfolio, discount: Discount) -> FloatArray:
        shares, recovery = portfolio._shares, portfolio.recovery
        lost, repaid = self._lost(shares @ (1 - recovery)), self._repaid(shares @ recovery)
        paid = np.abs(discount(self._dates)).max()
        return np.array([lost * paid, (lost + repaid) * abs(self._weights(discount)[2])])

    def _changes(self, defaults: Defaults, portfolio: Portfolio, discount: Discount) -> FloatArray:
        dates, (paid, premiums, _) = self._dates[1:], self._weights(discount)
        shares, recovery = portfolio._shares, portfolio.recovery
        gone = lost = self._lost(defaults.sums_by(dates, shares * (1 - recovery)))
        if self._may_amortise(portfolio):
            gone = lost + self._repaid(defaults.sums_by(dates, shares * recovery))
        return np.column_stack([lost @ paid, -(gone @ premiums)])
