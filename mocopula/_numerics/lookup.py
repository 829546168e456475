"""A table of short polynomials that gives a slow function in a nanosecond or two.

Each octave of the argument is cut into equal pieces, so that the leading bits of a double number
its piece. The function is read on panels of many pieces, where its logarithm is interpolated. A
piece is kept only if that series has settled and the piece's polynomial matches it. Every other
value, in a tail, next to a zero or at a kink, goes to the function itself.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from mocopula._numerics._piecewise import apply_polynomials
from mocopula._numerics.arrays import FloatArray, Function, IndexArray

#: Binds both the panels' series and the pieces, so that together they stay well within 1e-12.
_TOLERANCE = 1e-13
_MOST_PANELS = 600
# With both ends, since a jump could hide between the last node and an end.
_PANEL_NODES = chebyshev.chebpts2(21)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_PANEL_NODES, 20))
# The ends, where interpolation errs most, serve as a check.
_PIECE_NODES = np.concatenate([[0], (chebyshev.chebpts1(8) + 1) / 2, [1]])
_TO_POWERS = np.linalg.inv(np.vander(_PIECE_NODES[1:-1], increasing=True))


@cache
def _at_pieces(count: int) -> FloatArray:
    """Return the matrix from a panel's series to its values at the nodes of so many pieces."""
    places = (np.arange(count)[:, None] + _PIECE_NODES).ravel() * (2 / count) - 1
    return np.cos(np.outer(np.arange(21), np.arccos(places.clip(-1, 1))))


def _polynomials(values: FloatArray, widths: FloatArray) -> FloatArray:
    """Return the coefficients in the distance from each piece's start, or NaN if they miss."""
    # About the first value, or the rounding of the solution would be relative to all of it.
    changes = values - values[:, :1]
    powers = changes[:, 1:-1] @ _TO_POWERS.T
    misses = np.maximum(np.abs(powers[:, 0]), np.abs(powers.sum(axis=1) - changes[:, -1]))
    sizes = np.abs(values[:, [0, -1]]).min(axis=1)
    # Where a function has levelled off, a polynomial could overshoot its bound.
    is_good = (misses <= _TOLERANCE * sizes) & (np.abs(changes[:, -1]) > 100 * _TOLERANCE * sizes)
    powers[:, 0] += values[:, 0]
    for degree in range(1, 8):
        powers[:, degree:] /= widths[:, None]
    powers[~(is_good & np.isfinite(powers).all(axis=1))] = np.nan
    return powers


class LookupTable:
    """A monotone or smooth function, tabulated from `low` to `high` and exact elsewhere.

    Without a shift the range is positive. With one, a power of two, the octaves are those of
    |x| + shift: the pieces are even within that distance of 0, and widen beyond it.
    """

    def __init__(self, function: Function, low: float, high: float, shift: float = 0.0) -> None:
        self._function, self._shift = function, shift
        self._pieces = 128 if shift else 32
        self._dropped_bits = 53 - self._pieces.bit_length()
        # Further out, the powers of a piece's width would leave the range of doubles.
        ends = [0, high, -low] if shift else [low * (1 + 1 / self._pieces), high]
        keys = np.clip(np.maximum(ends, 0) + shift, 2.0**-120, 2.0**120)
        self._first, *stops = (keys.view(np.int64) >> self._dropped_bits).tolist()
        # Rows lie on a cache line each. The last ones stay NaN, for all that is out of range.
        room = np.full(8 * (len(stops) * (max(0, max(stops) - self._first) + 1) + 1), np.nan)
        self._rows = room[-room.ctypes.data // 8 % 8 :][: len(room) - 8].reshape(-1, 8)
        panels = []
        for side, stop in enumerate(stops):
            octaves = np.arange(-(-self._first // self._pieces) * self._pieces, stop, self._pieces)
            edges = np.unique([self._first, *octaves, max(stop, self._first)])
            panels.append(
                np.column_stack([edges[:-1], np.diff(edges), np.full(len(edges) - 1, side)])
            )
        with np.errstate(all="ignore"):
            self._fill(np.concatenate(panels), len(stops))

    def _start_of(self, pieces: IndexArray) -> FloatArray:
        return (pieces.astype(np.int64) << self._dropped_bits).view(float) - self._shift

    def _fill(self, panels: IndexArray, sides: int) -> None:
        """Fit panels, which are rows of a first piece, a number of pieces and a side of 0."""
        budget, places, values = _MOST_PANELS + len(panels), [], []
        while 0 < len(panels) <= budget:
            budget -= len(panels)
            firsts, counts, side = panels.T
            low, high = self._start_of(firsts), self._start_of(firsts + counts)
            x = low[:, None] + np.outer(high - low, (_PANEL_NODES + 1) / 2)
            read = self._function((x * (1 - 2 * side)[:, None]).ravel()).reshape(x.shape)
            series = np.log(read / read[:, 10:11]) @ _TO_SERIES.T
            is_settled = np.abs(series[:, -3:]).sum(axis=1) <= _TOLERANCE
            for count in np.unique(counts[is_settled]).tolist():
                own = is_settled & (counts == count)
                places.append(sides * (firsts[own, None] + np.arange(count)) + side[own, None])
                values.append(np.exp(series[own] @ _at_pieces(count)) * read[own, 10:11])
            firsts, counts, side = panels[~is_settled & (counts > 1)].T
            halves = [firsts, counts // 2, side], [firsts + counts // 2, counts - counts // 2, side]
            panels = np.hstack(halves).T
        if places:
            rows = np.concatenate(places, axis=None)
            widths = self._start_of(rows // sides + 1) - self._start_of(rows // sides)
            at_nodes = np.concatenate(values, axis=None).reshape(len(rows), -1)
            self._rows[rows - sides * self._first] = _polynomials(at_nodes, widths)

    def apply(self, values: FloatArray) -> None:
        """Replace each entry of a contiguous array by the function's value."""
        flat = values.reshape(-1)
        missed = apply_polynomials(self._rows, self._shift, self._dropped_bits, self._first, flat)
        if len(missed):
            flat[missed] = self._function(flat[missed])
