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
    """The result of `ranked_option`: a number, with its sensitivities as attributes."""

    method: str
    """How it was found."""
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
        """The price alone."""
        return Estimate(self, self.error, self.simulated)

    @property
    def delta(self) -> EstimateArray:
        """The derivative by each spot."""
        return self._greeks[: len(self._greeks) // 2]

    @property
    def vega(self) -> EstimateArray:
        """The derivative by each volatility."""
        return self._greeks[len(self._greeks) // 2 : -1]

    @property
    def theta(self) -> Estimate:
        """The change a year as time passes: minus the derivative by the maturity."""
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
    """Value a European call or put on the k-th lowest of lognormal assets without dividends.

    Parameters
    ----------
    kind : {"call", "put"}
        Pays the excess of the chosen asset over the strike, or its shortfall.
    rank : int
        1 for the lowest asset at maturity.
    strike, maturity : float
        The maturity is in years.
    spots, volatilities : array_like
        One for all assets, or one for each. Volatilities are fractions.
    copula : DependenceModel
        Its copula joins the assets at maturity. An early failure is a low price.
    discount : float or DiscountCurve
        A number is a flat, continuously compounded rate.
    method : {"auto", "exact", "monte-carlo", "sobol", "importance", "importance-sobol"}
        As in `mocopula.credit.price`. Importance sampling draws the outcomes in the money.
    n, rng, workers, executor, progress
        Likewise.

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
        if method in IMPORTANCE_METHODS:
            one_scenario *= scenarios.typical_weight()
        # Sobol's replications may all agree on how many points end in the money.
        is_rough = (moments.hits == 0) | is_sobol & (np.arange(len(errors)) > 0)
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
