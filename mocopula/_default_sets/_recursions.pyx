"""Positive recursions for the number of names that a shock removes."""

from libc.math cimport expm1
from libc.stdint cimport uint64_t

import numpy as np

from mocopula._numerics._random cimport fill_alias, spend

# Smaller terms are dropped: subnormal arithmetic is a hundred times slower.
cdef double NEGLIGIBLE = 1e-305


def binomial_rows(const double[::1] times, const double[::1] weights, Py_ssize_t dim):
    """Return weight * P(k of `dim` unit exponentials end by each time), for k = 1, ..., dim."""
    result = np.zeros((times.shape[0], dim + 1))
    cdef double[:, ::1] rows = result
    cdef Py_ssize_t node, count, mode, low, high
    cdef double odds, term, total
    with nogil:
        for node in range(times.shape[0]):
            if weights[node] < NEGLIGIBLE:
                continue
            # Outwards from the mode, then normalised: no factorial, and no error from logarithms.
            odds = expm1(times[node])
            mode = min(dim, <Py_ssize_t> (-expm1(-times[node]) * (dim + 1)))
            total = term = rows[node, mode] = weights[node]
            low = high = mode
            while high < dim and term > NEGLIGIBLE:
                term *= odds * (dim - high) / (high + 1)
                high += 1
                rows[node, high] = term
                total += term
            term = weights[node]
            while low > 0 and term > NEGLIGIBLE:
                term *= low / (odds * (dim - low + 1))
                low -= 1
                rows[node, low] = term
                total += term
            total = weights[node] / total
            for count in range(low, high + 1):
                rows[node, count] *= total
    return result[:, 1:]


def beta_binomial_rows(const double[::1] rates, const double[::1] weights, Py_ssize_t dim):
    """As `binomial_rows`, at an exponential time with each of the given rates."""
    result = np.zeros((rates.shape[0], dim))
    cdef double[:, ::1] rows = result
    cdef Py_ssize_t node, alive
    cdef double reached, rate, inverse
    with nogil:
        for node in range(rates.shape[0]):
            rate = rates[node]
            reached = weights[node] * (dim / (dim + rate))
            alive = dim - 1
            while alive > 0 and reached > NEGLIGIBLE:
                inverse = 1 / (alive + rate)
                rows[node, dim - 1 - alive] = reached * (rate * inverse)
                reached *= alive * inverse
                alive -= 1
            if alive == 0:
                rows[node, dim - 1] = reached
    return result


cdef inline void drop_one_name(double[::1] rates, Py_ssize_t dim) noexcept nogil:
    # A shock of size k misses the dropped name, or one of size k + 1 hits it.
    cdef int size, names = <int> dim
    cdef double rate
    for size in range(1, names):
        rate = ((names - size) * rates[size - 1] + (size + 1) * rates[size]) / names
        rates[size - 1] = rate if rate > NEGLIGIBLE else 0


def sub_vector_rates(rates, Py_ssize_t dim):
    """Return the shock-size rates of `dim` of the names."""
    result = np.array(rates)
    cdef double[::1] row = result
    cdef Py_ssize_t names, work = 0
    with nogil:
        for names in range(row.shape[0], dim, -1):
            drop_one_name(row, names)
            spend(&work, names)
    return result[:dim].copy()


def alias_tables(shares, const Py_ssize_t[::1] sizes, const Py_ssize_t[::1] starts):
    """Return the alias tables of sub-vectors of descending sizes, end to end, and their rates."""
    cdef double[::1] row = np.array(shares), room = np.empty(starts[1])
    cdef Py_ssize_t[::1] queue = np.empty(starts[1], dtype=np.intp)
    entries, totals = np.empty(starts[sizes.shape[0]], dtype=np.uint64), np.zeros(sizes.shape[0])
    cdef uint64_t[::1] tables = entries
    cdef double[::1] sums = totals
    cdef Py_ssize_t names = row.shape[0], table, size, work = 0
    with nogil:
        for table in range(sizes.shape[0]):
            while names > sizes[table]:
                drop_one_name(row, names)
                spend(&work, names)
                names -= 1
            fill_alias(row[:names], tables[starts[table]:starts[table + 1]], room, queue)
            for size in range(names):
                sums[table] += row[size]
    return entries, totals


def own_rates(rates):
    """Return, for m = 1, ..., dim names, the rate at which a given one of them fails alone."""
    cdef double[::1] row = np.array(rates)
    result = np.empty(row.shape[0])
    cdef double[::1] own = result
    cdef Py_ssize_t names, work = 0
    with nogil:
        for names in range(row.shape[0], 0, -1):
            own[names - 1] = row[0] / names
            drop_one_name(row, names)
            spend(&work, names)
    return result


def death_moves(rates):
    """Return the matrix whose entry (m, j) is the rate from m alive to j < m alive."""
    cdef double[::1] row = np.array(rates)
    result = np.zeros((row.shape[0] + 1, row.shape[0] + 1))
    cdef double[:, ::1] moves = result
    cdef Py_ssize_t names, size, work = 0
    with nogil:
        for names in range(row.shape[0], 0, -1):
            for size in range(1, names + 1):
                moves[names, names - size] = row[size - 1]
            drop_one_name(row, names)
            spend(&work, names)
    return result
