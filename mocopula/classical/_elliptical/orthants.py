"""Boxes of correlated normals with any matrix, to a relative error however small they are.

Genz's separation of variables draws each normal in turn within its bounds, and Botev's minimax
tilting shifts the draws towards the box, which keeps the weights nearly equal. The points are
Sobol's, under fixed random shifts whose scatter gives the error.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from mocopula._numerics.arrays import FloatArray, Function, IndexArray, log_complement
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.work import spend

#: Points double until four standard errors are within both of these, or run out.
_RELATIVE_ERROR, _ABSOLUTE_ERROR = 5e-4, 2e-5
_SHIFTS, _BLOCK, _LEAST_POINTS, _MOST_POINTS = 16, 256, 1 << 10, 1 << 15
#: The tilting takes no smaller conditional deviation, with which it would not converge.
LEAST_DEVIATION = 0.02
_FAR = 1e8


class CommonScale(NamedTuple):
    """A common factor on the bounds, by the law of its logarithm."""

    #: Ascending, over all values that matter.
    grid: FloatArray
    log_density: Function


def _log_mass(low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the log of a normal's mass between two bounds, in the lower tail or mirrored into it.

    Beside it stand the log mass below the interval, and the sign that undoes the mirroring.
    """
    signs = np.where(low + high > 0, -1.0, 1.0)
    start = log_ndtr(np.minimum(signs * low, signs * high))
    stop = log_ndtr(np.maximum(signs * low, signs * high))
    width = high - low
    narrow = np.log(np.maximum(width, 1e-300)) - (low + high) ** 2 / 8 - math.log(2 * math.pi) / 2
    mass = np.where(width < 1e-7, narrow, stop + log_complement(np.minimum(start - stop, -1e-300)))
    return mass, start, signs


