"""Means over two independent names, from which the rank correlations of a pair follow."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, logit

from mocopula._numerics.arrays import FloatArray, log1p_exp, log_complement
from mocopula._numerics.cubature import integrate_plane
from mocopula._numerics.quadrature import QuadratureError
from mocopula.core import DependenceModel, Estimate, Margin, NoExactMethodError
from mocopula.core._margins import Margins
from mocopula.core._measures import require_continuous

OfPoints = Callable[[FloatArray], FloatArray]

_FEW_KNOTS = 2


def independent_mean(
    pair: DependenceModel,
    function: OfPoints,
    shift: float,
    scale: float,
) -> Estimate:
    """Return shift + scale × the mean of a function of two independent names with these margins.

    The plane is cut along the diagonal and at the margins' knots.
    """
    require_continuous(pair)
    if pair._margins.times(np.full(2, 30.0)).max() > 1e290:
        raise ValueError("the failure times exceed the largest double, so they cannot be ranked")
    knots = pair._margins.knots
    knots = knots[(knots > 0) & (knots < np.inf)]
    if len(knots) <= _FEW_KNOTS:
        total, error = _by_tanh_sinh(pair._margins, function, knots)
    else:
        most_points = min(3e9 / pair._sf_effort().work, 3e5)
        total, error = _by_cells(pair._margins, function, knots, most_points)
    return Estimate(np.clip(shift + scale * total, -1, 1), abs(scale) * error + 1e-13)


def _by_tanh_sinh(margins: Margins, function: OfPoints, knots: FloatArray) -> tuple[float, float]:
    """Give each piece a product of rules that resolve any singularity or layer at its edges."""
    steps = np.arange(-30, 31) / 10
    fractions = expit(np.pi * np.sinh(steps))
    weights = np.pi * np.cosh(steps) * fractions * fractions[::-1]
    rules = np.stack([weights, weights * (np.arange(len(steps)) % 2 == 0)])
    rules /= rules.sum(axis=1, keepdims=True)
    edges = np.concatenate([[0], knots, [np.inf]])

    def nodes(margin: Margin, starts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return points beyond each start, and their weights under both rules."""
        levels = np.minimum(margin._cumulative_hazard(np.maximum(edges, starts[:, None])), 600)
        shares = -np.expm1(levels[:, :-1] - levels[:, 1:])[..., None]
        points = levels[:, :-1, None] - np.log1p(-shares * fractions)
        masses = np.exp(-levels[:, :-1, None]) * shares * rules[:, None, None]
        return points.reshape(len(starts), -1), masses.reshape(2, len(starts), -1)

    total = np.zeros(2)
    for early in range(2):
        (levels,), outer = nodes(margins[early], np.zeros(1))
        x = margins[early]._inverse_cumulative_hazard(levels)
        later, inner = nodes(margins[1 - early], x)
        masses = outer[:, 0, :, None] * inner
        held = masses[0] > 1e-17
        rows = np.nonzero(held)[0]
        y = margins[1 - early]._inverse_cumulative_hazard(later[held])
        points = np.column_stack([x[rows], np.maximum(y, np.nextafter(x[rows], np.inf))])
        points = points[:, :: 1 - 2 * early]
        usable = (points < np.inf).all(axis=1) & (margins.log_densities(points) > -700).all(axis=1)
        total += masses[:, held][:, usable] @ function(points[usable])
    return total[0], abs(total[0] - total[1])


def _by_cells(
    margins: Margins, function: OfPoints, knots: FloatArray, most_points: float
) -> tuple[float, float]:
    """Give the many pieces few points each, and refine the worst.

    The odds of a probability are the squared odds of the variable, which flattens a margin's ends.
    """
    first, second = margins

    def place_of(margin: Margin, x: FloatArray) -> FloatArray:
        levels = margin._cumulative_hazard(x)
        return expit((levels + log_complement(-levels)) / 2)

    def time_at(margin: Margin, places: FloatArray) -> FloatArray:
        distinct, back = np.unique(places, return_inverse=True)
        return margin._inverse_cumulative_hazard(log1p_exp(2 * logit(distinct)))[back]

    x_edges, y_edges = (np.union1d(place_of(each, knots), [0, 1]) for each in margins)

    def cuts(places: FloatArray) -> FloatArray:
        diagonal = place_of(second, time_at(first, places))
        return np.sort(np.column_stack([np.tile(y_edges, (len(places), 1)), diagonal]), axis=1)

    def integrand(x: FloatArray, y: FloatArray) -> FloatArray:
        points, t = np.column_stack([time_at(first, x), time_at(second, y)]), np.stack([x, y])
        weights = (2 * t * (1 - t) / (t**2 + (1 - t) ** 2) ** 2).prod(axis=0)
        usable = (weights > 1e-17) & (points < np.inf).all(axis=1)
        weights[usable] *= function(points[usable])
        return weights * usable

    try:
        total, error = integrate_plane(integrand, x_edges, cuts, 1e-10, most_points)
    except QuadratureError as reason:
        raise NoExactMethodError(f"the pair's law cannot be integrated: {reason}") from None
    return total, 2 * error + 1e-11
