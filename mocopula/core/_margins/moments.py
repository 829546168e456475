"""Means and variances by quadrature of survival functions."""

import math

import numpy as np

from mocopula._numerics.arrays import FloatArray, Function, log_complement
from mocopula._numerics.quadrature import QuadratureError, errors_of, integrate, integrate_tails
from mocopula._numerics.work import REFINEMENT_BUDGET, Effort, cost
from mocopula.core._checks import NoExactMethodError
from mocopula.core._estimate import Estimate
from mocopula.core._margins.base import Margin
from mocopula.core._margins.scipy_margin import ScipyMargin

#: In the logarithm of the distance. Most tails are nil or a power by the end of these edges.
_NEAR = np.array([0, 1, 2, 3, 5, 8, 12, 18, 26, 38, 54, 78.0])
_TOLERANCE = 1e-10
#: One value of a margin.
CHEAP = Effort(cost(values=100))


def _outwards(
    log_tail: Function, start: float, scale: float, knots: FloatArray, effort: Effort = CHEAP
) -> Estimate:
    """Integrate a falling function from `start` in the direction of `scale`, or return inf.

    It is given by its logarithm, as its mass may lie where it is tiny and the distance is huge.
    """
    spent = 0.0

    def integrand(logs: FloatArray) -> FloatArray:
        nonlocal spent
        if (spent := spent + len(logs) * effort.work) > REFINEMENT_BUDGET:
            raise QuadratureError("it would take too many values")
        logs = np.abs(logs)
        with np.errstate(over="ignore", divide="ignore"):
            return np.exp(log_tail(start + scale * np.expm1(logs)) + logs)[:, None]

    def total_to(edges: FloatArray) -> Estimate:
        # No further than needed: a joint law may be slow, and has no digits, where its tail is nil.
        reach = 2
        while reach < len(edges) and integrand(edges[[reach - 1]]).item() > 1e-17:
            reach += 1
        with np.errstate(over="ignore"):
            marks = (knots - start) / scale
        # To each side of a knot, at which a discrete law jumps.
        marks = np.outer(np.log1p(marks[marks > 0]), [1 - 1e-13, 1 + 1e-13])
        errors: list[float] = []
        total = integrate(
            integrand, np.union1d(edges[:reach], marks[marks < edges[reach - 1]]), 1,
            tolerance=_TOLERANCE + effort.error, absolute=1e-15,
            visit=lambda *panels: errors.append(errors_of(*panels).item()),
        )  # fmt: skip
        if reach == len(edges):
            total += integrate_tails(integrand, edges[-1] * np.array([-1, 1]), total, None)[1]
        value, error = float(total[0]), float(sum(errors) + (1e-13 + effort.error) * total[0])
        return Estimate(abs(scale) * value, abs(scale) * error)

    if not scale:
        return Estimate(0.0)
    last = 690 - max(math.log(abs(scale)), 0)
    for edges in _NEAR, np.append(_NEAR, np.arange(110.0, last, 32)):
        try:
            return total_to(edges)
        except QuadratureError as error:
            reason = str(error)
            if "diverges" not in reason and "heavy" not in reason:
                raise NoExactMethodError(
                    f"the survival function cannot be integrated: {reason}"
                ) from None
            # A lognormal tail rises here too, but it bends, and a power does not.
            first, second, third = np.log(integrand(edges[-1] - np.array([16.0, 8, 0]))[:, 0])
            if "diverges" in reason and third - second > second - first - 1e-9:
                return Estimate(math.inf)
    raise ValueError("this mean rests on times beyond the largest double")


def _scale(law: Margin, start: float, side: int = 1) -> float:
    """Return the distance over which a tail beyond `start` falls by a good part."""
    if side > 0:
        near, far = law.inverse_cumulative_hazard(law.cumulative_hazard(start) + np.array([1, 20]))
        # Much of the mass may crowd next to the start.
        return float(max(min(near, 1e300) - start, 1e-12 * (far - start) if far < 1e200 else 0))
    return (float(law.ppf(law.cdf(start) / 3)) - start) or -_scale(law, start)


def _log_sf(law: Margin) -> Function:
    return lambda x: -law._cumulative_hazard(x)


def _log_cdf(law: Margin) -> Function:
    return lambda x: log_complement(-law._cumulative_hazard(x))


