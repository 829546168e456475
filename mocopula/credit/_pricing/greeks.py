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
    """The derivatives of a contract's value, from `greeks`. Each is computed when first read."""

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
        """The price itself."""
        return self._shared.prices[self._index]

    @property
    def rate(self) -> Estimate:
        """By a parallel shift of the zero rates."""
        shift = partial(self._deal.curve._by_rates, np.ones(len(self._deal.curve.times)))
        return self._get("rate", lambda engine: engine.by_discounts([shift]), ())

    @property
    def rate_by_node(self) -> EstimateArray:
        """By the zero rate at each of the curve's ascending times."""
        curve = self._deal.curve
        shifts = [partial(curve._by_rates, unit) for unit in np.eye(len(curve.times))]
        return self._get("rate_by_node", lambda engine: engine.by_discounts(shifts))

    @property
    def maturity(self) -> Estimate:
        """By the maturity, from below. Premium dates move with it; a note's coupons do not."""
        return self._get("maturity", lambda engine: engine.by_maturity(), ())

    def _by_hazards(self, by_node: bool) -> EstimateArray:
        self._deal.model._on_margins.source._working_margins.require_unique_copula()
        return self._get(f"hazard {by_node}", lambda engine: engine.by_hazards(by_node))

    @property
    def hazard(self) -> EstimateArray:
        """By a parallel shift of each name's hazard rate, with the copula fixed."""
        live, figures = self._by_hazards(False), np.zeros((2, len(self._deal.portfolio)))
        figures[:, self._deal.portfolio._live] = live, live.error
        return EstimateArray(figures[0], figures[1], live.simulated)

    @property
    def hazard_by_node(self) -> list[EstimateArray]:
        """For each name, by each rate of its `PiecewiseHazard`. Any other margin has one node."""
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
        """By what built the model (tau, theta, correlations or loadings), in its shape, or None.

        The two entries of a pair in a correlation matrix move together.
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
    """Return the sensitivities of a contract's value, or of several that share one computation.

    The arguments are those of `price`. An `executor` must stay open until the figures are read.

    Returns
    -------
    Greeks or list of Greeks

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
