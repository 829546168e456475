"""From an exchangeable Marshall–Olkin law back to a subordinator: a truncated moment problem.

A jump that kills each name with the chance p deals a binomial number of failures. So a law is
extendible if its shock-size rates are a positive mixture of binomial laws, each given at least one
failure. The chance is sin²(angle), on which scale all these laws are equally wide. The angle 0
stands for drift, and π / 2 for killing.
"""

import math
from typing import NamedTuple

import numpy as np

from mocopula import bernstein as bf
from mocopula._default_sets._recursions import binomial_rows
from mocopula._numerics.arrays import FloatArray
from mocopula._numerics.interrupt import checkpoint

#: The least squares take dim² steps for each refinement.
MOST_NAMES = 2000
_REFINEMENTS, _ROUNDING = 26, 2e-15
_KILLING = math.pi / 2


def _jumps(angles: FloatArray) -> FloatArray:
    return np.log1p(np.tan(angles) ** 2)


def _laws(angles: FloatArray, dim: int) -> FloatArray:
    """Return a column for each angle."""
    rows = binomial_rows(_jumps(angles.clip(1e-100)), np.ones(len(angles)), dim)
    return (rows / rows.sum(axis=1, keepdims=True)).T


class Extension(NamedTuple):
    """A mixture of kinds of shock, and its distance from a law. Rates are shares of the total."""

    angles: FloatArray
    rates: FloatArray
    distance: float

    @classmethod
    def of(cls, angles: FloatArray, rates: FloatArray, shares: FloatArray) -> "Extension":
        angles, rates = angles[rates > 0], rates[rates > 0]
        return cls(angles, rates, float(np.abs(_laws(angles, len(shares)) @ rates - shares).sum()))

    def function(self, total: float, dim: int) -> bf.BernsteinFunction:
        """Return the Laplace exponent at which the shocks among `dim` names have a total rate."""
        terms: list[bf.BernsteinFunction] = []
        for angle, rate in zip(self.angles.tolist(), (total * self.rates).tolist(), strict=True):
            if angle in (0, _KILLING):
                terms.append(bf.Killing(rate) if angle else bf.Drift(rate / dim))
            else:
                jump = float(_jumps(np.array(angle)))
                terms.append(rate / -math.expm1(-dim * jump) * bf.Poisson(jump))
        return sum(terms[1:], terms[0])


def _least_squares(angles: FloatArray, shares: FloatArray) -> Extension:
    from scipy.optimize import nnls

    rates = nnls(_laws(angles, len(shares)), shares, maxiter=100 * len(angles))[0]
    return Extension.of(angles, rates, shares)


def _least_distance(angles: FloatArray, shares: FloatArray) -> Extension | None:
    from scipy.optimize import linprog
    from scipy.sparse import csc_array, eye_array, hstack

    laws, ones = _laws(angles, len(shares)), eye_array(len(shares))
    found = linprog(
        np.append(np.zeros(len(angles)), np.ones(2 * len(shares))),
        A_eq=hstack([csc_array(laws * (laws > 1e-9)), ones, -ones]),
        b_eq=shares,
        options={"time_limit": 5},
    )
    return Extension.of(angles, found.x[: len(angles)], shares) if found.success else None


def _merged(fit: Extension, shares: FloatArray, width: float) -> Extension:
    """Join neighbours that stand for one size of jump, and drop rates that are rounding."""
    angles, rates = (each[fit.rates > _ROUNDING] for each in fit[:2])
    firsts = np.flatnonzero(np.diff(angles, prepend=-1) > width)
    centres = np.add.reduceat(angles * rates, firsts) / np.add.reduceat(rates, firsts)
    centres = np.select([centres < width, centres > _KILLING - width], [0, _KILLING], centres)
    return _least_squares(np.unique(centres), shares)


def nearest_extension(shock_size_rates: FloatArray, tolerance: float) -> Extension:
    """Return an extendible law within the tolerance, or else the nearest one."""
    if (dim := len(shock_size_rates)) > MOST_NAMES:
        raise ValueError(
            f"extendibility is decided for up to {MOST_NAMES:,} names, got {dim:,}; a law whose "
            "marginal is not extendible is not extendible either"
        )
    shares = shock_size_rates / shock_size_rates.sum()
    grid = np.linspace(0, _KILLING, 20 + int(6 * math.sqrt(dim)))
    best = fit = _least_squares(grid[[0, -1]], shares)
    step, angles = grid[1], grid
    for _ in range(_REFINEMENTS):
        if best.distance < _ROUNDING:
            break
        checkpoint()
        fit, step = _least_squares(angles, shares), step / 2
        best = min(best, fit, key=lambda each: each.distance)
        # A size between two points of the grid shows as a mixture of both.
        between = (fit.angles[1:] + fit.angles[:-1]) / 2
        near = (fit.angles + np.array([[-step], [0], [step]])).clip(0, _KILLING)
        angles = np.unique(np.concatenate([grid, between, *near]))
    if best.distance > tolerance:
        finer = np.union1d(np.linspace(0, _KILLING, 8 * len(grid)), best.angles)
        return min(best, _least_distance(finer, shares) or best, key=lambda each: each.distance)
    simpler = _merged(best, shares, 1e-5)
    return simpler if simpler.distance <= min(tolerance, 1e-13 + 2 * best.distance) else best
