"""Probabilities of many rectangles under a bivariate copula family, on nodes fixed across tau."""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import expit

from mocopula._numerics.arrays import FloatArray
from mocopula.core import DependenceModel
from mocopula.families import from_kendall_tau
from mocopula.inference._conditionals import CONDITIONALS

#: Gauss nodes for a side up to each length, in units of the distance over which the density varies.
_GAUSS_NODES = {0.3: 2, 1.0: 3, 3.0: 6}


@cache
def _gauss_rule(count: int) -> tuple[FloatArray, FloatArray]:
    nodes, weights = leggauss(count)
    return (nodes + 1) / 2, weights / 2


@cache
def _graded_rule(step: float) -> tuple[FloatArray, FloatArray]:
    """Return a rule on the unit interval that resolves thin layers at both ends."""
    places = np.arange(-10, 10.1, step) / 5
    log_odds = 5 * np.sinh(places)
    weights = expit(log_odds) * expit(-log_odds) * np.cosh(places)
    return expit(log_odds), weights / weights.sum()


class Cells:
    """Integrates the conditional probability of the longer side along the shorter one.

    A model's own boxes take milliseconds each, and differences of its distribution function lose
    the small ones. `sides` has the axes (cell, side, end). The nodes suit a tau near the given one.
    """

    def __init__(self, family: str, sides: FloatArray, tau: float) -> None:
        self._conditional, self._sides = CONDITIONALS[family], sides
        self._typical = from_kendall_tau(family, 0.5, 2)
        swapped = np.diff(sides[:, 0]) > np.diff(sides[:, 1])
        short, long = np.where(swapped[..., None], sides[:, ::-1], sides).transpose(1, 0, 2)
        reach = (1 - abs(tau)) * np.minimum(short[:, 0], 1 - short[:, 1])
        kinds = sum(short[:, 1] - short[:, 0] > length * reach for length in _GAUSS_NODES)
        # Under strong dependence the integrand steps where the diagonal meets the other bounds.
        steps = np.clip(long if tau >= 0 else 1 - long[:, ::-1], short[:, :1], short[:, 1:])
        panels = [short] * len(_GAUSS_NODES) + [np.hstack([short[:, :1], steps, short[:, 1:]])]
        rules = [
            *map(_gauss_rule, _GAUSS_NODES.values()),
            _graded_rule(1 if abs(tau) < 0.9 else 0.5),
        ]
        self._parts = []
        for kind, (edges, (nodes, weights)) in enumerate(zip(panels, rules, strict=True)):
            widths = np.diff(edges)
            cells, panel = np.nonzero((widths > 0) & np.equal(kinds, kind)[:, None])
            lengths = widths[cells, panel]
            u = np.minimum(edges[cells, panel, None] + np.outer(lengths, nodes), 1 - 2**-53)
            bounds = self._scaled(long[cells].T[..., None])
            self._parts.append((cells, lengths, weights, self._scaled(u), bounds))

    def _scaled(self, u: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return self._conditional.scale(self._typical, u)

    def _between(self, pair: DependenceModel, given: FloatArray, bounds: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", over="ignore"):
            return self._conditional.between(pair, given, bounds)

    def masses(self, pair: DependenceModel) -> FloatArray:
        """Return the probability of each cell under a member of the family."""
        total = np.zeros(len(self._sides))
        for cells, lengths, weights, nodes, bounds in self._parts:
            if len(cells):
                means = self._between(pair, nodes, bounds) @ weights
                total += np.bincount(cells, lengths * means, len(total))
        return total

    @cached_property
    def _edges(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        # The ends of the unit interval do not move.
        moves = (self._sides > 0) & (self._sides < 1)
        others = self._scaled(self._sides[:, ::-1]).transpose(2, 0, 1)[..., None]
        signs = moves * np.array([-1.0, 1.0])
        return signs, self._scaled(np.where(moves, self._sides, 0.5)), others

    def derivatives(self, pair: DependenceModel) -> FloatArray:
        """Return the derivative of each mass by each of its four bounds."""
        signs, edges, others = self._edges
        return signs * self._between(pair, edges, others)
