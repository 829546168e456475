"""What is left of a lifetime that has outlived some time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocopula._numerics.arrays import FloatArray
from mocopula.core._margins.base import (
    ConstantHazard,
    GompertzHazard,
    Margin,
    PiecewiseHazard,
    is_curve,
)
from mocopula.core._margins.derived import gained, shared_margins
from mocopula.core._margins.sequence import Margins


@dataclass(frozen=True)
class RemainingLife(Margin):
    """The law of X − origin, given that X exceeds `survived`."""

    margin: Margin
    survived: float
    origin: float

    @cached_property
    def _reached(self) -> FloatArray:
        return self.margin._cumulative_hazard(np.array(self.survived))

    def _hazard(self, x: FloatArray) -> FloatArray:
        return np.where(x >= self.survived - self.origin, self.margin._hazard(x + self.origin), 0)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        return gained(self._reached, self.margin._cumulative_hazard(np.asarray(x + self.origin)))

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        times = self.margin._inverse_cumulative_hazard(np.asarray(cum_hazard + self._reached))
        return (
            np.where(cum_hazard > 0, np.maximum(times, self.survived), self.survived) - self.origin
        )

    @property
    def _noise(self) -> float:
        return self.margin._noise + 2e-16 * float(self._reached)

    @property
    def _knots(self) -> FloatArray:
        knots = np.append(self.survived, self.margin._knots)
        return knots[(knots >= self.survived) & (knots > self.origin)] - self.origin

    @property
    def _is_discrete(self) -> bool:
        return self.margin._is_discrete

    @property
    def has_atom(self) -> bool:
        return self.margin.has_atom


def remaining(margin: Margin, survived: float, origin: float) -> Margin:
    """Return a `RemainingLife`, in closed form where there is one."""
    if margin == ConstantHazard(0.0) or (not origin and survived <= margin.ppf(0)):
        return margin
    if survived == origin >= 0 and type(margin) is ConstantHazard:
        return margin
    if (
        survived == origin >= 0
        and type(margin) is GompertzHazard
        and 0 < margin.hazard(origin) < np.inf
    ):
        return GompertzHazard(float(margin.hazard(origin)), margin.growth)
    if not is_curve(margin) or not 0 <= origin <= survived:
        return RemainingLife(margin, survived, origin)
    knots = margin._knots[margin._knots > survived]
    stops = np.append(knots, 2 * knots.max(initial=survived) + 1)
    times, rates = np.append(survived, stops) - origin, np.append(0, margin._hazard(stops))
    return PiecewiseHazard(times[times > 0], rates[times > 0])


def remaining_lives(margins: Margins, survived: FloatArray | float, origin: float) -> Margins:
    """Return `remaining` for each name. Equal ones are one object."""
    times = np.broadcast_to(survived, len(margins)).tolist()
    of_kinds = dict(zip(margins.kinds.tolist(), range(len(margins)), strict=True))
    return shared_margins(
        zip(margins.kinds.tolist(), times, strict=True),
        lambda key: remaining(margins[of_kinds[key[0]]], key[1], origin),
    )
