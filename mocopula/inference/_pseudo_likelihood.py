"""The likelihood of ranks as a function of tau, for points and for intervals."""

import math

import numpy as np

from mocopula._engines.parametric import Family
from mocopula._numerics.arrays import FloatArray
from mocopula.families import from_kendall_tau
from mocopula.inference._cells import Cells
from mocopula.inference._ranks import Ranks

_STEP = 1e-4
#: About how many conditional probabilities one value of the likelihood may take.
_MOST_OPERATIONS = 250_000


def are_points(ranks: Ranks, tau: float) -> bool:
    """Tell whether the intervals are too narrow to bias a fit to their middles.

    An entry's score moves by about the square of its width, in units of the distance over which
    the density varies. The sum of these must be small against the noise in the sum of the scores.
    """
    if not ranks.tied_share:
        return True
    middles = (ranks.below + ranks.up_to) / 2
    reach = max(1 - abs(tau), 1e-9) * np.minimum(middles, ranks.n - middles)
    moves = np.minimum((ranks.up_to - ranks.below - 1) / reach, 1) ** 2
    return bool(moves.sum(axis=1).max() < 0.2 * math.sqrt(ranks.n))


def _work_of_a_pair(ranks: Ranks) -> float:
    values = float(np.mean([len(cuts) - 1 for cuts in ranks.cuts]))
    return min(25 * values**2, 2 * ranks.n + 100 * values) + ranks.n / 10


def _error(influence: FloatArray, curvature: float) -> float:
    spread = float(influence.std()) / math.sqrt(len(influence))
    return spread / curvature if curvature > 0 else math.inf


class PointLikelihood:
    """The joint density at the ranks."""

    is_pairwise = False

    def __init__(self, family: Family, ranks: Ranks) -> None:
        self._family, self._ranks = family, ranks

    def rows(self, tau: float) -> FloatArray:
        return self._family.build(tau).logpdf(self._ranks.uniforms)

    def error(self, tau: float, room: float) -> tuple[float, float]:
        """Return the standard error, with the noise of the ranks, and the curvature for a row."""
        step, uniforms = min(_STEP, room / 2, (1 - abs(tau)) / 100), self._ranks.uniforms
        down, middle, up = (self.rows(tau + shift) for shift in (-step, 0, step))
        scores, model = (up - down) / (2 * step), self._family.build(tau)
        influence = scores.copy()
        # The columns' effects nearly cancel under strong dependence, so each needs more digits.
        share = _STEP * np.clip(50 * (1 - abs(tau)), 1e-3, 1) ** 2
        for name, column in enumerate(uniforms.T):
            shift = np.outer(share * column * (1 - column), np.arange(self._ranks.dim) == name)
            derivatives = (model.logpdf(uniforms + shift) - middle) / shift[:, name]
            order = self._ranks.order[name, ::-1]
            influence[order] -= np.cumsum((scores * derivatives)[order]) / self._ranks.n
        curvature = float(np.mean(2 * middle - up - down)) / step**2
        return _error(influence, curvature), curvature


class IntervalLikelihood:
    """The product, over pairs of columns, of the mean density over each row's rectangle."""

    def __init__(self, family: str, ranks: Ranks, near: float) -> None:
        self._family = family.removeprefix("survival-")
        if ranks.dim > 10 and ranks.dim * _work_of_a_pair(ranks) > 2 * _MOST_OPERATIONS:
            # Coarser values lose less than leaving columns out would.
            ranks = ranks.merged(max(round(math.sqrt(_MOST_OPERATIONS / ranks.dim / 25)), 10))
        self._ranks = ranks = ranks if self._family == family else ranks.flipped()
        self.pairs = ranks.pairs(_MOST_OPERATIONS / _work_of_a_pair(ranks))
        self.is_pairwise = ranks.dim > 2
        bounds, self._cell_of, self._firsts = [], [], [0]
        for pair in map(list, self.pairs):
            keys = ranks.below[pair[0]].astype(np.int64) * ranks.n + ranks.below[pair[1]]
            _, rows, places = np.unique(keys, return_index=True, return_inverse=True)
            bounds.append(
                np.stack([ends[pair][:, rows].T for ends in (ranks.below, ranks.up_to)], -1)
            )
            self._cell_of.append(places + self._firsts[-1])
            self._firsts.append(self._firsts[-1] + len(rows))
        self._bounds = np.concatenate(bounds)
        self._cells = Cells(self._family, self._bounds / ranks.n, near)
        self._log_areas = np.log(np.diff(self._bounds)[..., 0] / ranks.n).sum(axis=1)

    def _masses(self, tau: float) -> FloatArray:
        return self._cells.masses(from_kendall_tau(self._family, tau, 2))

    def _by_row(self, of_cells: FloatArray) -> FloatArray:
        return np.asarray(sum(of_cells[cells] for cells in self._cell_of))

    def rows(self, tau: float) -> FloatArray:
        # The floor lets a search back away from a tau under which a cell is empty.
        return self._by_row(np.log(np.maximum(self._masses(tau), 1e-300)) - self._log_areas)

    def error(self, tau: float, room: float) -> tuple[float, float]:
        """Return the sandwich error, with the noise of the cuts, and the curvature for a row."""
        step, ranks = min(1e-3 * (1 - abs(tau)), room / 2), self._ranks
        masses = np.maximum([self._masses(tau + shift) for shift in (-step, 0, step)], 1e-300)
        down, middle, up = np.log(masses)
        before, after = (
            self._cells.derivatives(from_kendall_tau(self._family, tau + shift, 2))
            / mass[:, None, None]
            for shift, mass in ((-step, masses[0]), (step, masses[2]))
        )
        shares = np.bincount(np.concatenate(self._cell_of)) / ranks.n
        derivatives = shares[:, None, None] * (after - before)
        influence = self._by_row(up - down)
        for pair, first, last in zip(self.pairs, self._firsts, self._firsts[1:], strict=False):
            for side, name in enumerate(pair):
                cuts = self._bounds[first:last, side].ravel()
                influence += ranks.influence(name, cuts, derivatives[first:last, side].ravel())
        curvature = float(shares @ (2 * middle - up - down)) / step**2
        return _error(influence / (2 * step), curvature), curvature
