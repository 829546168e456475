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
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mocopula._numerics.arrays import FloatArray, bits_of
from mocopula._numerics.inversion import Inverse
from mocopula.core._checks import evaluate
from mocopula.core._frozen import Frozen
from mocopula.core._margins.base import ConstantHazard, Margin
from mocopula.core._margins.derived import ImplicitMargin
from mocopula.core._model import DependenceModel

Model = TypeVar("Model", bound=DependenceModel)

_ROUNDING = 4e-16
# exp(-650) is still a normal double.
_DEEPEST = 650.0
_LATEST = 1e30
_CUM_HAZARDS = np.unique(np.r_[0, np.geomspace(1e-6, _DEEPEST, 500), np.linspace(0, 10, 500)])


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
    def _final_rate(self) -> float:
        (before, last), errors = self._with_error(self._horizon * np.array([0.9, 1.0]))
        return (last - before) / (0.1 * self._horizon) if last - before > errors.sum() else 0.0

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        flat = np.clip(x, 0, self._horizon).ravel()
        parts = np.split(flat, range(4096, len(flat), 4096))
        known = np.concatenate([self._terms(part).sum(axis=-1) for part in parts])
        cum_hazard = np.where(x > 0, np.maximum(known.reshape(np.shape(x)), 0), 0.0)
        if self._final_rate:
            with np.errstate(over="ignore"):
                cum_hazard += self._final_rate * np.maximum(x - self._horizon, 0)
        return cum_hazard

    def _hazard(self, x: FloatArray) -> FloatArray:
        # A central difference, good to about seven digits where the hazard is smooth.
        at = np.clip(x, 0, self._horizon)
        step = 1e-4 * np.maximum(at, 1e-7 * min(self._horizon, 1e3))
        low, high = np.maximum(at - step, 0), at + step
        rate = (self._cumulative_hazard(high) - self._cumulative_hazard(low)) / (high - low)
        return np.where(x >= 0, np.maximum(rate, 0), 0.0)

    def checked(self, grid: FloatArray) -> tuple[Margin, float | None]:
        """Return the hazard, or zero if it is all rounding; and where it first decreases, if so."""
        grid = np.append(grid[grid < self._horizon], self._horizon)
        values, errors = self._with_error(grid)
        falls = values + errors < np.maximum.accumulate(values - errors)
        real = (values > errors).any() or self._final_rate > 0
        return self if real else ConstantHazard(0.0), grid[falls][0] if falls.any() else None


class Stage(NamedTuple):
    """An interval in which the joint survival function of some names can be read."""

    names: tuple[int, ...]
    start: float
    end: float


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalFunction(Frozen):
    """A user's joint survival function."""

    sf: Callable[[FloatArray], Any]
    dim: int

    def cum_hazards(self, points: FloatArray) -> FloatArray:
        """Return -log P(all X > x)."""
        values = evaluate("sf", self.sf, points)
        with np.errstate(divide="ignore", invalid="ignore"):
            cum_hazards = -np.log(values)
        # Far out, a formula may meet inf - inf after it has vanished.
        cum_hazards[np.isnan(values) & (points.max(axis=1) > _LATEST)] = np.inf
        if not (good := cum_hazards >= -1e-12).all():
            raise ValueError(
                f"sf must give probabilities, got {values[~good][0]} at {points[~good][0]}"
            )
        return cum_hazards

    def quantiles(self, names: list[int], cum_hazards: FloatArray) -> FloatArray:
        """Invert the cumulative hazard of the first failure among `names`."""
        chosen = np.isin(np.arange(self.dim), names)
        inverse = Inverse(lambda t: np.where(t > 0, self.cum_hazards(np.outer(t, chosen)), 0))
        return np.minimum(inverse(cum_hazards), _LATEST)

    @cached_property
    def stages(self) -> list[Stage]:
        """Whenever the joint function is about to underflow, drop the name most surely dead.

        Its own cumulative hazard is then at least an eighth of the joint one, so it lives with
        a chance under 1e-35.
        """
        stages, names, start = [], list(range(self.dim)), 0.0
        while names and start < _LATEST:
            deepest = self.quantiles(names, np.array([_DEEPEST]))[0]
            # Just before, as a bounded lifetime takes the cumulative hazard to infinity at once.
            end = max(start, deepest if deepest == _LATEST else deepest * (1 - 1e-12))
            stages.append(Stage(tuple(names), start, end))
            names.pop(int(self.cum_hazards(deepest * np.eye(self.dim)[names]).argmax()))
            start = end
        return stages

    @cached_property
    def grid(self) -> FloatArray:
        """Times that resolve every name's law."""
        own = (self.quantiles([name], _CUM_HAZARDS[::4]) for name in range(self.dim))
        first = self.quantiles(list(range(self.dim)), _CUM_HAZARDS)
        return np.unique(np.concatenate([first, *own]))


