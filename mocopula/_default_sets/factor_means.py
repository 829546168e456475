"""The conditional-independence engine: means over a factor, with an estimate of their error.

Given the factor, names are independent. A box then has a product for its probability, and the
number of failures has a Poisson-binomial law. Both are positive, and so is their mean.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from mocopula._numerics.arrays import FloatArray, Function, IndexArray, batches
from mocopula._numerics.quadrature import QuadratureError, integrate, nested_rules, weights_of
from mocopula._numerics.work import spend

#: Maps values of the factor and their weights to conditional results ``(m, size)``, not weighted.
Conditional = Callable[[FloatArray, FloatArray], FloatArray]
#: Nodes, and the weights of `trapezoid_rules`.
EvenGrid = tuple[FloatArray, FloatArray]

#: Entries of a count law below this need no digits.
COUNT_FLOOR = 1e-28
_BATCH_VALUES = 1 << 16
#: Beyond so many even nodes, adaptive panels are quicker.
_MOST_EVEN = 2000


class Rule(NamedTuple):
    """Values of the factor, with their weights."""

    nodes: FloatArray
    weights: FloatArray


NO_RULE = Rule(np.zeros(0), np.zeros(0))


class Mean(NamedTuple):
    """Means, estimates of their absolute errors, and the rule that gave them."""

    value: FloatArray
    error: FloatArray
    rule: Rule = NO_RULE


def joined(rules: Iterable[Rule]) -> Rule:
    """Return one rule with the nodes of all that have weight."""
    nodes, weights = map(np.concatenate, zip(*rules, strict=True))
    return Rule(nodes[weights > 0], weights[weights > 0])


def _weighted_sums(
    conditional: Conditional, nodes: FloatArray, rules: FloatArray, width: int
) -> FloatArray:
    spend(calls=20, values=3.5 * len(nodes) * width)
    parts = batches(len(nodes), max(_BATCH_VALUES, 16 * width), width)
    return reduce(np.add, (rules[:, p] @ conditional(nodes[p], rules[0, p]) for p in parts))


def integers_over(low: float, high: float, step: float) -> IndexArray:
    """Return the multipliers of a step that cover a range."""
    return np.arange(math.floor(low / step), math.ceil(high / step) + 1)


def trapezoid_rules(
    indices: Sequence[IndexArray], nodes: FloatArray, log_weights: FloatArray, floor: float = 0.0
) -> EvenGrid:
    """Return the nodes that matter to a floor, and the weights of some rules, by row.

    The first is the trapezoid rule, and the second has twice its steps. With several axes, one for
    each follows that has twice the step only there.
    """
    weights = np.exp(log_weights)
    held = np.flatnonzero(weights > 1e-6 * floor * weights.sum())
    are_even = [axis[held] & 1 == 0 for axis in indices]
    masks = [True, reduce(np.logical_and, are_even), *are_even[: len(indices) * (len(indices) > 1)]]
    rules = np.array([weights[held] * mask for mask in masks])
    return nodes.take(held, axis=0), rules / rules.sum(axis=1, keepdims=True)


def even_grid(
    log_density: Function, ranges: FloatArray, steps: FloatArray, floor: float = COUNT_FLOOR
) -> EvenGrid:
    """Return the `trapezoid_rules` on a box, whose nodes have the shape ``(m, k)``."""
    axes = [integers_over(low, high, step) for (low, high), step in zip(ranges, steps, strict=True)]
    spend(values=15 * math.prod(map(len, axes)))
    indices = np.array(np.meshgrid(*axes, indexing="ij", copy=False)).reshape(len(axes), -1)
    nodes = np.ascontiguousarray(indices.T * steps)
    return trapezoid_rules(list(indices), nodes, log_density(nodes), floor)


def even_step(curvature: Any, exposure: Any) -> Any:
    """Return a step for a factor on which names have this sum of squared slopes.

    Each name carries at most 0.65 of Fisher information on its shift, which bounds how narrow a
    peak can be. Halving catches what the bound does not.
    """
    return 0.55 / np.sqrt(curvature + 0.64 * exposure)


def trapezoid_errors(
    fine: FloatArray, coarse: FloatArray, is_count: bool, floor: float = COUNT_FLOOR
) -> FloatArray:
    """Return the errors of the fine rule, and inf where it has not settled.

    The trapezoid rule doubles its digits with each halving, so six at twice the step give twelve.
    """
    gap = np.abs(fine - coarse)
    allowed = np.minimum(1e-6 * np.sqrt(fine), 0.01 * fine) if is_count else 1e-6 * fine
    errors = 4 * gap * (gap / (fine + (floor + 1e-320))) + 1e-13 * fine + floor
    return np.where(gap <= allowed + floor, errors, np.inf)


def trapezoid_mean(
    conditional: Conditional,
    grid_of: Callable[[FloatArray], EvenGrid],
    steps: FloatArray,
    *,
    width: int,
    is_count: bool,
    floor: float = COUNT_FLOOR,
) -> Mean:
    """Average over analytic factors, halving the steps until the rule has settled.

    `width` is the number of values that the conditional handles for each node.
    """
    halvings, boost = 0, COUNT_FLOOR / max(floor, 1e-300)

    def trimmed(nodes: FloatArray, weights: FloatArray) -> FloatArray:
        # A conditional law drops what its weight puts below the usual floor.
        return conditional(nodes, weights * boost)

    while halvings < max(6, 2 * len(steps)):
        grid = grid_of(steps)
        fine, coarse, *by_axis = _weighted_sums(trimmed, *grid, width)
        if (errors := trapezoid_errors(fine, coarse, is_count, floor)).max() < np.inf:
            return Mean(fine, errors, Rule(grid[0], grid[1][0]))
        rough = [trapezoid_errors(fine, own, is_count, floor).max() == np.inf for own in by_axis]
        rough = rough if any(rough) else [True] * len(steps)
        steps, halvings = steps / np.add(rough, 1), halvings + sum(rough)
    raise QuadratureError("the mean over the factors does not settle")


class Stretched(NamedTuple):
    """A coordinate in which even steps widen exponentially below `left` and above `right`.

    So a few of them cover a tail in which the integrand is a sum of exponentials.
    """

    left: float
    right: float
    step: float

    def at(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the points, and the logs of their derivatives."""
        scale = 5 * self.step
        below, above = np.exp((self.left - x) / scale), np.exp((x - self.right) / scale)
        return x + scale * (above - below), np.log1p(above + below)

    def covering(self, low: float, high: float) -> tuple[float, float]:
        """Return the range that reaches two points."""
        scale = 5 * self.step
        if low < self.left:
            low = self.left - scale * math.log1p((self.left - low) / scale)
        if high > self.right:
            high = self.right + scale * math.log1p((high - self.right) / scale)
        return low, high

    def grid(
        self, log_density: Function, low: float, high: float, step: float
    ) -> tuple[IndexArray, FloatArray, FloatArray]:
        """Return the indices, the points and the log weights between two points."""
        indices = integers_over(*self.covering(low, high), step)
        points, log_slopes = self.at(indices.astype(float) * step)
        inside = (points >= low) & (points <= high)
        return indices[inside], points[inside], log_density(points[inside]) + log_slopes[inside]


