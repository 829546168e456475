"""Shocks recovered from a user's survival function or survival copula, by differences.

The functions are known in double precision only, so the sums must alternate here. The limits on
the dimension keep their error small.
"""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray, bits_of
from mocopula._numerics.inversion import Inverse
from mocopula.core._frozen import Frozen
from mocopula.core._hazards import ImplicitMargin
from mocopula.core._margin import ConstantHazard, Margin
from mocopula.core._model import DependenceModel

_ROUNDING = 4e-16
# exp(-650) is still a normal double.
_DEEPEST = 650.0
_LEVELS = np.unique(np.r_[0, np.geomspace(1e-6, _DEEPEST, 500), np.linspace(0, 10, 500)])


class _Differenced(ImplicitMargin):
    """A cumulative hazard that is known up to a horizon, and goes on linearly from there."""

    @property
    @abstractmethod
    def _horizon(self) -> float: ...

    @abstractmethod
    def _terms(self, t: FloatArray) -> FloatArray:
        """Return the signed terms of the cumulative hazard, along the last axis."""

    def _with_error(self, t: FloatArray) -> tuple[FloatArray, FloatArray]:
        terms = self._terms(t)
        return terms.sum(axis=-1), self._noise + 8 * _ROUNDING * np.abs(terms).sum(axis=-1)

    @cached_property
    def _final_slope(self) -> float:
        (before, last), errors = self._with_error(self._horizon * np.array([0.9, 1.0]))
        return (last - before) / (0.1 * self._horizon) if last - before > errors.sum() else 0.0

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        flat = np.clip(x, 0, self._horizon).ravel()
        parts = np.split(flat, range(4096, len(flat), 4096))
        known = np.concatenate([self._terms(part).sum(axis=-1) for part in parts])
        level = np.where(x > 0, np.maximum(known.reshape(np.shape(x)), 0), 0.0)
        if self._final_slope:
            with np.errstate(over="ignore"):
                level += self._final_slope * np.maximum(x - self._horizon, 0)
        return level

    def _hazard(self, x: FloatArray) -> FloatArray:
        # A central difference, good to about seven digits where the hazard is smooth.
        at = np.clip(x, 0, self._horizon)
        step = 1e-4 * np.maximum(at, 1e-7 * min(self._horizon, 1e3))
        low, high = np.maximum(at - step, 0), at + step
        slope = (self._cumulative_hazard(high) - self._cumulative_hazard(low)) / (high - low)
        return np.where(x >= 0, np.maximum(slope, 0), 0.0)

    def checked(self, grid: FloatArray, fault: Callable[[float], str]) -> Margin:
        """Return the hazard, or zero if it is all rounding. Raise if it decreases on the grid."""
        values, errors = self._with_error(grid)
        falls = values + errors < np.maximum.accumulate(values - errors)
        if falls.any():
            raise ValueError(fault(grid[falls][0]))
        return self if (values > errors).any() else ConstantHazard(0.0)


def _evaluate(name: str, function: Callable[[Any], Any], points: FloatArray) -> FloatArray:
    if not callable(function):
        raise TypeError(f"{name} must be callable, got {function!r:.80}")
    with np.errstate(all="ignore"):
        values = np.asarray(function(points), dtype=float)
    if values.shape != points.shape[:1]:
        raise ValueError(
            f"{name} must map shape {points.shape} to ({len(points)},), got {values.shape}"
        )
    return values


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalFunction(Frozen):
    """A user's joint survival function."""

    sf: Callable[[FloatArray], Any]
    dim: int
    log: bool

    def levels(self, points: FloatArray) -> FloatArray:
        """Return -log P(all X > x)."""
        values = _evaluate("sf", self.sf, points)
        with np.errstate(divide="ignore", invalid="ignore"):
            levels = -values if self.log else -np.log(values)
        # Far out, a formula may meet inf - inf after it has vanished.
        levels = np.where(np.isnan(values) & (points.max(axis=1) > 1e30), np.inf, levels)
        if not (good := levels >= -1e-12).all():
            raise ValueError(
                f"sf must give probabilities, got {values[~good][0]} at {points[~good][0]}"
            )
        return levels

    def quantiles(self, names: list[int], levels: FloatArray) -> FloatArray:
        """Return the times at which the first failure among `names` reaches the levels."""
        chosen = np.isin(np.arange(self.dim), names)
        inverse = Inverse(lambda t: np.where(t > 0, self.levels(np.outer(t, chosen)), 0))
        return np.minimum(inverse(levels), 1e30)

    @cached_property
    def grid(self) -> FloatArray:
        """Times that resolve every name's law, as far as the joint function can be read."""
        everyone = self.quantiles(list(range(self.dim)), _LEVELS)
        times = np.concatenate(
            [everyone, *(self.quantiles([i], _LEVELS[::4]) for i in range(self.dim))]
        )
        readable = np.isfinite(self.levels(np.outer(times, np.ones(self.dim))))
        return np.unique(times[readable & (self.log | (times <= everyone[-1]))])