@dataclass(frozen=True, eq=False, repr=False)
class RecoveredShock(_Differenced):
    """The shock to one subset: read in the first stage and continued, or read in every stage.

    In a later stage, a shock stands for all that differ from it only by dead names. Those end.
    """

    survival: SurvivalFunction
    subset: tuple[int, ...]
    staged: bool

    @cached_property
    def _stages(self) -> list[Stage]:
        stages = self.survival.stages[: None if self.staged else 1]
        return [stage for stage in stages if set(self.subset) <= set(stage.names)]

    @property
    def _horizon(self) -> float:
        return self._stages[-1].end

    @cached_property
    def _final_rate(self) -> float:
        if self._horizon == _LATEST or (self.staged and len(self.subset) > 1):
            return 0.0
        # A name that is given up as dead must go on to fail for certain.
        return _DEEPEST / self._horizon if self.staged else super()._final_rate

    @property
    def _noise(self) -> float:
        return 2 ** len(self.subset) * 2 * _ROUNDING

    def _terms_among(self, names: tuple[int, ...], t: FloatArray) -> FloatArray:
        dim, spared = self.survival.dim, bits_of(len(self.subset))
        bounded = np.tile(np.isin(np.arange(dim), names), (len(spared), 1))
        bounded[:, self.subset] = ~spared
        cum_hazards = self.survival.cum_hazards((t[:, None, None] * bounded).reshape(-1, dim))
        return cum_hazards.reshape(len(t), len(spared)) * -((-1.0) ** (~spared).sum(axis=1))

    def _terms(self, t: FloatArray) -> FloatArray:
        terms = []
        for names, start, end in self._stages:
            if start == 0:
                terms.append(self._terms_among(names, np.minimum(t, end)))
            elif start < end:
                begun = (t > start)[:, None]
                terms.append(begun * self._terms_among(names, np.clip(t, start, end)))
                terms.append(begun * -self._terms_among(names, np.array([start])))
        return np.hstack(terms)


def _subsets(dim: int) -> list[tuple[int, ...]]:
    return [s for size in range(1, dim + 1) for s in itertools.combinations(range(dim), size)]


_NOT_OF_THIS_KIND = "sf is not a generalized Marshall–Olkin survival function"


def _shocks(survival: SurvivalFunction, staged: bool) -> dict[tuple[int, ...], Margin]:
    shocks: dict[tuple[int, ...], Margin] = {}
    for subset in _subsets(survival.dim):
        shock = RecoveredShock(survival, subset, staged)
        shocks[subset], falls_at = shock.checked(survival.grid)
        if falls_at is not None:
            raise ValueError(
                f"{_NOT_OF_THIS_KIND}: the shock to the subset {subset} would have a negative "
                f"hazard rate near time {falls_at:.4g}"
            )
    return shocks


