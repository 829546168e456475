"""Exact laws of models in which a Poisson number of shocks each fail a random set of names."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit

from mocopula._default_sets.set_law import ListedSets, SetLaw
from mocopula._numerics.arrays import (
    BoolArray,
    FloatArray,
    IndexArray,
    batches,
    bits_of,
    equal_rows,
    log1p_exp,
    log_complement,
)
from mocopula._numerics.cubature import integrate_plane
from mocopula._numerics.quadrature import QuadratureError
from mocopula._numerics.uniformisation import evolve
from mocopula._numerics.work import REFINEMENT_BUDGET, Effort, cost
from mocopula.core import Estimate, Margin, _fallbacks, _measures
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError
from mocopula.core._hooks import OfPoints, require_exact_times
from mocopula.core._margins.sequence import Margins
from mocopula.core._model import DependenceModel, PreparedModel
from mocopula.core._paths import Paths
from mocopula.shock._base import TIES_HAVE_MASS, ShockModel
from mocopula.shock._death_chain.boxes import chain_of_hazards, check_chain_size
from mocopula.shock._hit_kernel import partition_sums, union_law

#: Every subset of so many names gets an integral of its own.
MOST_NAMES = 12
_FEW_KNOTS = 2


def independent_mean(
    pair: DependenceModel, function: OfPoints, shift: float, scale: float
) -> Estimate:
    """Return shift + scale × the mean of a function of two independent names with these margins.

    The plane is cut along the diagonal and at the margins' knots.
    """
    _measures.require_continuous(pair._margins)
    if pair._margins.times(np.full(2, 30.0)).max() > 1e290:
        raise ValueError("the failure times exceed the largest double, so they cannot be ranked")
    knots = pair._margins.knots
    knots = knots[(knots > 0) & (knots < np.inf)]
    if len(knots) <= _FEW_KNOTS:
        total, error = _by_tanh_sinh(pair._margins, function, knots)
    else:
        most_points = min(REFINEMENT_BUDGET / pair._sf_effort().work, 3e5)
        total, error = _by_cells(pair._margins, function, knots, most_points)
    return Estimate(np.clip(shift + scale * total, -1, 1), abs(scale) * error + 1e-13)


def _by_tanh_sinh(margins: Margins, function: OfPoints, knots: FloatArray) -> tuple[float, float]:
    """Give each piece a product of rules that resolve any singularity or layer at its edges."""
    steps = np.arange(-30, 31) / 10
    fractions = expit(np.pi * np.sinh(steps))
    weights = np.pi * np.cosh(steps) * fractions * fractions[::-1]
    rules = np.stack([weights, weights * (np.arange(len(steps)) % 2 == 0)])
    rules /= rules.sum(axis=1, keepdims=True)
    edges = np.concatenate([[0], knots, [np.inf]])

    def nodes(margin: Margin, starts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return points beyond each start, and their weights under both rules."""
        cum_hazards = np.minimum(margin._cumulative_hazard(np.maximum(edges, starts[:, None])), 600)
        shares = -np.expm1(cum_hazards[:, :-1] - cum_hazards[:, 1:])[..., None]
        points = cum_hazards[:, :-1, None] - np.log1p(-shares * fractions)
        masses = np.exp(-cum_hazards[:, :-1, None]) * shares * rules[:, None, None]
        return points.reshape(len(starts), -1), masses.reshape(2, len(starts), -1)

    total = np.zeros(2)
    for early in range(2):
        (cum_hazards,), outer = nodes(margins[early], np.zeros(1))
        x = margins[early]._inverse_cumulative_hazard(cum_hazards)
        later, inner = nodes(margins[1 - early], x)
        masses = outer[:, 0, :, None] * inner
        held = masses[0] > 1e-17
        rows = np.nonzero(held)[0]
        y = margins[1 - early]._inverse_cumulative_hazard(later[held])
        points = np.column_stack([x[rows], np.maximum(y, np.nextafter(x[rows], np.inf))])
        points = points[:, :: 1 - 2 * early]
        usable = (points < np.inf).all(axis=1) & (margins.log_densities(points) > -700).all(axis=1)
        total += masses[:, held][:, usable] @ function(points[usable])
    return total[0], abs(total[0] - total[1])


