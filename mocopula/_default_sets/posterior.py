"""The law of some factors, given what the names have shown of them."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from mocopula._default_sets.factor_means import (
    COUNT_FLOOR,
    Conditional,
    EvenGrid,
    FactorLaw,
    Mean,
    even_grid,
    trapezoid_mean,
)
from mocopula._numerics.arrays import FloatArray, Function, batches
from mocopula._numerics.densities import Density

#: Grids leave out what is so far below the largest log density.
_DEPTH = 80.0


class OneFactorPosterior:
    """A factor's law times a weight, which is given by its logarithm."""

    def __init__(self, prior: FactorLaw, log_weight: Function) -> None:
        log_mass, self._density = -np.inf, None
        if (own := prior.log_density) is not None and prior.mass != 0:
            self._density = Density(lambda x: own(x) + log_weight(prior._factor_at(x)), prior.edges)
            log_mass = self._density.log_mass
            if len(prior.atoms) and prior.mass is not None:
                log_mass += math.log(prior.mass) - Density(own, prior.edges).log_mass
        with np.errstate(divide="ignore"):
            logs = np.append(np.log(prior.atom_masses) + log_weight(prior.atoms), log_mass)
        self.is_possible = bool(logs.max() > -np.inf)
        self._masses = np.exp(logs - logsumexp(logs)) if self.is_possible else np.exp(logs)
        held = self._masses[:-1] > 0
        self._atoms = prior.atoms
        self.law = replace(
            prior,
            log_density=self._density.log_density if self._density and self._masses[-1] else None,
            edges=self._density.edges if self._density else prior.edges,
            mass=self._masses[-1],
            atoms=prior.atoms[held],
            atom_masses=self._masses[:-1][held],
            shape=None,
            coarse_masses=None,
        )
        #: About how many nodes a mean takes.
        self.nodes = 40 * len(self.law.edges) + held.sum()

    def mean(
        self, conditional: Conditional, size: int, width: int, marks: FloatArray, floor: float
    ) -> Mean:
        """Average a conditional that handles `width` values, and changes quickly at `marks`."""
        return self.law.mean(conditional, size, width=width, landmarks=marks, floor=floor)

    def at(self, chances: FloatArray) -> FloatArray:
        """Return the factors that uniform draws stand for."""
        ends = np.cumsum(self._masses[:-1])
        places = np.searchsorted(ends, chances)
        if self._density is None or not self._masses[-1]:
            return self._atoms[places.clip(max=np.flatnonzero(self._masses)[-1])]
        nodes, rest = np.append(self._atoms, 0)[places], places == len(ends)
        shares = 1 - (1 - chances[rest]) / self._masses[-1]
        nodes[rest] = self.law._factor_at(self._density.quantiles(shares))
        return nodes

    def draw(self, n: int, rng: np.random.Generator) -> FloatArray:
        return self.at(rng.random(n))


class GridPosterior:
    """A smooth density of up to three coordinates, which `link` maps to nodes.

    `steps` resolve its sharpest curvature, and `ranges` are a first guess at where it lies.
    """

    is_possible = True

    def __init__(
        self,
        log_density: Function,
        ranges: FloatArray,
        steps: FloatArray,
        link: Callable[[FloatArray], FloatArray],
    ) -> None:
        self._function, self._steps, self._link = log_density, steps, link
        self._grids: dict[bytes, EvenGrid] = {}
        for _ in range(20):
            axes = np.linspace(ranges[:, 0], ranges[:, 1], 25).T
            points = self._points(list(axes))
            logs = self._logs(points)
            held, cells = points[logs > logs.max() - _DEPTH], np.ptp(axes, axis=1) / 24
            found = np.column_stack([held.min(axis=0) - cells, held.max(axis=0) + cells])
            is_open = (found - ranges) * [-1, 1] > cells[:, None] / 2
            is_settled = not is_open.any() and (np.ptp(found, axis=1) > 14 * cells).all()
            ranges = found + is_open * np.outer(cells, [-8, 8])
            if is_settled:
                break
        self._ranges, self._top = ranges, logs.max()
        self.nodes = float(np.prod(np.ptp(ranges, axis=1) / steps)) / 2

    @staticmethod
    def _points(axes: list[FloatArray]) -> FloatArray:
        return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))

    def _logs(self, points: FloatArray) -> FloatArray:
        return np.concatenate([self._function(points[p]) for p in batches(len(points), 512)])

    def grid(self, steps: FloatArray) -> EvenGrid:
        """Return the nodes, and their weights under `trapezoid_rules`."""
        if steps.tobytes() not in self._grids:
            points, rules = even_grid(lambda x: self._logs(x) - self._top, self._ranges, steps)
            self._grids[steps.tobytes()] = self._link(points), rules
        return self._grids[steps.tobytes()]

    def mean(
        self, conditional: Conditional, size: int, width: int, marks: FloatArray, floor: float
    ) -> Mean:
        """As `OneFactorPosterior.mean`. Nothing below `COUNT_FLOOR` has digits."""
        return trapezoid_mean(
            conditional,
            self.grid,
            self._steps,
            width=width,
            is_count=bool(floor),
            floor=COUNT_FLOOR,
        )

    @cached_property
    def _cells(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The centres of cells, a bound on the log density in each, and the summed bounds."""
        from scipy.ndimage import maximum_filter

        spans = zip(self._ranges, self._steps, strict=True)
        axes = [np.arange(low, high, step) for (low, high), step in spans]
        centres = self._points(axes)
        # Between nodes this close, the curvature adds less than the margin.
        bounds = maximum_filter(self._logs(centres).reshape(*map(len, axes)), 3).ravel() + 0.1
        return centres, bounds, np.cumsum(np.exp(bounds - bounds.max()))

    def draw(self, n: int, rng: np.random.Generator) -> FloatArray:
        (centres, bounds, ends), kept = self._cells, []
        while n:
            cells = np.searchsorted(ends, rng.random(n) * ends[-1])
            points = centres[cells] + self._steps * (rng.random((n, len(self._steps))) - 0.5)
            kept.append(points[self._logs(points) + rng.standard_exponential(n) > bounds[cells]])
            n -= len(kept[-1])
        return self._link(np.concatenate(kept))


Posterior = OneFactorPosterior | GridPosterior