class Shape(NamedTuple):
    """What an even rule needs to know of an analytic density, in its coordinate."""

    #: Of its logarithm, where it has its mass.
    curvature: float
    #: Beyond these, it is an exponential tail.
    left: float = -math.inf
    right: float = math.inf


@dataclass(frozen=True)
class FactorLaw:
    """The law of one factor: atoms, and a density in a coordinate that is affine in the factor."""

    #: Up to a constant, if `mass` is given.
    log_density: Function | None = None
    edges: FloatArray = field(default_factory=lambda: np.zeros(0))
    mass: float | None = 1.0
    #: The factor is offset + slope * coordinate.
    offset: float = 0.0
    slope: float = 1.0
    atoms: FloatArray = field(default_factory=lambda: np.zeros(0))
    atom_masses: FloatArray = field(default_factory=lambda: np.zeros(0))
    #: Maps the factor to what the conditional reads, where that is not the factor itself.
    link: Function | None = None
    shape: Shape | None = None
    #: Where the atoms are a quadrature rule: a rougher one on them, which shows its error.
    coarse_masses: FloatArray | None = None

    def _factor_at(self, coordinate: FloatArray) -> FloatArray:
        factor = self.offset + self.slope * coordinate
        return factor if self.link is None else self.link(factor)

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The coordinates beyond which the mass is far below `COUNT_FLOOR`."""
        assert self.log_density is not None
        points = np.interp(
            np.arange(8 * len(self.edges) - 7) / 8, range(len(self.edges)), self.edges
        )
        logs = self.log_density(points) + np.log(np.gradient(points))
        held = np.flatnonzero(logs > logs.max() + math.log(1e-6 * COUNT_FLOOR))
        return points[max(held[0] - 1, 0)], points[min(held[-1] + 1, len(points) - 1)]

    def _axis(self, log_rates: FloatArray, exposure: float, scale: float = 1.0) -> Stretched | None:
        """Return a coordinate in which the trapezoid rule takes few nodes, if there is one."""
        if self.shape is None or not len(log_rates := log_rates[np.isfinite(log_rates)]):
            return None
        # Below the first factor hardly a name fails, and above the second all do.
        active = np.array([-log_rates.max() - math.log(len(log_rates)) - 1, 4.5 - log_rates.min()])
        first, last = ((active - self.offset) / self.slope).tolist()
        curvature, left, right = self.shape
        step = scale * even_step(curvature + 3 * (1 + self.slope**2), exposure * self.slope**2)
        axis = Stretched(min(left, first), max(right, last), step)
        most = _MOST_EVEN * max(1, math.sqrt(exposure / 200)) / scale
        return axis if np.ptp(axis.covering(*self._range)) <= most * step else None

    def _on_panels(self, log_rates: FloatArray, step: float) -> EvenGrid:
        """Return two nested rules, whose nodes are about a step apart where names change sides."""
        assert self.log_density is not None
        marks = (frailty_landmarks(log_rates) - self.offset) / self.slope
        if len(finite := log_rates[np.isfinite(log_rates)]) and self.link is None:
            low, high = -finite.max() - math.log(len(finite)) - 1, 4.5 - finite.min()
            even = np.linspace(low, high, min(int((high - low) / (16 * step)) + 2, 2000))
            marks = np.append(marks, (even - self.offset) / self.slope)
        if self.link is not None:
            marks = np.arange(-36, 36, min(16 * step, 2))
        edges = np.union1d(self.edges, marks[(marks > self.edges[0]) & (marks < self.edges[-1])])
        points, rules = nested_rules(edges)
        rules *= np.exp(self.log_density(points))
        return self._factor_at(points), rules

    def rule(self, log_rates: FloatArray, exposure: float, scale: float, floor: float) -> EvenGrid:
        """Return fixed nodes for names with these log rates, and a fine rule above a coarse one."""
        nodes, rules = np.zeros(0), np.zeros((2, 0))
        if self.log_density is not None and self.mass != 0:
            if (axis := self._axis(log_rates, exposure, scale)) is None:
                nodes, rules = self._on_panels(log_rates, scale * even_step(3, exposure))
            else:
                indices, points, logs = axis.grid(self.log_density, *self._range, axis.step)
                nodes, rules = trapezoid_rules([indices], self._factor_at(points), logs)
            if self.mass is not None:
                rules *= self.mass / rules.sum(axis=1, keepdims=True)
        atoms = [
            self.atom_masses,
            self.atom_masses if self.coarse_masses is None else self.coarse_masses,
        ]
        nodes, rules = np.append(nodes, self.atoms), np.hstack([rules, atoms])
        held = rules.max(axis=0) > floor
        return nodes[held], rules[:, held]

    def _evenly(self, conditional: Conditional, size: int, log_rates: FloatArray) -> Mean | None:
        """Average a count law by the trapezoid rule, if that takes few nodes."""
        if (axis := self._axis(log_rates, np.isfinite(log_rates).sum())) is None:
            return None
        (low, high), step = self._range, axis.step

        def grid_of(steps: FloatArray) -> EvenGrid:
            assert self.log_density is not None
            indices, points, logs = axis.grid(self.log_density, low, high, steps[0])
            return trapezoid_rules([indices], self._factor_at(points), logs, COUNT_FLOOR)

        try:
            value, error, (nodes, weights) = trapezoid_mean(
                conditional, grid_of, np.array([step]), width=size, is_count=True
            )
        except QuadratureError:
            return None
        mass = self.mass or 0.0
        return Mean(mass * value, mass * error, Rule(nodes, mass * weights))

    def _over_density(
        self, conditional: Conditional, size: int, width: int, landmarks: FloatArray, floor: float
    ) -> Mean:
        errors, rules = np.zeros(size + 1), []

        def integrand(coordinate: FloatArray) -> FloatArray:
            assert self.log_density is not None
            density = np.exp(self.log_density(coordinate))
            values = np.zeros((len(coordinate), size + 1))
            values[:, -1] = density
            held = np.flatnonzero(density)
            spend(values=3.5 * len(held) * width)
            for batch in batches(len(held), _BATCH_VALUES, width):
                part = held[batch]
                read = self._factor_at(coordinate[part])
                values[part, :-1] = density[part, None] * conditional(read, np.ones(len(part)))
            return values

        def note(points: FloatArray, values: FloatArray, sums: FloatArray) -> None:
            errors[:] += np.abs(sums[:, 1]).sum(axis=0)
            rules.append(Rule(points.ravel(), (weights_of(points) * values[..., -1]).ravel()))

        landmarks = landmarks if self.link is None else landmarks[:0]
        marks = (landmarks[np.isfinite(landmarks)] - self.offset) / self.slope
        marks = marks[(marks > self.edges[0]) & (marks < self.edges[-1])]
        # Far from 0, the factor's own rounding limits the digits.
        reach = np.abs(self.offset + self.slope * marks).max(initial=0)
        tolerance = 1e-11 + 1e-15 * reach * math.sqrt(width)
        edges = np.union1d(self.edges, marks)
        noise = floor / np.ptp(edges) * 1e-4
        total = integrate(integrand, edges, size + 1, noise=noise, tolerance=tolerance, visit=note)
        scale = 1.0 if self.mass is None else self.mass / total[-1]
        points, weights = joined(rules)
        rule = Rule(self._factor_at(points), scale * weights)
        return Mean(scale * total[:-1], scale * (errors + tolerance * total)[:-1], rule)

    def mean(
        self,
        conditional: Conditional,
        size: int,
        *,
        width: int,
        landmarks: FloatArray,
        floor: float = 0.0,
    ) -> Mean:
        """Average on adaptive panels, which also serve conditionals that jump.

        `landmarks` are values of the factor near which the conditional changes quickly.
        """
        over_density = None
        if self.log_density is not None:
            over_density = self._over_density(conditional, size, width, landmarks, floor)
        return self._with_atoms(over_density, conditional, size, width, floor)

    def mean_of_counts(self, conditional: Conditional, size: int, log_rates: FloatArray) -> Mean:
        """Average a law of names that fail at these log rates, times the frailty."""
        if (even := self._evenly(conditional, size, log_rates)) is not None:
            return self._with_atoms(even, conditional, size, size, COUNT_FLOOR)
        marks = frailty_landmarks(log_rates)
        return self.mean(conditional, size, width=size, landmarks=marks, floor=COUNT_FLOOR)

    def _with_atoms(
        self, part: Mean | None, conditional: Conditional, size: int, width: int, floor: float
    ) -> Mean:
        value, error, rule = part or Mean(np.zeros(size), np.zeros(size))
        if len(self.atoms):
            of_atoms = _weighted_sums(conditional, self.atoms, self.atom_masses[None], width)[0]
            value = value + of_atoms
        rule = joined([rule, Rule(self.atoms, self.atom_masses)])
        return Mean(value, error + 1e-13 * value + floor, rule)


def frailty_landmarks(log_rates: FloatArray) -> FloatArray:
    """Return the log frailties around which names with these log rates fail, thinned out."""
    centres = np.unique(np.round(-log_rates[np.isfinite(log_rates)] / 4) * 4)
    return np.unique(centres[:, None] + np.array([-36, -16, -8, -4, 0, 4, 8]))


def frailty_cum_hazards(log_frailty: FloatArray, log_rates: FloatArray) -> FloatArray:
    """Return V * rate, by frailty and then by rate. A rate of 0 or infinity decides alone."""
    bounded = np.clip(log_frailty, -1e300, 1e300).reshape(-1, *[1] * log_rates.ndim)
    with np.errstate(over="ignore"):
        return np.exp(bounded + log_rates)
