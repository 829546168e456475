"""What any law answers whose shocks are a Poisson process in time."""

from abc import abstractmethod
from functools import cached_property, lru_cache, partial

import numpy as np

from mocopula._default_sets._recursions import death_moves
from mocopula._default_sets.set_law import SetLaw
from mocopula._numerics.arrays import FloatArray, IndexArray, time_between
from mocopula._numerics.quadrature import graded_edges, integrate
from mocopula._numerics.uniformisation import TransientLaw
from mocopula._numerics.work import Effort, cost
from mocopula.core import _measures
from mocopula.core._estimate import Estimate
from mocopula.core._hooks import WeightedSampler, require_exact_times
from mocopula.core._margins.base import ConstantHazard, Margin
from mocopula.core._margins.derived import add_hazards
from mocopula.core._paths import Paths
from mocopula.shock._base import FatalShockLaw
from mocopula.shock._death_chain import boxes
from mocopula.shock._death_chain.sets import ConditionedChain, chain_effort, chain_recursion
from mocopula.shock._survivors import ExchangeableSurvivors


def _wins(part: Margin, total: Margin) -> float:
    """Return the chance that a part of a hazard causes the first event, ∫ exp(-total) d part.

    By parts, that is the mean of the part's cumulative hazard at the event. It needs no derivative.
    """
    if part == ConstantHazard(0.0):
        return 0.0
    if isinstance(part, ConstantHazard) and isinstance(total, ConstantHazard):
        return min(part.rate / total.rate, 1.0)

    # A heavy tail may hold mass beyond the largest double. There the shares of the hazard go on.
    ends = np.array([1e100, 1e200, 1e300])
    reached, share, doubt = float(total._cumulative_hazard(ends[-1:])[0]), 0.0, 0.0
    if reached < 40 and not total.has_atom:
        shares = np.diff(part._cumulative_hazard(ends)) / np.diff(total._cumulative_hazard(ends))
        share, doubt = shares[1], 10 * abs(shares[1] - shares[0]) * np.exp(-reached)

    def integrand(log_cum_hazard: FloatArray) -> FloatArray:
        cum_hazard = np.exp(log_cum_hazard)
        time = np.minimum(total._inverse_cumulative_hazard(cum_hazard), ends[-1])
        own = part._cumulative_hazard(time) + share * np.maximum(cum_hazard - reached, 0)
        return (np.minimum(own, cum_hazard) * cum_hazard * np.exp(-cum_hazard))[:, None]

    noise = 4 * (part._noise + total._noise)
    edges = graded_edges(-6, 2.6, step=1.5, reach=32)
    edges = np.append(edges[edges < 6.5], 6.5)
    value = integrate(integrand, edges, 1, noise=noise)[0]
    return Estimate(value, 1e-10 * value + 10 * noise + doubt)


def _multiple(factor: float, value: float) -> Estimate:
    return Estimate(min(factor * value, 1), factor * getattr(value, "error", 0))


class PoissonShockLaw(FatalShockLaw):
    """A generalized Marshall–Olkin law, in any representation.

    A rank correlation compares independent copies. If their first failure is of one name alone, the
    other name's two copies are still alike, and the signs cancel. So only a joint shock that comes
    first counts.
    """

    @abstractmethod
    def _first_and_joint(self, names: IndexArray) -> tuple[Margin, Margin]:
        """Return the hazards of the shocks that hit any of the names, and all of them."""

    @abstractmethod
    def _event_rates(self, paths: Paths) -> FloatArray:
        """Return the hazard rate of the shocks that hit, of the names at risk, just an event's."""

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        require_exact_times(self, paths)
        return self._logsf(paths.times) + paths.sum_of_logs(self._event_rates(paths))

    # If the names are exchangeable, the number alive is a chain. The next two hooks describe it.

    @abstractmethod
    def _size_hazards(self, names: int, time: float) -> FloatArray:
        """Return the cumulative hazards of the shocks of each size, among so many names."""

    @property
    @abstractmethod
    def _has_constant_rates(self) -> bool: ...

    @cached_property
    def _constant_chain(self) -> tuple[FloatArray, FloatArray]:
        boxes.check_chain_size(self.dim)
        moves = death_moves(self._size_hazards(self.dim, 1.0))
        return moves, moves.sum(axis=1)

    def _varying_chain(self, names: int) -> boxes.ChainBetween:
        # Each interval starts where the one before it stopped, so two times are worth keeping.
        return boxes.varying_chain(lru_cache(2)(partial(self._size_hazards, names)))

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        boxes.check_chain_size(names := boxes.most_bounded(lower, upper))
        chain, rows = self._varying_chain(names), zip(lower[:, None], upper[:, None], strict=True)
        return np.concatenate([boxes.box_probability(chain, *row) for row in rows])

    def _top_rows(self) -> boxes.TopRows:
        boxes.check_chain_size(self.dim)
        if not self._has_constant_rates or self._margins.first_with_atom is not None:
            return boxes.top_rows(self._varying_chain(self.dim), self.dim)
        return lambda starts, stops: self._transient_law.at(time_between(starts, stops))

    @cached_property
    def _transient_law(self) -> TransientLaw:
        return TransientLaw(*self._constant_chain)

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        return boxes.count_pmf(self._top_rows(), x)

    def _count_effort(self, x: FloatArray) -> Effort:
        chains = 0 if self._has_constant_rates else len(np.unique(x))
        work = chain_effort(x).work + chains * cost(calls=100, values=5 * self.dim**2)
        return Effort(work, 10 * self._margins.noise * self.dim)

    def _set_law(self, x: FloatArray) -> SetLaw:
        moves = self._constant_chain[0] if self._has_constant_rates else None
        return chain_recursion(self._top_rows(), x, moves)

    def _importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        if not (self._is_exchangeable and self._has_constant_rates):
            return None
        return ConditionedChain(*self._constant_chain, x, rank)

    def _flipped_importance_sampler(self, x: FloatArray, rank: int) -> WeightedSampler | None:
        if not (self._is_exchangeable and self._has_constant_rates):
            return None
        return ExchangeableSurvivors(self._sampler("auto"), self._constant_chain[1], x, rank)

    def _tie_probability(self, indices: IndexArray) -> float:
        first, joint = self._first_and_joint(indices)
        return _wins(joint, first)

    def _kendall_tau(self, i: int, j: int) -> float:
        first, joint = self._first_and_joint(np.array([i, j]))
        return _multiple(2, _wins(joint, add_hazards([(2, first)])))

    def _spearman_rho(self, i: int, j: int) -> float:
        first, joint = self._first_and_joint(np.array([i, j]))
        total = add_hazards([(1, first), (1, self._margins[i]), (1, self._margins[j])])
        return _multiple(3, _wins(joint, total))

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        first, joint = self._first_and_joint(np.array([i, j]))
        rates = self._margins.take(np.array([i, j])).rates
        constant = isinstance(first, ConstantHazard) and isinstance(joint, ConstantHazard)
        if constant and rates is not None and rates.all():
            return min(float(joint.hazard(0) / rates.max()), 1), float(first == joint)
        limits = _measures.tail_limits if first._noise else _measures.far_tail_limits
        return limits(self.marginal([i, j]))