@dataclass(frozen=True, eq=False, repr=False)
class RecoveredShock(_Differenced):
    """The shock to one subset."""

    survival: SurvivalFunction
    subset: tuple[int, ...]

    @property
    def _horizon(self) -> float:
        return float(self.survival.grid[-1])

    @property
    def _noise(self) -> float:
        return 2 ** len(self.subset) * 2 * _ROUNDING

    def _terms(self, t: FloatArray) -> FloatArray:
        spared = bits_of(len(self.subset))
        bounded = np.ones((len(spared), self.survival.dim))
        bounded[:, self.subset] = ~spared
        levels = self.survival.levels((t[:, None, None] * bounded).reshape(-1, self.survival.dim))
        return levels.reshape(len(t), len(spared)) * -((-1.0) ** (~spared).sum(axis=1))


def _subsets(dim: int) -> list[tuple[int, ...]]:
    return [s for size in range(1, dim + 1) for s in itertools.combinations(range(dim), size)]


_NOT_OF_THIS_KIND = "sf is not a generalized Marshall–Olkin survival function"


def shocks_of(survival: SurvivalFunction) -> dict[tuple[int, ...], Margin]:
    """Return the hazard of the shock to every subset."""
    if abs(survival.levels(np.zeros((1, survival.dim)))[0]) > 1e-12:
        raise ValueError("sf must be 1 at the origin, as lifetimes are positive")
    return {
        subset: RecoveredShock(survival, subset).checked(
            survival.grid,
            lambda time, subset=subset: (  # type: ignore[misc]
                f"{_NOT_OF_THIS_KIND}: the shock to the subset {subset} would have a negative "
                f"hazard rate near time {time:.4g}"
            ),
        )
        for subset in _subsets(survival.dim)
    }


def check_agreement(survival: SurvivalFunction, model: DependenceModel) -> None:
    """Compare away from the diagonals, which were all that the shocks were read from."""
    rng = np.random.default_rng(0)
    levels = np.exp(rng.uniform(-4, 3, (model.dim, 32)))
    times = np.column_stack([survival.quantiles([i], row) for i, row in enumerate(levels)])
    for subset in _subsets(model.dim):
        points = times * np.isin(np.arange(model.dim), subset)
        wrong = ~np.isclose(-model._logsf(points), survival.levels(points), rtol=1e-8, atol=1e-10)
        if (wrong & (points.max(axis=1) <= survival.grid[-1])).any():
            raise ValueError(
                f"{_NOT_OF_THIS_KIND}: for the subset {subset} it is not a product of functions of "
                f"the ordered times, as at {points[wrong][0]}"
            )
        if wrong.any():
            raise ValueError(
                f"sf underflows at time {survival.grid[-1]:.4g}, when the names {subset} may still "
                "live; pass its logarithm, with log=True"
            )


@dataclass(frozen=True, eq=False, repr=False)
class CopulaFactors(Frozen):
    """The functions g_2, ..., g_d of the survival copula u_(1) g_2(u_(2)) ... g_d(u_(d))."""

    gs: tuple[Callable[[FloatArray], Any], ...]

    def level(self, rank: int, t: FloatArray) -> FloatArray:
        """Return -log g(exp(-t)) for the factor of the time with this rank, from the latest."""
        if rank == 0:
            return t
        values = _evaluate(f"gs[{rank - 1}]", self.gs[rank - 1], np.exp(-t))
        if not (good := (values > 0) & (values < np.inf)).all():
            raise ValueError(
                f"gs[{rank - 1}] must be positive, got {values[~good][0]} at {np.exp(-t[~good][0])}"
            )
        return -np.log(values)


@dataclass(frozen=True, eq=False, repr=False)
class RecoveredSize(_Differenced):
    """All shocks of one size together."""

    factors: CopulaFactors
    size: int

    @property
    def _horizon(self) -> float:
        return _DEEPEST

    @property
    def _noise(self) -> float:
        return math.comb(len(self.factors.gs) + 1, self.size) * 2**self.size * _ROUNDING

    def _terms(self, t: FloatArray) -> FloatArray:
        dim, size = len(self.factors.gs) + 1, self.size
        return math.comb(dim, size) * np.column_stack(
            [
                (-1) ** step * math.comb(size - 1, step) * self.factors.level(dim - size + step, t)
                for step in range(size)
            ]
        )


def sizes_of(factors: CopulaFactors) -> list[Margin]:
    """Return the total hazard of the shocks of each size."""
    for rank in range(1, len(factors.gs) + 1):
        if abs(factors.level(rank, np.zeros(1))[0]) > 1e-14:
            raise ValueError(f"gs[{rank - 1}] must be 1 at 1")
    return [
        RecoveredSize(factors, size).checked(
            _LEVELS,
            lambda time, size=size: (  # type: ignore[misc]
                f"gs give no copula: the shocks of size {size} would have a negative hazard rate "
                f"near u = {math.exp(-time):.6g}"
            ),
        )
        for size in range(1, len(factors.gs) + 2)
    ]
