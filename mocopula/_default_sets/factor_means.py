"""The conditional-independence engine: means over a factor, with an estimate of their error.

Given the factor, names are independent. A box then has a product for its probability, and the
number of failures has a Poisson-binomial law. Both are positive, and so is their mean.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mocopula._numerics.arrays import FloatArray, Function, batches
from mocopula._numerics.quadrature import QuadratureError, integrate, weights_of
from mocopula._numerics.work import spend

#: Maps values of the factor and their weights to conditional results ``(m, size)``, not weighted.
Conditional = Callable[[FloatArray, FloatArray], FloatArray]

#: Entries of a count law below this need no digits.
COUNT_FLOOR = 1e-28
_BATCH_VALUES = 1 << 18
_MOST_KEPT = 1 << 21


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
    parts = batches(len(nodes), _BATCH_VALUES, width)
    return np.sum([rules[:, part] @ conditional(nodes[part], rules[0, part]) for part in parts], 0)


def _grid(
    log_density: Function, ranges: FloatArray, steps: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the nodes, and the weights of the trapezoid rule above those at twice the step."""
    axes = [
        np.arange(math.floor(low / step), math.ceil(high / step) + 1)
        for (low, high), step in zip(ranges, steps, strict=True)
    ]
    spend(values=15 * math.prod(map(len, axes)))
    indices = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
    weights = np.exp(log_density(indices * steps))
    indices, weights = indices[weights > 0], weights[weights > 0]
    rules = np.stack([weights, weights * ~(indices & 1).any(axis=1)])
    return indices * steps, rules / rules.sum(axis=1, keepdims=True)


def trapezoid_mean(
    conditional: Conditional,
    log_density: Function,
    ranges: FloatArray,
    steps: FloatArray,
    *,
    width: int,
    is_count: bool,
    floor: float = COUNT_FLOOR,
    grids: dict[bytes, tuple[FloatArray, FloatArray]] | None = None,
) -> Mean:
    """Average over analytic factors ``(m, k)``, halving the steps until the rule has settled.

    The trapezoid rule doubles its digits with each halving, so six at twice the step give twelve.
    `width` is the number of values that the conditional handles for each node. `grids` keeps the
    nodes for the next call with this density and these ranges.
    """
    for _ in range(max(2, 6 // len(steps))):
        nodes, rules = (grids or {}).get(steps.tobytes()) or _grid(log_density, ranges, steps)
        if grids is not None and nodes.size <= _MOST_KEPT:
            grids[steps.tobytes()] = nodes, rules
        fine, coarse = _weighted_sums(conditional, nodes, rules, width)
        gap = np.abs(fine - coarse)
        allowed = np.minimum(1e-6 * np.sqrt(fine), 0.01 * fine) if is_count else 1e-6 * fine
        if (gap <= allowed + floor).all():
            error = 4 * gap * (gap / (fine + floor + 1e-320)) + 1e-13 * fine + floor
            return Mean(fine, error, Rule(nodes, rules[0]))
        steps = steps / 2
    raise QuadratureError("the mean over the factors does not settle")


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

    def _factor_at(self, coordinate: FloatArray) -> FloatArray:
        factor = self.offset + self.slope * coordinate
        return factor if self.link is None else self.link(factor)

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
        value, error = np.zeros((2, size))
        rule = NO_RULE
        if self.log_density is not None:
            value, error, rule = self._over_density(conditional, size, width, landmarks, floor)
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
