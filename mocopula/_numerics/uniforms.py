"""The uniforms that drive a weighted sampler, which may be those of a Sobol sequence."""

import numpy as np

from mocopula._numerics.arrays import FloatArray, IndexArray


class Uniforms:
    """Columns of n uniforms within (0, 1): first those of some points, and then random ones.

    A sampler takes first what matters most, as the first coordinates are the most even.
    """

    def __init__(self, n: int, rng: np.random.Generator, points: FloatArray | None = None) -> None:
        self.n, self.rng = n, rng
        self._points = np.empty((n, 0)) if points is None else points

    def columns(self, width: int, rows: IndexArray | None = None) -> FloatArray:
        """Return the next columns, for all rows or for some."""
        given, self._points = self._points[:, :width], self._points[:, width:]
        given = given if rows is None else given[rows]
        rest = np.maximum(self.rng.random((len(given), width - given.shape[1])), 2.0**-54)
        return np.hstack([given, rest]) if given.shape[1] else rest

    def column(self, rows: IndexArray | None = None) -> FloatArray:
        """Return the next column."""
        return self.columns(1, rows)[:, 0]


def pick(
    weights: FloatArray, uniforms: FloatArray, rows: IndexArray | None = None
) -> tuple[IndexArray, FloatArray]:
    """Choose columns in proportion to their weights, in the given row for each uniform.

    Return also where each uniform fell within its choice, which is uniform again.
    """
    ends = np.cumsum(np.atleast_2d(weights), axis=1)
    rows = np.zeros(len(uniforms), dtype=np.intp) if rows is None else rows
    targets, width = uniforms * ends[rows, -1], ends.shape[1]
    low, high = np.zeros(len(rows), dtype=np.intp), np.full(len(rows), width - 1)
    for _ in range((width - 1).bit_length()):
        middle = (low + high) >> 1
        is_later = ends[rows, middle] < targets
        low, high = np.where(is_later, middle + 1, low), np.where(is_later, high, middle)
    before = np.where(high > 0, ends[rows, high - 1], 0)
    shares = (targets - before) / np.maximum(ends[rows, high] - before, 1e-320)
    return high, shares.clip(2.0**-54, 1 - 2.0**-53)
