"""Draws of a list of shocks in which many names fail."""

import numpy as np
from scipy.sparse import csr_array

from mocopula._numerics.arrays import FloatArray, IndexArray, batches, mass_between
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.uniforms import Uniforms, pick
from mocopula.core._checks import check_memory
from mocopula.core._margins.sequence import Margins


def earliest_hits(incidence: csr_array, arrivals: FloatArray) -> FloatArray:
    """Return each name's first hit, from the arrival of each shock."""
    by_name = incidence.T.tocsr()
    parts = (arrivals[rows] for rows in batches(len(arrivals), 1 << 20, by_name.nnz))
    return np.concatenate(
        [np.minimum.reduceat(part[:, by_name.indices], by_name.indptr[:-1], 1) for part in parts]
    )


class ConditionedShocks:
    """Draws shocks, given that their hits within the names' bounds add up to a rank.

    No fewer hits can fell so many names. The shocks are independent, so the chance of the rest of
    the sum is a recursion over them, and all weights are equal.
    """

    def __init__(self, incidence: csr_array, hazards: Margins, x: FloatArray, rank: int) -> None:
        self._rank, self._dim, self._hazards = rank, len(x), hazards
        check_memory(f"rank {rank} of {len(hazards)} shocks", len(hazards) * rank, "use fewer")
        self._members = np.split(incidence.indices, incidence.indptr[1:-1])
        # A shock makes k hits if its cumulative hazard lies between its edges k + 1 and k.
        self._edges = [
            np.concatenate([[np.inf], hazard.cumulative_hazard(-np.sort(-x[members])), [0]])
            for hazard, members in zip(hazards, self._members, strict=True)
        ]
        self._ahead = np.zeros((len(hazards) + 1, rank + 1))
        self._ahead[:, 0] = 1
        for shock in reversed(range(len(hazards))):
            self._ahead[shock] = self._masses(shock, np.arange(rank + 1)).sum(axis=1)

    def _masses(self, shock: int, needed: IndexArray) -> FloatArray:
        edges = self._edges[shock]
        rest = np.maximum(needed[:, None] - np.arange(len(edges) - 1), 0)
        return mass_between(edges[1:], edges[:-1]) * self._ahead[shock + 1, rest]

    def __call__(self, uniforms: Uniforms) -> tuple[FloatArray, FloatArray]:
        n = uniforms.n
        times, needed = np.full((self._dim, n), np.inf), np.full(n, self._rank)
        for shock, (members, edges) in enumerate(zip(self._members, self._edges, strict=True)):
            checkpoint()
            masses = self._masses(shock, np.arange(self._rank + 1))
            hits, shares = pick(masses, uniforms.column(), needed)
            hits = hits[rows := np.flatnonzero(hits)]
            start, stop = edges[hits + 1], edges[hits]
            cum_hazards = start - np.log1p((1 - shares[rows]) * np.expm1(start - stop))
            cells = np.ix_(members, rows)
            times[cells] = np.minimum(
                times[cells], self._hazards[shock].inverse_cumulative_hazard(cum_hazards)
            )
            needed[rows] = np.maximum(needed[rows] - hits, 0)
        return times.T, np.full(n, self._ahead[0, -1])
