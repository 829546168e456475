"""Who has failed by given times, asked of the source beneath any change of margins."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mocopula._default_sets.forward_recursion import random_subset
from mocopula._default_sets.loss_grid import Grid, exact_grid, rounded_grid
from mocopula._default_sets.sampling.base import SetSampler
from mocopula._default_sets.sampling.buckets import BucketSampler
from mocopula._default_sets.set_law import ListedSets, SetLaw
from mocopula._default_sets.trees.inversion import Inversion
from mocopula._default_sets.trees.severities import Severities
from mocopula._default_sets.trees.tree import FactorTree
from mocopula._engines.kinks import around_crossings
from mocopula._engines.ranked_sets import RankedSets
from mocopula._numerics.arrays import FloatArray, Seed
from mocopula._numerics.work import REFINEMENT_BUDGET, Effort
from mocopula._pickles import stored
from mocopula.core import _fallbacks
from mocopula.core._change_of_margins import ChangeOfMargins
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError, check_rng
from mocopula.core._hooks import Hooks
from mocopula.core._margins.derived import ImplicitMargin
from mocopula.core._margins.mapping import MarginMap, times_at
from mocopula.core._methods import require_affordable
from mocopula.core._model import DependenceModel

_FEWEST_POINTS = 1024
#: From so many names on, inverting the characteristic function beats rounding onto a grid.
_FEWEST_INVERTED = 200
#: Each law of a recovery takes a table of 8 MB.
_MOST_LAWS = 33
_SCENARIOS_PER_DRAW = 50
NOT_CONDITIONAL = (
    'method="conditional" serves losses and tranches with certain recoveries, under a FactorShock '
    'with up to 300 events on average; use method="monte-carlo"'
)
#: Maps losses ``(n,)`` to payoffs ``(n, k)``.
Payoff = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True, eq=False)
class FailedSets:
    """Bounds are on the source's working margins. If flipped, a name fails above its bound."""

    model: DependenceModel

    @property
    def source(self) -> Hooks:
        return self.model._on_margins.source

    @property
    def is_flipped(self) -> bool:
        return self.model._on_margins.is_reversed

    @property
    def map(self) -> MarginMap:
        """The map from the source's times to the model's."""
        return self.model._on_margins.map

    @property
    def compares_bounds(self) -> bool:
        return self.model._on_margins.compares_bounds

    def bounds(self, times: FloatArray) -> FloatArray:
        """Return the bounds ``(m, dim)`` at which the names have failed by each time."""
        x = np.repeat(times[:, None], self.model.dim, axis=1)
        if self.map.is_identity or self.compares_bounds:
            return self.map.backward(x)
        # The same bits as the derivatives get, which then reuse each law.
        return times_at(self.map.source, self.map.source_cum_hazards(x))

    def kinks(self, bounds: Callable[[FloatArray], FloatArray], grid: FloatArray) -> FloatArray:
        """Return points around those at which names that can tie change their order."""
        if not self.compares_bounds:
            return np.zeros(0)
        return around_crossings(lambda points: bounds(points) / self.source._tie_scales, grid)

    def law(self, x: FloatArray) -> SetLaw:
        """Return the law of the failed set at one row of bounds."""
        source = self.source
        law = source._set_law(x)
        if law is None and source._is_exchangeable and (x == x[0]).all():
            law = random_subset(source._count_pmf(x[None])[0], source._count_effort(x).error)
        if law is None:
            if len(x) > _fallbacks.MOST_COUNTED:
                raise NoExactMethodError(
                    f"no exact law is known for which of these {len(x)} names fail; "
                    f"{SIMULATE_INSTEAD}"
                )
            sets = _fallbacks.failed_sets(source._joint_logsf, x[None])[0]
            law = ListedSets.of_all(np.maximum(sets, 0), source._count_effort(x).error / len(sets))
        return law.flipped() if self.is_flipped else law

    def _tree(self, x: FloatArray) -> FactorTree | None:
        tree = self.source._factor_tree(x)
        return tree.flipped() if tree and self.is_flipped else tree

    def _chances(self, times: FloatArray) -> FloatArray:
        return -np.expm1(-self.model._margins.cum_hazards(times))

    def ranked_sampler(self, times: FloatArray) -> SetSampler | None:
        """Return importance sampling of the names that fail by their own times, by their number."""
        source, x = self.source, self.map.backward(times[None])[0]
        own = source._flipped_importance_sampler if self.is_flipped else source._importance_sampler
        if own(x, 1) is None:
            return None
        weighted: Any = partial(own, x)
        return RankedSets(
            ChangeOfMargins(source).sampler(), weighted, x, -1 if self.is_flipped else 1
        )

    def sampler(self, times: FloatArray) -> SetSampler | None:
        """Return draws of the names that fail by their own times, if those can be skipped to."""
        x = self.map.backward(times[None])[0]
        if (tree := self._tree(x)) is not None and BucketSampler.serves(tree):
            return BucketSampler(tree, self._chances(times))
        return None if self.is_flipped else self.source._set_sampler(x)

    def inversion(self, time: float, severities: Severities, effort: float = 1.0) -> Inversion:
        """Return the law of the summed severities of the names that fail by a time."""
        times = np.full(self.model.dim, float(time))
        if len(severities.laws) > _MOST_LAWS:
            raise NoExactMethodError(
                f"an exact law takes up to {_MOST_LAWS - 1} different laws of recovery, got "
                f"{len(severities.laws) - 1}; {SIMULATE_INSTEAD}"
            )
        if (tree := self._tree(self.bounds(times[:1])[0])) is None:
            raise NoExactMethodError(
                "with random recoveries, an exact law needs names that are independent given a "
                f"tree of factors; {SIMULATE_INSTEAD}"
            )
        return Inversion(tree, severities, self._chances(times), effort)

    def inverts(self, amounts: FloatArray, time: float) -> bool:
        """Tell whether `inversion` is the way for certain amounts."""
        if len(amounts) < _FEWEST_INVERTED or exact_grid(amounts) is not None:
            return False
        try:
            return self.inversion(time, Severities.fixed(amounts)).work() < np.inf
        except NoExactMethodError:
            return False

    def sf_effort(self) -> Effort:
        """Describe one value of the model's survival function. Its error is a relative one."""
        work, error = self.source._sf_effort()
        if self.is_flipped and self.source._factor_form is None:
            middle = self.source._working_margins.times(np.linspace(0.5, 1, self.source.dim))
            work += self.source._count_effort(middle).work / 30
        if not self.map.is_identity and isinstance(self.source._working_margins[0], ImplicitMargin):
            work *= 10
        return Effort(work, error)

    def counts_alone(self, grid: Grid) -> bool:
        """Tell whether the model's own count law serves best."""
        return grid.is_count and self.source._factor_form is None

    def work(self, grid: Grid, x: FloatArray) -> float:
        """Return the cost of the law of the loss at one row of bounds."""
        if self.counts_alone(grid):
            return self.source._count_effort(x).work
        if self.source._factor_form is None:
            require_affordable(self.source._count_effort(x).work, len(x))
        return self.law(x).work(len(grid.support))

    def grid(self, amounts: FloatArray, x: FloatArray, points: int, laws: int = 1) -> Grid:
        """Return an exact grid, or else one of up to so many points, as far as time allows."""
        if (exact := exact_grid(amounts)) is not None:
            return exact
        grid = rounded_grid(amounts, points)
        while points > _FEWEST_POINTS and laws * self.work(grid, x) > REFINEMENT_BUDGET:
            points //= 2
            grid = rounded_grid(amounts, points)
        return grid

    def counts(self, x: FloatArray) -> FloatArray:
        """Return the count laws above their errors, for rows of bounds."""
        pmf = np.clip(self.source._count_pmf(x), 0, 1)[:, :: -1 if self.is_flipped else 1]
        return np.stack([pmf, 1e-13 * pmf + self.source._count_effort(x[-1]).error / pmf.shape[1]])


