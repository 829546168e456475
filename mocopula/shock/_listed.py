"""What the models with an explicit list of shocks share."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.special import log_ndtr

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray
from mocopula._numerics.set_law import ListedSets
from mocopula._numerics.sparse import incidence_of, rows_of, subsets_of
from mocopula.core._checks import check_dim, check_subset
from mocopula.core._hazards import add_hazards, gained, shared_margins
from mocopula.core._margin import ConstantHazard, Margin
from mocopula.core._margins import Margins
from mocopula.core._structure import Effort, ScoreMap
from mocopula.shock import _listed_boxes
from mocopula.shock._base import ShockModel
from mocopula.shock._listed_forcing import ForcedShocks, earliest_hits
from mocopula.shock._poisson_law import PoissonShockLaw
from mocopula.shock._subset_kernel import strike_listed

Subset = tuple[int, ...]

_NEVER = ConstantHazard(0.0)


def _merge(parts: list[Any]) -> Any:
    """Return the rate or the hazard of independent shocks to one subset."""
    if len(parts) == 1:
        return parts[0]
    return sum(parts) if isinstance(parts[0], float) else add_hazards((1, part) for part in parts)


class ListedShocks(PoissonShockLaw, ShockModel):
    """Stores a rate or a hazard for each subset that is hit."""

    def _list(self, shocks: Any, dim: int | None, check: Callable[[str, Any], Any]) -> None:
        if not isinstance(shocks, Mapping):
            raise TypeError(f"shocks must map tuples of indices to hazards, got {shocks!r:.80}")
        dim = None if dim is None else check_dim(dim)
        grouped: dict[Subset, list[Any]] = {}
        highest = 0
        for key, given in shocks.items():
            subset = check_subset("the keys of shocks", key, dim)
            if not subset:
                raise ValueError("a shock must hit at least one name, got an empty subset")
            highest = max(highest, subset[-1])
            value = check(f"shocks[{key!r:.60}]", given)
            if value not in (0, _NEVER):
                grouped.setdefault(subset, []).append(value)
        self._shocks = {subset: _merge(parts) for subset, parts in grouped.items()}
        self._incidence = incidence_of(self._shocks, dim or highest + 1)
        hit = np.unique(self._incidence.indices)
        if len(hit) < self.dim:
            missed = int((hit == np.arange(len(hit))).sum())
            raise ValueError(f"no shock hits name {missed}, so it would never fail")

    @classmethod
    def _from_list(cls, incidence: csr_array, values: Any) -> Self:
        """Build a model from rows that may be empty or repeat."""
        grouped: dict[Subset, list[Any]] = {}
        for subset, value in zip(subsets_of(incidence), values, strict=True):
            if subset:
                grouped.setdefault(subset, []).append(value)
        shocks = {subset: _merge(parts) for subset, parts in grouped.items()}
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
        """Each name's law, whose hazard is the sum over the shocks that hit it."""
        if self._hazards.rates is not None:
            return Margins(self._incidence.T @ self._hazards.rates, self.dim)
        first: dict[Margin, int] = {}
        kinds = [first.setdefault(hazard, shock) for shock, hazard in enumerate(self._values)]
        by_name = subsets_of(self._incidence.T.tocsr())
        return shared_margins(
            (tuple(sorted(kinds[s] for s in row)) for row in by_name), self._total
        )

    @property
    def _has_ties(self) -> bool:
        return bool(self._incidence.nnz > len(self._shocks))

    def _first_and_joint(self, names: IndexArray) -> tuple[Margin, Margin]:
        hits = np.diff(self._incidence[:, names].indptr)
        return self._total(np.flatnonzero(hits)), self._total(np.flatnonzero(hits == len(names)))

    def _logsf(self, x: FloatArray) -> FloatArray:
        batches = _listed_boxes.batches(np.arange(len(x)), self._incidence.nnz)
        levels = (
            _listed_boxes.levels_to_outlast(self._incidence, self._hazards, x[rows])
            for rows in batches
        )
        return -np.concatenate([batch.sum(axis=1) for batch in levels])

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return _listed_boxes.box_probability(self._incidence, self._hazards, lower, upper)

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        return _listed_boxes.count_pmf(self._incidence, self._hazards, x)

    def _count_effort(self, x: FloatArray) -> Effort:
        noise = 0.0 if self._hazards.rates is not None else sum(h._noise for h in self._values)
        return _listed_boxes.effort(self._incidence.nnz, self.dim, noise)

    def _set_law(self, x: FloatArray) -> ListedSets:
        return _listed_boxes.set_law(self._incidence, self._hazards, x)

    @property
    def _score_map(self) -> ScoreMap:
        def draws(scores: FloatArray) -> FloatArray:
            return earliest_hits(self._incidence, self._hazards.times(-log_ndtr(-scores)))

        return ScoreMap(len(self._shocks), draws)

    def _forced_sampler(self, x: FloatArray, rank: int) -> ForcedShocks:
        return ForcedShocks(self._incidence, self._hazards, x, rank)

    def _marginal(self, indices: IndexArray) -> Self:
        return self._from_list(self._incidence[:, indices], self._values)

    def _advance(self, alive: BoolArray, start: float, dt: float, rng: np.random.Generator) -> None:
        start = start if self._hazards.rates is None else 0
        times = np.full((2, len(self._shocks)), [[start], [start + dt]], dtype=float)
        # Beyond 50 a shock is certain, and a larger term would swamp those after it.
        ends = np.cumsum(np.minimum(gained(*self._hazards.levels(times)), 50))
        strike_listed(*self._members, ends, alive.view(np.uint8), rng)
