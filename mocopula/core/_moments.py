"""Moments by quadrature of survival functions."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray
from mocopula._numerics.quadrature import (
    QuadratureError,
    integrate,
    integrate_each,
    integrate_tails,
)
from mocopula.core._checks import NoExactMethodError
from mocopula.core._estimate import Estimate
from mocopula.core._failed_sets import FailedSets
from mocopula.core._margin import Margin
from mocopula.core._model import DependenceModel
from mocopula.core._scipy_margin import ScipyMargin
from mocopula.core._structure import FactorForm

Function = Callable[[FloatArray], FloatArray]

_EDGES = np.array([0, 1, 2, 3, 5, 8, 12, 18, 26, 38, 54, 78.0])
_TOLERANCE = 1e-10
_PAIR_TOLERANCE = 1e-9


def _outwards(function: Function, start: float, scale: float) -> Estimate:
    """Integrate a falling function from `start` in the direction of `scale`, or return inf."""

    def integrand(logs: FloatArray) -> FloatArray:
        logs = np.abs(logs)
        return (function(start + scale * np.expm1(logs)) * np.exp(logs) * abs(scale))[:, None]

    # No further than needed: a joint law may be slow, and has no digits, where its tail is nil.
    reach = 2
    while reach < len(_EDGES) and integrand(_EDGES[[reach - 1]]).item() > 1e-17 * abs(scale):
        reach += 1
    errors: list[float] = []
    try:
        total = integrate(
            integrand, _EDGES[:reach], 1, tolerance=_TOLERANCE, absolute=1e-15 * abs(scale),
            visit=lambda points, values, sums: errors.append(np.abs(sums[:, 1]).sum()),
        )  # fmt: skip
        if reach == len(_EDGES):
            total += integrate_tails(integrand, _EDGES[-1] * np.array([-1, 1]), total, None)[1]
    except QuadratureError as error:
        if "diverges" in str(error):
            return Estimate(math.inf)
        raise NoExactMethodError(f"the survival function cannot be integrated: {error}") from None
    return Estimate(total[0], sum(errors) + 1e-13 * total[0])


def _scale(law: Margin, start: float, side: int = 1) -> float:
    """Return the distance over which a tail beyond `start` falls by a good part."""
    if side > 0:
        near, far = law.inverse_cumulative_hazard(law.cumulative_hazard(start) + np.array([1, 20]))
        # Much of the mass may crowd next to the start.
        return float(max(near - start, 1e-12 * (far - start) if far < 1e200 else 0))
    return (float(law.ppf(law.cdf(start) / 3)) - start) or -_scale(law, start)


def _mean(law: Margin, sf: Function, cdf: Function) -> Estimate:
    """Return the mean of a law that lives on the range of `law`."""
    start, below = float(law.ppf(0)), Estimate(0.0)
    if start == -math.inf:
        start = float(law.ppf(0.5))
        below = _outwards(cdf, start, _scale(law, start, -1))
    above = _outwards(sf, start, _scale(law, start)) if law.sf(start) else Estimate(0.0)
    if min(above, below) == math.inf:
        raise ValueError(f"both tails of {law!r} are too heavy for a mean")
    return Estimate(start + above - below, above.error + below.error)


def _lost_tail(law: Margin, level: float) -> float:
    """Bound what is missed if a tail is computed as 1 − cdf, and so ends near 1e-16."""
    if not isinstance(law, ScipyMargin) or law.distribution.support()[1] < math.inf:
        return 0.0
    edge = abs(float(law.inverse_cumulative_hazard(35.0)))
    is_cut = edge < 1e200 and law.cumulative_hazard(100 * edge) == math.inf
    return 20 * edge * math.exp(min(level - 35, 0)) if is_cut else 0.0


def mean_beyond(law: Margin, start: float, *, strict: bool = True) -> Estimate:
    """Return E[X | X > start]. Without a tail, that is an error if `strict`, and else `start`."""
    if start == math.inf or (law.cumulative_hazard(1e300) < 40 and law.has_atom):
        return Estimate(math.inf)
    if start == -math.inf:
        closed = law._mean_excess(0.0)
        return _mean(law, law.sf, law.cdf) if closed is None else Estimate(closed)
    if (level := law.cumulative_hazard(start)) == math.inf:
        if strict:
            raise ValueError(f"no value exceeds {start:g}, so the tail beyond it has no mean")
        return Estimate(start)
    start = max(start, float(law.ppf(0))) if level == 0 and not law.has_atom else start
    if (closed := law._mean_excess(start)) is not None:
        return Estimate(start + closed)
    excess = _outwards(
        lambda x: np.exp(level - law.cumulative_hazard(x)), start, _scale(law, start)
    )
    return Estimate(start + excess, excess.error + _lost_tail(law, float(level)))


def mean_given(pair: DependenceModel, y: float) -> Estimate:
    """Return the mean of the first component, given that the second exceeds `y`."""
    level = pair._margins[1].cumulative_hazard(y)

    def beside(x: FloatArray, other: float) -> FloatArray:
        return np.column_stack([x, np.full_like(x, other)])

    return _mean(
        pair._margins[0],
        lambda x: np.exp(level + pair.logsf(beside(x, y))),
        lambda x: np.exp(level) * pair.probability([-np.inf, y], beside(x, np.inf)),
    )


def variance(law: Margin) -> float:
    """Return the variance, which may be infinite."""
    try:
        mean = float(mean_beyond(law, -math.inf))
    except ValueError:
        return math.inf
    if not math.isfinite(mean) or not law.sf(mean):
        return 0.0 if math.isfinite(mean) else math.inf
    scale = _scale(law, mean)
    above = _outwards(lambda x: (x - mean) / scale * law.sf(x), mean, scale)
    below = _outwards(lambda x: (mean - x) / scale * law.cdf(x), mean, _scale(law, mean, -1))
    return 2 * scale * (above + below)


class _Axis:
    """A margin in the coordinate asinh((x - median) / spread), in which a power tail is short."""

    def __init__(self, law: Margin, spread: float) -> None:
        self.centre, self.spread = float(law.ppf(0.5)), spread
        tails = 10.0 ** -np.arange(2.0, 150, 2)
        ends = []
        for quantiles in (law.ppf(tails), law.isf(tails)):
            steps = self.of(quantiles)
            #: What lies beyond each quantile adds about this much to the variance.
            rest = np.sinh(steps) ** 2 * tails + tails
            last = int(np.argmax(rest < 1e-12) or np.argmin(rest))
            ends.append((steps[last], rest[last]))
        (self.low, self.high), rests = zip(*ends, strict=True)
        self.rest = sum(rests)

    def of(self, x: FloatArray) -> FloatArray:
        return np.arcsinh(np.clip((x - self.centre) / self.spread, -1e100, 1e100))

    def at(self, steps: FloatArray) -> FloatArray:
        return self.centre + self.spread * np.sinh(steps)


def _over_factors(
    sets: FailedSets, form: FactorForm, variances: list[float], step: float
) -> Estimate:
    """Correlate the names' conditional means, by the trapezoid rule in all normal scores."""
    scores = step * np.arange(-(8.5 // step), 8.5 // step + 1)
    weights = np.exp(-(scores**2) / 2) * step / math.sqrt(2 * math.pi)
    grid = np.array(list(product(range(len(scores)), repeat=form.common_scores)), dtype=np.intp)
    grid = grid[weights[grid].prod(axis=1) > 1e-19]
    masses, nodes = weights[grid].prod(axis=1), form.nodes(scores[grid])
    medians, moments = sets.model._margins.times(np.full(2, 0.7)), np.zeros((2, len(grid), 2))
    for score, weight in zip(scores, weights, strict=True):
        levels = sets.levels_of(form.draws(nodes, np.full((len(grid), 2), score)))
        x = (sets.model._margins.times(np.clip(levels, 1e-17, 38)) - medians) / np.sqrt(variances)
        moments += weight * np.stack([x, x * x])
    means, squares = masses @ moments
    # The variances are known, so they show what the rule misses.
    missed = np.abs(squares - means**2 - 1).max()
    return Estimate(masses @ moments[0].prod(axis=1) - means.prod(), missed + 1e-13)


def correlation(pair: DependenceModel, variances: list[float]) -> Estimate:
    """Return Pearson's correlation of a pair with these variances."""
    sets = FailedSets(pair)
    if pair._margins.first_with_atom is not None:
        raise NoExactMethodError("a margin has an atom")
    if (form := sets.source._factor_form) is not None and form.common_scores <= 2:
        coarse, fine = (_over_factors(sets, form, variances, step) for step in (0.2, 0.13))
        error = abs(fine - coarse) + fine.error
        # With two factors, the survival function is too slow to integrate over a plane.
        if error < (1e-4 if form.common_scores == 2 else 5 * _PAIR_TOLERANCE):
            return Estimate(np.clip(fine, -1, 1), error)
    if form is not None and form.common_scores >= 2:
        raise NoExactMethodError("the mean over the factors does not settle")
    return _over_plane(pair, variances)


def _over_plane(pair: DependenceModel, variances: list[float]) -> Estimate:
    """Integrate sf(x, y) − sf(x) sf(y) over the plane, by Hoeffding's identity."""
    margins, sets = pair._margins, FailedSets(pair)
    first, second = (_Axis(m, math.sqrt(v)) for m, v in zip(margins, variances, strict=True))

    def kinks(x: FloatArray) -> FloatArray:
        """Return where the second name shares the first's level, or its bound in the source."""
        levels = np.repeat(margins[0]._cumulative_hazard(x)[:, None], 2, axis=1)
        tied = sets.levels_of(np.repeat(sets.bounds_at(levels)[:, :1], 2, axis=1))
        return second.of(
            margins[1]._inverse_cumulative_hazard(np.stack([levels[:, 1], tied[:, 1]]))
        )

    def inner(_: IndexArray, outer: FloatArray) -> FloatArray:
        steps, x = outer.ravel(), first.at(outer.ravel())
        ends = np.broadcast_to([[second.low], [second.high]], (2, len(x)))
        cuts = np.sort(np.clip(np.vstack([ends, kinks(x)]), second.low, second.high), axis=0)

        def gap(tasks: IndexArray, points: FloatArray) -> FloatArray:
            rows = tasks[:, None] % len(x)
            both = np.stack(np.broadcast_arrays(x[rows], second.at(points)), axis=-1)
            levels = margins.levels(both)
            # No dependence moves more than the least tail, which bounds the rounding too.
            most = np.minimum(np.exp(-levels), -np.expm1(-levels)).min(axis=-1)
            excess = np.clip(pair.sf(both) - np.exp(-levels.sum(axis=-1)), -most, most)
            return (excess * np.cosh(points) * np.cosh(steps[rows]))[..., None]

        sums = integrate_each(
            gap, cuts[:-1].ravel(), cuts[1:].ravel(), 1, absolute=_PAIR_TOLERANCE / 10
        )
        return sums.reshape(3, *outer.shape, 1).sum(axis=0)

    try:
        ends = np.array([first.low, 0, first.high])
        total = integrate_each(inner, ends[:-1], ends[1:], 1, absolute=_PAIR_TOLERANCE).sum()
    except QuadratureError as error:
        raise NoExactMethodError(f"the survival function cannot be integrated: {error}") from None
    return Estimate(np.clip(total, -1, 1), 5 * _PAIR_TOLERANCE + 100 * (first.rest + second.rest))
