"""The inner loops of factor models: tabulated distribution functions, and laws of counts."""

from libc.math cimport erfc, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

import numpy as np

from mocopula._numerics._random cimport spend


cdef inline double tail(const double[:, ::1] table, double distance) noexcept nogil:
    # Row k holds a polynomial for one of the 128 equal parts of an octave of 1 + distance.
    # The result is negative beyond the table.
    cdef double start = 1 + distance
    cdef uint64_t bits
    memcpy(&bits, &start, 8)
    cdef Py_ssize_t row = <Py_ssize_t> (bits >> 45) - (1023 << 7)
    if row >= table.shape[0]:
        return -1
    bits = bits >> 45 << 45
    memcpy(&start, &bits, 8)
    cdef double step = distance - (start - 1), square = step * step
    return (
        table[row, 0] + step * table[row, 1] + square * (table[row, 2] + step * table[row, 3])
        + square * square * (
            table[row, 4] + step * table[row, 5] + square * (table[row, 6] + step * table[row, 7])
        )
    )


def apply_cdf(const double[:, ::1] table, double[::1] values):
    """Apply a symmetric law's distribution function in place. Count the values beyond its table."""
    cdef Py_ssize_t place, beyond = 0
    cdef double sides[2]
    with nogil:
        for place in range(values.shape[0]):
            sides[0] = tail(table, fabs(values[place]))
            if sides[0] < 0:
                beyond += 1
            else:
                sides[1] = 1 - sides[0]
                values[place] = sides[values[place] > 0]
    return beyond


def normal_sides(const double[:, ::1] table, const double[:, ::1] x):
    """Return the normal distribution function and its complement."""
    result = np.empty((2, x.shape[0], x.shape[1]))
    cdef double[:, :, ::1] sides = result
    cdef Py_ssize_t row, name
    cdef double small
    cdef bint positive
    with nogil:
        for row in range(x.shape[0]):
            for name in range(x.shape[1]):
                small = tail(table, fabs(x[row, name]))
                if small < 0:
                    small = erfc(fabs(x[row, name]) * 0.7071067811865476) / 2
                positive = x[row, name] > 0
                sides[positive, row, name] = small
                sides[1 - positive, row, name] = 1 - small
    return result


cdef inline void convolve_five(
    const double[::1] source, double[::1] target, Py_ssize_t low, Py_ssize_t high, double *law
) noexcept nogil:
    cdef Py_ssize_t at
    cdef double none = law[0], one = law[1], two = law[2], three = law[3], four = law[4]
    for at in range(low, high + 1):
        target[at] = (
            source[at] * none + source[at - 1] * one + source[at - 2] * two
            + source[at - 3] * three + source[at - 4] * four
        )


def poisson_binomial(const double[:, ::1] failed, const double[:, ::1] survived, floors=1e-305):
    """Return the law of the number of failures among independent names, for each row.

    Entries at the ends that fall below the row's floor are dropped. Four names enter in each pass,
    which saves most of the loads and stores.
    """
    cdef Py_ssize_t dim = failed.shape[1], row, first, name, count, low, high, work = 0
    result = np.zeros((failed.shape[0], dim + 1))
    cdef double[:, ::1] pmf = result
    cdef const double[:] floor = np.broadcast_to(np.asarray(floors, dtype=float), failed.shape[0])
    # Count k is at index k + 4, with zeros on both sides.
    cdef double[::1] even = np.zeros(dim + 16), odd = np.zeros(dim + 16)
    cdef double law[5]
    cdef double fails, survives
    cdef bint in_even
    with nogil:
        for row in range(failed.shape[0]):
            even[4], low, high, in_even = 1, 4, 4, True
            for first in range(0, dim, 4):
                law[0], law[1], law[2], law[3], law[4] = 1, 0, 0, 0, 0
                for name in range(first, min(dim, first + 4)):
                    fails, survives = failed[row, name], survived[row, name]
                    for count in range(4, 0, -1):
                        law[count] = law[count] * survives + law[count - 1] * fails
                    law[0] *= survives
                if in_even:
                    one_pass(even, odd, &low, &high, law, floor[row])
                else:
                    one_pass(odd, even, &low, &high, law, floor[row])
                in_even = not in_even
                spend(&work, high - low + 20)
            for count in range(low, min(high, dim + 4) + 1):
                pmf[row, count - 4] = even[count] if in_even else odd[count]
    return result


cdef inline void one_pass(
    double[::1] source, double[::1] target, Py_ssize_t *low, Py_ssize_t *high, double *law,
    double floor,
) noexcept nogil:
    cdef Py_ssize_t margin
    for margin in range(1, 5):
        source[low[0] - margin] = source[high[0] + margin] = 0
    high[0] += 4
    convolve_five(source, target, low[0], high[0], law)
    while high[0] > low[0] and target[high[0]] <= floor:
        high[0] -= 1
    while low[0] < high[0] and target[low[0]] <= floor:
        low[0] += 1
