"""The mean, over a tree of factors, of any transform of the summed amounts.

A name's state is its base plus what the factors above it add. Given the states, names fail
independently. The transforms of independent parts combine, and each factor is averaged out where
its branch ends. So the cost grows with the number of branches, and not with their product.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from mocopula._default_sets._conditional import state_sides
from mocopula._default_sets.trees.branches import Branch, arrange
from mocopula._default_sets.trees.factors import Factor, Fineness, NormalFactor
from mocopula._numerics.arrays import FloatArray, IndexArray, batches
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.work import spend

_BATCH_VALUES = 1 << 18

#: Gets some names, their states and chances by row, and what each entry of their transform adds.
Visitor = Callable[[IndexArray, FloatArray, FloatArray, Any], None]


class Transform(ABC):
    """A description of the law of a sum, which is linear in that law. Rows are on the axis -2."""

    @abstractmethod
    def width(self, names: IndexArray) -> int:
        """Return the number of its entries for some names."""

    @abstractmethod
    def of_names(self, names: IndexArray, sides: FloatArray) -> Any:
        """Return it for independent names, from their chances to fail and to survive."""

    @abstractmethod
    def combine(self, first: Any, second: Any) -> Any:
        """Return it for the sum of two independent parts."""

    def weigh_part(self, weights: Any, other: Any, is_first: bool) -> Any:
        """Turn weights on the entries of a combination into those on one part, given the other."""
        raise NotImplementedError

    @abstractmethod
    def work(self, names: IndexArray) -> float:
        """Return the cost of one row of `of_names`."""

    @abstractmethod
    def combining_work(self, first: int, second: int) -> float:
        """Return the cost of one row of `combine`, by the widths."""


@dataclass(frozen=True, eq=False)
class FactorTree:
    """A name fails if normal noise lies below its state, or else if a unit exponential does."""

    root: Branch
    factors: Sequence[Factor]
    bases: FloatArray
    is_normal: bool
    #: Whether the other names count as failed.
    is_flipped: bool = False

    @classmethod
    def of(
        cls, factors: Sequence[Factor], bases: FloatArray, *, is_normal: bool = False
    ) -> "FactorTree | None":
        """Return the tree of some factors, unless they overlap too much."""
        root = arrange([factor.names for factor in factors], len(bases))
        return None if root is None else cls(root, factors, bases, is_normal)

    @property
    def dim(self) -> int:
        return len(self.bases)

    def flipped(self) -> "FactorTree":
        return replace(self, is_flipped=not self.is_flipped)

    def sides(self, states: FloatArray) -> FloatArray:
        """Return the chances to fail and to survive, stacked on a first axis."""
        sides = state_sides(np.ascontiguousarray(states).reshape(-1), self.is_normal)
        return sides.reshape(2, *states.shape)[:: -1 if self.is_flipped else 1]

    @cached_property
    def slopes(self) -> dict[Branch, FloatArray]:
        """Those of each branch's factor, on all its names."""
        return {
            branch: np.zeros(len(branch.names))
            if branch.factor is None
            else self.factors[branch.factor].slopes_on(branch.names)
            for *_, branch in self.root.paths()
        }

    def factor_of(self, branch: Branch) -> Factor | None:
        return None if branch.factor is None else self.factors[branch.factor]

    def _exposure(self, branch: Branch, slopes: FloatArray, fineness: Fineness) -> float:
        """Return how sharply the law of a branch, given its factor, changes along some slopes."""
        whole = fineness.exposure(branch.names, np.abs(slopes))
        if not (self.is_normal and branch.children):
            return whole
        total = fineness.exposure(branch.names[branch.own], np.abs(slopes[branch.own]))
        for places, child in branch.children:
            own, inner = slopes[places], self.slopes[child]
            sharpness = self._exposure(child, own, fineness)
            if isinstance(self.factor_of(child), NormalFactor):
                # As far as the slopes are those of the child's factor, its noise blurs the change.
                ratio = float(own @ inner / (inner @ inner))
                rest = fineness.exposure(child.names, own - ratio * inner)
                sharpness = min(sharpness, ratio**2 / 0.64 + rest)
            total += sharpness
        return min(total, whole)

    def _ratio(self, parent: Branch, places: IndexArray, child: Branch) -> float | None:
        """Return the ratio of the parent's slopes to the child's, if all names have one."""
        if not all(isinstance(self.factor_of(each), NormalFactor) for each in (parent, child)):
            return None
        outer, inner = self.slopes[parent][places], self.slopes[child]
        ratio = float(outer @ inner / (inner @ inner))
        is_even = (np.abs(outer - ratio * inner) <= 4e-15 * np.abs(outer)).all()
        return ratio if is_even and abs(ratio) < 30 else None

    def rules(self, fineness: Fineness) -> "Rules | None":
        """Return a rule for each branch, or None if some factor has none."""
        nodes: dict[Branch, Nodes] = {self.root: _CERTAIN}
        for *above, branch in self.root.paths():
            if (factor := self.factor_of(branch)) is None:
                continue
            # A frailty's rule is in its logarithm, on which no name's slope exceeds 1.
            slopes = self.slopes[branch] if self.is_normal else 1.0 * (self.slopes[branch] != 0)
            if self.is_normal and not isinstance(factor, NormalFactor):
                # So is a scale's, and a state matters only within a few units of 0.
                slopes = slopes / max(1, np.sqrt(slopes @ slopes / len(slopes)) / 3)
            exposure, ratio = self._exposure(branch, slopes, fineness), None
            if above and not nodes[above[-1]].is_shared:
                ratio = self._ratio(above[-1], above[-1].names.searchsorted(branch.names), branch)
            means = np.zeros(1) if ratio is None else ratio * nodes[above[-1]].values
            if ratio is not None and isinstance(factor, NormalFactor):
                grid = factor.around(means, exposure, fineness)
            else:
                grid = factor.rule(exposure, fineness)
            if grid is None:
                return None
            nodes[branch] = Nodes(
                grid[0], grid[1].reshape(2, len(means), -1), means, ratio is not None
            )
        return Rules(self, nodes)


