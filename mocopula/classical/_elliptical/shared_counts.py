"""Gaussian count laws at many rows of bounds, where the rows can share their work."""

import numpy as np

from mocopula._default_sets._conditional import normal_sides, poisson_binomial
from mocopula._default_sets.factor_means import COUNT_FLOOR, even_grid, trapezoid_errors
from mocopula._numerics import _elementwise
from mocopula._numerics.arrays import FloatArray, batches
from mocopula._numerics.work import spend
from mocopula.classical._elliptical.factors import NormalFactors

#: For so few names, a row of bounds takes less time than the calls around it.
_MOST_SIDE_BY_SIDE = 40


def _by_shifts(factors: NormalFactors, bounds: FloatArray) -> FloatArray:
    """For homogeneous names, another bound for all is the same as a shift of the factor."""
    rows, dim = bounds.shape
    shifts = (bounds[:, 0] - bounds[0, 0]) / factors.loadings[0, 0]
    ranges = factors.ranges - [[shifts.max(), shifts.min()]]
    nodes, rules = even_grid(lambda z: np.zeros(len(z)), ranges, factors.steps)
    spend(calls=30, values=len(nodes) * dim)
    squares = np.square(nodes.T + shifts[:, None]).clip(0, 400)
    weights = rules[:, None] * _elementwise.exp(squares / -2)
    weights /= weights.sum(axis=2, keepdims=True)
    scales, loadings, nudges = (each[..., :1] for each in factors.terms)
    sides = normal_sides(bounds[0, :1], scales, loadings, nudges, nodes)
    floors, means = 1e-4 * COUNT_FLOOR / weights[0].max(axis=0), np.zeros((2, rows, dim + 1))
    for part in batches(len(nodes), 1 << 16, dim):
        failed, survived = sides[:, part].repeat(dim, axis=2)
        means += weights[..., part] @ poisson_binomial(failed, survived, floors[part])
    return means


def _side_by_side(factors: NormalFactors, bounds: FloatArray) -> FloatArray:
    (rows, dim), (nodes, rules) = bounds.shape, factors.even_grid(factors.steps)
    spend(calls=30, values=len(nodes) * bounds.size)
    means = np.empty((2, rows, dim + 1))
    for part in batches(rows, 1 << 16, dim * len(nodes)):
        scales, loadings, nudges = (np.tile(each, part.stop - part.start) for each in factors.terms)
        sides = normal_sides(bounds[part].ravel(), scales, loadings, nudges, nodes)
        laws = poisson_binomial(*sides.reshape(2, -1, dim)).reshape(len(nodes), -1)
        means[:, part] = (rules @ laws).reshape(2, -1, dim + 1)
    return means


def shared_counts(factors: NormalFactors, bounds: FloatArray) -> FloatArray | None:
    """Return the laws above their errors, or None if each row is better served alone."""
    if factors.count > 1 or factors.needs_panels or len(bounds) < 2 or np.isinf(bounds).any():
        return None
    slope = abs(factors.loadings[0, 0])
    is_homogeneous = not (np.ptp(factors.loadings) or np.ptp(bounds, axis=1).any())
    if is_homogeneous and slope > 0.03 and np.ptp(bounds[:, 0]) < 100 * slope:
        fine, coarse = _by_shifts(factors, bounds)
    elif bounds.shape[1] <= _MOST_SIDE_BY_SIDE:
        fine, coarse = _side_by_side(factors, bounds)
    else:
        return None
    return np.stack([fine, trapezoid_errors(fine, coarse, is_count=True)])
