"""The law of some correlated normals, given the values of the others."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from mocopula._default_sets._conditional import state_sides
from mocopula._default_sets.factor_means import even_step
from mocopula._numerics import _elementwise
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, batches
from mocopula.classical._elliptical.correlation import Correlation, from_correlation, from_loadings


class Rest(NamedTuple):
    """The other names are ``values @ slopes`` plus `deviations` times normals with a structure."""

    slopes: FloatArray
    deviations: FloatArray
    structure: Correlation


def given(structure: Correlation, known: IndexArray, others: IndexArray) -> Rest:
    """Condition on some names, whose own correlation matrix must be regular."""
    loadings, residuals = structure.loadings, structure.residuals
    if residuals.all() and loadings.shape[1] < len(others):
        scaled = loadings[known] / residuals[known, None] ** 2
        covariance = np.linalg.inv(np.eye(loadings.shape[1]) + scaled.T @ loadings[known])
        rest = loadings[others] @ np.linalg.cholesky(covariance)
        deviations = np.sqrt((rest**2).sum(axis=1) + residuals[others] ** 2)
        slopes = scaled @ covariance @ loadings[others].T
        return Rest(slopes, deviations, from_loadings(rest / deviations[:, None]))
    matrix = structure.take(np.append(known, others)).matrix
    inner, outer = slice(len(known)), slice(len(known), None)
    slopes = np.asarray(np.linalg.solve(matrix[inner, inner], matrix[inner, outer]), dtype=float)
    covariance = matrix[outer, outer] - matrix[outer, inner] @ slopes
    deviations = np.sqrt(np.diag(covariance).clip(0))
    # A name that the known ones settle has no noise left, and so no correlation.
    scales = np.where(deviations > 1e-7, deviations, np.inf)
    correlation = (covariance / np.outer(scales, scales)).clip(-1, 1)
    np.fill_diagonal(correlation, 1)
    return Rest(slopes, np.maximum(deviations, 1e-100), from_correlation(correlation, None))


def one_factor_rows(structure: Correlation, x: FloatArray, is_known: BoolArray) -> FloatArray:
    """Return the log of the density at the known normals, times the chance that the rest exceed x.

    The density is relative to that of independent ones. Each row may know other names.
    """
    residuals = structure.residuals
    slopes, known = structure.loadings[:, 0] / residuals, np.where(is_known, x, 0)
    precisions = 1 + is_known @ slopes**2
    means = known / residuals @ slopes / precisions
    misses = np.where(is_known, known / residuals - means[:, None] * slopes, 0)
    result = ((known**2 - misses**2).sum(axis=1) - means**2 - np.log(precisions)) / 2
    result -= is_known @ np.log(residuals)
    bases, spreads = (
        np.where(is_known, np.inf, means[:, None] * slopes - x / residuals),
        precisions**-0.5,
    )

    def logs_at(rows: slice, scores: FloatArray) -> FloatArray:
        states = (scores * spreads[rows, None])[..., None] * slopes + bases[rows, None]
        logs = _elementwise.log(state_sides(states.clip(-36).ravel(), True)[0]).reshape(
            states.shape
        )
        if (is_far := states < -36).any():
            far = states[is_far]
            logs[is_far] += (36**2 - far**2) / 2 - np.log(far / -36) + (36.0**-2 - far**-2)
        return logs.sum(axis=2) - scores**2 / 2

    # The integrand is at least as concave as the normal density, so it lies near its peak.
    coarse = np.arange(-48.0, 49, 4)
    for rows in batches(len(x), 1 << 9, len(slopes)):
        step = even_step(1, (~is_known[rows] @ slopes**2 / precisions[rows]).max())
        peaks = coarse[logs_at(rows, coarse).argmax(axis=1), None]
        logs = logs_at(rows, peaks + np.arange(-11, 11, step))
        result[rows] += logsumexp(logs, axis=1) + math.log(step / math.sqrt(2 * math.pi))
    return result
