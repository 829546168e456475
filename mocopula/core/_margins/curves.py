"""The piecewise constant hazard rates of many names, end to end in one set of arrays."""

from collections.abc import Sequence

import numpy as np

from mocopula._numerics._piecewise import apply_lines, find_pieces
from mocopula._numerics.arrays import FloatArray, IndexArray, first_equal
from mocopula.core._margins.base import Margin, PiecewiseForm, PiecewiseHazard

_ZERO = np.zeros(1)


class Curves(PiecewiseForm):
    """Acts as one margin on arrays whose last axis is over the names."""

    def __init__(
        self, counts: IndexArray, starts: FloatArray, cum_hazards: FloatArray, rates: FloatArray
    ) -> None:
        self._counts, self._offsets = counts, np.append(0, np.cumsum(counts))
        self._starts, self._cum_hazards, self.rates = starts, cum_hazards, rates

    @classmethod
    def of(cls, margins: Sequence[Margin]) -> "Curves":
        """Join margins that pass `is_curve`."""
        parts = [
            (each._starts, each._cum_hazards, each.rates)
            if isinstance(each, PiecewiseHazard)
            else (_ZERO, _ZERO, each._hazard(_ZERO))
            for each in margins
        ]
        counts = np.array([len(rates) for _, _, rates in parts], dtype=np.intp)
        return cls(counts, *map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def constant(cls, rates: FloatArray) -> "Curves":
        return cls(np.ones(len(rates), dtype=np.intp), 0 * rates, 0 * rates, rates)

    def _pieces(self, edges: FloatArray, x: FloatArray) -> IndexArray:
        shape = *np.shape(x)[:-1], len(self._counts)
        rows = np.ascontiguousarray(np.broadcast_to(x, shape), dtype=float).reshape(-1, shape[-1])
        return find_pieces(self._offsets, edges, rows).reshape(shape)


class Lines:
    """Takes some columns of exponential draws to the times at which curves reach them."""

    def __init__(
        self, curves: Curves, columns: IndexArray, source_rates: FloatArray, tolerance: float
    ) -> None:
        # Of the pieces without hazard, only a last one is ever reached.
        names = np.repeat(np.arange(len(columns)), curves._counts)
        kept = (curves.rates > 0) | (np.diff(names, append=-1) != 0)
        names, rates = names[kept], curves.rates[kept]
        self._columns, self._offsets = columns, np.append(0, np.cumsum(np.bincount(names)))
        with np.errstate(over="ignore"):
            self._knots = curves._cum_hazards[kept] / source_rates[names]
            slopes = np.minimum(source_rates[names] / np.where(rates > 0, rates, 1), 1e308)
        lines = np.column_stack(
            [self._knots, np.where(rates > 0, curves._starts[kept], np.inf), slopes]
        )
        self._lines = np.zeros((len(lines), 4))
        self._lines[:, :3] = lines[_first_of_equal_lines(lines, tolerance)]

    def __call__(self, values: FloatArray) -> None:
        apply_lines(self._columns, self._offsets, self._knots, self._lines, values)


def _first_of_equal_lines(lines: FloatArray, tolerance: float) -> IndexArray:
    """Return, for each line, the earliest that only rounding tells from it. That keeps ties."""
    knots, starts, slopes = lines.T
    kinds = first_equal(slopes[None], tolerance)[0]
    with np.errstate(invalid="ignore", over="ignore"):
        intercepts, sizes = starts - knots * slopes, starts + knots * slopes
        order = np.lexsort([intercepts, kinds])
        allowed = tolerance * np.maximum(sizes[order][1:], sizes[order][:-1])
        goes_on = (np.diff(intercepts[order]) <= allowed) & (allowed < np.inf)
    runs = np.empty_like(order)
    runs[order] = np.append(0, np.cumsum(~goes_on | (np.diff(kinds[order]) != 0)))
    by_knot = np.lexsort([knots, runs])
    return by_knot[np.searchsorted(runs[by_knot], runs)]