class Nodes(NamedTuple):
    """The values of a factor, and a fine and a coarse rule's weights ``(2, means, values)``."""

    values: FloatArray
    weights: FloatArray
    means: FloatArray
    #: If the names see only the sum of this factor and a multiple of its parent, the values are
    #: those of the sum. They then serve all values of the parent, each of which has its mean.
    is_shared: bool = False


_CERTAIN = Nodes(np.zeros(1), np.ones((2, 1, 1)), np.zeros(1))


def _mixed(weights: FloatArray, values: Any) -> Any:
    """Multiply by real weights, also where the values are complex."""
    return (weights @ np.ascontiguousarray(values).view(float)).view(values.dtype)


@dataclass(frozen=True, eq=False)
class Rules:
    """A tree with the nodes of its factors."""

    tree: FactorTree
    nodes: dict[Branch, Nodes]

    def work(self, transform: Transform) -> float:
        """Return the cost of `mean`."""

        def of(branch: Branch, rows: float) -> float:
            nodes, own = self.nodes[branch], branch.names[branch.own]
            count, width = rows * len(nodes.values), transform.width(own)
            total = 2e5 + count * (transform.work(own) + 6 * len(own))
            for _, child in branch.children:
                total += of(child, rows if self.nodes[child].is_shared else count)
                total += (
                    2
                    * count
                    * transform.combining_work(width, more := transform.width(child.names))
                )
                width = min(width + more, transform.width(branch.names))
            return total + count * width * (2 + len(nodes.means) / 8)

        return of(self.tree.root, 1.0)

    def times_factor(self, index: int) -> "Rules":
        """Return the rules whose means have one factor's value as a further weight."""
        return Rules(self.tree, self.nodes | {
            branch: own._replace(weights=own.weights * (own.values - own.means[:, None]))
            for branch, own in self.nodes.items()
            if branch.factor == index
        })  # fmt: skip

    def _states(
        self, branch: Branch, above: FloatArray, places: IndexArray, rows: slice
    ) -> FloatArray:
        """Return some names' states for pairs of a row above and a value, which varies fastest."""
        values, factor = self.nodes[branch].values, self.tree.factor_of(branch)
        outer, inner = np.divmod(np.arange(rows.start, rows.stop), len(values))
        states = above.take(places, axis=1)
        if factor is None:
            return states[outer]
        shifts = factor.shifts(values[inner], self.tree.slopes[branch][places])
        return np.add(shifts, states if len(states) == 1 else states[outer], out=shifts)

    def _own(self, branch: Branch, above: FloatArray) -> Iterator[tuple[slice, FloatArray]]:
        count = len(above) * len(self.nodes[branch].values)
        for rows in batches(count, max(_BATCH_VALUES, 8 * len(branch.own)), len(branch.own)):
            checkpoint()
            spend(calls=10, values=(rows.stop - rows.start) * len(branch.own))
            yield rows, self._states(branch, above, branch.own, rows)

    def _below(
        self, branch: Branch, above: FloatArray, places: IndexArray, child: Branch
    ) -> FloatArray:
        if self.nodes[child].is_shared:
            return above.take(places, axis=1)
        return self._states(
            branch, above, places, slice(0, len(above) * len(self.nodes[branch].values))
        )

    def _parts(self, transform: Transform, branch: Branch, above: FloatArray) -> Iterator[Any]:
        """Yield the transforms of a branch's independent parts, under one rule or under both."""
        if len(names := branch.names[branch.own]):
            rows = (
                transform.of_names(names, self.tree.sides(x)) for _, x in self._own(branch, above)
            )
            yield np.concatenate(list(rows))[None]
        for places, child in branch.children:
            yield self._mean(transform, child, self._below(branch, above, places, child))

    def _batches(self, transform: Transform, branch: Branch, rows: int) -> Iterator[slice]:
        widths = [transform.width(branch.names), *(len(places) for places, _ in branch.children)]
        return batches(rows, _BATCH_VALUES, len(self.nodes[branch].values) * max(widths))

    def _mean(self, transform: Transform, branch: Branch, above: FloatArray) -> Any:
        weights, means = self.nodes[branch].weights, []
        for rows in self._batches(transform, branch, len(above)):
            given = reduce(transform.combine, self._parts(transform, branch, above[rows]))
            by_row = given.reshape(len(given), -1, weights.shape[2], given.shape[2])
            means.append(_mixed(weights[:, None], by_row).reshape(2, -1, given.shape[2]))
        return np.concatenate(means, axis=1)

    def mean(self, transform: Transform) -> Any:
        """Return the mean of a transform under the fine rules, above that under the coarse ones."""
        return self._mean(transform, self.tree.root, self.tree.bases[None])[:, 0]

    def _visit(
        self, transform: Transform, branch: Branch, above: FloatArray, weights: Any, visit: Visitor
    ) -> None:
        rule = self.nodes[branch].weights[0]
        by_row = weights.reshape(len(above), len(rule), -1)
        parts: list[Any] = [None] * bool(len(branch.own)) + list(branch.children)
        for rows in self._batches(transform, branch, len(above)):
            ahead = _mixed(rule.T, by_row[rows]).reshape(-1, by_row.shape[2])
            values, before = [], []
            if len(parts) > 1:
                values = [each[0] for each in self._parts(transform, branch, above[rows])]
                before = list(accumulate(values[:-1], transform.combine))
            for index in reversed(range(len(parts))):
                own = ahead
                if index:
                    own = transform.weigh_part(ahead, before.pop(), False)
                    ahead = transform.weigh_part(ahead, values.pop(), True)
                if parts[index] is None:
                    for some, states in self._own(branch, above[rows]):
                        visit(branch.names[branch.own], states, self.tree.sides(states), own[some])
                else:
                    below = self._below(branch, above[rows], *parts[index])
                    self._visit(transform, parts[index][1], below, own, visit)

    def visit(self, transform: Transform, weights: Any, visit: Visitor) -> None:
        """Carry weights on the entries of the mean back to the names, as for a derivative."""
        self._visit(transform, self.tree.root, self.tree.bases[None], weights, visit)


def work_of(rules: Rules | None, transform: Transform) -> float:
    """Return the cost of a mean, which is infinite without rules."""
    return math.inf if rules is None else rules.work(transform)
