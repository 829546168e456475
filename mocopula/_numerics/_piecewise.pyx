"""Piecewise polynomials and piecewise linear maps, applied in place. The header has the formats."""

from libc.stdint cimport uint64_t

import numpy as np


cdef extern from "_piecewise.h" nogil:
    ctypedef struct Polynomials:
        const double *rows
        double shift
        int dropped_bits
        uint64_t first
        uint64_t count
    bint has_wide()
    Py_ssize_t look_up_narrow(Polynomials, double *, Py_ssize_t, Py_ssize_t, Py_ssize_t *)
    Py_ssize_t look_up_wide(Polynomials, double *, Py_ssize_t, Py_ssize_t, Py_ssize_t *)
    Py_ssize_t piece_of(const double *, Py_ssize_t, double)
    void along_lines_narrow(
        const double *, const double *, Py_ssize_t, double *, Py_ssize_t, Py_ssize_t
    )
    void along_lines_wide(
        const double *, const double *, Py_ssize_t, double *, Py_ssize_t, Py_ssize_t
    )


def apply_polynomials(
    const double[:, ::1] rows, double shift, int dropped_bits, uint64_t first, double[::1] values,
    bint may_widen=True,
):
    """Replace the values that the table covers, and return the places of the others."""
    missed = np.empty(values.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] places = missed
    cdef Py_ssize_t count = 0, size = values.shape[0]
    cdef uint64_t pieces = (rows.shape[0] >> (shift > 0)) - 1
    cdef Polynomials table = Polynomials(&rows[0, 0], shift, dropped_bits, first, pieces)
    with nogil:
        if size and may_widen and has_wide():
            count = look_up_wide(table, &values[0], 0, size, &places[0])
        elif size:
            count = look_up_narrow(table, &values[0], 0, size, &places[0])
    return missed[:count]


def find_pieces(const Py_ssize_t[::1] offsets, const double[::1] knots, const double[:, ::1] x):
    """Return each value's piece. Column j has the knots from ``offsets[j]`` up to the next."""
    result = np.empty((x.shape[0], x.shape[1]), dtype=np.intp)
    cdef Py_ssize_t[:, ::1] pieces = result
    cdef Py_ssize_t row, column, first
    with nogil:
        for row in range(x.shape[0]):
            for column in range(x.shape[1]):
                first = offsets[column]
                pieces[row, column] = first + piece_of(
                    &knots[first], offsets[column + 1] - first, x[row, column]
                )
    return result


def apply_lines(
    const Py_ssize_t[::1] columns, const Py_ssize_t[::1] offsets, const double[::1] knots,
    const double[:, ::1] lines, double[:, ::1] values, bint may_widen=True,
):
    """Map some columns, each along the line of its piece, as in `find_pieces`."""
    cdef Py_ssize_t block, rows, place, first, count, stride = values.shape[1]
    cdef bint is_wide = may_widen and has_wide()
    cdef double *column
    with nogil:
        # Down each column, in blocks of rows that stay in the cache.
        for block in range((values.shape[0] + 31) // 32):
            rows = min(32, values.shape[0] - 32 * block)
            for place in range(columns.shape[0]):
                first, column = offsets[place], &values[32 * block, columns[place]]
                count = offsets[place + 1] - first
                if is_wide:
                    along_lines_wide(&knots[first], &lines[first, 0], count, column, rows, stride)
                else:
                    along_lines_narrow(&knots[first], &lines[first, 0], count, column, rows, stride)