def _by_cells(
    margins: Margins, function: OfPoints, knots: FloatArray, most_points: float
) -> tuple[float, float]:
    """Give the many pieces few points each, and refine the worst.

    The odds of a probability are the squared odds of the variable, which flattens a margin's ends.
    """
    first, second = margins

    def place_of(margin: Margin, x: FloatArray) -> FloatArray:
        cum_hazards = margin._cumulative_hazard(x)
        return expit((cum_hazards + log_complement(-cum_hazards)) / 2)

    def time_at(margin: Margin, places: FloatArray) -> FloatArray:
        distinct, back = np.unique(places, return_inverse=True)
        return margin._inverse_cumulative_hazard(log1p_exp(2 * logit(distinct)))[back]

    x_edges, y_edges = (np.union1d(place_of(each, knots), [0, 1]) for each in margins)

    def cuts(places: FloatArray) -> FloatArray:
        diagonal = place_of(second, time_at(first, places))
        return np.sort(np.column_stack([np.tile(y_edges, (len(places), 1)), diagonal]), axis=1)

    def integrand(x: FloatArray, y: FloatArray) -> FloatArray:
        points, t = np.column_stack([time_at(first, x), time_at(second, y)]), np.stack([x, y])
        weights = (2 * t * (1 - t) / (t**2 + (1 - t) ** 2) ** 2).prod(axis=0)
        usable = (weights > 1e-17) & (points < np.inf).all(axis=1)
        weights[usable] *= function(points[usable])
        return weights * usable

    try:
        total, error = integrate_plane(integrand, x_edges, cuts, 1e-10, most_points)
    except QuadratureError as reason:
        raise NoExactMethodError(f"the pair's law cannot be integrated: {reason}") from None
    return total, 2 * error + 1e-11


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
    """For fixed bounds this is a Marshall–Olkin law at time 1, so all its sums are positive.

    A subclass also supplies `_may_tie`, which the density consults.
    """

    _why_no_density: ClassVar[str] = TIES_HAVE_MASS

    @abstractmethod
    def _subset_means(self, lower: FloatArray, upper: FloatArray, names: IndexArray) -> FloatArray:
        """Count the shocks that fail just a subset of `names` by `upper`, and none by `lower`.

        `lower` is for all names, and `upper` for `names`. Bounds are finite and not negative.
        """

    @abstractmethod
    def _size_means(self, times: FloatArray) -> FloatArray:
        """Count the shocks that fail 1, ..., dim homogeneous names by each time."""

    @abstractmethod
    def _block_densities(
        self, x: FloatArray, names: IndexArray, ties: BoolArray | None = None
    ) -> FloatArray:
        """Return, by row, the size of the mixed derivative of `logsf` by each subset of `names`.

        A row of `ties` marks the further names that fail at the very time of one of `names`.
        """

    @abstractmethod
    def _marginal(self, indices: IndexArray) -> "PoissonHits": ...

    def _covers(self, lower: FloatArray, upper: FloatArray, names: IndexArray) -> FloatArray:
        """Return the law of the subset of `names` that fails, given no failure by `lower`."""
        certain = upper == np.inf
        lower = np.maximum(lower, 0)
        upper = np.maximum(np.where(certain, 0, upper), lower[:, names])
        parts = batches(len(lower), 1 << 16, 1 << len(names))
        means = np.concatenate([self._subset_means(lower[p], upper[p], names) for p in parts])
        means[:, singletons(len(names))] += np.where(certain, np.inf, 0)
        return union_law(means)

    def _is_homogeneous(self, x: FloatArray) -> bool:
        return self._is_exchangeable and bool((x == x[..., :1]).all())

    def _probability(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        result = np.empty(len(lower))
        for rows in equal_rows(upper < np.inf):
            names, low, high = np.flatnonzero(upper[rows[0]] < np.inf), lower[rows], upper[rows]
            part = self._marginal(names)
            if (low == -np.inf).all() and len(names) > 4 and part._is_homogeneous(high[:, names]):
                result[rows] = part._count_pmf(high[:, names])[:, -1]
            elif len(names) > MOST_NAMES:
                result[rows] = _fallbacks.box_probability(self._joint_logsf, low, high, strict=True)
            else:
                covered = self._covers(low, high[:, names], names)[:, -1]
                result[rows] = np.exp(self._joint_logsf(low)) * covered
        return result

    def _failed_sets(self, x: FloatArray) -> FloatArray:
        if self.dim > MOST_NAMES:
            raise NoExactMethodError(
                f"no exact count law is known for these {self.dim} heterogeneous names, and "
                f"listing their subsets serves up to {MOST_NAMES} names; {SIMULATE_INSTEAD}"
            )
        return self._covers(np.zeros(x.shape), x, np.arange(self.dim))

    def _count_pmf(self, x: FloatArray) -> FloatArray:
        counts = np.arange(self.dim + 1)
        if not self._is_homogeneous(x):
            sets = self._failed_sets(x)
            return sets @ (bits_of(self.dim).sum(axis=1)[:, None] == counts)
        check_chain_size(self.dim)
        pmf = np.tile(1.0 * (counts == self.dim), (len(x), 1))
        rows = np.flatnonzero(x[:, 0] < np.inf)
        for row, means in zip(rows, self._size_means(np.maximum(x[rows, 0], 0)), strict=True):
            pmf[row] = evolve(pmf[[row]], *chain_of_hazards(means), np.ones(1))[0, ::-1]
        return pmf

    def _count_effort(self, x: FloatArray) -> Effort:
        if self._is_homogeneous(x):
            return Effort(cost(calls=100, values=10 * len(x) ** 2))
        sets = 2.0 ** min(len(x), 60)
        return Effort(cost(calls=10 + 2 * len(x) * sets, products=2 * sets**2))

    def _set_law(self, x: FloatArray) -> SetLaw | None:
        return None if self._is_homogeneous(x) else ListedSets.of_all(self._failed_sets(x[None])[0])

    def _logpdf(self, x: FloatArray) -> FloatArray:
        if self._may_tie:
            raise NoExactMethodError(self._why_no_density)
        paths = Paths(x.clip(0, 1e300), np.ones(x.shape, dtype=bool), may_tie=False)
        return np.where(
            ((x >= 0) & (x < np.inf)).all(axis=1), PoissonHits._log_likelihood(self, paths), -np.inf
        )

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        require_exact_times(self, paths)
        leaders, everyone = paths.on_lines(self._tie_scales).leaders, np.arange(self.dim)
        # A name that is censored at the time of a failure has outlived it.
        x = paths.times * np.where(paths.observed, 1, 1 + 2.0**-49)
        result = self._joint_logsf(x)
        for rows in equal_rows(leaders):
            names = np.flatnonzero(leaders[rows[0]] == everyone)
            ties = (leaders[rows[0]] == names[:, None]) & (everyone != names[:, None])
            if len(names):
                rows = rows[result[rows] > -np.inf]
                result[rows] += self._log_densities(x[rows], names, ties)
        return result

    def _log_densities(self, x: FloatArray, names: IndexArray, ties: BoolArray) -> FloatArray:
        """Return the log of the density of some failures over the survival function."""
        if len(names) > MOST_NAMES:
            raise NoExactMethodError(
                f"the density sums over all partitions of the failures, and the limit is "
                f"{MOST_NAMES}, got {len(names)}"
            )
        result = np.empty(len(x))
        for part in batches(len(x), 1 << 10, 1 << len(names)):
            blocks = self._block_densities(x[part], names, ties)
            with np.errstate(divide="ignore"):
                result[part] = np.log([partition_sums(each.copy())[-1] for each in blocks])
        return result

    def _rank_pair(self, i: int, j: int) -> DependenceModel:
        """Return a model with the copula of a pair, in which ties are on the diagonal."""
        return self._marginal(np.array([i, j]))

    def _kendall_tau(self, i: int, j: int) -> float:
        if not isinstance(pair := self._rank_pair(i, j), PoissonHits):
            return pair._kendall_tau(0, 1)

        def derivatives(x: FloatArray) -> FloatArray:
            rates = pair._block_densities(x, np.arange(2))[:, singletons(2)]
            densities = pair._margins.log_densities(x)
            conditional = np.exp(pair._logsf(x)[:, None] - np.maximum(densities, -700))
            # Each is a chance, which bounds it where the density has no digits.
            return np.minimum(rates * conditional, 1).prod(axis=1)

        return independent_mean(pair, derivatives, 1, -4)

    def _spearman_rho(self, i: int, j: int) -> float:
        if not isinstance(pair := self._rank_pair(i, j), PoissonHits):
            return pair._spearman_rho(0, 1)
        return independent_mean(pair, lambda x: np.exp(pair._logsf(x)), -3, 12)

    def _tail_dependence(self, i: int, j: int) -> tuple[float, float]:
        if not isinstance(pair := self._rank_pair(i, j), PoissonHits):
            return pair._tail_dependence(0, 1)
        return _measures.far_tail_limits(pair)
