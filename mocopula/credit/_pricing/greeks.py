"""Sensitivities of contracts."""

from collections.abc import Callable
from concurrent.futures import Executor
from functools import cached_property, partial
from typing import Any

import numpy as np

from mocopula._engines.scenarios import Simulation
from mocopula._numerics.arrays import FloatArray, Seed
from mocopula._pickles import stored
from mocopula.core import DependenceModel, Estimate, EstimateArray
from mocopula.core._checks import check_rng
from mocopula.core._estimate import estimates
from mocopula.core._methods import exact_or_simulated
from mocopula.credit._contracts.base import Contract
from mocopula.credit._portfolio import Portfolio
from mocopula.credit._pricing.bumps import hazard_shapes
from mocopula.credit._pricing.deal import Deal
from mocopula.credit._pricing.exact import Exact
from mocopula.credit._pricing.price import Price, valuation
from mocopula.credit._pricing.simulated import Simulated


@stored
class _Shared:
    """Computes each sensitivity once, for all contracts."""

    def __init__(self, deal: Deal, how: Simulation) -> None:
        self.deal, self._how = deal, how
        self._engine, self.prices = valuation(deal, how)
        self._known: dict[str, tuple[FloatArray, bool]] = {}

    @cached_property
    def _engine(self) -> Exact | Simulated:
        """Built again after a pickle, which holds the figures but not their tables."""
        if (method := self.prices[0].method) == "exact":
            return Exact(self.deal)
        method = "monte-carlo" if method == "conditional" else method
        return Simulated(self.deal, self._how._replace(method=method))

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_engine"}
        return state | {"_how": self._how._replace(executor=None)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Older pickles hold their engine.
        vars(self).update({name: value for name, value in state.items() if name != "_engine"})

    def get(self, name: str, compute: Callable[[Any], FloatArray]) -> tuple[FloatArray, bool]:
        """Return the stacked values and errors, and whether they were simulated."""
        if name in self._known:
            return self._known[name]
        engine, fallback = self._engine, self._how._replace(method="monte-carlo")
        if isinstance(engine, Simulated):
            self._known[name] = compute(engine), True
        else:
            self._known[name] = exact_or_simulated(
                self.deal.model._on_margins,
                self._how.method,
                lambda: (compute(engine), False),
                lambda: (compute(Simulated(self.deal, fallback)), True),
            )
        return self._known[name]


class Greeks:
    """The sensitivities of a contract's value, from `greeks`.

    Each attribute but `price` is a derivative of `Price.value`, and is computed when it is first
    read. Derivatives are per unit of the input: multiply one with respect to a rate by 1e-4 for the
    effect of a basis point. Each has an ``error``. Do not create this class yourself.

    Other Parameters
    ----------------
    shared : object
        Internal: the computation that the contracts of one call share.
    index : int
        Internal: the position of this contract among them.

    See Also
    --------
    greeks, Price

    Examples
    --------
    >>> import mocopula as mc
    >>> from mocopula import credit
    >>> book, swap = credit.Portfolio([0.01, 0.03], recovery=0), credit.NthToDefault(1, maturity=1)
    >>> result = credit.greeks(swap, book, mc.IndependenceCopula(2))
    >>> print(f"{result.price.value:.4f} {result.hazard[0]:.4f} {result.maturity:.4f}")
    0.0392 0.9608 0.0384
    """

    def __init__(self, shared: _Shared, index: int) -> None:
        self._shared, self._index, self._deal = shared, index, shared.deal

    def __repr__(self) -> str:
        return f"<Greeks of {self._deal.contracts[self._index]!r:.120}>"

    def _get(self, name: str, compute: Callable[[Any], FloatArray], shape: Any = -1) -> Any:
        result, simulated = self._shared.get(name, compute)
        values, errors = (part[self._index].reshape(shape) for part in result)
        return estimates(values, errors, simulated)

    @property
    def price(self) -> Price:
        """The contract's price, as `mocopula.credit.price` gives it."""
        return self._shared.prices[self._index]

    @property
    def rate(self) -> Estimate:
        """The derivative with respect to a parallel shift of all zero rates."""
        shift = partial(self._deal.curve._by_rates, np.ones(len(self._deal.curve.times)))
        return self._get("rate", lambda engine: engine.by_discounts([shift]), ())

    @property
    def rate_by_node(self) -> EstimateArray:
        """The derivative with respect to the zero rate at each node of the discount curve.

        The shape is that of `DiscountCurve.times`, which ascend. A flat rate has one node.
        """
        curve = self._deal.curve
        shifts = [partial(curve._by_rates, unit) for unit in np.eye(len(curve.times))]
        return self._get("rate_by_node", lambda engine: engine.by_discounts(shifts))

    @property
    def maturity(self) -> Estimate:
        """The derivative with respect to the maturity in years, taken from below.

        A swap's premium dates move with the maturity. A note's earlier coupon dates stay fixed.
        """
        return self._get("maturity", lambda engine: engine.by_maturity(), ())

    def _by_hazards(self, by_node: bool) -> EstimateArray:
        self._deal.model._on_margins.source._working_margins.require_unique_copula()
        return self._get(f"hazard {by_node}", lambda engine: engine.by_hazards(by_node))

    @property
    def hazard(self) -> EstimateArray:
        """The derivative with respect to a parallel shift of each name's hazard rate.

        The shape is ``(len(portfolio),)``. The copula is held fixed. A name that has defaulted
        already gets 0.
        """
        live, figures = self._by_hazards(False), np.zeros((2, len(self._deal.portfolio)))
        figures[:, self._deal.portfolio._live] = live, live.error
        return EstimateArray(figures[0], figures[1], live.simulated)

    @property
    def hazard_by_node(self) -> list[EstimateArray]:
        """For each name, an array of the derivatives with respect to its hazard curve's rates.

        The array has an entry for each rate of a `mocopula.PiecewiseHazard`. For any other margin
        it has one entry, for a parallel shift.
        """
        flat = self._by_hazards(True)
        names = [name for name, _ in hazard_shapes(self._deal.model._margins, True)]
        places = iter(np.split(np.arange(len(flat)), np.flatnonzero(np.diff(names)) + 1))
        book = self._deal.portfolio
        nodes = np.ones(len(book), dtype=int)
        if book._hazard is not None and book.defaulted.any():
            nodes = np.bincount([name for name, _ in hazard_shapes(book._hazard, True)])
        return [
            EstimateArray(np.zeros(count), 0, flat.simulated) if is_gone else flat[next(places)]
            for count, is_gone in zip(nodes, book.defaulted, strict=True)
        ]

    @property
    def dependence(self) -> Any:
        """The derivative with respect to the dependence parameter that built the model, or None.

        That parameter is Kendall's tau, theta, the correlations or the loadings, and the result has
        its shape. It is None if the model has no such parameter. In a correlation matrix, the two
        entries of a pair move together.
        """
        if (parameter := self._deal.parameter) is None:
            return None
        shape = parameter.value.shape
        return self._get("dependence", lambda engine: engine.by_parameter(parameter), shape)


def greeks(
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
    """Return the sensitivities of a contract's value to rates, hazards, maturity and dependence.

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
        ``"exact"``, ``"monte-carlo"``, ``"sobol"``, ``"importance"``, ``"importance-sobol"`` or
        ``"conditional"``, which `price` describes. ``"auto"`` is exact for each figure for which
        that is feasible, and simulates the others.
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
    Greeks or list of Greeks
        The price and its derivatives. A list of contracts gives a list in the same order. Each
        derivative is computed when it is first read, so an `executor` must stay open until then.

    Raises
    ------
    ValueError
        If the model and the portfolio differ in size, or if the model is a bare copula and the
        portfolio has no hazards.
    mocopula.NoExactMethodError
        If the chosen method is not available for this model, or ``"exact"`` would take too long.

    See Also
    --------
    Greeks : What each derivative means.
    price

    Notes
    -----
    Exact derivatives have a relative error of about 1e-7 or less. Simulated ones are finite
    differences on common random numbers, over shifts of up to 10 % of a hazard rate and 2 % of the
    maturity. See [1]_ for the sensitivities of basket default swaps.

    Where names can default at the same instant, the value has a kink in each one's hazard rate,
    because the slope depends on which of them counts as defaulting first. `Greeks.hazard` is then
    the mean slope over their orders. So interchangeable names get equal figures, and the figures
    add up to the derivative for a shift of all names together. See :doc:`/pricing`.

    References
    ----------
    .. [1] A. Schröter, *A Fast Quadrature Method for Pricing Basket Default Swaps by Means of
           Copulae*, dissertation, Universität zu Köln, 2012.

    Examples
    --------
    >>> import mocopula as mc
    >>> book, swap = mc.credit.Portfolio([0.01, 0.03], recovery=0), mc.credit.NthToDefault(2, 1)
    >>> mc.credit.greeks(swap, book, mc.IndependenceCopula(2)).hazard.round(6)
    array([0.02926 , 0.009656])
    """
    deal = Deal.checked(contract, portfolio, model, discount)
    if not deal.contracts:
        return []
    # One seed for every figure, whenever it is read.
    seed = check_rng(rng).integers(0, 1 << 32, 4).tolist()
    shared = _Shared(deal, Simulation(method, n, seed, workers, executor, progress))
    results = [Greeks(shared, index) for index in range(len(deal.contracts))]
    return results[0] if isinstance(contract, Contract) else results
