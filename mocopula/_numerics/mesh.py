"""Piecewise Chebyshev interpolation of costly functions, and integrals against the interpolant.

The costly function then needs panels only where it bends itself. The other factor of the
integrand may jump anywhere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.sparse import csr_array

from mocopula._numerics.arrays import FloatArray, Function
from mocopula._numerics.quadrature import integrate

#: Maps points ``(m,)`` to values and their absolute errors, in shape ``(2, m, k)``.
Columns = Callable[[FloatArray], FloatArray]

_FIRST_ORDER, _LAST_ORDER = 8, 64
_MOST_ROUNDS = 100
_TOLERANCE = 1e-11


@cache
def _nodes(order: int) -> FloatArray:
    return -np.cos(np.pi * np.arange(order + 1) / order)


@cache
def _to_coefficients(order: int) -> FloatArray:
    return np.asarray(np.linalg.inv(chebyshev.chebvander(_nodes(order), order)), dtype=float)


@cache
def _to_derivatives(order: int) -> FloatArray:
    return np.asarray(chebyshev.chebder(np.eye(order + 1)), dtype=float)


@dataclass(frozen=True)
class Panel:
    """An interval whose points are a power of an affine function of the Chebyshev nodes."""

    start: float
    stop: float
    order: int
    power: int = 1

    @property
    def _roots(self) -> tuple[float, float]:
        return self.start ** (1 / self.power), self.stop ** (1 / self.power)

    def _base(self, places: FloatArray) -> FloatArray:
        low, high = self._roots
        return low + (high - low) * (places + 1) / 2

    def at(self, places: FloatArray) -> FloatArray:
        """Return the points. The first lies just inside, where a function has its limit."""
        inside = max(
            np.nextafter(self.start, np.inf), self.start + 1e-40 * (self.stop - self.start)
        )
        points = np.clip(self._base(places) ** self.power, inside, self.stop)
        return np.where(places == 1, self.stop, np.where(places == -1, inside, points))

    @cached_property
    def points(self) -> FloatArray:
        return self.at(_nodes(self.order))

    @cached_property
    def stretch(self) -> FloatArray:
        """The derivative of the point by the node."""
        low, high = self._roots
        return self.power * self._base(_nodes(self.order)) ** (self.power - 1) * (high - low) / 2

    def halves(self) -> list["Panel"]:
        middle = float(self.at(np.zeros(1))[0])
        ends = pairwise([self.start, middle, self.stop])
        return [Panel(start, stop, 2 * _FIRST_ORDER, self.power) for start, stop in ends]

    def tail(self, values: FloatArray) -> FloatArray:
        """Estimate the interpolant's error from its last coefficients."""
        return np.abs(_to_coefficients(self.order)[-3:] @ values).sum(axis=0)

    def is_converging(self, values: FloatArray) -> bool:
        """Tell whether the coefficients fall faster than a kink would let them."""
        sizes = np.abs(_to_coefficients(self.order) @ values)
        return bool(
            sizes[-3:].max() < 0.03 * sizes[self.order // 2 - 2 : self.order // 2 + 1].max()
        )

    def end_derivative(self) -> FloatArray:
        """Return the weights of the derivative at the last point."""
        return np.arange(self.order + 1.0) ** 2 @ _to_coefficients(self.order) / self.stretch[-1]

    def _around(self, points: FloatArray) -> FloatArray:
        """Return places just to each side of the points, within the panel."""
        low, high = self._roots
        roots = points[(points >= self.start) & (points < self.stop)] ** (1 / self.power)
        places = 2 * (roots * (1 + np.array([[-1e-15], [1e-15]])) - low) / (high - low) - 1
        return np.clip(places.ravel() + np.repeat([-4e-16, 4e-16], len(roots)), -1, 1)

    def weights(
        self, function: Function, size: float, of_derivative: bool, breaks: FloatArray
    ) -> tuple[FloatArray, float]:
        """Return the weights that integrate `function` times the interpolant or its derivative.

        Beside them stands the factor by which an error of the interpolant enters that integral.
        The function may jump at the `breaks` for free.
        """
        degrees = np.arange(self.order + 1.0)
        sampled = function(self.at(_nodes(64)))
        scales = size * (1 + of_derivative * degrees**2)
        to_moments = np.eye(len(degrees))
        if of_derivative:
            to_moments[:-1], to_moments[-1] = _to_derivatives(self.order), 0
        to_moments /= scales

        def integrand(places: FloatArray) -> FloatArray:
            basis = chebyshev.chebvander(places.clip(-1, 1), self.order)
            return basis @ to_moments * function(self.at(places))[:, None]

        edges = np.union1d(_nodes(self.order // 2), self._around(breaks) if len(breaks) else [])
        moments = integrate(
            integrand, edges, len(degrees), tolerance=0, noise=1e-13, absolute=1e-16
        )
        weights = (moments * scales) @ _to_coefficients(self.order)
        # The samples may have missed a narrow payoff.
        unseen = 0.0 if sampled.any() else float(np.abs(weights).sum())
        if of_derivative:
            return weights, float(np.abs(np.diff(sampled)).sum()) + unseen
        return weights * self.stretch, 2 * float(np.abs(sampled).max()) + unseen


class Functional(NamedTuple):
    """A linear function of values at the points of a mesh."""

    weights: FloatArray
    #: For each panel, the factor on the interpolant's error.
    sensitivities: FloatArray


@dataclass(frozen=True, eq=False)
class Mesh:
    """Panels for distribution functions, or for densities."""

    panels: list[Panel]
    is_density: bool

    @property
    def points(self) -> FloatArray:
        return np.concatenate([panel.points for panel in self.panels])

    @cached_property
    def _last_coefficients(self) -> csr_array:
        blocks = [
            _to_coefficients(panel.order)[-3:] * (panel.stretch if self.is_density else 1)
            for panel in self.panels
        ]
        # Block-diagonal, without the cost of SciPy's general constructor.
        sizes = np.array([block.shape[1] for block in blocks])
        lengths, firsts = sizes.repeat(3), (sizes.cumsum() - sizes).repeat(3)
        offsets = np.append(0, lengths.cumsum())
        columns = np.arange(offsets[-1]) + (firsts - offsets[:-1]).repeat(lengths)
        return csr_array((np.concatenate(blocks, axis=None), columns, offsets))

    def tails(self, values: FloatArray) -> FloatArray:
        """Estimate each panel's error, from values of shape ``(points, k)``."""
        return np.abs(self._last_coefficients @ values).reshape(len(self.panels), 3, -1).sum(axis=1)

    def integral(self, function: Function, stop: float, breaks: Any = ()) -> Functional:
        """Return the integral of `function` against the measure, up to the end of a panel."""
        within = np.concatenate(
            [panel.at(_nodes(16)) for panel in self.panels if panel.stop <= stop]
        )
        size = np.abs(function(within)).max() or 1.0
        parts = [
            panel.weights(function, size, not self.is_density, np.asarray(breaks))
            if panel.stop <= stop
            else (np.zeros(panel.order + 1), 0.0)
            for panel in self.panels
        ]
        weights = np.concatenate([weights for weights, _ in parts])
        if not self.is_density:
            # The mass at the very start.
            weights[0] += function(self.panels[0].points[:1])[0]
        return Functional(weights, np.array([sensitivity for _, sensitivity in parts]))


def _mass(panel: Panel, values: FloatArray) -> FloatArray:
    return np.abs(np.trapezoid((values.T * panel.stretch).T, _nodes(panel.order), axis=0))


def _evaluate(columns: Columns, panels: list[Panel], known: dict[float, FloatArray]) -> None:
    wanted = np.unique(np.concatenate([panel.points for panel in panels]))
    if new := [point for point in wanted.tolist() if point not in known]:
        known.update(zip(new, columns(np.array(new)).swapaxes(0, 1), strict=True))


def refine(
    columns: Columns,
    panels: list[Panel],
    stops: FloatArray,
    *,
    is_density: bool,
    sensitivity: Callable[[FloatArray], float],
    most_points: int,
) -> tuple[Mesh, FloatArray]:
    """Return a mesh on which integrals up to each of `stops` have settled, and the values on it.

    `sensitivity` gives, from a panel's points, the factor on its error relative to the integral.
    At `most_points` the mesh is returned as it is, and its error estimates say so.
    """
    known: dict[float, FloatArray] = {}
    for round_ in range(_MOST_ROUNDS + 1):
        _evaluate(columns, panels, known)
        tables = [np.stack([known[x] for x in panel.points.tolist()], 1) for panel in panels]
        if is_density:
            masses = np.cumsum([_mass(p, t[0]) for p, t in zip(panels, tables, strict=True)], 0)
        else:
            masses = np.array([table[0, -1] for table in tables])
        ends = np.array([panel.stop for panel in panels])
        scales = masses[np.searchsorted(ends, stops[np.searchsorted(stops, ends)])]
        # The estimate overstates the error of an integral many times. Tiny ones keep some digits.
        allowed = np.maximum(_TOLERANCE * scales, np.minimum(1e-15, 1e-4 * scales)) + 1e-27
        following = []
        for panel, (values, errors), limit in zip(panels, tables, allowed, strict=True):
            stretch = panel.stretch[:, None] if is_density else 1
            smooth, noise = values * stretch, (errors * stretch).max(axis=0)
            excess = sensitivity(panel.points) * (panel.tail(smooth) - noise) / limit
            if excess.max() <= 1 or panel.stop - panel.start < 1e-14 * abs(panel.stop):
                following.append(panel)
            elif panel.order == _FIRST_ORDER or (
                panel.order < _LAST_ORDER and panel.is_converging(smooth[:, excess.argmax()])
            ):
                following.append(Panel(panel.start, panel.stop, 2 * panel.order, panel.power))
            else:
                following += panel.halves()
        if following == panels or len(known) > most_points or round_ == _MOST_ROUNDS:
            break
        panels = following
    return Mesh(panels, is_density), np.concatenate(tables, axis=1)


def panels_between(edges: FloatArray, power: int = 1) -> list[Panel]:
    """Return first panels between ascending edges."""
    return [Panel(start, stop, _FIRST_ORDER, power) for start, stop in pairwise(edges.tolist())]
