"""What the models with an explicit list of shocks share."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import log_ndtr

from mocopula._default_sets.frailty_laws import certain
from mocopula._default_sets.mixture import FrailtyMixture
from mocopula._default_sets.set_law import SetLaw
from mocopula._default_sets.trees.factors import Shock
from mocopula._default_sets.trees.lattice import TreeLaw
from mocopula._default_sets.trees.tree import FactorTree
from mocopula._numerics.arrays import (
    BoolArray,
    FloatArray,
    IndexArray,
    batches,
    equal_rows,
    mass_between,
)
from mocopula._numerics.sparse import incidence_of, rows_of, subsets_of
from mocopula._numerics.symmetry import labels_of, like_rows
from mocopula._numerics.work import Effort, cost
from mocopula.core._checks import check_dim, check_subset
from mocopula.core._conditioning.law import History
from mocopula.core._hooks import Sampler, ScoreMap, Transitions
from mocopula.core._margins.base import ConstantHazard, Margin
from mocopula.core._margins.derived import add_hazards, gained, shared_margins
from mocopula.core._margins.remaining import remaining_lives
from mocopula.core._margins.sequence import Margins
from mocopula.core._paths import Paths
from mocopula.shock._base import ShockModel
from mocopula.shock._death_chain.rates import rates_of_fewer
from mocopula.shock._listed import boxes
from mocopula.shock._listed.given import listed_sampler
from mocopula.shock._listed.importance import ConditionedShocks, earliest_hits
from mocopula.shock._poisson_law import PoissonShockLaw
from mocopula.shock._subset_kernel import strike_listed
from mocopula.shock._survivors import ListedSurvivors

Subset = tuple[int, ...]

_NEVER = ConstantHazard(0.0)
#: Up to so many names, the sum over all sets is as quick as a chain.
_MOST_SUMMED = 10
_MOST_WITHOUT_TREE = 20


def _merge(parts: list[Any]) -> Any:
    """Return the rate or the hazard of independent shocks to one subset."""
    if len(parts) == 1:
        return parts[0]
    return sum(parts) if isinstance(parts[0], float) else add_hazards((1, part) for part in parts)


def _by_subset(shocks: Iterable[tuple[Subset, Any]]) -> dict[Subset, Any]:
    """Merge the shocks that hit the same names, and drop those that hit nobody."""
    grouped: dict[Subset, list[Any]] = {}
    for subset, value in shocks:
        if subset:
            grouped.setdefault(subset, []).append(value)
    return {subset: _merge(parts) for subset, parts in grouped.items()}


class ListedShocks(PoissonShockLaw, ShockModel):
    """Stores a rate or a hazard for each subset that is hit."""

    def _list(self, shocks: Any, dim: int | None, check: Callable[[str, Any], Any]) -> None:
        if not isinstance(shocks, Mapping):
            raise TypeError(f"shocks must map tuples of indices to hazards, got {shocks!r:.80}")
        dim = None if dim is None else check_dim(dim)
        arriving, highest = [], 0
        for key, given in shocks.items():
            subset = check_subset("the keys of shocks", key, dim)
            if not subset:
                raise ValueError("a shock must hit at least one name, got an empty subset")
            highest = max(highest, subset[-1])
            value = check(f"shocks[{key!r:.60}]", given)
            if value not in (0, _NEVER):
                arriving.append((subset, value))
        self._shocks = _by_subset(arriving)
        self._incidence = incidence_of(self._shocks, dim or highest + 1)
        hit = np.unique(self._incidence.indices)
        if len(hit) < self.dim:
            missed = int((hit == np.arange(len(hit))).sum())
            raise ValueError(f"no shock hits name {missed}, so it would never fail")

    @classmethod
    def _from_list(cls, incidence: csr_array, values: Any) -> Self:
        """Build a model from rows that may be empty or repeat."""
        shocks = _by_subset(zip(subsets_of(incidence), values, strict=True))
        return cls(shocks, incidence.shape[1])  # type: ignore[call-arg]

    def _arguments(self) -> dict[str, Any]:
        return {"shocks": self._shocks, "dim": self.dim}

    @property
    def dim(self) -> int:
        """The number of names."""
        return int(self._incidence.shape[1])

    @cached_property
    def _values(self) -> list[Any]:
        return list(self._shocks.values())

    @cached_property
    def _hazards(self) -> Margins:
        """The law of each shock's arrival."""
        if isinstance(self._values[0], float):
            return Margins(np.array(self._values), len(self._values))
        return Margins(tuple(self._values), len(self._values))

    @cached_property
    def _members(self) -> tuple[IndexArray, NDArray[np.int32]]:
        return rows_of(self._incidence)

    def _total(self, shocks: Any) -> Margin:
        if self._hazards.rates is not None:
            return ConstantHazard(self._hazards.rates[shocks].sum())
        return add_hazards((1, self._values[shock]) for shock in shocks)

    @cached_property
    def margins(self) -> Margins:
        """The law of each name's failure time, as a sequence of ``dim`` margins.

        A name's hazard is the sum of the hazards of the shocks that hit it.
        """
        if self._hazards.rates is not None:
            return Margins(self._incidence.T @ self._hazards.rates, self.dim)
        first: dict[Margin, int] = {}
        kinds = [first.setdefault(hazard, shock) for shock, hazard in enumerate(self._values)]
        by_name = subsets_of(self._incidence.T.tocsr())
        return shared_margins(
            (tuple(sorted(kinds[s] for s in row)) for row in by_name), self._total
        )

    @cached_property
    def _may_tie(self) -> bool:
        return bool(self._incidence.nnz > len(self._shocks))

    def _first_and_joint(self, names: IndexArray) -> tuple[Margin, Margin]:
        hits = np.diff(self._incidence[:, names].indptr)
        return self._total(np.flatnonzero(hits)), self._total(np.flatnonzero(hits == len(names)))

    def _logsf(self, x: FloatArray) -> FloatArray:
        cum_hazards = (
            boxes.cum_hazards_to_outlast(self._incidence, self._hazards, x[rows])
            for rows in batches(len(x), 1 << 20, self._incidence.nnz)
        )
        return -np.concatenate([batch.sum(axis=1) for batch in cum_hazards])

    def _event_rates(self, paths: Paths) -> FloatArray:
        causes, times = paths.against(tuple(self._shocks))[0].tocsc(), paths.events.times
        rates = np.zeros(len(times))
        for hazard, events in zip(
            self._hazards, np.split(causes.indices, causes.indptr[1:-1]), strict=True
        ):
            rates[events] += hazard._hazard(times[events])
        return rates

    @cached_property
    def _shock_kinds(self) -> IndexArray:
        rates = self._hazards.rates
        return self._hazards.kinds if rates is None else labels_of(rates)

    def _like_names(self, labels: IndexArray) -> IndexArray:
        return like_rows(self._incidence.T, labels, self._shock_kinds)

    @cached_property
    def _by_size(self) -> Margins | None:
        """The total hazard of the shocks of each size, if every subset of a size has the same."""
        sizes, totals = np.diff(self._incidence.indptr), {}
        for shocks in equal_rows(sizes[:, None]):
            size = int(sizes[shocks[0]])
            # The binomial coefficient exceeds any list once both sides have over 30 names.
            is_full = min(size, self.dim - size) <= 30 and len(shocks) == math.comb(self.dim, size)
            if not is_full or np.ptp(self._shock_kinds[shocks]):
                return None
            totals[size] = add_hazards([(len(shocks), self._hazards[shocks[0]])])
        return Margins(tuple(totals.get(k + 1, _NEVER) for k in range(self.dim)), self.dim)

    @property
    def _is_exchangeable(self) -> bool:
        return self._by_size is not None

    def _size_hazards(self, names: int, time: float) -> FloatArray:
        assert self._by_size is not None
        hazards = self._by_size.cum_hazards(np.full(self.dim, time))
        return rates_of_fewer(np.minimum(hazards, 1e290), names)

    @property
    def _has_constant_rates(self) -> bool:
        return self._hazards.rates is not None

    @property
    def _is_large_chain(self) -> bool:
        return self.dim > _MOST_SUMMED and self._is_exchangeable

    @property
    def _is_large_product(self) -> bool:
        return self.dim > _MOST_SUMMED and not self._may_tie

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        if self._is_large_product:
            high = np.where(upper == np.inf, np.inf, self._margins.cum_hazards(upper))
            return mass_between(self._margins.cum_hazards(lower), high).prod(axis=1)
        if self._is_large_chain and (upper < np.inf).sum(axis=1).max() > _MOST_SUMMED:
            return super()._probability(lower, upper)
        return boxes.box_probability(self._incidence, self._hazards, lower, upper)

    def _product_law(self, x: FloatArray) -> FrailtyMixture:
        cum_hazards = np.where(x == np.inf, np.inf, self._margins.cum_hazards(x))
        return FrailtyMixture(certain(-np.inf), np.full(self.dim, -np.inf), cum_hazards)

    def _factor_tree(self, x: FloatArray) -> FactorTree | None:
        offsets, names = self._incidence.indptr, self._incidence.indices.astype(np.intp)
        sizes, bases = np.diff(offsets), np.where(x == np.inf, np.inf, 0)
        if np.count_nonzero(sizes > 1) > 2 * self.dim:
            return None
        by_entry = self._hazards.take(np.repeat(np.arange(len(sizes)), sizes))
        cum_hazards, alone = by_entry.cum_hazards(x[names]), offsets[:-1][sizes == 1]
        bases[names[alone]] += cum_hazards[alone]
        shared = (slice(*offsets[shock : shock + 2]) for shock in np.flatnonzero(sizes > 1))
        return FactorTree.of([Shock.on(names[own], cum_hazards[own]) for own in shared], bases)

    def _tree_law(self, x: FloatArray) -> TreeLaw | None:
        # Few names sum over all their sets, which keeps the digits of every entry.
        return None if self.dim <= _MOST_WITHOUT_TREE else super()._tree_law(x)

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        if self._is_large_product:
            return np.array([self._product_law(row).counts().value for row in x])
        if self._is_large_chain:
            return super()._count_pmf(x)
        if (pmf := self._counts_by_trees(x)) is not None:
            return pmf
        return boxes.count_pmf(self._incidence, self._hazards, x)

    def _count_effort(self, x: FloatArray) -> Effort:
        if self._is_large_product:
            return Effort(cost(calls=10, products=self.dim**2), 10 * self._hazards.noise * self.dim)
        if self._is_large_chain:
            return super()._count_effort(x)
        noise = 0.0 if self._hazards.rates is not None else sum(h._noise for h in self._values)
        if (law := self._tree_law(x)) is not None:
            return Effort(law.work(self.dim + 1), 10 * noise)
        return boxes.effort(self._incidence.nnz, self.dim, noise)

    def _sf_effort(self) -> Effort:
        return Effort(cost(values=20 * self._incidence.nnz))

    def _set_law(self, x: FloatArray) -> SetLaw:
        # The list of all sets needs no grid for the losses.
        if not boxes.is_feasible(self._incidence.nnz, self.dim):
            if self._is_large_product:
                return self._product_law(x)
            if self._is_large_chain:
                return super()._set_law(x)
        return self._tree_law(x) or boxes.set_law(self._incidence, self._hazards, x)

    @cached_property
    def _transitions(self) -> Transitions | None:
        return boxes.transitions(self._incidence, self._hazards)

    @property
    def _score_map(self) -> ScoreMap:
        def draws(scores: FloatArray) -> FloatArray:
            return earliest_hits(self._incidence, self._hazards.times(-log_ndtr(-scores)))

        return ScoreMap(len(self._shocks), draws)

    def _importance_sampler(self, x: FloatArray, rank: int) -> ConditionedShocks:
        return ConditionedShocks(self._incidence, self._hazards, x, rank)

    def _flipped_importance_sampler(self, x: FloatArray, rank: int) -> ListedSurvivors:
        return ListedSurvivors(self._incidence, self._hazards, x, rank)

    def _marginal(self, indices: IndexArray) -> Self:
        return self._from_list(self._incidence[:, indices], self._values)

    def _restarted(self, names: IndexArray, present: float) -> Self:
        if isinstance(self._values[0], float):
            return self._marginal(names)
        return self._from_list(
            self._incidence[:, names], remaining_lives(self._hazards, present, present)
        )

    def _sampler_given(self, history: History) -> Sampler:
        return listed_sampler(self._incidence, self._hazards, history)

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        start = start if self._hazards.rates is None else 0
        times = np.full((2, len(self._shocks)), [[start], [start + dt]], dtype=float)
        # Beyond 50 a shock is certain, and a larger term would swamp those after it.
        ends = np.cumsum(np.minimum(gained(*self._hazards.cum_hazards(times)), 50))
        strike_listed(*self._members, ends, alive.view(np.uint8), rng)
