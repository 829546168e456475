"""What every upper semilinear copula answers, from its section along the diagonal."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import block_diag

from mocopula._default_sets.forward_recursion import ForwardRecursion, Step, read_one
from mocopula._numerics.arrays import FloatArray, IndexArray, batches, mass_between, time_between
from mocopula._numerics.quadrature import integrate
from mocopula._numerics.work import Effort, cost
from mocopula.core._checks import SIMULATE_INSTEAD, NoExactMethodError, check_array, evaluate
from mocopula.core._copula import ExponentialScaleCopula
from mocopula.core._estimate import Estimate
from mocopula.core._frozen import Frozen
from mocopula.core._hooks import OwnScale, Sampler, require_exact_times
from mocopula.core._margins.draws import UNIFORM
from mocopula.core._paths import Paths
from mocopula.semilinear._kernel import from_table
from mocopula.semilinear._likelihood import log_likelihood
from mocopula.semilinear._table import Section, Table, tabulate

_MOST_OPERATIONS = 3e9
#: A function of u alone says nothing closer to 1 than this.
RESOLUTION = 2.0**-40


def read(name: str, function: Any, points: FloatArray) -> FloatArray:
    """Evaluate a user's function, whose values are probabilities."""
    values = evaluate(name, function, points)
    if not (good := (values >= -1e-9) & (values <= 1 + 1e-9)).all():
        raise ValueError(f"{name} must lie in [0, 1], got {values[~good][0]} at {points[~good][0]}")
    return values


def check_diagonal(name: str, diagonal: Any) -> None:
    """Check the ends of a diagonal. The conditions for a copula imply the rest."""
    ends = read(name, diagonal, np.array([0.0, 1.0]))
    if np.abs(ends - [0, 1]).max() > 1e-12:
        raise ValueError(f"{name} must be 0 at 0 and 1 at 1, got {ends[0]} and {ends[1]}")


@dataclass(frozen=True, eq=False, repr=False)
class _Diagonal(Frozen):
    """The chance that so many names of a copula are all at or below u."""

    copula: "SemilinearCopula"
    names: int

    def __repr__(self) -> str:
        return f"{self.copula!r}.diagonals[{self.names - 2}]"

    @cached_property
    def _part(self) -> Any:
        return self.copula._marginal(np.arange(self.names))

    def __call__(self, u: ArrayLike) -> FloatArray:
        points = check_array("u", u, 0, 1)
        below = self._part._section(points.ravel(), 1 - points.ravel()).below
        return below.clip(0, 1).reshape(points.shape)[()]


