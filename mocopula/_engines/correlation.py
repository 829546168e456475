"""Pearson's correlation of a pair: over the factors if it has few, and else over the plane."""

import math
from contextlib import suppress
from itertools import pairwise, product

import numpy as np
from scipy.special import ndtri

from mocopula._engines.failed_sets import FailedSets
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.cubature import integrate_plane
from mocopula._numerics.quadrature import QuadratureError
from mocopula._numerics.work import REFINEMENT_BUDGET, cost
from mocopula.core._checks import NoExactMethodError
from mocopula.core._estimate import Estimate
from mocopula.core._hooks import FactorForm
from mocopula.core._margins.base import Margin
from mocopula.core._model import DependenceModel

_TOLERANCE = 1e-9
#: A larger error is no better than a simulation's.
_USELESS = 3e-4
#: In normal scores. A lognormal's variance has its mass at twice its sigma.
_REACH = 8.5, 15.0
_MOST_QUANTILES = 2.5e6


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
        #: The last normal score that matters to the variance.
        self.reach = -float(ndtri(tails[last]))

    def of(self, x: FloatArray) -> FloatArray:
        return np.arcsinh(np.clip((x - self.centre) / self.spread, -1e100, 1e100))

    def at(self, steps: FloatArray) -> FloatArray:
        return self.centre + self.spread * np.sinh(steps)

    def edges(self, knots: FloatArray) -> FloatArray:
        return np.unique(np.append(self.of(knots), [-np.inf, 0, np.inf]).clip(self.low, self.high))


def _normal_density(scores: FloatArray) -> FloatArray:
    return np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)


