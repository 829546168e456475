"""The Arnold, death-set and death-counting samplers, for hazards that change with time.

The shocks to each subset are a Poisson process, of which only the first arrival matters. So the
processes may be merged into one with marks, and shocks that would hit no survivor may be left out.
Shocks with proportional hazards share a clock. Each clock proposes its next arrival, and the
earliest is taken, which needs no hazard rate.
"""

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from mocopula._numerics.arrays import FloatArray, IndexArray, batches
from mocopula._numerics.interrupt import checkpoint
from mocopula.core._checks import check_memory
from mocopula.core._margins.base import ConstantHazard, Margin
from mocopula.core._margins.sequence import Margins
from mocopula.shock._death_chain.rates import first_hit_shares

_MOST_REPEATS = 1e4


class Clocks:
    """Some hazards, as multiples of as few as possible."""

    def __init__(self, hazards: Margins) -> None:
        found: dict[Hashable, tuple[int, Margin, float]] = {}
        self.kinds, self.multiples = np.empty(len(hazards), np.intp), np.empty(len(hazards))
        for index, hazard in enumerate(hazards):
            if isinstance(hazard, ConstantHazard):
                key, multiple = None, hazard.rate
            else:
                base, multiple, *moves = hazard._standard_form
                key = base._key, *moves
            kind, _, first = found.setdefault(key, (len(found), hazard, multiple))
            self.kinds[index], self.multiples[index] = kind, multiple / first
        self._clocks = Margins(tuple(clock for _, clock, _ in found.values()), len(found))
        self._members = csr_array((np.ones(len(hazards)), (np.arange(len(hazards)), self.kinds)))

    def totals(self, weights: Any) -> Any:
        """Sum the columns of the hazards of each clock."""
        return weights @ self._members

    def next_shocks(
        self, shares: FloatArray, now: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray, IndexArray]:
        """Return the time and the kind of each row's next shock, under shares of the hazards."""
        checkpoint()
        weights = shares * self.multiples
        totals = self.totals(weights)
        levels = self._clocks.cum_hazards(np.repeat(now[:, None], totals.shape[1], axis=1))
        levels += rng.standard_exponential(totals.shape) / np.maximum(totals, 1e-300)
        arrivals = np.where(totals > 0, self._clocks.times(np.where(totals > 0, levels, 0)), np.inf)
        ends = np.cumsum(weights * (self.kinds == arrivals.argmin(axis=1)[:, None]), axis=1)
        picks = (1 - rng.random(len(now))) * ends[:, -1]
        return np.maximum(arrivals.min(axis=1), now), (ends < picks[:, None]).sum(axis=1)


class DeathSets:
    """Follows the set of failed names. With `repeats` this is Arnold's process of all shocks.

    A clock stops once none of its shocks can hit a survivor, as its hazard may grow without bound.
    """

    def __init__(self, incidence: csr_array, hazards: Margins, *, repeats: bool) -> None:
        self._incidence, self._clocks, self._repeats = incidence, Clocks(hazards), repeats
        if repeats:
            own = self._clocks.multiples
            by_name = self._clocks.totals(incidence.T.multiply(own).tocsr()).tocoo()
            if (
                most := (self._clocks.totals(own)[by_name.col] / by_name.data).max()
            ) > _MOST_REPEATS:
                raise ValueError(
                    f'method="arnold" could need {most:.0e} shocks for each draw, to reach the '
                    'safest name; use method="auto"'
                )

    def _fill(self, out: FloatArray, rng: np.random.Generator) -> None:
        rows, now = np.arange(len(out)), np.zeros(len(out))
        while len(rows):
            shares = 1.0 * ((out[rows] == np.inf) @ self._incidence.T > 0)
            if self._repeats:
                shares = 1.0 * (self._clocks.totals(shares) > 0)[:, self._clocks.kinds]
            now, shocks = self._clocks.next_shocks(shares, now, rng)
            hit = self._incidence[shocks].toarray() > 0
            out[rows] = np.minimum(out[rows], np.where(hit, now[:, None], np.inf))
            goes_on = (now < np.inf) & (out[rows] == np.inf).any(axis=1)
            rows, now = rows[goes_on], now[goes_on]

    def __call__(self, out: FloatArray, rng: np.random.Generator) -> None:
        out.fill(np.inf)
        for part in batches(len(out), 1 << 20, self._incidence.shape[0]):
            self._fill(out[part], rng)


class DeathCounts:
    """Follows the number alive, under the total hazards of the shocks of some sizes."""

    def __init__(self, sizes: IndexArray, hazards: Margins, dim: int) -> None:
        check_memory(f'method="mdcm" at dim={dim}', 3 * dim * len(sizes), 'use method="auto"')
        self._sizes, self._clocks = sizes, Clocks(hazards)
        #: Entry (m, k) is the chance that a shock of the k-th size hits some of m given names.
        self._reach = np.vstack([0 * sizes, first_hit_shares(sizes, dim).cumsum(axis=0)])

    def _victims(
        self, alive: IndexArray, kinds: IndexArray, rng: np.random.Generator
    ) -> IndexArray:
        """Draw the first survivor that each shock hits, and then how many of the later ones."""
        picks = (1 - rng.random(len(alive))) * self._reach[alive, kinds]
        first = (self._reach[:, kinds] < picks).sum(axis=0)
        dead = len(self._reach) - 1 - alive
        return 1 + rng.hypergeometric(alive - first, dead, self._sizes[kinds] - 1)

    def __call__(self, out: FloatArray, rng: np.random.Generator) -> None:
        # Column m holds the time at which m names are left, if a shock leaves just so many.
        out.fill(np.inf)
        rows, now, alive = np.arange(len(out)), np.zeros(len(out)), np.full(len(out), out.shape[1])
        while len(rows):
            now, kinds = self._clocks.next_shocks(self._reach[alive], now, rng)
            due = now < np.inf
            rows, now, alive, kinds = rows[due], now[due], alive[due], kinds[due]
            alive = alive - self._victims(alive, kinds, rng)
            out[rows, alive] = now
            rows, now, alive = rows[alive > 0], now[alive > 0], alive[alive > 0]
        out[:] = rng.permuted(np.minimum.accumulate(out, axis=1), axis=1)