def mean_on_range(
    law: Margin, log_sf: Function, log_cdf: Function, knots: FloatArray, effort: Effort
) -> Estimate:
    """Return the mean of a law that lives on the range of `law`."""
    start, below = float(law.ppf(0)), Estimate(0.0)
    if start == -math.inf:
        start = float(law.ppf(0.5))
        below = _outwards(log_cdf, start, _scale(law, start, -1), knots, effort)
    above = _outwards(log_sf, start, _scale(law, start) if law.sf(start) else 0, knots, effort)
    if min(above, below) == math.inf:
        raise ValueError(f"both tails of {law!r} are too heavy for a mean")
    return Estimate(start + above - below, above.error + below.error + 1e-15 * abs(start))


def _lost_tail(law: Margin, cum_hazard: float) -> float:
    """Bound what is missed if a tail is computed as 1 − cdf, and so ends near 1e-16."""
    if not isinstance(law, ScipyMargin) or law.distribution.support()[1] < math.inf:
        return 0.0
    edge = abs(float(law.inverse_cumulative_hazard(35.0)))
    is_cut = edge < 1e200 and law.cumulative_hazard(100 * edge) == math.inf
    return 20 * edge * math.exp(min(cum_hazard - 35, 0)) if is_cut else 0.0


def mean_beyond(
    law: Margin, start: float, *, strict: bool = True, effort: Effort = CHEAP
) -> Estimate:
    """Return E[X | X > start]. Without a tail, that is an error if `strict`, and else `start`."""
    if start == math.inf or (law.has_atom and law.cumulative_hazard(np.inf) < np.inf):
        return Estimate(math.inf)
    cum_hazard = 0.0 if start == -math.inf else float(law.cumulative_hazard(start))
    if cum_hazard == math.inf:
        if strict:
            raise ValueError(f"no value exceeds {start:g}, so the tail beyond it has no mean")
        return Estimate(start)
    if law._atoms is not None and cum_hazard < 37:
        points, masses = (part[law._atoms[0] > start] for part in law._atoms)
        error = 1e-12 * np.average(np.abs(points), weights=masses) + _lost_tail(law, cum_hazard)
        return Estimate(np.average(points, weights=masses), error)
    if start == -math.inf:
        if (closed := law._mean_excess(0.0)) is not None:
            return Estimate(closed)
        mean = mean_on_range(law, _log_sf(law), _log_cdf(law), law._knots, effort)
        return Estimate(mean, mean.error + _lost_tail(law, 0))
    start = max(start, float(law.ppf(0))) if cum_hazard == 0 and not law.has_atom else start
    if (closed := law._mean_excess(start)) is not None:
        return Estimate(start + closed)
    log_sf, scale = _log_sf(law), _scale(law, start)
    excess = _outwards(lambda x: cum_hazard + log_sf(x), start, scale, law._knots, effort)
    return Estimate(start + excess, excess.error + _lost_tail(law, cum_hazard) + 1e-15 * abs(start))


def tail_power(law: Margin, upper_only: bool) -> float:
    """Return the order from which a law's moments are infinite, as its far quantiles show it."""
    power = math.inf
    for quantile in [law.isf] if upper_only else [law.isf, law.ppf]:
        # A tail that is computed as 1 - cdf ends early, and a very heavy one overflows.
        for depths in np.array([[300.0, 600], [20, 30]]):
            near, far = np.abs(quantile(np.exp(-depths)))
            if 0 < near < far < 1e300:
                power = min(power, np.ptp(depths) / math.log(far / near))
                break
    return float(power)


def variance(law: Margin) -> float:
    """Return the variance, which may be infinite."""
    try:
        mean = float(mean_beyond(law, -math.inf))
    except NoExactMethodError:
        raise
    except ValueError:
        return math.inf
    if not math.isfinite(mean) or not law.sf(mean):
        return 0.0 if math.isfinite(mean) else math.inf
    if law._atoms is not None:
        return float(np.average((law._atoms[0] - mean) ** 2, weights=law._atoms[1]))
    scale = _scale(law, mean)

    def side(log_tail: Function, direction: float) -> float:
        def weighted(x: FloatArray) -> FloatArray:
            return np.log(np.abs(x - mean)) - math.log(abs(direction)) + log_tail(x)

        return abs(direction) * _outwards(weighted, mean, direction, law._knots)

    return 2 * (side(_log_sf(law), scale) + side(_log_cdf(law), _scale(law, mean, -1)))
