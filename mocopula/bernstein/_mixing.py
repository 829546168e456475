"""The integrals over a Lévy or a Stieltjes measure, in the logarithm of the variable."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.quadrature import graded_edges, integrate_line
from mocopula.bernstein._chain import Chain

#: Maps points and weights, each ``(m,)``, to weighted values ``(m, size)``.
Kernel = Callable[[FloatArray, FloatArray], FloatArray]

_BATCH = 256
# The kernels change over this many e-folds around the scales that they are given.
_MARGIN = 3.0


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

    def _integrate(self, kernel: Kernel, slowest: float, fastest: float, size: int) -> FloatArray:
        scales = np.log([slowest, fastest]) * (1 if self.is_stieltjes else -1)
        marks = np.concatenate([scales, self.landmarks])
        edges = graded_edges(marks.min() - _MARGIN, marks.max() + _MARGIN, reach=self.reach)
        edges = np.unique(np.clip(np.concatenate([edges, self.landmarks]), -705, 705))
        return integrate_line(
            lambda coordinate: kernel(*self.locate(coordinate)), edges, size, self.decays
        )

    def rates(self, chain: Chain) -> FloatArray:
        """Return the shock-size rates of the chain on this subordinator's clock."""
        kernel = chain.after_exponential if self.is_stieltjes else chain.after
        return self._integrate(kernel, chain.slowest, chain.fastest, chain.dim)

    def _values(self, x: FloatArray) -> FloatArray:
        def kernel(points: FloatArray, weights: FloatArray) -> FloatArray:
            with np.errstate(over="ignore"):
                if self.is_stieltjes:
                    return weights[:, None] * (x / (x + points[:, None]))
                return weights[:, None] * -np.expm1(-x * points[:, None])

        return self._integrate(kernel, x[0], x[-1], len(x))

    def values(self, x: FloatArray) -> FloatArray:
        """Return the Bernstein function at positive, finite points."""
        distinct, position = np.unique(x, return_inverse=True)
        batches = np.split(distinct, range(_BATCH, len(distinct), _BATCH))
        return np.concatenate([self._values(batch) for batch in batches])[position]


def from_density(density: Callable[[FloatArray], FloatArray], *, is_stieltjes: bool) -> Measure:
    """Return the measure of a density about which nothing is known."""

    def locate(coordinate: FloatArray) -> tuple[FloatArray, FloatArray]:
        points = np.exp(coordinate)
        with np.errstate(all="ignore"):
            return points, density(points) * points

    # Fine panels, so that a narrow peak is seen.
    return Measure(locate, tuple(np.arange(-16, 16.1, 0.25)), is_stieltjes, reach=160.0)
