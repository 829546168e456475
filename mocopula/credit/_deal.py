"""The checked arguments of a valuation."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mocopula.core import Copula, DependenceModel, NoExactMethodError
from mocopula.core._failed_sets import FailedSets
from mocopula.core._model import check_model
from mocopula.credit._contracts import Contract
from mocopula.credit._curve import DiscountCurve, as_curve
from mocopula.credit._portfolio import Portfolio

METHODS = ("auto", "exact", "monte-carlo", "sobol", "importance")


def default_times(portfolio: Portfolio, model: DependenceModel) -> DependenceModel:
    """Return the law of the portfolio's default times."""
    if not isinstance(portfolio, Portfolio):
        raise TypeError(f"portfolio must be a Portfolio, got {portfolio!r:.80}")
    if check_model(model).dim != len(portfolio):
        raise ValueError(f"the portfolio has {len(portfolio)} names, but model.dim is {model.dim}")
    if portfolio.hazard is not None:
        joined = model.with_margins(portfolio.hazard)
        try:
            FailedSets(joined).bounds(np.ones(1))
        except NoExactMethodError as error:
            raise ValueError(
                "the portfolio's hazards cannot replace this model's margins, whose quantiles are "
                "not known; use a portfolio without hazards, and set the rates in the model"
            ) from error
        return joined
    if isinstance(model, Copula):
        raise ValueError(
            "a bare copula has no default times: give the portfolio a hazard or a "
            "default_probability, or use model.with_margins(...)"
        )
    return model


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
                    "contract must be an NthToDefault, a Tranche, a CreditLinkedNote, a "
                    f"RankedClaim or a list of them, got {each!r:.80}"
                )
            if (rank := getattr(each, "rank", 1)) > len(portfolio):
                raise ValueError(f"rank is {rank}, but the portfolio has {len(portfolio)} names")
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
