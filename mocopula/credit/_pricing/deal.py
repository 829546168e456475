"""The checked arguments of a valuation."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._pickles import stored
from mocopula.core import DependenceModel
from mocopula.credit._contracts.base import Contract, Discount, check_maturity
from mocopula.credit._contracts.cash_flows import CashFlows
from mocopula.credit._curve import DiscountCurve, as_curve
from mocopula.credit._portfolio import Portfolio, default_times

METHODS = ("auto", "exact", "monte-carlo", "sobol", "importance")


@stored
@dataclass(frozen=True, eq=False)
class Deal:
    """Contracts on one portfolio, whose default times follow `model`."""

    contracts: list[Contract]
    portfolio: Portfolio
    model: DependenceModel
    curve: DiscountCurve

    @classmethod
    def checked(cls, contract: Any, portfolio: Any, model: Any, discount: Any) -> "Deal":
        many = isinstance(contract, Iterable) and not isinstance(contract, str)
        contracts = list(contract) if many else [contract]
        joined = default_times(portfolio, model)
        for each in contracts:
            if not isinstance(each, Contract):
                raise TypeError(
                    "contract must be a contract of mocopula.credit, such as an NthToDefault or a "
                    f"Tranche, or a list of them, got {each!r:.80}"
                )
            check_maturity(each.maturity)
        curve = as_curve(discount)
        longest = max((each.maturity for each in contracts), default=0)
        if -curve.zero_rates.min() * longest > 600:
            raise ValueError(
                f"discount has a rate of {curve.zero_rates.min():g}, whose discount factor "
                f"overflows within {longest:g} years"
            )
        return cls(contracts, portfolio, joined, curve)

    @cached_property
    def horizon(self) -> float:
        return max(contract.maturity for contract in self.contracts)

    def cash_flows(self, discount: Discount | None = None) -> list[CashFlows]:
        """Return each contract's cash flows, discounted by the curve or by a derivative of it."""
        discount = discount or self.curve._factor
        return [contract._cash_flows(self.portfolio, discount) for contract in self.contracts]

    def checked_cash_flows(self) -> list[CashFlows]:
        flows = self.cash_flows()
        for each in flows:
            each.check(self.model.dim)
        return flows

    @property
    def leg_weights(self) -> FloatArray:
        return np.array([contract._leg_weights for contract in self.contracts])
