"""The checked arguments of a valuation."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._pickles import stored
from mocopula.core import DependenceModel
from mocopula.core._hooks import Parameter, wrapped
from mocopula.credit._contracts.base import Contract, Discount, check_maturity
from mocopula.credit._contracts.cash_flows import CashFlows
from mocopula.credit._curve import DiscountCurve, as_curve
from mocopula.credit._portfolio import Portfolio, default_times

METHODS = ("auto", "exact", "monte-carlo", "sobol", "importance", "importance-sobol", "conditional")


@stored
@dataclass(frozen=True, eq=False)
class Deal:
    """Contracts on one portfolio, whose live names' default times follow `model`."""

    contracts: list[Contract]
    portfolio: Portfolio
    model: DependenceModel
    curve: DiscountCurve
    #: The model of all names, if one was given though some have defaulted.
    whole: DependenceModel | None = None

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
        return cls(contracts, portfolio, joined, curve, model if model.dim > joined.dim else None)

    @cached_property
    def horizon(self) -> float:
        return max(contract.maturity for contract in self.contracts)

    def _seasoned(self, flows: list[CashFlows]) -> list[CashFlows]:
        if self.model.dim == len(self.portfolio):
            return flows
        return [each.seasoned(self.portfolio.defaulted) for each in flows]

    def cash_flows(self, discount: Discount | None = None) -> list[CashFlows]:
        """Return each contract's cash flows, discounted by the curve or by a derivative of it."""
        discount = discount or self.curve._factor
        return self._seasoned([c._cash_flows(self.portfolio, discount) for c in self.contracts])

    def checked_cash_flows(self) -> list[CashFlows]:
        flows = [each._cash_flows(self.portfolio, self.curve._factor) for each in self.contracts]
        for each in flows:
            each.check(len(self.portfolio))
        return self._seasoned(flows)

    def cash_flows_by_maturity(self) -> list[CashFlows]:
        book, curve = self.portfolio, self.curve
        return self._seasoned([c._cash_flows_by_maturity(book, curve) for c in self.contracts])

    @property
    def parameter(self) -> Parameter | None:
        """What set the dependence, in the shape in which it was given."""
        if self.whole is None:
            return self.model._parameter
        given = wrapped(self.whole._parameter, partial(default_times, self.portfolio))
        if given is None or given.derivatives is None:
            return given
        own: Any = self.model._parameter
        live = self.portfolio._live

        def derivatives(*arguments: Any) -> FloatArray:
            found, size = own.derivatives(*arguments), len(self.portfolio)
            padded = np.zeros(
                (size, size if given.is_symmetric else found.shape[1], found.shape[2])
            )
            padded[np.ix_(live, live) if given.is_symmetric else live] = found
            return padded

        return given._replace(derivatives=derivatives)

    @property
    def leg_weights(self) -> FloatArray:
        return np.array([contract._leg_weights for contract in self.contracts])
