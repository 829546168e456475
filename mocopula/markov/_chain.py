"""A chain that only moves to lower states, and the lifetimes that it defines."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array, safely_cast_index_arrays

from mocopula._numerics.arrays import BoolArray, FloatArray, batches
from mocopula._numerics.uniformisation import Squaring, evolve
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._margins.derived import ImplicitMargin

#: Up to this many states, dense matrices are cheap.
MOST_DENSE = 1024
_MOST_OPERATIONS = 1e10


def log_chance(chance: FloatArray, complement: FloatArray) -> FloatArray:
    """Return the log of a probability, from whichever of it and its complement is smaller."""
    with np.errstate(divide="ignore"):
        return np.where(complement < 0.5, np.log1p(-np.minimum(complement, 1)), np.log(chance))


class Chain:
    """Starts in its last state. ``moves[a, b]`` is the rate from a to b < a."""

    def __init__(self, moves: csr_array) -> None:
        self.moves, self.exits = moves, np.asarray(moves.sum(axis=1))
        self.size = len(self.exits)
        self._recent = np.zeros(0), np.zeros((0, self.size))

    @cached_property
    def _squaring(self) -> Squaring:
        return Squaring(self.moves.toarray(), self.exits)

    def evolve(self, laws: FloatArray, times: FloatArray) -> FloatArray:
        """Advance each row of `laws` by its own time."""
        if self.size <= MOST_DENSE:
            return self._squaring.evolve(laws, times)
        if (self.exits.max() * times).sum() * (self.moves.nnz + 10 * self.size) > _MOST_OPERATIONS:
            raise NoExactMethodError(
                f"a chain of {self.size:,} states takes too many steps to reach the time "
                f"{times.max():g}; {SIMULATE_INSTEAD}"
            )
        return evolve(laws, self.moves, self.exits, times)

    def start(self, rows: int) -> FloatArray:
        """Return copies of the law at time 0."""
        laws = np.zeros((rows, self.size))
        laws[:, -1] = 1
        return laws

    def laws_at(self, times: FloatArray) -> FloatArray:
        """Return the law of the state at each time."""
        return self.evolve(self.start(len(times)), times)

    def in_batches(
        self, compute: Callable[[slice], FloatArray], rows: int, width: int = 1
    ) -> FloatArray:
        """Join the results for slices of rows, each with about a million states in all."""
        return np.concatenate([*map(compute, batches(rows or 1, 1 << 20, self.size * width))])

    def _laws(self, times: FloatArray) -> FloatArray:
        # Every name's margin tends to ask for the same times.
        recent = self._recent
        if not np.array_equal(recent[0], times):
            recent = self._recent = times, self.laws_at(times)
        return recent[1]

    def means(self, times: FloatArray, values: FloatArray) -> FloatArray:
        """Return the mean of each column of `values`, a function of the state, at each time."""
        distinct, position = np.unique(np.maximum(times, 0), return_inverse=True)
        means = self.in_batches(lambda rows: self._laws(distinct[rows]) @ values, len(distinct))
        return means[position.ravel()].reshape(*np.shape(times), values.shape[1])

    @cached_property
    def reachable(self) -> BoolArray:
        """The states that the chain can visit."""
        from scipy.sparse.csgraph import breadth_first_order

        found = breadth_first_order(self.moves, self.size - 1, return_predecessors=False)
        return np.isin(np.arange(self.size), found)

    @cached_property
    def sojourns(self) -> FloatArray:
        """The mean time in each state; for a final one, the chance of ending there."""
        from scipy.sparse.linalg import spsolve_triangular

        system = diags_array(np.where(self.exits > 0, self.exits, 1.0)) - self.moves.T
        system = csr_array(system)
        # SciPy before 1.17 takes only 32-bit indices here.
        system.indices, system.indptr = safely_cast_index_arrays(system, np.intc)
        return spsolve_triangular(system, self.start(1)[0], lower=False)


class PhaseType(ImplicitMargin):
    """The lifetime of a name whose chance to have failed is given for each state of a chain."""

    def __init__(self, describe: Callable[[], tuple[Chain, FloatArray]], may_survive: bool) -> None:
        self._describe, self._may_survive = describe, may_survive

    def __repr__(self) -> str:
        return "<phase-type margin>"

    @property
    def has_atom(self) -> bool:
        return self._may_survive

    @cached_property
    def _readings(self) -> tuple[Chain, FloatArray]:
        chain, failed = self._describe()
        moves = chain.moves.tocoo()
        flux = np.bincount(
            moves.row, moves.data * (failed[moves.col] - failed[moves.row]), chain.size
        )
        return chain, np.column_stack([failed, 1 - failed, flux])

    def _read(self, x: FloatArray) -> FloatArray:
        chain, values = self._readings
        return np.moveaxis(chain.means(x, values), -1, 0)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        # These need no chain, so they serve models that have none.
        cum_hazard = np.where(x == np.inf, np.inf, 0.0)
        inside = np.asarray((x > 0) & ((x < np.inf) | self._may_survive))
        if inside.any():
            failed, alive, _ = self._read(np.asarray(x)[inside])
            cum_hazard[inside] = -log_chance(alive, failed)
        return cum_hazard

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        if cum_hazard.any() and self._readings[0].size > 2 * MOST_DENSE:
            raise NoExactMethodError(
                f"quantiles are known for chains of up to {2 * MOST_DENSE:,} states, got "
                f"{self._readings[0].size:,}; estimate them from model.sample"
            )
        return super()._inverse_cumulative_hazard(cum_hazard)

    def _hazard(self, x: FloatArray) -> FloatArray:
        _, alive, flux = self._read(x)
        if (alive == 0).any():
            raise NoExactMethodError(
                f"the chance to survive to {np.max(x):g} underflows, so the hazard there is unknown"
            )
        return np.where(x >= 0, flux / alive, 0.0)

    def _logpdf(self, x: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return np.where(x >= 0, np.log(self._read(x)[2]), -np.inf)
