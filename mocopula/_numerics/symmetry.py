"""Which rows of a matrix play the same part in it."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from mocopula._numerics.arrays import IndexArray, equal_rows

# Keys are rounded to about twelve digits, so that sums in another order still agree.
_DROPPED_BITS = 12


def labels_of(*columns: Any) -> IndexArray:
    """Number the distinct rows of some columns of numbers."""
    bits = (np.column_stack(columns).astype(float) + 0.0).view(np.int64)
    # An odd offset, so that no round number lies on an edge.
    keys = (bits + 0x9E3) >> _DROPPED_BITS
    labels = np.empty(len(keys), dtype=np.intp)
    for label, rows in enumerate(equal_rows(keys)):
        labels[rows] = label
    return labels


def labels_of_keys(keys: Iterable[Hashable]) -> IndexArray:
    """Number the distinct ones among any objects."""
    seen: dict[Hashable, int] = {}
    return np.array([seen.setdefault(key, len(seen)) for key in keys], dtype=np.intp)


def _refined(own: IndexArray, places: IndexArray, links: IndexArray) -> IndexArray:
    """Split labels by the multiset of each place's links, which a sum of random keys stands for."""
    keys = np.random.default_rng(0).integers(1 << 62, size=links.max(initial=0) + 1)
    sums = np.zeros(len(own), dtype=np.int64)
    np.add.at(sums, places, keys[links])
    return labels_of(own, sums >> 32, sums & 0xFFFFFFFF)


def like_rows(matrix: Any, rows: IndexArray, columns: IndexArray) -> IndexArray:
    """Split the labels of the rows until those that share one cannot be told apart.

    This is colour refinement: such rows have equal entries in columns that cannot be told apart
    either. It finds the names of one sector, and those of sectors that are copies of each other.
    """
    entries = coo_array(matrix)
    values = np.unique(entries.data, return_inverse=True)[1]

    def links(labels: IndexArray) -> IndexArray:
        return np.unique(labels * (values.max(initial=0) + 1) + values, return_inverse=True)[1]

    while True:
        columns = _refined(columns, entries.col, links(rows[entries.row]))
        split = _refined(rows, entries.row, links(columns[entries.col]))
        if split.max() + 1 == len(np.unique(rows)):
            return split
        rows = split
