"""Sectors under a common factor, once a history has tied each sector's factor to the common one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from mocopula._default_sets.factor_means import COUNT_FLOOR, Mean, trapezoid_errors
from mocopula._default_sets.loss_grid import Grid
from mocopula._default_sets.set_law import SetLaw
from mocopula._default_sets.trees.lattice import Masses
from mocopula._numerics.arrays import FloatArray, Function, IndexArray, batches
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.work import cost


class Sector(NamedTuple):
    """The names of a sector, and a rule for its factor at each node of the common one."""

    names: IndexArray
    nodes: FloatArray
    #: A row for each common node under the fine rule, and then one under the coarse rule.
    weights: csr_array

    def mean(self, conditional: Function, width: int) -> FloatArray:
        """Average a function of the nodes, in the shape ``(2, common nodes, size)``."""
        by_node, total = self.weights.tocsc(), 0.0
        for part in batches(len(self.nodes), 1 << 20, width):
            checkpoint()
            total = total + by_node[:, part] @ conditional(self.nodes[part])
        return np.reshape(total, (2, self.weights.shape[0] // 2, -1))


@dataclass(frozen=True, eq=False)
class ObservedSectors(SetLaw):
    """`sides` maps some names to their chances of failing and of surviving, by node."""

    #: Of the common nodes, under the fine rule and under the coarse one.
    weights: FloatArray
    sectors: list[Sector]
    sides: Callable[[IndexArray], Function]

    def work(self, points: int) -> float:
        dim = sum(len(sector.names) for sector in self.sectors)
        values = sum(len(sector.nodes) * len(sector.names) for sector in self.sectors)
        sums = values * points / len(self.sectors) / 4 + self.weights.size * points**2 / 4
        return cost(calls=30 * len(self.sectors) + dim / 10, values=3 * values, products=sums)

    def flipped(self) -> "ObservedSectors":
        return replace(self, sides=lambda names: lambda nodes: self.sides(names)(nodes)[::-1])

    def _laws(self, masses: Masses) -> list[FloatArray]:
        def of(sector: Sector) -> FloatArray:
            sides = self.sides(sector.names)
            return sector.mean(
                lambda nodes: masses.of_names(sector.names, sides(nodes)),
                masses.width(sector.names),
            )

        return [of(sector) for sector in self.sectors]

    def pmf(self, grid: Grid) -> Mean:
        if grid not in self._means:
            laws = reduce((masses := Masses.on(grid)).combine, self._laws(masses))
            fine, coarse = np.einsum("rn,rns->rs", self.weights, laws)
            most = np.abs(fine - coarse) + 1e-13 * fine + COUNT_FLOOR
            self._means[grid] = Mean(fine, np.minimum(trapezoid_errors(fine, coarse, True), most))
        return self._means[grid]

    def contributions(self, grid: Grid, payoff: FloatArray) -> FloatArray:
        masses, total = Masses.on(grid), np.zeros(len(grid.amounts))
        amounts = grid.outcomes * [1 - grid.shares, grid.shares]
        laws, ahead = [each[0] for each in self._laws(masses)], np.outer(self.weights[0], payoff)
        before = [None, *accumulate(laws[:-1], masses.combine)]
        for (names, nodes, weights), law, earlier in zip(
            self.sectors[::-1], laws[::-1], before[::-1], strict=True
        ):
            own = ahead if earlier is None else masses.weigh_part(ahead, earlier, False)
            ahead, by_node = masses.weigh_part(ahead, law, True), weights[: len(own)].T.tocsr()
            for part in batches(len(nodes), 1 << 20, own.shape[1]):
                sides = self.sides(names)(nodes[part])
                means = masses.given_each(names, sides, by_node[part] @ own)[1:]
                total[names] += np.einsum("rn,orn,on->n", sides[0], means, amounts[:, names])
        return total
