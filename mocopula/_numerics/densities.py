"""Draws from a density in one dimension, by inverting its integral to rounding."""

from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from mocopula._numerics.arrays import FloatArray, Function
from mocopula._numerics.quadrature import integrate

_UNDERFLOW = -750.0
#: A panel is cut into cells, in each of which the integral is a polynomial.
_CELLS, _DEGREE = 64, 7


def _to_cells() -> FloatArray:
    """Return the map from a panel's values to each cell's coefficients of x, x², ... on [0, 1]."""
    series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(33), 32))
    x = (chebyshev.chebpts1(_DEGREE) + 1) / 2
    values = chebyshev.chebval((np.arange(_CELLS)[:, None] + x) * (2 / _CELLS) - 1, series)
    powers = values @ np.linalg.inv(np.vander(x, increasing=True)).T
    return np.reshape(powers / np.arange(1, _DEGREE + 1) * (2 / _CELLS), (33, -1))


_TO_CELLS = _to_cells()


class Density:
    """A density on the panels between `edges`, whose logarithm is known up to a constant."""

    def __init__(self, log_density: Function, edges: FloatArray) -> None:
        self._function = log_density
        self._top, self.edges = _around_peak(log_density, edges)
        #: The logarithm of the integral.
        self.log_mass = -np.inf
        if self._top == -np.inf:
            return
        panels: list[tuple[FloatArray, FloatArray]] = []
        mass = integrate(
            lambda x: np.exp(self.log_density(x))[:, None],
            self.edges,
            1,
            # The terms of a large logarithm carry its rounding.
            tolerance=1e-11 + 1e-14 * abs(self._top),
            visit=lambda points, values, _: panels.append((points, values[..., 0])),
        )[0]
        self.log_mass = self._top + np.log(mass)
        self._panels, self._mass = panels, mass

    @cached_property
    def _cells(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """The panels' starts and half widths, the cells' polynomials, and the mass before each."""
        points, values = map(np.concatenate, zip(*self._panels, strict=True))
        order = np.argsort(points[:, 0])
        halves = np.ptp(points[order], axis=1) / 2
        cells = values[order] @ _TO_CELLS * (halves / self._mass)[:, None]
        integrals = np.ascontiguousarray(cells.reshape(-1, _DEGREE).T)
        return (
            points[order, 0],
            halves,
            integrals,
            np.append(0, integrals.sum(axis=0).clip(0).cumsum()),
        )

    def log_density(self, x: FloatArray) -> FloatArray:
        """Return the logarithm, less its largest value."""
        return self._function(x) - self._top

    def quantiles(self, chances: FloatArray) -> FloatArray:
        """Return the points below which the given shares of the mass lie."""
        starts, halves, polynomials, table = self._cells
        targets = chances.clip(1e-300, 1) * table[-1]
        cells = np.searchsorted(table, targets) - 1
        targets, integrals = targets - table[cells], polynomials[:, cells]
        x = targets / np.diff(table)[cells]
        for _ in range(3):
            value, slope = integrals[-1] * x, integrals[-1]
            for coefficient in integrals[-2::-1]:
                value += coefficient
                slope = slope * x + value
                value *= x
            x = (x - (value - targets) / np.maximum(slope, 1e-300)).clip(0, 1)
        panels, places = np.divmod(cells, _CELLS)
        return starts[panels] + halves[panels] * (places + x) * (2 / _CELLS)


def _around_peak(log_density: Function, edges: FloatArray) -> tuple[float, FloatArray]:
    """Return the largest value, and panels that resolve it and end where the density underflows."""
    points = np.interp(np.arange(4 * len(edges) - 3) / 4, range(len(edges)), edges)
    logs = log_density(points)
    if logs.max() == -np.inf:
        return -np.inf, edges
    near, values = points, logs
    for _ in range(12):
        best = int(values.argmax())
        sides = [max(best - 1, 0), min(best + 1, len(near) - 1)]
        peak, top, width = near[best], values[best], np.ptp(near[sides])
        if values[sides].min() > top - 4:
            break
        near = np.union1d(np.linspace(near[sides[0]], near[sides[1]], 17), peak)
        values = log_density(near)
    held = np.append(points[logs > top + _UNDERFLOW], peak)
    low = points.max(where=points < held.min(), initial=points[0])
    high = points.min(where=points > held.max(), initial=points[-1])
    # Panels widen from the peak, until the given ones are as fine.
    steps = width * 3.0 ** np.arange(40)
    own = np.diff(edges)[np.searchsorted(edges[1:-1], peak)]
    steps = steps[steps < own]
    inner = np.concatenate([edges, peak - steps, peak + steps])
    return float(top), np.union1d(inner[(inner > low) & (inner < high)], [low, high])