def _disagreement(survival: SurvivalFunction, model: DependenceModel) -> str | None:
    """Compare away from the diagonals, which were all that the shocks were read from."""
    cum_hazards = np.exp(np.random.default_rng(0).uniform(-4, 3, (model.dim, 64)))
    times = np.column_stack([survival.quantiles([i], row) for i, row in enumerate(cum_hazards)])
    for subset in _subsets(model.dim):
        points = times * np.isin(np.arange(model.dim), subset)
        given = survival.cum_hazards(points)
        wrong = ~np.isclose(-model._logsf(points), given, rtol=1e-8, atol=1e-10) & (given < 80)
        if wrong.any():
            return (
                f"{_NOT_OF_THIS_KIND}: for the subset {subset} it is not a product of functions of "
                f"the ordered times, as at {points[wrong][0]}"
            )
    return None


def recover(survival: SurvivalFunction, build: Callable[[Any, int], Model]) -> Model:
    """Build the model of the shocks to every subset, if it gives the function back."""
    if abs(survival.cum_hazards(np.zeros((1, survival.dim)))[0]) > 1e-12:
        raise ValueError("sf must be 1 at the origin, as lifetimes are positive")
    cum_hazards = _CUM_HAZARDS[(_CUM_HAZARDS > 0) & (_CUM_HAZARDS < 10)]
    for name, alone in enumerate(np.eye(survival.dim)):
        times = survival.quantiles([name], cum_hazards)
        jumps = np.abs(survival.cum_hazards(np.outer(times, alone)) - cum_hazards) > 1e-7
        if (jumps := jumps & (times < _LATEST)).any():
            raise ValueError(
                f"sf must be continuous, but jumps for name {name} at {times[jumps][0]:.4g}"
            )
    # Continuing linearly keeps the shocks apart, so it is preferred where it is right.
    for staged in (False, True):
        model = build(_shocks(survival, staged), survival.dim)
        if (fault := _disagreement(survival, model)) is None:
            return model
    raise ValueError(fault)


@dataclass(frozen=True, eq=False, repr=False)
class CopulaFactors(Frozen):
    """The functions g_2, ..., g_d of the survival copula u_(1) g_2(u_(2)) ... g_d(u_(d))."""

    gs: tuple[Callable[[FloatArray], Any], ...]

    def cum_hazard(self, rank: int, t: FloatArray) -> FloatArray:
        """Return -log g(exp(-t)) for the factor of the time with this rank, from the latest."""
        if rank == 0:
            return t
        u = np.exp(-t)
        values = evaluate(f"gs[{rank - 1}]", self.gs[rank - 1], u.copy())
        if not (good := (values >= u * (1 - 1e-13)) & (values <= 1 + 1e-13)).all():
            raise ValueError(
                f"gs give no copula: gs[{rank - 1}](u) must lie between u and 1, got "
                f"{values[~good][0]} at {u[~good][0]}"
            )
        return -np.log(values)


@dataclass(frozen=True, eq=False, repr=False)
class RecoveredSize(_Differenced):
    """All shocks of one size together."""

    factors: CopulaFactors
    size: int

    _horizon = _DEEPEST

    @property
    def _noise(self) -> float:
        return math.comb(len(self.factors.gs) + 1, self.size) * 2**self.size * _ROUNDING

    def _terms(self, t: FloatArray) -> FloatArray:
        dim, size = len(self.factors.gs) + 1, self.size
        terms = [
            (-1) ** step * math.comb(size - 1, step) * self.factors.cum_hazard(rank, t)
            for step, rank in enumerate(range(dim - size, dim))
        ]
        return math.comb(dim, size) * np.column_stack(terms)


def sizes_of(factors: CopulaFactors) -> list[Margin]:
    """Return the total hazard of the shocks of each size."""
    hazards = []
    for size in range(1, len(factors.gs) + 2):
        hazard, falls_at = RecoveredSize(factors, size).checked(_CUM_HAZARDS)
        if falls_at is not None:
            raise ValueError(
                f"gs give no copula: the shocks of size {size} would have a negative hazard rate "
                f"near u = {math.exp(-falls_at):.6g}"
            )
        hazards.append(hazard)
    return hazards
