"""Exact laws of models in which a Poisson number of shocks each fail a random set of names."""

from abc import abstractmethod
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, bits_of, equal_rows
from mocopula._numerics.set_law import ListedSets, SetLaw
from mocopula._numerics.uniformisation import evolve
from mocopula.core import _fallbacks, _measures
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._model import DependenceModel, PreparedModel
from mocopula.core._structure import Effort
from mocopula.shock._base import ShockModel
from mocopula.shock._exchangeable_boxes import chain_of_hazards, check_chain_size
from mocopula.shock._hit_kernel import partition_sums, union_law
from mocopula.shock._pair_means import independent_mean

#: Every subset of so many names gets an integral of its own.
MOST_NAMES = 12


def subset_products(inside: FloatArray, outside: FloatArray) -> FloatArray:
    """Multiply along the last axis, in column k taking `inside` for the names in the bits of k."""
    products = np.ones((*inside.shape[:-1], 1))
    for name in range(inside.shape[-1]):
        halves = products * outside[..., name, None], products * inside[..., name, None]
        products = np.concatenate(halves, axis=-1)
    return products


def singletons(size: int) -> IndexArray:
    """Return the columns of the sets with one name."""
    return 1 << np.arange(size)


class PoissonHits(PreparedModel, ShockModel):
    """For fixed bounds this is a Marshall–Olkin law at time 1, so all its sums are positive."""

    @abstractmethod
    def _subset_means(self, lower: FloatArray, upper: FloatArray, names: IndexArray) -> FloatArray:
        """Count the shocks that fail just a subset of `names` by `upper`, and none by `lower`.

        `lower` is for all names, and `upper` for `names`. Bounds are finite and not negative.
        """

    @abstractmethod
    def _size_means(self, times: FloatArray) -> FloatArray:
        """Count the shocks that fail 1, ..., dim like names by each time."""

    @abstractmethod
    def _block_densities(self, x: FloatArray, names: IndexArray) -> FloatArray:
        """Return, by row, the size of the mixed derivative of `logsf` by each subset of `names`."""

    @abstractmethod
    def _require_no_ties(self) -> None: ...

    def _covers(self, lower: FloatArray, upper: FloatArray, names: IndexArray) -> FloatArray:
        """Return the law of the subset of `names` that fails, given no failure by `lower`."""
        certain, batch = upper == np.inf, max(1, 1 << 16 >> len(names))
        lower = np.maximum(lower, 0)
        upper = np.maximum(np.where(certain, 0, upper), lower[:, names])
        parts = (slice(first, first + batch) for first in range(0, len(lower), batch))
        means = np.concatenate([self._subset_means(lower[p], upper[p], names) for p in parts])
        means[:, singletons(len(names))] += np.where(certain, np.inf, 0)
        return union_law(means)

    def _are_like(self, x: FloatArray) -> bool:
        return self._is_exchangeable and bool((x == x[..., :1]).all())

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        result = np.empty(len(lower))
        for rows in equal_rows(upper < np.inf):
            names, low, high = np.flatnonzero(upper[rows[0]] < np.inf), lower[rows], upper[rows]
            part = self._marginal(names)
            if (low == -np.inf).all() and len(names) > 4 and part._are_like(high[:, names]):
                result[rows] = part._count_pmf(high[:, names])[:, -1]
            elif len(names) > MOST_NAMES:
                result[rows] = _fallbacks.box_probability(self._joint_logsf, low, high, strict=True)
            else:
                covered = self._covers(low, high[:, names], names)[:, -1]
                result[rows] = np.exp(self._joint_logsf(low)) * covered
        return result

    @abstractmethod
    def _marginal(self, indices: IndexArray) -> "PoissonHits": ...

    def _failed_sets(self, x: FloatArray) -> FloatArray:
        if self.dim > MOST_NAMES:
            raise NoExactMethodError(
                f"the count law of {self.dim} names is exact only if they and their margins are "
                f"alike, and otherwise up to {MOST_NAMES} names; {SIMULATE_INSTEAD}"
            )
        return self._covers(np.zeros(x.shape), x, np.arange(self.dim))

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        counts = np.arange(self.dim + 1)
        if not self._are_like(x):
            sets = self._failed_sets(x)
            return sets @ (bits_of(self.dim).sum(axis=1)[:, None] == counts)
        check_chain_size(self.dim)
        pmf = np.tile(1.0 * (counts == self.dim), (len(x), 1))
        rows = np.flatnonzero(x[:, 0] < np.inf)
        for row, means in zip(rows, self._size_means(np.maximum(x[rows, 0], 0)), strict=True):
            pmf[row] = evolve(pmf[[row]], *chain_of_hazards(means), np.ones(1))[0, ::-1]
        return pmf

    def _count_effort(self, x: FloatArray) -> Effort:
        if self._are_like(x):
            return Effort(1e6 + 100.0 * len(x) ** 2)
        sets = 2.0 ** min(len(x), 60)
        return Effort(1e5 + 2e4 * len(x) * sets + 2 * sets**2)

    def _set_law(self, x: FloatArray) -> SetLaw | None:
        return None if self._are_like(x) else ListedSets.of_all(self._failed_sets(x[None])[0])

    @cached_property
    def _may_tie(self) -> bool:
        try:
            self._require_no_ties()
        except NoExactMethodError:
            return True
        return False

    def _logpdf(self, x: FloatArray) -> FloatArray:
        self._require_no_ties()
        if self.dim > MOST_NAMES:
            raise NoExactMethodError(
                f"the density sums over all partitions of the names, and the limit is {MOST_NAMES}"
            )
        result = np.where((x >= 0).all(axis=1), self._joint_logsf(x), -np.inf)
        for row in np.flatnonzero(result > -np.inf):
            blocks = self._block_densities(x[[row]], np.arange(self.dim))[0]
            with np.errstate(divide="ignore"):
                result[row] += np.log(partition_sums(blocks)[-1])
        return result

    def _rank_pair(self, i: int, j: int) -> DependenceModel:
        """Return a model with the copula of a pair, in which ties are on the diagonal."""
        return self._marginal(np.array([i, j]))

    def _kendall_tau(self, i: int, j: int) -> float:
        if not isinstance(pair := self._rank_pair(i, j), PoissonHits):
            return pair._kendall_tau(0, 1)

        def slopes(x: FloatArray) -> FloatArray:
            rates = pair._block_densities(x, np.arange(2))[:, singletons(2)]
            densities = pair._margins.log_densities(x)
            conditional = np.exp(pair._logsf(x)[:, None] - np.maximum(densities, -700))
            # Each is a chance, which bounds it where the density has no digits.
            return np.minimum(rates * conditional, 1).prod(axis=1)

        return independent_mean(pair, slopes, 1, -4)

    def _spearman_rho(self, i: int, j: int) -> float:
        if not isinstance(pair := self._rank_pair(i, j), PoissonHits):
            return pair._spearman_rho(0, 1)
        return independent_mean(pair, lambda x: np.exp(pair._logsf(x)), -3, 12)

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        if not isinstance(pair := self._rank_pair(i, j), PoissonHits):
            return pair._tail_dependence(0, 1)
        return _measures.far_tail_limits(pair)