def _moments(low: FloatArray, high: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the log mass, the mean and the variance of a normal between two bounds."""
    # Beyond this the ratios below lose their digits, and the mean is the nearer bound.
    beyond = np.maximum(low - 300, 0) + np.minimum(high + 300, 0)
    a, b = low - beyond, high - beyond
    log_mass = _log_mass(a, b)[0] + math.log(2 * math.pi) / 2
    at_a, at_b = np.exp(-(a**2) / 2 - log_mass), np.exp(-(b**2) / 2 - log_mass)
    mean = np.clip(at_a - at_b, a, b)
    most = np.clip((b - a) ** 2 / 12, 1e-10, 1)
    variance = np.clip(1 + a * at_a - b * at_b - mean**2, 1e-10, most)
    return _log_mass(low, high)[0], mean + beyond, variance


def _ordered(matrix: FloatArray, box: FloatArray) -> tuple[FloatArray, IndexArray]:
    """Return a Cholesky factor and its order, in which the least likely bound comes first."""
    dim = len(matrix)
    root, means, order = np.zeros((dim, dim)), np.zeros(dim), []
    rest = np.arange(dim)
    for step in range(dim):
        deviations = np.sqrt(np.maximum(1 - (root[rest] ** 2).sum(axis=1), 1e-18))
        log_masses, centres, _ = _moments(*(box[:, rest] - root[rest] @ means) / deviations)
        # Rounding must not decide between names that are alike.
        best = int(np.argmax(log_masses <= log_masses.min() * (1 - 1e-7)))
        name, rest = rest[best], np.delete(rest, best)
        covariances = matrix[rest, name] - root[rest] @ root[name]
        root[rest, step] = covariances / deviations[best] if deviations[best] > 1e-7 else 0
        root[name, step], means[step] = deviations[best], centres[best]
        order.append(name)
    return root[order], np.array(order)


def saddles(root: FloatArray, boxes: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the minimax shifts for boxes ``(2, m, dim)``, the top log weights and the means.

    Newton's method finds the means that the shifted, truncated normals reproduce.
    """
    deviations = np.maximum(np.diag(root), LEAST_DEVIATION)
    slopes, boxes = np.tril(root, -1) / deviations[:, None], boxes / deviations
    coupling = slopes + slopes.T + slopes @ slopes.T

    def state(means: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        log_masses, found, variances = _moments(*(boxes - means @ coupling))
        return log_masses, means - found, variances

    means = np.zeros(boxes.shape[1:])
    log_masses, gaps, variances = state(means)
    for _ in range(60):
        sizes = np.linalg.norm(gaps, axis=1)
        if (is_done := sizes < 1e-6 * (1 + np.abs(means).max(axis=1))).all():
            break
        jacobians = np.eye(len(root)) + (1 - variances[..., None]) * coupling
        steps = np.linalg.solve(jacobians, gaps[..., None])[..., 0] * ~is_done[:, None]
        for _ in range(12):
            log_masses, gaps, variances = state(means - steps)
            if not (is_worse := (np.linalg.norm(gaps, axis=1) > sizes) & ~is_done).any():
                break
            steps[is_worse] /= 2
        else:
            log_masses, gaps, variances = state(means - steps)
        means = means - steps
    tilts = means @ slopes
    # A box that a singular matrix cannot reach has no such point. Any shift leaves the mean right.
    is_found = np.linalg.norm(gaps, axis=1) < 1e-2 * (1 + np.abs(means).max(axis=1))
    bounds = (log_masses - tilts * (tilts / 2 + means)).sum(axis=1)
    return tilts * is_found[:, None], np.where(is_found, bounds, -np.inf), means


def tilted_draws(
    root: FloatArray, box: FloatArray, scales: FloatArray, tilts: FloatArray, uniforms: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the log likelihood ratios, and the scores. Arrays run over names and points."""
    scores, total = np.empty((len(root), len(scales))), np.zeros(len(scales))
    for name, (row, tilt) in enumerate(zip(root, tilts, strict=True)):
        centres = row[:name] @ scores[:name] / row[name] + tilt
        low, high = np.outer(box[:, name] / row[name], scales)
        if box[0, name] == -np.inf:
            # The usual case needs half the work.
            log_mass = log_ndtr(high - centres)
            scores[name] = ndtri_exp(log_mass + np.log(uniforms[name]))
        else:
            log_mass, below, signs = _log_mass(low - centres, high - centres)
            logs = np.logaddexp(below, log_mass + np.log(uniforms[name]))
            scores[name] = signs * ndtri_exp(np.minimum(logs, -1e-300))
        total += log_mass - tilt * (tilt / 2 + scores[name])
        scores[name] += tilt
    return total, scores


def zoomed(scale: CommonScale, root: FloatArray, box: FloatArray, depth: float) -> FloatArray:
    """Return a grid over the log scales at which a box's mass is within a depth of its largest."""
    grid = scale.grid
    for _ in range(3):
        bounds = saddles(root, scaled(box, np.exp(grid)))[1]
        logs = scale.log_density(grid) + (bounds if bounds.max() > -np.inf else 0)
        inside = np.flatnonzero(logs > logs.max() - depth)
        if len(inside) > len(grid) // 2:
            break
        ends = grid[max(inside[0] - 1, 0)], grid[min(inside[-1] + 1, len(grid) - 1)]
        grid = np.linspace(*ends, len(grid))
    return grid


def ordered_for(
    matrix: FloatArray, box: FloatArray, scale: CommonScale | None
) -> tuple[FloatArray, IndexArray]:
    """Return `_ordered` at a scale that is typical of the box."""
    farthest = np.abs(box).max(where=np.isfinite(box), initial=1)
    typical = np.array([1.0 if scale is None else min(1, 3 / farthest)])
    return _ordered(matrix, scaled(box, typical)[:, 0])


class _ScaleProposal:
    """Draws a log scale in proportion to its density times the box's largest weight there."""

    def __init__(self, scale: CommonScale, root: FloatArray, box: FloatArray) -> None:
        self._scale, self._grid = scale, zoomed(scale, root, box, 25)
        self._tilts, bounds, _ = saddles(root, scaled(box, np.exp(self._grid)))
        logs = scale.log_density(self._grid) + (bounds if bounds.max() > -np.inf else 0)
        # Exponential between the points, so that the weights are continuous.
        self._logs = np.maximum(logs - logs.max(), -60)
        rises = np.diff(self._logs)
        self._rises = np.where(np.abs(rises) < 1e-9, 1e-9, rises)
        masses = np.diff(self._grid) * np.exp(self._logs[:-1]) * np.expm1(self._rises) / self._rises
        self._ends = np.append(0, np.cumsum(masses))

    def at(self, uniforms: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the scales, their log likelihood ratios, and the shifts by name."""
        masses = uniforms * self._ends[-1]
        cells = np.searchsorted(self._ends, masses) - 1
        rises = self._rises[cells]
        within = (masses - self._ends[cells]) / np.diff(self._ends)[cells]
        shares = np.log1p(np.minimum(within, 1 - 1e-16) * np.expm1(rises)) / rises
        logs = self._grid[cells] + shares * np.diff(self._grid)[cells]
        ratios = self._scale.log_density(logs) - self._logs[cells] - shares * rises
        tilts = np.array([np.interp(logs, self._grid, column) for column in self._tilts.T])
        return np.exp(logs), ratios + math.log(self._ends[-1]), tilts


def scaled(box: FloatArray, scales: FloatArray) -> FloatArray:
    with np.errstate(over="ignore"):
        return np.clip(box[:, None] * scales[:, None], -_FAR, _FAR)


def box_mass(
    matrix: FloatArray, box: FloatArray, scale: CommonScale | None = None
) -> tuple[float, float]:
    """Return the mass between the two rows of `box`, and four of its standard errors."""
    from scipy.stats.qmc import Sobol

    # Every name is mirrored towards its lower tail, so a box and its mirror image get one answer.
    signs = np.where(box[0] > -box[1], -1.0, 1.0)
    matrix, box = matrix * np.outer(signs, signs), np.sort(box * signs, axis=0)
    root, order = ordered_for(matrix, box, scale)
    box, dim, rng = box[:, order], len(matrix), np.random.default_rng(0)
    proposal = None if scale is None else _ScaleProposal(scale, root, box)
    tilts = saddles(root, scaled(box, np.ones(1)))[0].T if scale is None else np.zeros(0)
    engine = Sobol(dim + (scale is not None), bits=30, seed=rng)
    shifts = rng.integers(1 << 30, size=(engine.d, _SHIFTS, 1))
    most, sums, done = _MOST_POINTS >> (dim > 16) + (dim > 64), [], 0
    while done < most:
        for _ in range(max(1, done // _BLOCK)):
            checkpoint()
            spend(values=15 * dim * _SHIFTS * _BLOCK)
            points = (engine.random(_BLOCK).T[:, None] * 2**30).astype(np.int64)
            uniforms = ((points ^ shifts).reshape(engine.d, -1) + 0.5) / 2**30
            scales, logs = np.ones(uniforms.shape[1]), np.zeros(uniforms.shape[1])
            if proposal is not None:
                scales, logs, tilts = proposal.at(uniforms[0])
            with np.errstate(over="ignore", invalid="ignore"):
                logs += tilted_draws(root, box, scales, tilts, uniforms[-dim:])[0]
            sums.append(logsumexp(np.nan_to_num(logs, nan=-1e300).reshape(_SHIFTS, -1), axis=1))
        done = len(sums) * _BLOCK
        logs = logsumexp(sums, axis=0) - math.log(done)
        size, means = math.exp(logs.max()), np.exp(logs - logs.max())
        value, error = size * means.mean(), size * 4 * means.std(ddof=1) / math.sqrt(_SHIFTS)
        if done >= _LEAST_POINTS and error <= min(_RELATIVE_ERROR * value, _ABSOLUTE_ERROR):
            break
    return float(value), float(error)
