"""Boxes and counts for a list of shocks, by a positive recursion over the sets of failed names."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csr_array

from mocopula._default_sets.set_law import ListedSets
from mocopula._numerics.arrays import FloatArray, IndexArray, batches, bits_of, equal_rows
from mocopula._numerics.sparse import rows_of, union_moves
from mocopula._numerics.work import Effort, cost, spend
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._hooks import Transitions
from mocopula.core._margins.base import ConstantHazard, Margin
from mocopula.core._margins.derived import gained
from mocopula.core._margins.sequence import Margins
from mocopula.shock._subset_kernel import failed_sets

_MOST_BOUNDED = 20
_MOST_OPERATIONS = 1e10
_MOST_MOVES = 1 << 22


def cum_hazards_to_outlast(incidence: csr_array, hazards: Margins, x: FloatArray) -> FloatArray:
    """Return each shock's cumulative hazard at the latest bound among its members."""
    latest = np.maximum.reduceat(x[:, incidence.indices], incidence.indptr[:-1], 1)
    return hazards.cum_hazards(latest)


def is_feasible(entries: int, names: int) -> bool:
    """Tell whether the sum over all sets serves shocks with so many members in all."""
    return names <= _MOST_BOUNDED and entries << names <= _MOST_OPERATIONS


def _check_size(entries: int, names: int) -> None:
    if not is_feasible(entries, names):
        raise NoExactMethodError(
            f"the exact law of {names} heterogeneous names sums over 2^{names} sets of failures, "
            f"which serves up to {_MOST_BOUNDED} names under few shocks, unless the shocks hit "
            f"nested groups; {SIMULATE_INSTEAD}"
        )


def _failed_set_laws(
    incidence: csr_array, hazards: Margins, lower: FloatArray, upper: FloatArray, names: IndexArray
) -> Iterator[FloatArray]:
    """Yield, in batches of rows, P(all X > lower, and just this set of `names` has X ≤ upper)."""
    part = incidence[:, names]
    _check_size(part.nnz, len(names))
    sizes = np.diff(part.indptr)
    shock_of_entry = np.repeat(np.arange(len(sizes)), sizes)
    offsets, members = rows_of(part[sizes > 0])
    by_entry = hazards.take(shock_of_entry)
    for batch in batches(len(lower), 1 << 20, max(incidence.nnz, 1 << len(names))):
        rows = np.arange(batch.start, batch.stop)
        spend(calls=20, products=len(rows) * (part.nnz << len(names)))
        floors = cum_hazards_to_outlast(incidence, hazards, lower[rows])
        bounds = upper[rows][:, names[members]]
        cum_hazards = np.where(bounds == np.inf, np.inf, by_entry.cum_hazards(bounds))
        cum_hazards = np.ascontiguousarray(gained(floors[:, shock_of_entry], cum_hazards))
        laws = failed_sets(offsets, members, cum_hazards, len(names))
        yield laws * np.exp(-floors.sum(1))[:, None]


def box_probability(
    incidence: csr_array, hazards: Margins, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """Return P(lower < X ≤ upper) for each row."""
    result = np.empty(len(lower))
    for rows in equal_rows(upper < np.inf):
        names = np.flatnonzero(upper[rows[0]] < np.inf)
        laws = _failed_set_laws(incidence, hazards, lower[rows], upper[rows], names)
        result[rows] = np.concatenate([law[:, -1] for law in laws])
    return result


def count_pmf(incidence: csr_array, hazards: Margins, x: FloatArray) -> FloatArray:
    """Return the law of the number of names with X ≤ x, for each row."""
    dim = x.shape[1]
    result = np.zeros((len(x), dim + 1))
    # A bound of infinity counts its name for certain, even if it never fails.
    for rows in equal_rows(x < np.inf):
        names = np.flatnonzero(x[rows[0]] < np.inf)
        laws = _failed_set_laws(incidence, hazards, np.zeros((len(rows), dim)), x[rows], names)
        pmfs = []
        for batch in laws if len(names) else [np.ones((len(rows), 1))]:
            counts = dim - len(names) + bits_of(len(names)).sum(axis=1)
            pmfs += [np.bincount(counts, law, dim + 1) for law in batch]
        result[rows] = pmfs
    return result


def _all_set_laws(incidence: csr_array, hazards: Margins, x: FloatArray) -> FloatArray:
    names = np.arange(x.shape[1])
    return np.vstack([*_failed_set_laws(incidence, hazards, np.zeros(x.shape), x, names)])


def set_law(incidence: csr_array, hazards: Margins, x: FloatArray) -> ListedSets:
    """Return the law of the set of names with X ≤ x."""
    return ListedSets.of_all(_all_set_laws(incidence, hazards, x[None])[0])


def effort(entries: int, dim: int, noise: float = 0.0) -> Effort:
    """Describe the count law of shocks with so many members in all."""
    _check_size(entries, dim)
    return Effort(cost(calls=10, products=(entries + 5 * dim) * 2.0**dim), 10 * noise)


def transitions(incidence: csr_array, hazards: Margins) -> Transitions | None:
    """Return the moves between all sets of failed names, if they are not too many."""
    dim = incidence.shape[1]
    if dim > _MOST_BOUNDED or len(hazards) << dim > _MOST_MOVES:
        return None
    masks = (incidence @ 2 ** np.arange(dim)).astype(np.intp)
    moves: list[tuple[Margin, csr_array]]
    if hazards.rates is None:
        kinds = equal_rows(hazards.kinds[:, None])
        moves = [(hazards[s[0]], union_moves(masks[s], np.ones(len(s)), dim)) for s in kinds]
    else:
        moves = [(ConstantHazard(1.0), union_moves(masks, hazards.rates, dim))]

    def laws(times: FloatArray) -> FloatArray:
        return _all_set_laws(incidence, hazards, np.repeat(times[:, None], dim, axis=1))

    return Transitions(bits_of(dim), moves, laws)
