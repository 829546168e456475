"""European options on the k-th lowest of several assets."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtri_exp

from mocopula._default_sets.loss_grid import count_grid
from mocopula._engines.derivatives import Derivatives
from mocopula._engines.failed_sets import FailedSets, MeanPayoffs
from mocopula._engines.scenarios import IMPORTANCE_METHODS, SOBOL_METHODS, Scenarios, Simulation
from mocopula._numerics.arrays import FloatArray, Seed
from mocopula._numerics.mesh import panels_between, refine
from mocopula._pickles import stored
from mocopula._tables.labels import aligned, require_same_order, row_labels
from mocopula.core import DependenceModel, Estimate, EstimateArray, NoExactMethodError, _checks
from mocopula.core._margins.base import UniformMargin
from mocopula.core._methods import budget, exact_or_simulated, require_affordable
from mocopula.core._model import check_model
from mocopula.core._standard_errors import Moments, warn_of_no_hit
from mocopula.credit._contracts.base import check_maturity
from mocopula.credit._curve import as_curve

__all__ = ["OptionPrice", "ranked_option"]

# The normal tail beyond this is below 1e-19.
_TAIL_SCORE = 9.0
_WIDEST = 10


@dataclass(frozen=True, eq=False)
class _Option:
    """An option's undiscounted figures. `sign` is 1 for a call and -1 for a put."""

    sign: int
    rank: int
    strike: float
    maturity: float
    spots: FloatArray
    volatilities: FloatArray
    zero_rate: float
    forward_rate: float

    @cached_property
    def spreads(self) -> FloatArray:
        """The standard deviations of the log-prices at maturity."""
        return self.volatilities * math.sqrt(self.maturity)

    @cached_property
    def centres(self) -> FloatArray:
        """The means of the log-prices at maturity."""
        return np.log(self.spots) + self.zero_rate * self.maturity - self.spreads**2 / 2

    @property
    def at_strike(self) -> FloatArray:
        """Each asset's cumulative hazard at the strike."""
        log = math.log(self.strike) if self.strike else -math.inf
        return -log_ndtr(-np.minimum((log - self.centres) / self.spreads, 37))

    def greeks(
        self, value: FloatArray, by_centres: FloatArray, scores: FloatArray, size: Any = np.positive
    ) -> FloatArray:
        """Return each row's deltas, vegas and theta. With ``size=np.abs``, propagate errors."""
        vegas = math.sqrt(self.maturity) * (scores - self.spreads)
        growth = self.forward_rate + self.volatilities * vegas / (2 * self.maturity)
        theta = size(self.forward_rate) * value + (by_centres * size(-growth)).sum(1, keepdims=True)
        return np.hstack([by_centres / self.spots, by_centres * size(vegas), theta])

    def paid(self, sets: FailedSets, draws: FloatArray) -> FloatArray:
        """Return each scenario's payoff, and its derivatives."""
        scores = np.clip(-ndtri_exp(-sets.map.target_cum_hazards(draws)), -38, 38)
        logs = self.centres + self.spreads * scores
        chosen = np.partition(logs, self.rank - 1, axis=1)[:, [self.rank - 1]]
        payoffs = np.maximum(self.sign * (np.exp(chosen) - self.strike), 0)
        tied = logs == chosen
        derivatives = self.sign * np.exp(chosen) * (payoffs > 0) / tied.sum(axis=1, keepdims=True)
        return np.hstack([payoffs, self.greeks(payoffs, tied * derivatives, scores)])

    def in_the_money(self, counts: FloatArray) -> FloatArray:
        return 1.0 * ((counts[:, None] >= self.rank) == (self.sign < 0))