def _over_factors(
    sets: FailedSets, form: FactorForm, axes: list[_Axis], step: float, order: int
) -> Estimate | None:
    """Correlate the names' conditional means, unless that takes too many quantiles.

    The factors take the trapezoid rule. A name's own normal score takes Gauss's, on panels that
    end where its quantile function has a kink or a jump.
    """
    reach = float(np.clip(max(axis.reach for axis in axes) + 1, *_REACH))
    scores = step * np.arange(-(reach // step), reach // step + 1)
    grid = np.array(list(product(scores, repeat=form.common_scores)))
    grid = grid[(grid**2).sum(axis=1) <= reach**2]
    masses, nodes = (step * _normal_density(grid)).prod(axis=1), form.nodes(grid)
    even, margins = np.linspace(-reach, reach, 1 + int(reach * 0.8)), sets.model._margins
    knots = margins.knots[np.isfinite(margins.knots)]
    knots = knots[np.isin(margins.cum_hazards(np.c_[knots, knots]), (0, np.inf)).sum(axis=1) < 2]
    if len(grid) * (len(even) + len(knots)) * order > _MOST_QUANTILES:
        return None
    cuts = [np.full((len(grid), 2), score) for score in even]
    for bounds in sets.bounds(knots):
        failed, survived = form.mixture(bounds).sides(nodes)
        cuts.append(np.where(failed < 0.5, ndtri(failed), -ndtri(survived)).clip(-reach, reach))
    centres, spreads = np.array([(axis.centre, axis.spread) for axis in axes]).T
    places, weights = np.polynomial.legendre.leggauss(order)
    moments, rows = np.zeros((2, len(grid), 2)), np.repeat(nodes, order, axis=0)
    for low, high in pairwise(np.sort(cuts, axis=0)[:, :, None]):
        own = (low + high + (high - low) * places[:, None]) / 2
        cum_hazards = sets.map.target_cum_hazards(form.draws(rows, own.reshape(-1, 2)))
        # Too far out to matter, and slow for some margins.
        cum_hazards = np.clip(cum_hazards, 1e-20, reach**2 / 2 + 3)
        x = ((margins.times(cum_hazards) - centres) / spreads).reshape(own.shape)
        x_masses = x * _normal_density(own) * (high - low) / 2
        moments += weights @ np.stack([x_masses, x_masses * x])
    means, squares = masses @ moments
    # The variances are known, so they show what the rule misses.
    missed = np.abs(squares - means**2 - 1).max()
    return Estimate(masses @ moments[0].prod(axis=1) - means.prod(), missed + 1e-13)


def _refined_over_factors(sets: FailedSets, form: FactorForm, axes: list[_Axis]) -> Estimate:
    best, coarse = Estimate(0, math.inf), None
    for step, order in (0.4, 8), (0.27, 10), (0.18, 12), (0.06, 14), (0.02, 16):
        if (fine := _over_factors(sets, form, axes, step, order)) is None:
            break
        if coarse is not None:
            best = Estimate(np.clip(fine, -1, 1), 2 * abs(fine - coarse) + fine.error)
            if best.error < 5 * _TOLERANCE:
                break
        coarse = fine
    return best


def _over_plane(sets: FailedSets, first: _Axis, second: _Axis) -> Estimate:
    """Integrate sf(x, y) − sf(x) sf(y) over the plane, by Hoeffding's identity."""
    pair, margins, scales = sets.model, sets.model._margins, sets.source._tie_scales

    def tied(x: FloatArray, name: int) -> FloatArray:
        """Return the other name's times that tie with these of one name."""
        if not sets.source._may_tie:
            # Strong dependence bends at equal quantiles.
            return margins[1 - name].inverse_cumulative_hazard(margins[name].cumulative_hazard(x))
        return sets.map.forward(sets.bounds(x)[:, [name]] * scales / scales[name])[:, 1 - name]

    shared = sets.source._working_margins.knots[np.isfinite(sets.source._working_margins.knots)]
    mapped = sets.map.forward(np.c_[shared, shared])
    own = [np.append(margins[name]._knots, mapped[:, name]) for name in range(2)]
    y_edges = second.edges(own[1])
    x_edges = first.edges(np.append(own[0], tied(second.at(y_edges[1:-1]), 1)))

    def cuts(steps: FloatArray) -> FloatArray:
        kinks = second.of(tied(first.at(steps), 0)).clip(second.low, second.high)
        return np.sort(np.column_stack([np.tile(y_edges, (len(steps), 1)), kinks]), axis=1)

    def excess(x: FloatArray, y: FloatArray) -> FloatArray:
        both = np.column_stack([first.at(x), second.at(y)])
        cum_hazards = margins.cum_hazards(both)
        # No dependence moves more than the least tail, which bounds the rounding too.
        most = np.minimum(np.exp(-cum_hazards), -np.expm1(-cum_hazards)).min(axis=1)
        gap = np.clip(pair.sf(both) - np.exp(-cum_hazards.sum(axis=1)), -most, most)
        return gap * np.cosh(x) * np.cosh(y)

    most_points = REFINEMENT_BUDGET / (sets.sf_effort().work + cost(values=300))
    total, error = integrate_plane(excess, x_edges, cuts, _TOLERANCE, most_points)
    return Estimate(np.clip(total, -1, 1), error + _TOLERANCE + 100 * (first.rest + second.rest))


def correlation(pair: DependenceModel, variances: list[float]) -> Estimate:
    """Return Pearson's correlation of a pair with these variances."""
    if pair._margins.first_with_atom is not None:
        raise NoExactMethodError("a margin has an atom")
    sets, found = FailedSets(pair), Estimate(0, math.inf)
    axes = [_Axis(m, math.sqrt(v)) for m, v in zip(pair._margins, variances, strict=True)]
    if (form := sets.source._factor_form) is not None and form.common_scores <= 2:
        found = _refined_over_factors(sets, form, axes)
    if found.error > 1e-7:
        with suppress(QuadratureError):
            found = min(found, _over_plane(sets, *axes), key=lambda each: each.error)
    if found.error > _USELESS:
        raise NoExactMethodError("the integral for this correlation does not settle")
    return found