class SemilinearCopula(ExponentialScaleCopula):
    r"""Base class of the upper semilinear copulas, which are determined by their diagonals.

    An upper semilinear copula is exchangeable, and linear on the segments that join the main
    diagonal of the unit cube to its upper faces. Its diagonals are the functions
    :math:`\delta_k(u) = P(U_1 \le u, \dots, U_k \le u)`. With :math:`u_{(1)} \le \dots \le u_{(d)}`
    and :math:`u_{(d+1)} = 1`,

    .. math:: C(u) = \frac{\sum_{k=1}^d (u_{(k+1)} - u_{(k)}) \, \delta_k(u_{(1)})}{1 - u_{(1)}}.

    A draw has at most two distinct values, so the names fail in at most two groups. Build one of
    the subclasses. Its ``survival_copula()`` is the corresponding lower semilinear copula.

    See Also
    --------
    UpperSemilinearCopula : Any admissible diagonals, for up to 10 names.
    EqualDiagonalCopula : At most one name fails before all the others.
    ShockSemilinearCopula : At most one name outlives all the others.
    ExtendibleSemilinearCopula : Each name picks one of two common values.

    Notes
    -----
    ``cdf``, ``probability`` and ``count_pmf`` are exact for any number of names, except that
    ``count_pmf`` with a different margin for each name serves about 1,400. These copulas have ties,
    so use ``log_likelihood`` in place of a density.

    Every subclass has the sampling methods ``"auto"`` and ``"general"``. The general method draws
    the minimum, and the number of names at the maximum, from a table whose error is below 1e-10.
    The maximum is then uniform above the minimum. See :doc:`/semilinear` for the derivation.

    References
    ----------
    .. [1] F. Durante, A. Kolesárová, R. Mesiar and C. Sempi, "Semilinear copulas", *Fuzzy Sets and
       Systems* 159 (2008), 63–76.
    .. [2] J. J. Arias-García, H. De Meyer and B. De Baets, "Multivariate upper semilinear copulas",
       *Information Sciences* 360 (2016), 289–300.
    .. [3] H. Sloot and M. Scherer, "A probabilistic view on semilinear copulas", *Information
       Sciences* 512 (2020), 258–276.

    Examples
    --------
    >>> import mocopula as mc
    >>> copula = mc.ExtendibleSemilinearCopula(0.5, dim=3)
    >>> isinstance(copula, mc.SemilinearCopula)
    True
    >>> print(f"{copula.diagonals[1](0.5):.4f} {copula.cdf([0.5, 0.5, 0.5]):.4f}")
    0.3125 0.3125
    """

    _methods: ClassVar[tuple[str, ...]] = ("auto", "general")
    _is_exchangeable = True

    @abstractmethod
    def _section_of_many(self, u: FloatArray, rest: FloatArray) -> Section:
        """Return the section for two names or more. `rest` is 1 - u."""

    @property
    @abstractmethod
    def _count_laws(self) -> FloatArray:
        """For each kind of split, the chances of 1, ..., dim - 1 names at the maximum."""

    @cached_property
    def diagonals(self) -> tuple[Callable[[Any], Any], ...]:
        r"""The diagonals :math:`\delta_2, \dots, \delta_d`, as a tuple of ``dim - 1`` functions.

        Entry ``k - 2`` maps an array of values :math:`u` in [0, 1] to the probabilities that
        :math:`k` given names are all at or below :math:`u`.
        """
        return tuple(_Diagonal(self, names) for names in range(2, self.dim + 1))

    @property
    def _noise(self) -> float:
        """The absolute error of the section's probabilities."""
        return 2e-16 * self.dim

    def _section(self, u: FloatArray, rest: FloatArray) -> Section:
        if self.dim == 1:
            return Section(np.zeros((len(u), len(self._count_laws))), u, rest)
        return self._section_of_many(u, rest)

    def _section_at(self, cum_hazards: FloatArray) -> Section:
        flat = cum_hazards.ravel()
        splits, below, above = self._section(-np.expm1(-flat), np.exp(-flat))
        shape = cum_hazards.shape
        return Section(splits.reshape(*shape, -1), below.reshape(shape), above.reshape(shape))

    @cached_property
    def _table(self) -> Table:
        return tabulate(lambda u: self._section(u, 1 - u), self._noise)

    def _check(self, subject: str) -> None:
        """Check the three conditions of Arias-García, De Meyer and De Baets, on the table."""
        masses = self._table.masses
        conditions = [
            (f"(a), that ν_{law.argmax() + 1} does not decrease,", masses[:, 1 + kind])
            for kind, law in enumerate(self._count_laws if self.dim > 1 else [])
        ]
        conditions.append(("(b), that ζ does not increase,", masses.sum(axis=1)))
        conditions.append(("(c), that the diagonal has no negative mass,", masses[:, 0]))
        faults = [
            f"condition {name} fails for u from {fall[0]:.4g} to {fall[1]:.4g}"
            for name, column in conditions
            if (fall := self._table.first_fall(column, self._noise))
        ]
        if faults:
            raise ValueError(f"{subject} no copula in {self.dim} dimensions: {'; '.join(faults)}")

    def _own_scale(self, method: str) -> OwnScale:
        return OwnScale(self._uniform_sampler(method), UNIFORM)

    def _uniform_sampler(self, method: str) -> Sampler:
        return partial(from_table, *self._table.for_kernel(), self._count_laws.cumsum(1).ravel())

    def _all_within(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        start, stop = self._section_at(lower), self._section_at(upper)
        within = stop.below - start.below - mass_between(lower, upper) * start.splits.sum(axis=-1)
        within = np.where(upper == np.inf, start.above, within)
        return np.where(lower < upper, np.maximum(within, 0), 0)

    def _box_mass(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        parts = batches(len(lower), 1 << 18, self.dim * len(self._count_laws))
        return np.concatenate([self._boxes(lower[part], upper[part]) for part in parts])

    def _boxes(self, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """Sum over the cells between the bounds in which the minimum and the maximum may lie.

        The names whose lower bounds exceed the minimum must be at the maximum, and those whose
        upper bounds lie below the maximum must be at the minimum.
        """
        dim, highest, lowest = self.dim, lower.max(axis=1), upper.min(axis=1)
        by_lower, by_upper = np.argsort(-lower, axis=1), np.argsort(upper, axis=1)
        ends = (0, 0), (1, 1)
        cuts = np.pad(np.take_along_axis(lower, by_lower, 1), ends, constant_values=(np.inf, 0))
        cuts = np.minimum(cuts, lowest[:, None])
        tops = np.pad(np.take_along_axis(upper, by_upper, 1), ends, constant_values=(0, np.inf))
        tops = np.maximum(tops, highest[:, None])
        lengths = mass_between(tops[:, :-1], tops[:, 1:])
        ranks = np.take_along_axis(np.argsort(by_upper, axis=1), by_lower, 1)
        # No name can be forced to both values.
        most_low = np.minimum.accumulate(np.column_stack([np.full(len(ranks), dim), ranks]), 1)
        sizes = np.flatnonzero(self._count_laws.any(axis=0)) + 1
        forced = np.flatnonzero((cuts[:, :-1] > cuts[:, 1:]).any(axis=0))
        deepest = int(np.flatnonzero(lengths.any(axis=0)).max(initial=0))
        if len(forced) * deepest * len(sizes) > _MOST_OPERATIONS:
            raise NoExactMethodError(f"this box has too many different bounds; {SIMULATE_INSTEAD}")
        splits = self._section_at(cuts).splits
        laws, total = self._count_laws[:, sizes - 1], self._all_within(highest, lowest)
        for high in range(forced.max(initial=-1) + 1):
            if high in forced:
                lows = min(deepest, dim - high) + 1
                weights = np.where(np.arange(lows) <= most_low[:, high, None], lengths[:, :lows], 0)
                weights[:, 0] *= high > 0
                gains = np.maximum(splits[:, high] - splits[:, high + 1], 0)
                at_minimum = _at_minimum(laws, dim - sizes, dim - high, lows)
                total += (gains * (weights @ at_minimum)).sum(axis=1)
            laws = laws * (np.maximum(sizes - high, 0) / max(dim - high, 1))
        return total

    def _count_pmf(self, cum_hazards: FloatArray) -> FloatArray:
        cum_hazards = np.maximum(cum_hazards, 0)
        if not (cum_hazards == cum_hazards[:, :1]).all():
            return np.array([self._unlike_counts(row) for row in cum_hazards])
        splits, below, above = self._section_at(cum_hazards[:, 0])
        between = np.exp(-cum_hazards[:, :1]) * splits @ self._count_laws
        return np.column_stack([above, between[:, ::-1], below])

    def _count_effort(self, x: FloatArray) -> Effort:
        size = float(self.dim) * len(self._count_laws)
        unequal = cost(values=300 * size, products=self.dim**2 * size / 5)
        return Effort(
            cost(calls=20) + (cost(values=size) if (x == x[0]).all() else unequal), 2 * self._noise
        )

    def _read_in_order(self, cum_hazards: FloatArray) -> list[Step]:
        """Return the steps of a forward recursion through the ascending bounds.

        Once the minimum has passed, the state is the number of unread names at the maximum, which
        has no memory. One more state, the last, waits for the minimum, and gets its mass as it is
        left.
        """
        order, dim = np.argsort(cum_hazards, kind="stable"), len(cum_hazards)
        cuts = np.append(0, cum_hazards[order])
        splits, _, above = self._section_at(cuts)
        gains = np.maximum(np.diff(splits, axis=0), 0) * np.exp(-cuts[1:, None])
        within = self._all_within(cuts[:-1], cuts[1:])
        gaps = time_between(cuts[:-1], cuts[1:])
        at_maximum, steps = np.pad(self._count_laws, ((0, 0), (1, 1))), []
        for step, name in enumerate(order.tolist()):
            move = np.exp(-gaps[step]) * np.eye(dim - step + 2)
            move[:, 0] += mass_between(np.zeros(1), gaps[[step]])
            move[-1] = np.append(gains[step] @ at_maximum, above[-1] if step == dim - 1 else 1)
            move[-1, 0] += within[step]
            failed, survived = read_one(dim - step)
            at_maximum = at_maximum @ (failed + survived)
            failed, survived = block_diag([failed, [[0]]]), block_diag([survived, [[1]]])
            steps.append(Step(name, move if step else move[-1:], failed, survived))
        return steps

    def _set_law(self, x: FloatArray) -> ForwardRecursion | None:
        if (x == x[0]).all():
            return None
        dim = float(self.dim)
        return ForwardRecursion(
            partial(self._read_in_order, np.maximum(x, 0)),
            cost(calls=100 * dim, products=dim**3),
            cost(products=2 * dim**2 + dim**3 / 100),
            error=2 * self._noise,
        )

    def _unlike_counts(self, cum_hazards: FloatArray) -> FloatArray:
        """Names with bounds between the two values count if they are at the minimum."""
        dim = self.dim
        if dim**3 > _MOST_OPERATIONS:
            raise NoExactMethodError(f"{dim} unequal margins are too many; {SIMULATE_INSTEAD}")
        cuts = np.concatenate([[0], np.sort(cum_hazards), [np.inf]])
        lengths = mass_between(cuts[:-1], cuts[1:])
        gains = np.maximum(np.diff(self._section_at(cuts[:-1]).splits, axis=0), 0)
        pmf = self._all_within(cuts[:-1], cuts[1:])[::-1]
        at_minimum = np.pad(self._count_laws[:, ::-1], ((0, 0), (1, 1)))
        for between in range(dim, 0, -1):
            cells = gains[: dim + 1 - between] * lengths[between:, None]
            for column, law in zip(cells[::-1].T, at_minimum, strict=True):
                pmf += np.convolve(column, law)
            shares = np.arange(1, between + 1) / between
            at_minimum = at_minimum[:, 1:] * shares + at_minimum[:, :-1] * shares[::-1]
        return pmf

    def _log_likelihood(self, paths: Paths) -> FloatArray:
        require_exact_times(self, paths)
        if self.dim == 1:
            return -paths.times[:, 0]
        result, seen = np.empty(len(paths.times)), paths.observed.any(axis=1)
        result[~seen] = self._joint_logsf(paths.times[~seen])
        laws, own = self._count_laws, replace(paths.take(seen), may_tie=True)
        result[seen] = log_likelihood(self._splits_at, laws, self._noise, own)
        return result

    def _splits_at(self, cum_hazards: FloatArray) -> FloatArray:
        return self._section_at(cum_hazards).splits

    def _copula_logpdf(self, cum_hazards: FloatArray) -> FloatArray:
        if self.dim > 2 or self._tie_probability(np.arange(2)) > 1e-10:
            raise NoExactMethodError(
                "names are tied with positive probability: there is no density"
            )
        # Among pairs, only independence has no ties.
        return np.zeros(len(cum_hazards))

    def _one_less(self, names: int, integrand: Callable[[FloatArray, FloatArray], Any]) -> Estimate:
        """Return 1 less an integral over u, of a function of 1 - u and the splits of some names."""
        part = self._marginal(np.arange(names))
        assert isinstance(part, SemilinearCopula)

        def by_cum_hazard(cum_hazards: FloatArray) -> FloatArray:
            rest, splits = np.exp(-cum_hazards), part._section_at(cum_hazards).splits
            return (rest * integrand(rest, splits.sum(axis=-1)))[:, None]

        edges = np.concatenate([[0], 2.0 ** np.arange(-8, 6), [40]])
        value = integrate(by_cum_hazard, edges, 1, noise=10 * part._noise)[0]
        return Estimate(min(max(1 - value, 0), 1), 1e-11 + 100 * part._noise)

    def _kendall_tau(self, i: int, j: int) -> float:
        return self._one_less(2, lambda rest, splits: rest * splits * (4 - splits))

    def _spearman_rho(self, i: int, j: int) -> float:
        return self._one_less(2, lambda rest, splits: 6 * rest**2 * splits)

    def _tie_probability(self, indices: IndexArray) -> float:
        return self._one_less(len(indices), lambda rest, splits: splits)


def _at_minimum(laws: FloatArray, sizes: IndexArray, among: int, count: int) -> FloatArray:
    """Return, for 0, 1, ... given names and each kind, the chance that they are at the minimum."""
    chances = np.empty((count, len(laws)))
    for given in range(count):
        chances[given] = laws.sum(axis=1)
        laws = laws * (np.maximum(sizes - given, 0) / max(among - given, 1))
    return chances
