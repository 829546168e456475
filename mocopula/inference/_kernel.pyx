"""Concordance, row by row."""

import numpy as np

from mocopula._numerics._random cimport spend


cdef inline Py_ssize_t count_below(Py_ssize_t[::1] tree, Py_ssize_t rank) noexcept nogil:
    cdef Py_ssize_t total = 0
    while rank > 0:
        total += tree[rank]
        rank &= rank - 1
    return total


def concordances(
    const Py_ssize_t[:, ::1] ranks, const Py_ssize_t[:, ::1] orders, const double[::1] scales
):
    """Sum for each row, over all pairs of columns, its concordant less its discordant rows.

    The first axis is over the columns. A rank counts the smaller values, and a pair of columns is
    weighted by the product of their scales.
    """
    cdef Py_ssize_t n = ranks.shape[1], i, j, first, last, place, row, node, seen, work = 0
    result = np.zeros(n)
    cdef double[::1] sums = result
    cdef Py_ssize_t[::1] tree = np.empty(n + 1, dtype=np.intp)
    cdef int downwards
    with nogil:
        for i in range(ranks.shape[0]):
            for j in range(i):
                for downwards in range(2):
                    tree[:], first = 0, 0
                    while first < n:
                        last = first
                        # Rows that tie in column i are all read before any of them is counted.
                        while last < n and (
                            ranks[i, orders[i, n - 1 - last if downwards else last]]
                            == ranks[i, orders[i, n - 1 - first if downwards else first]]
                        ):
                            row = orders[i, n - 1 - last if downwards else last]
                            seen = count_below(tree, ranks[j, row]) - first
                            seen += count_below(tree, ranks[j, row] + 1)
                            sums[row] += scales[i] * scales[j] * (-seen if downwards else seen)
                            last += 1
                        for place in range(first, last):
                            node = ranks[j, orders[i, n - 1 - place if downwards else place]] + 1
                            while node <= n:
                                tree[node] += 1
                                node += node & -node
                        first = last
                    spend(&work, 30 * n)
    return result
