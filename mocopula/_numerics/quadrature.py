"""Adaptive quadrature of many positive functions at once, each to a relative tolerance.

SciPy's vector rules control a norm of the error, which says nothing of an entry of 1e-200 beside
one of 1.
"""

from collections.abc import Callable

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, batches
from mocopula._numerics.interrupt import checkpoint
from mocopula._numerics.work import spend

#: Maps points ``(m,)`` to values ``(m, size)``.
Integrand = Callable[[FloatArray], FloatArray]

# The tolerance binds the coarse rule. On a smooth panel the fine rule has twice its digits.
_TOLERANCE = 1e-11
_NEGLIGIBLE = 1e-285
_BATCH_VALUES = 1 << 21
_MOST_PANELS = 20_000
_MOST_HALVINGS = 52
_ORDER = 32


class QuadratureError(ValueError):
    """An integral diverges or does not settle."""


def _clenshaw_curtis(order: int) -> FloatArray:
    angles = np.pi * np.arange(order + 1) / order
    even = np.arange(2, order + 1, 2)
    coefficients = np.where(even == order, 1, 2) / (even**2 - 1)
    weights = (1 - np.cos(np.outer(angles, even)) @ coefficients) / order
    weights[[0, -1]] /= 2
    return weights


# A closed rule, because an open one cannot see a jump between its last node and the panel's end.
_NODES = (1 - np.cos(np.pi * np.arange(_ORDER + 1) / _ORDER)) / 2
_RULES = np.stack([_clenshaw_curtis(_ORDER)] * 2)
_RULES[1, ::2] -= _clenshaw_curtis(_ORDER // 2)
_LAST_COEFFICIENTS = np.cos(np.outer(_ORDER - np.arange(6), np.arccos(1 - 2 * _NODES))) * 2 / _ORDER
_LAST_COEFFICIENTS[:, [0, -1]] /= 2


def weights_of(points: FloatArray) -> FloatArray:
    """Return the weights of the points of panels, as `integrate` shows them to its visitor."""
    return (points[:, -1:] - points[:, :1]) * _RULES[0]


def nested_rules(edges: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the points of some panels, and the weights of a fine rule above a coarse one's."""
    widths = np.diff(edges)[:, None]
    rules = np.stack([widths * _RULES[0], widths * (_RULES[0] - _RULES[1])])
    return (edges[:-1, None] + widths * _NODES).ravel(), rules.reshape(2, -1)


def errors_of(points: FloatArray, values: FloatArray, sums: FloatArray) -> FloatArray:
    """Return the total error of some panels, as `integrate` shows them to its visitor.

    At a kink the two rules may agree by chance, but the last Chebyshev coefficients cannot.
    """
    coefficients = np.abs(_LAST_COEFFICIENTS @ values).sum(axis=1)
    return (np.abs(sums[:, 1]) + (points[:, -1:] - points[:, :1]) * coefficients).sum(axis=0)


def integrate(
    integrand: Integrand,
    edges: FloatArray,
    size: int,
    *,
    noise: float = 0.0,
    tolerance: float = _TOLERANCE,
    absolute: float = 0.0,
    visit: Callable[[FloatArray, FloatArray, FloatArray], None] | None = None,
) -> FloatArray:
    """Integrate over the panels between ascending `edges`, halving them as needed.

    `noise` is the absolute error of the integrand, and any panel may have the error `absolute`.
    `visit` is shown the panels that are final: their points, the values there, and their integrals
    above their errors.
    """
    starts, widths = edges[:-1], np.diff(edges)
    settled, estimate = np.zeros(size), np.zeros(size)
    panels = halvings = 0
    while len(starts):
        panels += len(starts)
        if panels > _MOST_PANELS + len(edges) or halvings > _MOST_HALVINGS:
            raise QuadratureError("the integrand is too rough or too singular to integrate")
        pending = np.zeros(size)
        rough = np.zeros(len(starts), dtype=bool)
        for part in batches(len(starts), _BATCH_VALUES, size * len(_NODES)):
            points = starts[part, None] + widths[part, None] * _NODES
            spend(calls=10, values=2 * points.size * size)
            values = integrand(points.ravel()).reshape(*points.shape, size)
            sums = (_RULES @ values) * widths[part, None, None]
            if not np.isfinite(sums).all():
                raise QuadratureError("the integrand is not finite")
            scale = np.maximum(estimate, settled + pending + sums[:, 0].sum(axis=0))
            allowed = tolerance * (scale + _NEGLIGIBLE) + noise * widths[part, None] + absolute
            rough[part] = (np.abs(sums[:, 1]) > allowed).any(axis=1)
            if visit is not None:
                visit(points[~rough[part]], values[~rough[part]], sums[~rough[part]])
            settled += sums[~rough[part], 0].sum(axis=0)
            pending += sums[rough[part], 0].sum(axis=0)
        estimate = settled + pending
        widths = np.repeat(widths[rough] / 2, 2)
        starts = np.repeat(starts[rough], 2)
        starts[1::2] += widths[1::2]
        halvings += 1
    return settled


def integrate_each(
    integrand: Callable[[IndexArray, FloatArray], FloatArray],
    starts: FloatArray,
    stops: FloatArray,
    size: int,
    width: int = 1,
    *,
    absolute: float = 0.0,
    noise: FloatArray | float = 0.0,
) -> FloatArray:
    """Integrate over many intervals, each halved by itself. The result is ``(intervals, size)``.

    The integrand maps the panels' intervals ``(m,)`` and points ``(m, p)`` to ``(m, p, size)``.
    It handles `width` values for each point. Any panel may have the error `absolute`, and `noise`
    is the relative error of the integrand in each interval.
    """
    tolerances = np.broadcast_to(_TOLERANCE + noise, len(starts))[:, None]
    settled, estimate = np.zeros((2, len(starts), size))
    tasks = np.flatnonzero(stops > starts)
    starts, widths = starts[tasks], (stops - starts)[tasks]
    for _ in range(_MOST_HALVINGS):
        if not len(tasks):
            return settled
        if len(tasks) > _MOST_PANELS + 200 * len(settled):
            break
        sums = np.empty((len(tasks), 2, size))
        for part in batches(len(tasks), _BATCH_VALUES, 8 * max(size, width) * len(_NODES)):
            checkpoint()
            spend(calls=30, values=5 * len(tasks[part]) * len(_NODES) * max(size, width))
            values = integrand(tasks[part], starts[part, None] + widths[part, None] * _NODES)
            sums[part] = (_RULES @ values) * widths[part, None, None]
        if not np.isfinite(sums).all():
            raise QuadratureError("the integrand is not finite")
        estimate[:] = np.abs(settled)
        np.add.at(estimate, tasks, np.abs(sums[:, 0]))
        allowed = tolerances[tasks] * (estimate[tasks] + _NEGLIGIBLE) + absolute
        rough = (np.abs(sums[:, 1]) > allowed).any(axis=1)
        np.add.at(settled, tasks[~rough], sums[~rough, 0])
        tasks, starts, widths = (np.repeat(a[rough], 2) for a in (tasks, starts, widths / 2))
        starts[1::2] += widths[1::2]
    raise QuadratureError("the integrand is too rough or too singular to integrate")


def graded_edges(low: float, high: float, *, step: float = 2.0, reach: float = 64.0) -> FloatArray:
    """Return even panels from `low` to `high`, and doubling ones for `reach` beyond each."""
    inner = np.linspace(low, high, max(2, int(np.ceil((high - low) / step)) + 1))
    outer = reach / 2.0 ** np.arange(int(np.log2(reach / step)) + 1)
    return np.concatenate([low - outer, inner, high + outer[::-1]])


def integrate_tails(
    integrand: Integrand, edges: FloatArray, body: FloatArray, decays: tuple[float, float] | None
) -> FloatArray:
    """Return the integrals to the left and to the right of `edges`, where the decay is exponential.

    In the logarithm of a variable, that is a power tail. A power next to the divergent one
    holds mass far outside the range of a double, so the tails are summed in closed form.
    `decays` are the slowest rates of decay on each side; without them, they are measured.
    """
    if decays is not None:
        return integrand(edges[[0, -1]]) / np.array(decays)[:, None]
    spacing = 8.0
    inwards = spacing * np.arange(3)
    ends = integrand(np.concatenate([edges[0] + inwards, edges[-1] - inwards]))
    tails = np.zeros((2, len(body)))
    for tail, (last, inner, innermost) in zip(tails, ends.reshape(2, 3, -1), strict=True):
        heavy = last > 1e-22 * body + 1e-300
        with np.errstate(divide="ignore"):
            decay = np.log(innermost[heavy] / last[heavy]) / (2 * spacing)
            local_decay = np.log(inner[heavy] / last[heavy]) / spacing
        if not ((decay > 1e-9) & (local_decay > 1e-9)).all():
            raise QuadratureError("the integral diverges")
        tail[heavy] = last[heavy] / decay
        if (np.abs(last[heavy] / local_decay - tail[heavy]) > 1e-10 * (body + tail)[heavy]).any():
            raise QuadratureError("a tail is heavy and is not a power")
    return tails


def integrate_line(
    integrand: Integrand, edges: FloatArray, size: int, decays: tuple[float, float] | None = None
) -> FloatArray:
    """Integrate over the real line a function that decays exponentially beyond `edges`."""
    body = integrate(integrand, edges, size)
    return body + integrate_tails(integrand, edges, body, decays).sum(axis=0)


def gauss_rule(points: FloatArray, masses: FloatArray, size: int) -> tuple[FloatArray, FloatArray]:
    """Return at most `size` points with masses that have the same first 2 size - 1 moments."""
    from scipy.linalg import eigh_tridiagonal

    basis, diagonal, beside = [np.sqrt(masses / masses.sum())], [], []
    for _ in range(size):
        known, vector = np.array(basis), points * basis[-1]
        diagonal.append(vector @ basis[-1])
        # Twice, which keeps Lanczos's vectors orthogonal.
        for _ in range(2):
            vector -= known @ vector @ known
        if (length := np.linalg.norm(vector)) <= 1e-13 * np.abs(points).max():
            break
        basis.append(vector / length)
        beside.append(length)
    nodes, vectors = eigh_tridiagonal(np.array(diagonal), np.array(beside[: len(diagonal) - 1]))
    return nodes.clip(points.min(), points.max()), masses.sum() * vectors[0] ** 2
