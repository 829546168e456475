"""The integrals over a Lévy or a Stieltjes measure, in the logarithm of the variable."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, batches
from mocopula._numerics.quadrature import graded_edges, integrate, integrate_line, integrate_tails
from mocopula._numerics.rejection import until_accepted
from mocopula.bernstein._chain import DeathChain

#: Maps points and weights, each ``(m,)``, to weighted values ``(m, size)``.
Kernel = Callable[[FloatArray, FloatArray], FloatArray]
#: Draws a given number of jumps.
JumpSource = Callable[[int, np.random.Generator], FloatArray]

_BATCH = 256
# The kernels change over this many e-folds around the scales that they are given.
_MARGIN = 3.0
_STEP = 7 / 32


class JumpClasses(NamedTuple):
    """A law of jumps, split into classes of similar sizes."""

    shares: FloatArray
    #: From classes, and from the readings of the process's clock at which the jumps come.
    draw: Callable[[IndexArray, FloatArray, np.random.Generator], FloatArray]

    @classmethod
    def single(cls, source: JumpSource) -> "JumpClasses":
        return cls(np.ones(1), lambda classes, readings, rng: source(len(classes), rng))


@dataclass(frozen=True)
class Measure:
    """A measure on the positive axis, as the image of a density on the real line."""

    #: Maps a coordinate to the point there, and the density with respect to the coordinate.
    locate: Callable[[FloatArray], tuple[FloatArray, FloatArray]]
    #: Coordinates near which the density changes shape.
    landmarks: tuple[float, ...] = ()
    #: Whether the measure is σ in ψ(x) = ∫ x / (x + u) σ(du), and not the Lévy measure.
    is_stieltjes: bool = False
    #: How far beyond all landmarks the density has surely become a power.
    reach: float = 64.0
    #: The integrands' slowest exponential decay to the left and to the right, if it is known.
    decays: tuple[float, float] | None = None

    #: Whether the density is analytic within π / 2 of the real axis, and a power beyond its marks.
    is_analytic: bool = False

    def _edges(self, slowest: float, fastest: float) -> FloatArray:
        scales = np.log([slowest, fastest]) * (1 if self.is_stieltjes else -1)
        marks = np.concatenate([scales, self.landmarks])
        edges = graded_edges(marks.min() - _MARGIN, marks.max() + _MARGIN, reach=self.reach)
        return np.unique(np.clip(np.concatenate([edges, self.landmarks]), -705, 705))

    def integrate(self, kernel: Kernel, slowest: float, fastest: float, size: int) -> FloatArray:
        """Integrate a kernel that changes between the given rates."""
        edges = self._edges(slowest, fastest)
        return integrate_line(lambda at: kernel(*self.locate(at)), edges, size, self.decays)

    def rates(self, chain: DeathChain) -> FloatArray:
        """Return the shock-size rates of the chain on this subordinator's clock."""
        kernel = chain.after_exponential if self.is_stieltjes else chain.after
        if not (self.is_analytic and self.decays):
            return self.integrate(kernel, chain.slowest, chain.fastest, chain.dim)
        # The kernel's poles lie at negative points, so the trapezoid rule errs by exp(-π² / step).
        marks = math.log(chain.slowest), math.log(chain.fastest), *self.landmarks
        reach = 40 - math.log(min(*self.decays, 1))
        low, high = max(min(marks) - reach, -705), min(max(marks) + reach, 705)
        points, weights = self.locate(np.arange(low // _STEP, high // _STEP) * _STEP)
        # Beyond the ends its terms are geometric series.
        weights[[0, -1]] /= -np.expm1(-_STEP * np.array(self.decays))
        parts = batches(len(points), 1 << 20, chain.dim)
        return _STEP * np.sum([kernel(points[p], weights[p]).sum(axis=0) for p in parts], axis=0)

    def _value_kernel(self, x: FloatArray, points: FloatArray, weights: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            if self.is_stieltjes:
                return weights[:, None] * (x / (x + points[:, None]))
            return weights[:, None] * -np.expm1(-x * points[:, None])

    def _values(self, x: FloatArray) -> FloatArray:
        return self.integrate(partial(self._value_kernel, x), x[0], x[-1], len(x))

    def lethal_jumps(self, weight: float) -> JumpSource:
        """Return a source of jumps from (1 - exp(-weight u)) ν(du)."""
        shares, draw = self.lethal_classes(weight)
        return lambda n, rng: draw(rng.choice(len(shares), n, p=shares), np.zeros(n), rng)

    def lethal_classes(self, weight: float, least: float = math.inf) -> JumpClasses:
        """Return those jumps by panels, within which they are drawn by rejection.

        The panels are narrow from the jumps that kill one name to those that kill the least weight.
        """

        def density(coordinate: FloatArray) -> FloatArray:
            return self._value_kernel(np.array([weight]), *self.locate(coordinate))

        found = []

        def keep(points: FloatArray, values: FloatArray, sums: FloatArray) -> None:
            found.append(np.column_stack([points[:, [0, -1]], values.max(axis=1), sums[:, 0]]))

        edges = self._edges(min(least, weight), weight)
        if least < math.inf:
            marks = np.arange(math.log(0.2 / weight), math.log(8 / least), 0.3)
            edges = np.union1d(
                edges, (-marks if self.is_stieltjes else marks).clip(*edges[[0, -1]])
            )
        body = integrate(density, edges, 1, visit=keep)
        # Beyond the edges a jump is as good as zero or infinite, so each tail is one point.
        ends, tails = edges[[0, -1]], integrate_tails(density, edges, body, self.decays)
        table = np.vstack([*found, np.column_stack([ends, ends, [0, 0], tails])])
        lows, highs, peaks, masses = table[table[:, 3] > 1e-100 * body].T

        def draw(panels: IndexArray, readings: Any, rng: np.random.Generator) -> FloatArray:
            def propose(rows: IndexArray) -> tuple[FloatArray, BoolArray]:
                coordinate = rng.uniform(lows[panels[rows]], highs[panels[rows]])
                # A panel is resolved, so the density stays close to its largest node.
                height = rng.uniform(0, 1.25 * peaks[panels[rows]])
                return coordinate, height <= density(coordinate)[:, 0]

            points = self.locate(until_accepted(propose, len(panels)))[0]
            if not self.is_stieltjes:
                return points
            return rng.exponential(1 / points) + rng.exponential(1 / (points + weight))

        return JumpClasses(masses / masses.sum(), draw)

    def values(self, x: FloatArray) -> FloatArray:
        """Return the Bernstein function at positive, finite points."""
        distinct, position = np.unique(x, return_inverse=True)
        parts = batches(len(distinct) or 1, _BATCH)
        return np.concatenate([self._values(distinct[part]) for part in parts])[position]


def from_density(density: Callable[[FloatArray], FloatArray], *, is_stieltjes: bool) -> Measure:
    """Return the measure of a density about which nothing is known."""

    def locate(coordinate: FloatArray) -> tuple[FloatArray, FloatArray]:
        points = np.exp(coordinate)
        with np.errstate(all="ignore"):
            return points, density(points) * points

    # Fine panels, so that a narrow peak is seen.
    return Measure(locate, tuple(np.arange(-16, 16.1, 0.25)), is_stieltjes, reach=160.0)
