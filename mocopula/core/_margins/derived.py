"""Margins that models derive from their parts."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray, product
from mocopula._numerics.inversion import Inverse
from mocopula.core._margins.base import (
    ConstantHazard,
    Margin,
    PiecewiseHazard,
    StandardForm,
    is_curve,
)
from mocopula.core._margins.sequence import Margins, as_margin, is_one_margin


def onto_atoms(x: FloatArray, margins: Margins) -> FloatArray:
    """Undo the rounding of a search that ended next to an atom of some margin, on either side."""
    points = np.repeat(np.asarray(x)[..., None], len(margins), axis=-1)
    reached = margins.cum_hazards(points * (1 + 1e-13 * np.sign(points)))
    atoms = margins.times(reached * (1 - 1e-13))
    is_atom = np.isclose(atoms, points, 1e-13, 1e-300) & [each.has_atom for each in margins]
    first = np.take_along_axis(atoms, is_atom.argmax(axis=-1, keepdims=True), axis=-1)
    return np.where(is_atom.any(axis=-1), first[..., 0], x)


class ImplicitMargin(Margin):
    """A lifetime whose cumulative hazard is inverted numerically."""

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self._cumulative_hazard)

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        return self._inverse(cum_hazard) if cum_hazard.any() else np.zeros(cum_hazard.shape)


@dataclass(frozen=True, repr=False)
class HazardSum(ImplicitMargin):
    """The earliest of independent lifetimes: the weighted sum of their hazards."""

    weights: tuple[float, ...]
    hazards: tuple[Margin, ...]

    @property
    def _noise(self) -> float:
        return sum(w * hazard._noise for w, hazard in zip(self.weights, self.hazards, strict=True))

    @property
    def _knots(self) -> FloatArray:
        return np.concatenate([hazard._knots for hazard in self.hazards])

    @property
    def has_atom(self) -> bool:
        jumps = any(hazard._is_discrete for hazard in self.hazards)
        return jumps or all(hazard.has_atom for hazard in self.hazards)

    @property
    def _is_discrete(self) -> bool:
        return all(hazard._is_discrete for hazard in self.hazards)

    def __repr__(self) -> str:
        terms = zip(self.weights, self.hazards, strict=True)
        return " + ".join(
            repr(w) if each == _UNIT else f"{w!r} * " * (w != 1) + repr(each) for w, each in terms
        )

    @property
    def _standard_form(self) -> StandardForm:
        if not 1e-20 < self.weights[0] < 1e20:
            return StandardForm(self)
        if len(self.hazards) > 1:
            # Rounded, so that all multiples of one sum share it.
            ratios = tuple(float(f"{weight / self.weights[0]:.13e}") for weight in self.weights)
            return StandardForm(HazardSum(ratios, self.hazards), self.weights[0])
        form = self.hazards[0]._standard_form
        return form._replace(multiple=form.multiple * self.weights[0])

    def _sum(self, hook: str, x: FloatArray) -> FloatArray:
        total = np.zeros(np.shape(x))
        with np.errstate(over="ignore"):
            for weight, hazard in zip(self.weights, self.hazards, strict=True):
                total += weight * getattr(hazard, hook)(x)
        return total

    def _hazard(self, x: FloatArray) -> FloatArray:
        return self._sum("_hazard", x)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        return self._sum("_cumulative_hazard", x)

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        if len(self.hazards) == 1:
            with np.errstate(over="ignore"):
                own = np.asarray(cum_hazard / self.weights[0])
                return self.hazards[0]._inverse_cumulative_hazard(own)
        x = super()._inverse_cumulative_hazard(cum_hazard)
        parts = tuple(hazard for hazard in self.hazards if hazard._is_discrete)
        return onto_atoms(x, Margins(parts, len(parts))) if parts else x


@dataclass(frozen=True)
class LomaxMargin(Margin):
    """The law with the survival function (1 + x / scale)^-power."""

    scale: float
    power: float

    def _hazard(self, x: FloatArray) -> FloatArray:
        return np.where(x >= 0, self.power / (self.scale + np.maximum(x, 0)), 0.0)

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.asarray(self.power * np.log1p(np.maximum(x, 0) / self.scale))

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.asarray(self.scale * np.expm1(cum_hazard / self.power))

    def _mean_excess(self, start: float) -> float:
        return (self.scale + start) / (self.power - 1) if self.power > 1 else np.inf


def add_hazards(terms: Iterable[tuple[float, Margin]]) -> Margin:
    """Return a weighted sum of hazards, in closed form if they are all piecewise constant."""
    constant = 0.0
    merged: dict[int, tuple[float, Margin]] = {}
    pending = list(terms)
    for weight, hazard in pending:
        if isinstance(hazard, ConstantHazard):
            constant += float(product(weight, hazard.rate))
        elif isinstance(hazard, HazardSum):
            parts = zip(hazard.weights, hazard.hazards, strict=True)
            pending += [(weight * inner, part) for inner, part in parts]
        elif weight > 0:
            merged[id(hazard)] = (float(weight) + merged.get(id(hazard), (0.0,))[0], hazard)
    if not merged or constant == np.inf:
        return ConstantHazard(constant)
    weights, hazards = zip(*merged.values(), *[(constant, _UNIT)] * (constant > 0), strict=True)
    if weights == (1,):
        return hazards[0]
    total = HazardSum(weights, hazards)
    if not all(is_curve(hazard) for _, hazard in merged.values()):
        return total
    times = np.unique(np.concatenate([getattr(hazard, "times", []) for hazard in hazards]))
    return PiecewiseHazard(times, total._hazard(times))


_UNIT = ConstantHazard(1.0)


def earlier_of(first: Margin, other: Any) -> Margin:
    """Return the sum of a user's two hazards."""
    if not is_one_margin(other):
        raise TypeError(f"a margin adds to a hazard rate or to another margin, got {other!r:.80}")
    both = first, as_margin("a hazard rate", other)
    if negative := [each for each in both if each.ppf(0) < 0]:
        raise ValueError(f"only lifetimes add, but {negative[0]!r} has negative values")
    return add_hazards((1, each) for each in both)


def shared_margins(keys: Iterable[Any], build: Callable[[Any], Margin]) -> Margins:
    """Build one margin for each distinct key, so that equal margins are known as such."""
    listed = list(keys)
    built = {key: build(key) for key in dict.fromkeys(listed)}
    if len(built) == 1:
        return Margins(built[listed[0]], len(listed))
    margins = tuple(built[key] for key in listed)
    rates = Margins(margins, len(listed)).rates
    return Margins(margins if rates is None else rates, len(listed))


def check_arrival(name: str, hazard: Margin) -> Margin:
    """Return the law of a shock's arrival or of a clock: continuous, and starting at time 0."""
    if hazard.cumulative_hazard(0) > 0 or hazard._is_discrete:
        raise ValueError(f"{name} must be a continuous law on the positive times, got {hazard!r}")
    return hazard


def gained(before: FloatArray, after: FloatArray) -> FloatArray:
    """Return the growth of a cumulative hazard. Once infinite, it lets nothing survive."""
    with np.errstate(invalid="ignore"):
        return np.where(after == np.inf, np.inf, np.maximum(after - before, 0))