class _Quadrature:
    """A put integrates the rank's law below the strike, and a call its tail above."""

    def __init__(self, option: _Option, sets: FailedSets) -> None:
        self._option = option
        centres, spreads = option.centres, option.spreads
        self._means = MeanPayoffs(sets, count_grid(len(centres)), option.in_the_money)
        # Outside these ends the rank's law is 0 or 1, also under the weight of the asset itself.
        low = np.sort(centres - _TAIL_SCORE * spreads)[option.rank - 1]
        high = np.sort(centres + (_TAIL_SCORE + spreads) * spreads)[option.rank - 1]
        at_strike = math.log(option.strike) if option.strike else low - 100
        # With this least width, the part next to a strike far out of the money keeps its digits.
        width = _TAIL_SCORE * spreads.min()
        if option.sign > 0:
            start, edge = max(at_strike, low), low
            stop = max(high, start + width)
        else:
            stop, edge = min(at_strike, high), high
            start = min(low, stop - width)
        certain = max(option.sign * (math.exp(edge) - option.strike), 0)
        work = sets.work(self._means.grid, self._bounds(np.array([(start + stop) / 2]))[0])
        require_affordable(300 * work, len(centres))
        grid = np.linspace(start, stop, 129)
        edges = np.union1d(grid[::32], sets.kinks(self._bounds, grid))
        self._mesh, values = refine(
            self._integrand,
            panels_between(edges),
            edges[-1:],
            is_density=True,
            sensitivity=lambda _: 1.0,
            most_points=int(min(budget(len(centres)) / work, 20_000)),
        )
        self._rule = self._mesh.integral(np.ones_like, stop)
        self.value = self._integral(values)[:, 0] + [certain, 1e-15 * certain]

    def _scores(self, logs: FloatArray) -> FloatArray:
        return np.clip((logs[:, None] - self._option.centres) / self._option.spreads, -30, 30)

    def _cum_hazards(self, logs: FloatArray) -> FloatArray:
        return -log_ndtr(-self._scores(logs))

    def _bounds(self, logs: FloatArray) -> FloatArray:
        return self._means.sets.map.source_times(self._cum_hazards(logs))

    def _integrand(self, logs: FloatArray) -> FloatArray:
        values, errors = self._means.at(self._bounds(logs))[..., 0]
        if self._option.sign > 0:
            # A call weighs a far tail heavily. The margins bound it where the copula has no digits.
            tails = np.exp(-self._cum_hazards(logs))
            needed = tails.shape[1] - self._option.rank + 1
            most = np.minimum(
                tails.sum(axis=1) / needed, np.sort(tails)[:, : self._option.rank].sum(axis=1)
            )
            least = tails.max(axis=1) * (needed == 1)
            rounding = 2e-16 * len(tails.T) * self._means.sets.map.source.are_all(UniformMargin)
            values = np.clip(values, least, most)
            errors = np.minimum(errors + rounding, most - least)
        return (np.stack([values, errors]) * np.exp(logs))[..., None]

    def _integral(self, table: FloatArray) -> FloatArray:
        (values, errors), (weights, sensitivities) = table, self._rule
        error = np.abs(weights) @ errors + sensitivities @ self._mesh.tails(values)
        return np.stack([weights @ values, error])

    def greeks(self) -> FloatArray:
        """Return the deltas, the vegas and theta, stacked with their errors."""
        option, logs = self._option, self._mesh.points
        scores, cum_hazards = self._scores(logs), self._cum_hazards(logs)
        by_cum_hazards = Derivatives(self._means)
        work = len(logs) * by_cum_hazards.work(cum_hazards[len(logs) // 2])
        require_affordable(work, len(option.spots))
        # The normal hazard rate at each score, times the price.
        weights = np.exp(cum_hazards - scores**2 / 2 + logs[:, None]) / math.sqrt(2 * math.pi)
        derivatives, errors = by_cum_hazards.at(cum_hazards)[..., 0] * weights / option.spreads
        none = np.zeros((len(logs), 1))
        terms = option.greeks(none, -derivatives, scores)
        result = self._integral(np.stack([terms, option.greeks(none, errors, scores, np.abs)]))
        result[:, -1] += self.value * [option.forward_rate, abs(option.forward_rate)]
        return result


@stored
@dataclass(frozen=True)
class _Refusal:
    reason: str

    def __call__(self) -> EstimateArray:
        raise NoExactMethodError(self.reason)


class OptionPrice(Estimate):
    """The price of an option, from `ranked_option`: a float with its sensitivities as attributes.

    The attributes `delta`, `vega` and `theta` have errors of their own. For an exact price they are
    computed when one of them is first read. Do not create this class yourself.

    Parameters
    ----------
    value : float
        The present value, in the unit of the spots.
    error : float
        The standard error of a simulated price, or the estimated numerical error of an exact one.
    simulated : bool
        Whether the price comes from random draws.

    See Also
    --------
    ranked_option, mocopula.Estimate

    Examples
    --------
    >>> import mocopula as mc
    >>> put = mc.options.ranked_option(
    ...     "put", rank=1, strike=100, maturity=1, spots=[100, 110], volatilities=0.2,
    ...     copula=mc.GaussianCopula(0.5), discount=0.03,
    ... )
    >>> print(put.method, f"{put:.4f}", put.delta.round(4))
    exact 7.7885 [-0.332  -0.1247]
    """

    method: str
    """The method that was used, such as ``"exact"`` or ``"monte-carlo"``."""
    _find_greeks: Callable[[], EstimateArray]

    @cached_property
    def _greeks(self) -> EstimateArray:
        return self._find_greeks()

    def __reduce__(self) -> tuple[Any, ...]:
        state: dict[str, Any] = {"method": self.method}
        try:
            state["_greeks"] = self._greeks
        except NoExactMethodError as error:
            state["_find_greeks"] = _Refusal(str(error))
        return OptionPrice, (float(self), self.error, self.simulated), state

    @property
    def value(self) -> Estimate:
        """The price with its error, in the unit of the spots, without the sensitivities."""
        return Estimate(self, self.error, self.simulated)

    @property
    def delta(self) -> EstimateArray:
        """The derivative of the price with respect to each spot, with shape ``(dim,)``."""
        return self._greeks[: len(self._greeks) // 2]

    @property
    def vega(self) -> EstimateArray:
        """The derivative of the price with respect to each volatility, with shape ``(dim,)``.

        Volatilities are fractions, so multiply by 0.01 for the effect of one percentage point.
        """
        return self._greeks[len(self._greeks) // 2 : -1]

    @property
    def theta(self) -> Estimate:
        """The time decay a year: minus the derivative with respect to the maturity."""
        return self._greeks[-1]


def _per_asset(name: str, values: ArrayLike, dim: int) -> FloatArray:
    array = _checks.check_array(name, values, 0, finite=True)
    if array.shape not in ((), (dim,)):
        raise ValueError(
            f"{name} must be one for all or {dim}, as copula.dim is, got {array.shape}"
        )
    if not array.all():
        raise ValueError(f"{name} must be positive, got 0")
    return np.broadcast_to(array, dim).copy()


def ranked_option(
    kind: str,
    *,
    rank: int,
    strike: float,
    maturity: float,
    spots: ArrayLike,
    volatilities: ArrayLike,
    copula: DependenceModel,
    discount: Any = 0.0,
    method: str = "auto",
    n: int = 200_000,
    rng: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> OptionPrice:
    r"""Return the price of a European call or put on the k-th lowest of several assets.

    The assets are lognormal, as in the Black–Scholes model, and pay no dividends. Any copula may
    join their prices at maturity.

    Parameters
    ----------
    kind : {"call", "put"}
        With :math:`S` the chosen asset's price at maturity and :math:`K` the strike, a call pays
        :math:`\max(S - K, 0)`, and a put pays :math:`\max(K - S, 0)`.
    rank : int
        Which asset is chosen at maturity: 1 for the lowest price, and ``copula.dim`` for the
        highest.
    strike : float
        The strike, zero or more, in the unit of the spots.
    maturity : float
        The time to maturity, in years.
    spots : float or array_like of shape (dim,)
        The assets' current prices, which must be positive. One number serves for all assets.
    volatilities : float or array_like of shape (dim,)
        The annual volatilities, as positive fractions such as 0.2. One number serves for all.
    copula : DependenceModel
        A model with a component for each asset. Only its copula is used, and an early failure in
        the model stands for a low price.
    discount : float or mocopula.credit.DiscountCurve, default 0.0
        The discount curve. A number is a flat, continuously compounded rate, such as 0.03. It also
        sets the assets' risk-neutral growth.
    method : str, default "auto"
        ``"exact"`` integrates numerically. ``"monte-carlo"`` simulates, and ``"sobol"`` does so on
        scrambled Sobol points. ``"importance"`` and ``"importance-sobol"`` draw only outcomes in
        which the option pays, which suits options far out of the money. ``"auto"`` is exact where
        that is feasible, and otherwise simulates.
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
    OptionPrice
        The present value in the unit of the spots, as a float with the attributes ``error``,
        ``delta``, ``vega`` and ``theta``.

    Raises
    ------
    ValueError
        If a volatility times the square root of the maturity exceeds 10.
    mocopula.NoExactMethodError
        If the chosen method is not available for this model, or ``"exact"`` would take too long.

    Warns
    -----
    RuntimeWarning
        If an exact price loses digits in the copula's far tail, if no simulated scenario ends in
        the money, or if a call's payoff is too heavy-tailed for a reliable standard error.

    See Also
    --------
    mocopula.datasets.dax_shares, mocopula.credit.price

    Notes
    -----
    Let :math:`F_k` be the distribution function of the :math:`k`-th lowest price at the maturity
    :math:`T`, and :math:`D` the discount factor. The exact method [1]_ evaluates

    .. math::

       \text{put} = D(T) \int_0^K F_k(x) \, dx, \qquad
       \text{call} = D(T) \int_K^\infty (1 - F_k(x)) \, dx.

    Once volatility × √maturity passes about 2, a call depends on the copula's far tail, and may
    lose digits. For two assets under a Gaussian copula, these are the options of [2]_.

    References
    ----------
    .. [1] A. Schröter, *A Fast Quadrature Method for Pricing Basket Default Swaps by Means of
           Copulae*, dissertation, Universität zu Köln, 2012.
    .. [2] R. M. Stulz, "Options on the minimum or the maximum of two risky assets: analysis and
           applications", *Journal of Financial Economics* 10 (1982), 161–185.

    Examples
    --------
    >>> import mocopula as mc
    >>> put = mc.options.ranked_option(
    ...     "put", rank=1, strike=100, maturity=1, spots=[100, 110], volatilities=0.2,
    ...     copula=mc.GaussianCopula(0.5), discount=0.03,
    ... )
    >>> print(f"{put:.4f}", put.delta.round(4))
    7.7885 [-0.332  -0.1247]
    """
    sign = 1 if _checks.check_choice("kind", kind, ("call", "put")) == "call" else -1
    methods = "auto", "exact", "monte-carlo", "sobol", *IMPORTANCE_METHODS
    is_sobol = _checks.check_choice("method", method, methods) in SOBOL_METHODS
    model, curve = check_model(copula).copula(), as_curve(discount)
    spots, volatilities = aligned(spots=spots, volatilities=volatilities)
    for name, values in {"spots": spots, "volatilities": volatilities}.items():
        require_same_order(model._pandas_index, row_labels(values), name)
    end = np.array([check_maturity(maturity)])
    factor = float(curve._factor(end)[0])
    option = _Option(
        sign,
        _checks.check_integer("rank", rank, 1, model.dim),
        _checks.check_non_negative("strike", strike),
        float(end[0]),
        _per_asset("spots", spots, model.dim),
        _per_asset("volatilities", volatilities, model.dim),
        float(curve.zero_rate(end)[0]),
        float(-curve._derivative(end)[0] / factor),
    )
    if option.spreads.max() > _WIDEST:
        raise ValueError(
            f"volatilities × √maturity must be at most {_WIDEST}, got {option.spreads.max():g}; "
            "volatilities are fractions, so divide percentages by 100"
        )

    def simulate() -> EstimateArray:
        how = Simulation(method, n, rng, workers, executor, progress)
        # A put needs so many assets below the strike, and a call the others and one more above.
        needed = option.rank if sign < 0 else model.dim + 1 - option.rank
        scenarios = Scenarios(
            (model,), (factor,), option.paid, option.at_strike, needed, aims_late=sign > 0
        )
        moments = scenarios.moments(how)
        means, errors = moments.mean, moments.error
        if sign > 0:
            plain = moments
            if is_sobol and option.spreads.max() > 1:
                # The means of the replications hide how few points make up the variance.
                other = "monte-carlo" if method == "sobol" else "importance"
                plain = scenarios.moments(Simulation(other, min(max(n, 2000), 200_000), 0))
            payoffs = Moments(plain.draws, *(part[..., 0] for part in plain[1:]))
            payoffs.warn_if_heavy("the payoff")
        per_spot, root = 1 / option.spots, np.full(model.dim, math.sqrt(option.maturity))
        one_scenario = factor * strike / n * np.r_[1, per_spot, root, 1 / option.maturity]
        if is_weighted := method in IMPORTANCE_METHODS:
            # If the aim has missed altogether, the weights say nothing of what a hit would add.
            one_scenario *= scenarios.typical_weight() if means[0] else 1
        # Sobol's replications may all agree on how many points end in the money, and an asset may
        # have been the chosen one only in draws of negligible weight.
        is_rough = (moments.hits == 0) | (is_sobol or is_weighted) & (np.arange(len(errors)) > 0)
        errors = np.maximum(errors, is_rough * one_scenario)
        if not means[0] and (sign > 0 or strike):
            warn_of_no_hit(n, "ended in the money")
        return EstimateArray(means, errors, True)

    def simulated() -> OptionPrice:
        figures = simulate()
        result = OptionPrice(figures[0], figures[0].error, True)
        vars(result).update(
            method="monte-carlo" if method == "auto" else method, _greeks=figures[1:]
        )
        return result

    def exact() -> OptionPrice:
        quadrature = _Quadrature(option, FailedSets(model))
        result = OptionPrice(*factor * quadrature.value)
        if result.error > 1e-6 * max(result, 1e-3 * option.spots.min()):
            _checks.warn(
                f"the price {result:.6g} has an error of up to {result.error:.2g}, as it rests on "
                "a tail of the copula that has few digits"
            )

        def greeks() -> EstimateArray:
            return exact_or_simulated(
                model._on_margins,
                method,
                lambda: EstimateArray(*factor * quadrature.greeks()),
                lambda: simulate()[1:],
            )

        vars(result).update(method="exact", _find_greeks=greeks)
        return result

    return exact_or_simulated(model._on_margins, method, exact, simulated)
