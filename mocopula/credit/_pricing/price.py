"""Prices of contracts."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from mocopula._engines.scenarios import Simulation
from mocopula._numerics.arrays import FloatArray, Seed
from mocopula._tables.text import as_html
from mocopula.core import DependenceModel, Estimate
from mocopula.core._checks import check_choice
from mocopula.core._estimate import with_error
from mocopula.core._methods import exact_or_simulated
from mocopula.credit._contracts.base import Contract
from mocopula.credit._portfolio import Portfolio
from mocopula.credit._pricing.conditional import Conditional
from mocopula.credit._pricing.deal import METHODS, Deal
from mocopula.credit._pricing.exact import Exact
from mocopula.credit._pricing.simulated import Simulated


@dataclass(frozen=True)
class Price:
    """The result of `price`."""

    value: Estimate
    """For a swap, protection − spread × annuity. For a note or a claim, all that it pays."""
    protection: Estimate
    """The value of the payments for defaults."""
    annuity: Estimate | None
    """The value of a running spread of 1, or None if the contract is no swap."""
    par_spread: Estimate | None
    """The spread at which the value is 0, or None if the contract is no swap."""
    method: str
    """How it was found."""

    def _repr_html_(self) -> str:
        rows = [[name, with_error(x)] for name, x in vars(self).items() if isinstance(x, Estimate)]
        return as_html([[[f"{self.method} price", "value (error)"], *rows]])


def _price(contract: Contract, legs: FloatArray, errors: FloatArray, method: str) -> Price:
    simulated = method != "exact"

    def combination(first: float, second: float) -> Estimate:
        weights = np.array([first, second])
        error = np.abs(weights) @ errors[:2]
        if simulated and error and len(errors) > 2:
            # In shares of their sum, as the squares themselves may leave the range of doubles.
            parts, (one, other, both) = weights * errors[:2] / error, errors / errors.max()
            correlation = (both**2 - one**2 - other**2) / max(2 * one * other, 1e-300)
            error *= math.sqrt(
                max(parts @ parts + 2 * parts.prod() * np.clip(correlation, -1, 1), 0)
            )
        return Estimate(weights @ legs[:2], error, simulated)

    value, protection, annuity = (
        combination(*contract._leg_weights),
        combination(1, 0),
        combination(0, 1),
    )
    if contract._spread is None:
        return Price(value, protection, None, None, method)
    # A default at time 0 leaves no premium to pay for it.
    par = Estimate(math.inf if protection else 0.0, 0.0, simulated)
    if simulated and annuity < 1e-10 * contract.maturity:
        annuity = Estimate(0.0, 0.0, True)
    if annuity > 1e-14 * contract.maturity:
        spread = min(protection / annuity, 1e308)
        par = Estimate(spread, combination(1, -spread).error / annuity, simulated)
    return Price(value, protection, annuity, par, method)


def valuation(deal: Deal, how: Simulation) -> tuple[Exact | Simulated, list[Price]]:
    """Return the engine that a method stands for, and its prices."""
    method = check_choice("method", how.method, METHODS)

    def priced(engine: Exact | Simulated, name: str) -> tuple[Exact | Simulated, list[Price]]:
        rows = zip(deal.contracts, *engine.legs(), strict=True)
        return engine, [_price(contract, legs, errors, name) for contract, legs, errors in rows]

    name = "monte-carlo" if method == "auto" else method
    return exact_or_simulated(
        deal.model._on_margins,
        method,
        lambda: priced(Exact(deal), "exact"),
        lambda: priced(Simulated(deal, how._replace(method=name)), name),
        lambda: priced(Conditional(deal, how._replace(method="monte-carlo")), "conditional"),
    )


def price(
    contract: Any,
    portfolio: Portfolio,
    model: DependenceModel,
    discount: Any = 0.0,
    *,
    method: str = "auto",
    n: int = 200_000,
    rng: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Any:
    """Value a contract, or several that then share one computation.

    Parameters
    ----------
    contract : NthToDefault, Tranche, CreditLinkedNote, RankedClaim, or a list of them
        What to value.
    portfolio : Portfolio
        Its hazards, if it has any, replace the model's margins and keep its copula.
    model : DependenceModel
        With one component for each name.
    discount : float or DiscountCurve
        A number is a flat, continuously compounded rate.
    method : str
        ``"auto"`` is exact where that takes seconds at most, and else simulates. The others are
        ``"exact"``, ``"monte-carlo"``, ``"sobol"``, ``"importance"``, ``"importance-sobol"`` and
        ``"conditional"``. See :doc:`/pricing`.
    n : int
        The number of scenarios. The methods on Sobol points round it up to a power of two.
    rng, workers, executor, progress
        As in `mocopula.monte_carlo`.

    Returns
    -------
    Price or list of Price

    Examples
    --------
    >>> import mocopula as mc
    >>> book, swap = mc.credit.Portfolio(0.02, size=10), mc.credit.NthToDefault(1, maturity=5)
    >>> print(f"{mc.credit.price(swap, book, mc.IndependenceCopula(10)).par_spread:.10f}")
    0.1200000000
    """
    deal = Deal.checked(contract, portfolio, model, discount)
    how = Simulation(method, n, rng, workers, executor, progress)
    prices = valuation(deal, how)[1] if deal.contracts else []
    return prices[0] if isinstance(contract, Contract) else prices
