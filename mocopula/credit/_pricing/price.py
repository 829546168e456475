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
    """The present value of a contract and of its legs, from `price`.

    Values are per unit of the mean notional for an `NthToDefault`, per unit of the tranche's
    notional for a `Tranche`, and in the unit of the payments for a note or a claim. Each figure is
    a `mocopula.Estimate`, which is a float with an ``error``.

    Parameters
    ----------
    value : Estimate
        The present value to the buyer of protection, or to the holder of a note or a claim. For a
        swap it is ``protection - spread * annuity``.
    protection : Estimate
        The present value of the payments that defaults trigger.
    annuity : Estimate or None
        The present value of a running spread of 1 a year, or None if the contract is not a swap.
    par_spread : Estimate or None
        The spread that makes the value 0, as a fraction a year, or None if it is not a swap.
    method : str
        The method that was used, such as ``"exact"`` or ``"monte-carlo"``.

    See Also
    --------
    price, Greeks

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import credit
    >>> swap = credit.NthToDefault(1, maturity=5, spread=0.1)
    >>> result = credit.price(swap, credit.Portfolio(0.02, size=10), mc.IndependenceCopula(10))
    >>> print(f"{result.protection:.4f} - 0.1 * {result.annuity:.4f} = {result.value:.4f}")
    0.3793 - 0.1 * 3.1606 = 0.0632
    """

    value: Estimate
    """The present value to the buyer of protection, or to the holder of a note or a claim."""
    protection: Estimate
    """The present value of the payments that defaults trigger."""
    annuity: Estimate | None
    """The present value of a running spread of 1 a year, or None if the contract is not a swap."""
    par_spread: Estimate | None
    """The spread that makes the value 0, as a fraction a year, or None if it is not a swap."""
    method: str
    """The method that was used, such as ``"exact"`` or ``"monte-carlo"``."""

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
    r"""Return the present value of a credit contract, or of several, under a model of defaults.

    Parameters
    ----------
    contract : NthToDefault, Tranche, CreditLinkedNote, RankedClaim or list of these
        The contract. Those of a list share one computation, which is faster than a call for each.
    portfolio : Portfolio
        The names, with their notionals and recoveries. If it has hazards, they replace the model's
        margins, and only the model's copula is used.
    model : DependenceModel
        The joint law of the default times, with one component for each name. If some names have
        defaulted already, it may have either all the names or only the live ones.
    discount : float or DiscountCurve, default 0.0
        The discount curve. A number is a flat, continuously compounded rate, such as 0.03.
    method : str, default "auto"
        How to compute the price. The result's ``method`` says which one was used.

        - ``"auto"`` is exact if that takes about half a minute at most, and otherwise simulates.
        - ``"exact"`` uses numerical integration, and no random numbers.
        - ``"monte-carlo"`` simulates scenarios, for any model.
        - ``"sobol"`` is quasi-Monte Carlo on 32 scramblings of the Sobol sequence.
        - ``"importance"`` draws only scenarios in which enough names default to touch the contract,
          and weights them. It suits high ranks and senior tranches.
        - ``"importance-sobol"`` does the same on Sobol points.
        - ``"conditional"`` is for tranches under a `mocopula.FactorShock`. It simulates only the
          factors' events, and is exact given those.
    n : int, default 200_000
        The number of scenarios of a simulation. The methods on Sobol points round it up to a power
        of two.
    rng : int or numpy.random.Generator, optional
        The seed or generator of a simulation. One seed gives one result for any number of workers.
    workers : int, default 1
        The number of threads of a simulation, or -1 for every processor.
    executor : concurrent.futures.Executor, optional
        Runs the simulation's tasks elsewhere, such as in other processes. See :doc:`/clusters`.
    progress : bool, default False
        Whether to show a progress bar during a simulation.

    Returns
    -------
    Price or list of Price
        The value, the legs and the par spread, each with its error. A list of contracts gives a
        list in the same order.

    Raises
    ------
    ValueError
        If the model and the portfolio differ in size, or if the model is a bare copula and the
        portfolio has no hazards.
    mocopula.NoExactMethodError
        If the chosen method is not available for this model, or ``"exact"`` would take too long.

    Warns
    -----
    RuntimeWarning
        If no simulated scenario has a default that matters to a contract. Also if hazards that are
        nearly but not quite equal break the ties of a basket with unequal losses.

    See Also
    --------
    greeks : The derivatives of the value.
    calibrate, loss_distribution

    Notes
    -----
    Let :math:`F_m(t)` be the probability that at least :math:`m` names have defaulted by the time
    :math:`t`, and :math:`D` the discount factor. A payment :math:`g(t)` at the :math:`m`-th
    default, if that comes by the maturity :math:`T`, is worth

    .. math:: \int_0^T g(t) D(t) \, dF_m(t).

    The exact method evaluates this by quadrature [1]_, aiming at a relative error of 1e-10. For a
    tranche it computes the expected tranche losses on the premium dates. A basket with unequal
    notionals or recoveries is exact only under factor copulas, exchangeable models with equal
    margins, and small shock models and Markov chains with their own margins.

    For copulas, importance sampling follows [2]_ and [3]_. :doc:`/pricing` gives the conventions,
    and the limits of each method.

    References
    ----------
    .. [1] A. Schröter, *A Fast Quadrature Method for Pricing Basket Default Swaps by Means of
           Copulae*, dissertation, Universität zu Köln, 2012.
    .. [2] M. S. Joshi and D. Kainth, "Rapid and accurate development of prices and Greeks for n-th
           to default credit swaps in the Li model", *Quantitative Finance* 4 (2004), 266–275.
    .. [3] Z. Chen and P. Glasserman, "Fast pricing of basket default swaps", *Operations Research*
           56 (2008), 286–303.

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import credit
    >>> book, model = credit.Portfolio(0.02, size=10), mc.from_kendall_tau("gamma", 0.4, 10)
    >>> swaps = [credit.NthToDefault(rank, maturity=5) for rank in (1, 2, 10)]
    >>> [round(1e4 * each.par_spread, 1) for each in credit.price(swaps, book, model, 0.03)]
    [312.3, 218.8, 23.4]
    """
    deal = Deal.checked(contract, portfolio, model, discount)
    how = Simulation(method, n, rng, workers, executor, progress)
    prices = valuation(deal, how)[1] if deal.contracts else []
    return prices[0] if isinstance(contract, Contract) else prices
