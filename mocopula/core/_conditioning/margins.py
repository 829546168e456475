"""The margins of a conditional model, which its law gives for all names at once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray, product
from mocopula.core._margins.base import Margin
from mocopula.core._margins.sequence import Margins


@dataclass(frozen=True, eq=False, repr=False)
class ConditionalMargin(Margin):
    """The law of one name of a `ConditionalModel`, or of a name for each column."""

    model: Any
    place: Any

    def __repr__(self) -> str:
        return f"{self.model!r}.margins[{self.place}]"

    @cached_property
    def _places(self) -> IndexArray:
        return np.atleast_1d(self.place)

    @cached_property
    def _scale(self) -> Any:
        return self.model._scale.take(self._places)

    def _flat(self, x: FloatArray) -> tuple[FloatArray, IndexArray]:
        """Return rows with a column for each name, and the place of each of their entries."""
        rows = np.reshape(x, (-1, len(self._places)))
        return rows, np.tile(self._places, len(rows))

    def _oriented(self, rows: FloatArray) -> FloatArray:
        """Return the law's times. The limit at infinity is that of the finite ones."""
        times = self._scale.inwards(rows)
        return np.where(times == np.inf, self._scale.ends, times).ravel()

    def _cumulative_hazard(self, x: FloatArray) -> FloatArray:
        rows, places = self._flat(x)
        return np.reshape(self.model._law.cum_hazards(self._oriented(rows), places), np.shape(x))

    def _hazard(self, x: FloatArray) -> FloatArray:
        (rows, places), law = self._flat(x), self.model._law
        times, slopes = self._oriented(rows), self._scale.slopes(rows).ravel()
        cum_hazards, is_late = law.cum_hazards(times, places), (rows >= self._scale.starts).ravel()
        rates = np.where(cum_hazards == np.inf, np.inf, 0)
        inside = is_late & (cum_hazards < np.inf) & (slopes > 0)
        logs = law.log_densities(np.maximum(times, law.bounds[places])[inside], places[inside])
        rates[inside] = np.exp(logs + cum_hazards[inside])
        return product(rates, slopes).reshape(np.shape(x))

    def _inverse_cumulative_hazard(self, cum_hazard: FloatArray) -> FloatArray:
        (rows, places), law = self._flat(cum_hazard), self.model._law
        times = np.where(rows > 0, np.inf, -np.inf)
        if (rows > 0).any():
            is_inside = (rows > 0) & (rows < law.cum_hazards(self._scale.ends, self._places))
            ends = np.broadcast_to(self._scale.ends, rows.shape)[is_inside]
            times[is_inside] = law.quantiles(rows[is_inside], places[is_inside.ravel()], ends)
        return np.reshape(self._scale.outwards(times), np.shape(cum_hazard))

    @property
    def _noise(self) -> float:
        return float(self.model._law.noise)

    @cached_property
    def _knots(self) -> FloatArray:
        scale = self._scale
        kinks = scale.outwards(self.model._law.kinks[self._places].T)
        knots = np.concatenate([scale.target.knots - scale.origin, scale.starts, kinks], axis=None)
        return np.unique(
            knots[(knots >= scale.starts.min()) & (np.abs(knots) < 1e290) & (knots != 0)]
        )

    @property
    def _is_discrete(self) -> bool:
        return bool(self._scale.target[0]._is_discrete)

    @cached_property
    def has_atom(self) -> bool:
        ties = self.model._law.atoms[self._places] < np.inf
        return self._scale.target.first_with_atom is not None or bool(ties.any())


class ConditionalMargins(Margins):
    """All margins of a conditional model."""

    def __init__(self, model: Any) -> None:
        places = range(model.dim)
        alike = model._is_exchangeable
        super().__init__(
            ConditionalMargin(model, 0)
            if alike
            else tuple(ConditionalMargin(model, place) for place in places),
            model.dim,
        )
        self._together = self[0] if alike else ConditionalMargin(model, np.array(places))

    @cached_property
    def families(self) -> list[tuple[Margin, Any]]:
        return [(self._together, slice(None))]

    @cached_property
    def first_with_atom(self) -> int | None:
        if not self._together.has_atom:
            return None
        return next(place for place, margin in enumerate(self) if margin.has_atom)

    @cached_property
    def knots(self) -> FloatArray:
        return self._together._knots
