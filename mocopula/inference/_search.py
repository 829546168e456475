"""Maximising a likelihood within bounds, and reading errors from its curvature."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from mocopula._engines.parametric import Family
from mocopula._numerics.arrays import BoolArray, FloatArray

_STRIDE, _MOST_STRIDES = 2.5, 20
_STEP = 1e-3


class Maximum(NamedTuple):
    """The values, with the standard errors of the parameters that users see."""

    values: FloatArray
    errors: FloatArray
    on_boundary: BoolArray
    converged: bool


def standard_errors(information: FloatArray, jacobian: FloatArray | None = None) -> FloatArray:
    """Return the errors of linear functions. They are infinite along a flat direction."""
    scales = np.sqrt(np.maximum(np.diag(information), 1e-300))
    curvatures, directions = np.linalg.eigh(information / np.outer(scales, scales))
    loads = ((np.eye(len(scales)) if jacobian is None else jacobian) / scales) @ directions
    is_flat = curvatures < 1e-7
    variances = loads[:, ~is_flat] ** 2 @ (1 / curvatures[~is_flat])
    largest = np.abs(loads).max(axis=1, initial=0, keepdims=True)
    is_unidentified = (np.abs(loads[:, is_flat]) > 1e-3 * largest).any(axis=1)
    return np.where(is_unidentified, np.inf, np.sqrt(variances))


class _Coordinates:
    """Maps the real line onto each range, by the logistic function, exp or sinh."""

    def __init__(self, family: Family) -> None:
        self.low, self.high, start = family.table
        self._kinds = 2 * np.isfinite(self.low) + np.isfinite(self.high)
        with np.errstate(all="ignore"):
            share = np.clip((start - self.low) / (self.high - self.low), 1e-4, 1 - 1e-4)
            gaps = (
                np.log(np.where(gap > 0, gap, 1e-4))
                for gap in (self.high - start, start - self.low)
            )
            self.start = np.choose(self._kinds, [np.arcsinh(start), *gaps, logit(share)])

    def values(self, point: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            between = self.low + (self.high - self.low) * expit(point)
            choices = [np.sinh(point), self.high - np.exp(point), self.low + np.exp(point), between]
        return np.clip(np.choose(self._kinds, choices), self.low, self.high)


def _derivatives(
    function: Callable[[FloatArray], float], point: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the gradient and minus the Hessian."""
    steps, middle = _STEP * np.eye(len(point)), function(point)
    up, down = (np.array([function(point + sign * step) for step in steps]) for sign in (1, -1))
    diagonal = up + down - 2 * middle
    hessian = np.diag(diagonal)
    for i, j in combinations(range(len(point)), 2):
        both = function(point + steps[i] + steps[j]) + function(point - steps[i] - steps[j])
        hessian[i, j] = hessian[j, i] = (both - 2 * middle - diagonal[i] - diagonal[j]) / 2
    # What is within rounding is no curvature.
    hessian[np.abs(hessian) < 1e-15 * abs(middle)] = 0
    return (up - down) / (2 * _STEP), -hessian / _STEP**2


def _explored(objective: Callable[[FloatArray], float], point: FloatArray) -> FloatArray:
    """Improve a start that may be off by orders of magnitude, one coordinate at a time."""
    for unit in [*np.eye(len(point))] * 2:
        point = max((point + jump * unit for jump in (0, -2, 2, -5, 5, -9)), key=objective)
    return point


def maximise(
    family: Family,
    log_likelihood: Callable[[FloatArray], float],
    size: int,
    *,
    explore: bool = False,
) -> Maximum:
    """Search from the family's starting values. `size` is about how many terms the sum has."""
    from scipy.optimize import minimize

    axes = _Coordinates(family)
    point, ends = axes.start.copy(), np.full(len(axes.start), np.nan)

    def values(free_point: FloatArray) -> FloatArray:
        whole = point.copy()
        whole[np.isnan(ends)] = free_point
        return np.where(np.isnan(ends), axes.values(whole), ends)

    def objective(free_point: FloatArray) -> float:
        return log_likelihood(values(free_point))

    def reaches_an_end() -> bool:
        here = values(point[np.isnan(ends)])
        threshold = log_likelihood(here) - 1e-9 * size
        for index in np.flatnonzero(np.isnan(ends)):
            end = min(axes.low[index], axes.high[index], key=lambda end: abs(end - here[index]))
            there = np.where(np.arange(len(here)) == index, end, here)
            if np.isfinite(end) and log_likelihood(there) >= threshold:
                ends[index] = end
                return True
        return False

    if explore:
        point = _explored(objective, point)
    while (free := np.isnan(ends)).any():
        # In short strides, as a long one may land where the map onto the range is flat.
        for _ in range(_MOST_STRIDES):
            before = point[free]
            point[free] = minimize(
                lambda x: -objective(x) / size, before, method="L-BFGS-B", jac="3-point",
                bounds=[(x - _STRIDE, x + _STRIDE) for x in before],
                options={"ftol": 1e-14, "gtol": 1e-8, "maxiter": 300},
            ).x  # fmt: skip
            if np.abs(point[free] - before).max() < 0.99 * _STRIDE:
                break
        if not reaches_an_end():
            break
    best, errors = point[free], np.full(len(free), np.nan)
    if not free.any():
        return Maximum(ends, errors, ~free, True)
    gradient, information = _derivatives(objective, best)
    steps = _STEP * np.eye(len(best))
    jacobian = np.transpose(
        [family.shown(values(best + s)) - family.shown(values(best - s)) for s in steps]
    )
    errors[free] = standard_errors(information, jacobian[free] / (2 * _STEP))
    # The rise that Newton's method would still expect.
    rise = gradient @ np.linalg.lstsq(information, gradient, rcond=1e-10)[0]
    return Maximum(values(best), errors, ~free, bool(abs(rise) < 1e-3))