@stored
@dataclass(frozen=True, eq=False)
class SampledSets(FailedSets):
    """Conditional Monte Carlo: the laws are exact given draws of the model's factors."""

    draws: int
    seed: list[int]

    @classmethod
    def of(cls, model: DependenceModel, n: int, rng: Seed) -> "SampledSets":
        """Return the sets that cost about as much as n plain scenarios."""
        seed = check_rng(rng).integers(0, 1 << 32, 4).tolist()
        return cls(model, int(np.clip(n // _SCENARIOS_PER_DRAW, 1 << 10, 1 << 20)), seed)

    def law(self, x: FloatArray) -> SetLaw:
        if (law := self.source._sampled_set_law(x, self.draws, self.seed)) is None:
            raise NoExactMethodError(NOT_CONDITIONAL)
        return law.flipped() if self.is_flipped else law

    def inversion(self, time: float, severities: Severities, effort: float = 1.0) -> Inversion:
        raise NoExactMethodError(NOT_CONDITIONAL)

    def counts_alone(self, grid: Grid) -> bool:
        return False

    def work(self, grid: Grid, x: FloatArray) -> float:
        return self.law(x).work(len(grid.support))


class MeanPayoffs:
    """Means of some functions of the loss, at any bounds."""

    def __init__(self, sets: FailedSets, grid: Grid, payoff: Payoff) -> None:
        self.sets, self.grid, self.payoff = sets, grid, payoff
        self._laws: dict[bytes, SetLaw] = {}

    @cached_property
    def _on_grid(self) -> FloatArray:
        return self.payoff(self.grid.support)

    @property
    def columns(self) -> int:
        """The number of functions."""
        return self._on_grid.shape[1]

    def law(self, x: FloatArray) -> tuple[SetLaw, FloatArray]:
        """Return the law with the payoffs on its support. It is kept for its derivatives."""
        law = self._laws.get(x.tobytes()) or self.sets.law(x)
        if law.has_derivatives:
            self._laws[x.tobytes()] = law
        support = law.support(self.grid)
        return law, self._on_grid if support is self.grid.support else self.payoff(support)

    @cached_property
    def _rounding(self) -> FloatArray:
        """What rounding the amounts once more, and twice as coarsely, would do to the payoffs."""
        losses, noise = self.grid.support, 2 * self.grid.noise(self.grid.support)
        blurred = (self.payoff(losses + noise) + self.payoff(losses - noise)) / 2
        return np.abs(blurred - self._on_grid)

    def at(self, x: FloatArray) -> FloatArray:
        """Return the means above their errors, in shape ``(2, m, k)``, for rows of bounds."""
        if self.sets.counts_alone(self.grid):
            pmf, errors = self.sets.counts(x)
            return np.stack([pmf @ self._on_grid, errors @ np.abs(self._on_grid)])
        result, form = np.empty((2, len(x), self.columns)), self.sets.source._factor_form
        rows = np.arange(len(x))
        if self.grid.is_count and form and (laws := form.shared_counts(x)) is not None:
            rows = np.flatnonzero(laws[1].max(axis=1) == np.inf)
            laws[:, rows] = 0
            pmf, errors = laws[..., :: -1 if self.sets.is_flipped else 1]
            result[:] = pmf @ self._on_grid, errors @ np.abs(self._on_grid)
        for row in rows:
            law, payoffs = self.law(x[row])
            result[0, row], result[1, row], pmf = law.means(self.grid, payoffs)
            if self.grid.rounding and payoffs is self._on_grid:
                result[1, row] += pmf @ self._rounding
        return result

    def by_parameter(self, x: FloatArray, derivatives: Callable[..., FloatArray]) -> FloatArray:
        """Return the derivatives by the dependence parameter, for rows of bounds."""
        laws = map(self.law, x)
        return np.array([derivatives(law, self.grid, payoffs) for law, payoffs in laws])
