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
#: A profile ends where it has served the level 0.9999.
_DEEPEST_FALL, _MOST_PROFILES = 7.6, 10


#: Away from an end of a range: the roots of twice the fall of the likelihood, and the values there.
Profile = tuple[FloatArray, FloatArray]


class Maximum(NamedTuple):
    """The values of a search, and the figures that users see with their covariance."""

    values: FloatArray
    shown: FloatArray
    covariance: FloatArray
    on_boundary: BoolArray
    converged: bool
    #: By the index of each value on the boundary, with all the figures or just its own.
    profiles: dict[int, Profile]


def covariance_of(information: FloatArray, jacobian: FloatArray | None = None) -> FloatArray:
    """Return that of linear functions. Along a flat direction the variance is infinite."""
    scales = np.sqrt(np.maximum(np.diag(information), 1e-300))
    curvatures, directions = np.linalg.eigh(information / np.outer(scales, scales))
    loads = ((np.eye(len(scales)) if jacobian is None else jacobian) / scales) @ directions
    is_flat = curvatures < 1e-7
    with np.errstate(over="ignore", invalid="ignore"):
        covariance = loads[:, ~is_flat] / curvatures[~is_flat] @ loads[:, ~is_flat].T
    largest = np.abs(loads).max(axis=1, initial=0, keepdims=True)
    is_open = (np.abs(loads[:, is_flat]) > 1e-3 * largest).any(axis=1)
    covariance = np.where(is_open | is_open[:, None], np.nan, (covariance + covariance.T) / 2)
    covariance[is_open, is_open] = np.inf
    return covariance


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
    """Improve a start that may be off by orders of magnitude."""
    # All together first, as a row may stay impossible until several rates have moved.
    for unit in [np.ones(len(point)), *[*np.eye(len(point))] * 2]:
        point = max((point + jump * unit for jump in (0, -2, 2, -5, 5, -9)), key=objective)
    return point


def _ascend(
    objective: Callable[[FloatArray], float], point: FloatArray, size: int, tolerance: float
) -> FloatArray:
    from scipy.optimize import minimize

    # In short strides, as a long one may land where the map onto the range is flat.
    for _ in range(_MOST_STRIDES):
        before = point
        point = minimize(
            lambda x: -objective(x) / size, before, method="L-BFGS-B", jac="3-point",
            bounds=[(x - _STRIDE, x + _STRIDE) for x in before],
            options={"ftol": 100 * tolerance**2, "gtol": tolerance, "maxiter": 300, "maxcor": 30},
        ).x  # fmt: skip
        if np.abs(point - before).max() < 0.99 * _STRIDE:
            break
    return point


def climb(family: Family, log_likelihood: Callable[[FloatArray], float], size: int) -> FloatArray:
    """Return values near the maximum, as a start for another search."""
    axes = _Coordinates(family)
    return axes.values(_ascend(lambda x: log_likelihood(axes.values(x)), axes.start, size, 1e-4))


class _Search:
    """Moves the values that are not yet at an end of their range."""

    def __init__(self, family: Family, log_likelihood: Callable[[FloatArray], float]) -> None:
        self.family, self.log_likelihood, self.axes = family, log_likelihood, _Coordinates(family)
        self.point, self.ends = self.axes.start.copy(), np.full(len(self.axes.start), np.nan)

    @property
    def free(self) -> BoolArray:
        return np.isnan(self.ends)

    def values(self, free_point: FloatArray) -> FloatArray:
        whole = self.point.copy()
        whole[self.free] = free_point
        return np.where(self.free, self.axes.values(whole), self.ends)

    def objective(self, free_point: FloatArray) -> float:
        return self.log_likelihood(self.values(free_point))

    def reaches_an_end(self, slack: float) -> bool:
        here, axes = self.values(self.point[self.free]), self.axes
        threshold = self.log_likelihood(here) - slack
        for index in np.flatnonzero(self.free):
            end = min(axes.low[index], axes.high[index], key=lambda end: abs(end - here[index]))
            there = np.where(np.arange(len(here)) == index, end, here)
            # A likelihood may be slow at an end, so one is tried only if it rises towards it.
            if np.isfinite(end) and all(
                self.log_likelihood(each) >= threshold
                for each in (here + (there - here) / 10, there)
            ):
                self.ends[index] = end
                return True
        return False

    def profile(self, index: int, inverse: FloatArray) -> Profile:
        """Walk away from an end. The other values follow by one step of Newton's method each."""
        end, point, axes = self.ends[index], self.point[self.free], self.axes
        top, start = self.objective(point), self.family.table[2, index]
        other = axes.low[index] if end == axes.high[index] else axes.high[index]
        size = min(max(abs(start - end), 1e-3 * min(abs(other - end), 1)), abs(other - end) / 5)
        falls, rows = [0.0], []
        for odds in np.geomspace(2e-3, 2e3, 28) * size:
            self.ends[index] = end + np.sign(other - end) * odds / (1 + odds / abs(other - end))
            if (fall := top - self.objective(point)) > 0.02:
                slopes = [
                    self.objective(point + s) - self.objective(point - s)
                    for s in _STEP * np.eye(len(point))
                ]
                moved = point + (inverse @ slopes / (2 * _STEP)).clip(-1, 1)
                if (better := top - self.objective(moved)) < fall:
                    point, fall = moved, better
            if fall > falls[-1]:
                falls.append(fall)
                rows.append(self.family.shown(self.values(point)))
            if fall > _DEEPEST_FALL:
                break
        self.ends[index] = end
        return np.sqrt(2 * np.array(falls[1:])), np.array(rows)


def maximise(
    family: Family,
    log_likelihood: Callable[[FloatArray], float],
    size: int,
    *,
    explore: bool = False,
    profiles: bool = True,
) -> Maximum:
    """Search from the family's starting values. `size` is about how many terms the sum has."""
    search = _Search(family, log_likelihood)
    if explore:
        search.point = _explored(search.objective, search.point)
    while search.free.any():
        search.point[search.free] = _ascend(search.objective, search.point[search.free], size, 1e-8)
        if not search.reaches_an_end(1e-9 * size):
            break
    best, steps = search.point[search.free], _STEP * np.eye(search.free.sum())
    gradient, information = _derivatives(search.objective, best)
    inverse = np.linalg.pinv(information, 1e-10, hermitian=True) if len(best) else information
    # One step of Newton's method gives the last digits, if it is a small one.
    step = inverse @ gradient
    if 0 < np.abs(step).max(initial=0) < 0.01 and search.objective(best + step) > search.objective(
        best
    ):
        search.point[search.free] = best = best + step
    values = search.values(best)
    shown = family.shown(values)
    changes = [
        family.shown(search.values(best + s / 10)) - family.shown(search.values(best - s / 10))
        for s in steps
    ]
    covariance = (
        covariance_of(information, np.reshape(changes, (-1, len(shown))).T * (5 / _STEP))
        if len(best)
        else np.zeros((len(shown),) * 2)
    )
    ends = np.flatnonzero(~search.free).tolist()[: _MOST_PROFILES * profiles]
    # The rise that Newton's method would still expect.
    converged = bool(abs(gradient @ inverse @ gradient) < 1e-3)
    walks = {index: search.profile(index, np.asarray(inverse, float)) for index in ends}
    return Maximum(values, shown, covariance, ~search.free, converged, walks)
