"""Rows that hold at most two distinct values."""

from libc.math cimport sqrt
from libc.stdint cimport int32_t

import numpy as np

from mocopula._numerics._random cimport Stream, next_member, open_stream, uniform
from mocopula._numerics._search cimport locate


cdef inline void spread(
    Stream *stream, int32_t[::1] names, double low, double high, Py_ssize_t at_high,
    double[:, ::1] out, Py_ssize_t row,
) noexcept nogil:
    # Only the smaller of the two groups needs random places.
    cdef Py_ssize_t place, dim = out.shape[1]
    if 2 * at_high > dim:
        low, high, at_high = high, low, dim - at_high
    for place in range(dim):
        out[row, place] = low
    for place in range(at_high):
        out[row, next_member(stream, names, place)] = high


def from_table(
    const double[::1] ends,
    const double[:, ::1] cells,
    const Py_ssize_t[::1] kinds,
    const double[::1] count_ends,
    double[:, ::1] out,
    rng,
):
    """Draw the minimum and its kind from a table, then how many names lie above it, and where.

    A cell has a start, a width and the tilt of its linear density. Kind -1 is the diagonal. For the
    others, `count_ends` accumulates the chances of 1, ..., dim - 1 names at the maximum.
    """
    cdef Stream stream = open_stream(rng)
    cdef int32_t[::1] names = np.arange(out.shape[1], dtype=np.int32)
    cdef Py_ssize_t row, cell, first, at_high, splits = out.shape[1] - 1
    cdef double share, flat, low
    with nogil:
        for row in range(out.shape[0]):
            cell = locate(ends, uniform(&stream) * ends[ends.shape[0] - 1], 0, ends.shape[0])
            share, flat = uniform(&stream), 1 - cells[cell, 2]
            share = 2 * share / (flat + sqrt(flat * flat + 4 * cells[cell, 2] * share))
            low, at_high = cells[cell, 0] + cells[cell, 1] * share, 0
            if kinds[cell] >= 0:
                first = kinds[cell] * splits
                share = uniform(&stream) * count_ends[first + splits - 1]
                at_high = 1 + locate(count_ends, share, first, first + splits) - first
            spread(&stream, names, low, low + (1 - low) * uniform(&stream), at_high, out, row)


def one_above(const double[::1] low, const double[::1] high, double[:, ::1] out, rng):
    """Give one random name of each row the high value, and the others the low one."""
    cdef Stream stream = open_stream(rng)
    cdef int32_t[::1] names = np.arange(out.shape[1], dtype=np.int32)
    cdef Py_ssize_t row
    with nogil:
        for row in range(out.shape[0]):
            spread(&stream, names, low[row], high[row], 1, out, row)


def pick_from_pairs(const double[:, ::1] pairs, const double[::1] chances, double[:, ::1] out, rng):
    """Give each name the first value of its row's pair with the row's chance, else the second."""
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t row, name
    with nogil:
        for row in range(out.shape[0]):
            for name in range(out.shape[1]):
                out[row, name] = pairs[row, <Py_ssize_t> (uniform(&stream) > chances[row])]


def polya_urn(double concentration, double[:, ::1] out, rng):
    """Give each name a new uniform value, or else that of a random earlier name."""
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t row, name, source
    cdef double pick
    with nogil:
        for row in range(out.shape[0]):
            out[row, 0] = uniform(&stream)
            for name in range(1, out.shape[1]):
                # A name copies itself if its value is new. A branch could not be predicted.
                out[row, name] = uniform(&stream)
                pick = uniform(&stream) * (concentration + name)
                source = <Py_ssize_t> min(pick, <double> name)
                out[row, name] = out[row, source]
