"""The law of some correlated normals, given the values of the others."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from mocopula._default_sets._conditional import state_sides
from mocopula._default_sets.factor_means import even_step
from mocopula._numerics import _elementwise
from mocopula._numerics.arrays import BoolArray, FloatArray, IndexArray, batches, first_equal
from mocopula.classical._elliptical.correlation import Correlation, from_correlation, from_loadings
from mocopula.core._hooks import Rosenblatt
from mocopula.core._margins.mapping import SAME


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


def _in_turn(structure: Correlation) -> Iterator[tuple[FloatArray, float, FloatArray]]:
    """Yield each name's loadings, its deviation given those before, and its gain on the factors."""
    covariance = np.eye(structure.loadings.shape[1])
    for loadings, residual in zip(structure.loadings, structure.residuals, strict=True):
        shared = covariance @ loadings
        variance = shared @ loadings + residual**2
        deviation = math.sqrt(variance) if variance > 1e-14 or residual else 0.0
        gain = shared / deviation if deviation else 0 * shared
        covariance = covariance - np.outer(gain, gain)
        yield loadings, deviation, gain


def innovations(structure: Correlation, x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the independent normals behind rows of scores, and the deviation of each name.

    A name that those before it settle has the deviation 0, and its gap to that value.
    """
    factors, noise = np.zeros((len(x), structure.loadings.shape[1])), np.empty(x.shape)
    deviations = np.empty(structure.dim)
    for name, (loadings, deviations[name], gain) in enumerate(_in_turn(structure)):
        noise[:, name] = (x[:, name] - factors @ loadings) / (deviations[name] or 1)
        factors += np.outer(noise[:, name], gain)
    return noise, deviations


def _steps(copula: Any) -> Iterator[tuple[FloatArray, float, FloatArray, Any]]:
    """Yield `_in_turn`, with a copula whose margin is that of the name's standardised noise."""
    shape = copula._shape
    for loadings, deviation, gain in _in_turn(copula._structure):
        yield loadings, deviation, gain, type(copula)(0.0, **shape)
        shape = {"df": min(shape["df"] + 1, 1e12)} if shape and deviation else shape


def rosenblatt(copula: Any) -> Rosenblatt:
    """Return the transform of an elliptical copula, on its cumulative hazards."""

    def spreads(own: Any, lengths: FloatArray) -> FloatArray | float:
        return np.sqrt((copula.df + lengths) / own.df) if copula._shape else 1.0

    def forward(x: FloatArray, shares: FloatArray) -> FloatArray:
        noise, lengths = innovations(copula._structure, copula._scores(x))[0], np.zeros(len(x))
        result = -np.log1p(-shares)
        for name, (_, deviation, _, own) in enumerate(_steps(copula)):
            if deviation:
                result[:, name] = -own._log_tail(noise[:, name] / spreads(own, lengths))
                lengths += noise[:, name] ** 2
            else:
                result[noise[:, name] > 1e-6, name], result[noise[:, name] < -1e-6, name] = (
                    np.inf,
                    0,
                )
        return result

    def inverse(cum_hazards: FloatArray) -> FloatArray:
        scores, lengths = np.empty(cum_hazards.shape), np.zeros(len(cum_hazards))
        factors = np.zeros((len(scores), copula._structure.loadings.shape[1]))
        for name, (loadings, deviation, gain, own) in enumerate(_steps(copula)):
            noise = own._scores(cum_hazards[:, name]) * spreads(own, lengths) * bool(deviation)
            scores[:, name] = factors @ loadings + deviation * noise
            factors, lengths = factors + np.outer(noise, gain), lengths + noise**2
        x = -copula._log_tail(scores)
        return np.take_along_axis(x, first_equal(x, SAME), axis=1) if copula._may_tie else x

    return Rosenblatt(forward, inverse)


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
