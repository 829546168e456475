"""Adaptive integration over a plane that curves cut into smooth cells, within a budget."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.quadrature import QuadratureError
from mocopula._numerics.work import spend

_LEAST_ORDER, _MOST_ORDER = 8, 40


@cache
def _rule(order: int) -> tuple[FloatArray, FloatArray]:
    """Return Lobatto's nodes on the unit interval, and the map from values to a Legendre series.

    A closed rule sees a thin layer along an edge. Its ends lie just inside.
    """
    roots = np.concatenate([[-1], roots_jacobi(order - 1, 1, 1)[0], [1]])
    nodes = np.clip((roots + 1) / 2, 1e-11, 1 - 1e-11)
    return nodes, np.asarray(np.linalg.inv(legendre.legvander(2 * nodes - 1, order)), dtype=float)


def _error(series: FloatArray) -> FloatArray:
    """Estimate the rule's error from Legendre coefficients, which run along the second axis."""
    sizes, half = np.abs(series).max(axis=2), series.shape[1] // 2
    middle, last = sizes[:, half - 1 : half + 1].sum(axis=1), sizes[:, -2:].sum(axis=1)
    # The rule is exact to twice their degree, which helps if they fall faster than a kink's.
    return last * np.minimum(4 * last / (middle + 1e-300), 1) ** 1.5


def integrate_plane(
    function: Callable[[FloatArray, FloatArray], FloatArray],
    edges: FloatArray,
    cuts: Callable[[FloatArray], FloatArray],
    tolerance: float,
    most_points: float,
) -> tuple[float, float]:
    """Return the integral of ``function(x, y)``, and an estimate of its error.

    x runs over the panels between `edges`. `cuts` maps x ``(m,)`` to the ascending edges of y,
    ``(m, k)``. The worst cells are halved until the error is within `tolerance`, or points run out.
    """
    panels, strips = np.nonzero(np.diff(cuts((edges[1:] + edges[:-1]) / 2), axis=1) > 0)
    starts, widths = edges[panels], np.diff(edges)[panels]
    cells = np.column_stack([starts, 0 * starts, widths, np.ones(len(starts)), strips])
    order = int(
        np.clip(np.sqrt(min(most_points / 4, 7000) / len(cells)), _LEAST_ORDER, _MOST_ORDER)
    )
    if (left := most_points / (order + 1) ** 2 - len(cells)) < 0:
        raise QuadratureError("the integrand has too many pieces")
    nodes, to_series = _rule(order)

    def measure(cells: FloatArray) -> FloatArray:
        """Map rows of x, share of the strip, their widths and the strip to sums and two errors."""
        checkpoint()
        spend(values=30 * len(cells) * len(nodes) ** 2)
        x, shares = cells[:, :2].T[..., None] + cells[:, 2:4].T[..., None] * nodes
        distinct, places = np.unique(x, return_inverse=True)
        ends, strips = cuts(distinct), cells[:, 4:].astype(np.intp)
        low, high = (ends[places.reshape(x.shape), strips + side][..., None] for side in (0, 1))
        y = low + (high - low) * shares[:, None]
        values = function(np.repeat(x, len(nodes)), y.ravel()).reshape(y.shape) * (high - low)
        if not np.isfinite(values).all():
            raise QuadratureError("the integrand is not finite")
        series = to_series @ values @ to_series.T * cells[:, 2:4].prod(axis=1)[:, None, None]
        return np.column_stack([series[:, 0, 0], _error(series), _error(series.swapaxes(1, 2))])

    sums = measure(cells)
    while (errors := sums[:, 1:].sum(axis=1)).sum() > tolerance and left >= 2:
        worst = np.argsort(-errors)[: int(min(left // 2, 1000))]
        worst = worst[errors[worst] >= errors.max() / 30]
        sides = np.eye(2)[sums[worst, 1:].argmax(axis=1)]
        halves = np.tile(cells[worst], (2, 1, 1))
        halves[:, :, 2:4] /= 1 + sides
        halves[1, :, :2] += sides * halves[1, :, 2:4]
        cells = np.vstack([np.delete(cells, worst, axis=0), *halves])
        sums = np.vstack([np.delete(sums, worst, axis=0), measure(halves.reshape(-1, 5))])
        left -= 2 * len(worst)
    return float(sums[:, 0].sum()), float(errors.sum())
