"""Sums over independent names, and what each name adds to them.

A failed name adds its size, or one more with the chance in `shares`.
"""

from libc.math cimport fabs, nextafter

import numpy as np

from mocopula._numerics._random cimport spend


cdef extern from "_losses.h" nogil:
    bint has_wide()
    void divide_narrow(
        double *, const double *, const double *, const double *, double, double, Py_ssize_t,
        const double *, double *,
    )
    void divide_wide(
        double *, const double *, const double *, const double *, double, double, Py_ssize_t,
        const double *, double *,
    )
    double dot_narrow(const double *, const double *, Py_ssize_t)
    double dot_wide(const double *, const double *, Py_ssize_t)
    void before_narrow(const double *, double *, Py_ssize_t, Py_ssize_t, double, double, double)
    void before_wide(const double *, double *, Py_ssize_t, Py_ssize_t, double, double, double)
    void gain_narrow(double *, const double *, double, Py_ssize_t)
    void gain_wide(double *, const double *, double, Py_ssize_t)
    void multiply_narrow(double *, const double *, double, double, Py_ssize_t, Py_ssize_t)
    void multiply_wide(double *, const double *, double, double, Py_ssize_t, Py_ssize_t)
    double weigh_narrow(
        const double *, const double *, const double *, double, double, Py_ssize_t, Py_ssize_t
    )
    double weigh_wide(
        const double *, const double *, const double *, double, double, Py_ssize_t, Py_ssize_t
    )
    void add_narrow(const double *, double *, Py_ssize_t, Py_ssize_t, double, double, double)
    void add_wide(const double *, double *, Py_ssize_t, Py_ssize_t, double, double, double)


# Far below any floor, and high enough that no product of two is subnormal.
cdef double NEGLIGIBLE = 1e-60


cdef inline Py_ssize_t add_name(
    const double *source, double *target, Py_ssize_t high, Py_ssize_t size,
    double survives, double lower, double upper, double floor,
) noexcept nogil:
    # Returns the highest sum that is above the floor.
    cdef Py_ssize_t reach = high + size + (upper > 0)
    (add_wide if has_wide() else add_narrow)(source, target, high, size, survives, lower, upper)
    while reach > 0 and target[reach] <= floor:
        reach -= 1
    return reach


def sum_laws(
    const double[:, ::1] failed, const double[:, ::1] survived, const Py_ssize_t[::1] sizes,
    const double[::1] shares, Py_ssize_t length, const double[::1] floors,
):
    """Return the law of the sum for each row, without the top entries below the row's floor."""
    result = np.zeros((failed.shape[0], length))
    cdef double[:, ::1] pmf = result, laws = np.empty((2, length))
    cdef Py_ssize_t dim = failed.shape[1], row, name, high, at, work = 0
    cdef double fails
    with nogil:
        for row in range(failed.shape[0]):
            laws[0, 0], high = 1, 0
            for name in range(dim):
                fails = failed[row, name]
                high = add_name(
                    &laws[name & 1, 0], &laws[~name & 1, 0], high, sizes[name], survived[row, name],
                    fails * (1 - shares[name]), fails * shares[name], floors[row],
                )
                spend(&work, high + 20)
            for at in range(high + 1):
                pmf[row, at] = laws[dim & 1, at]
    return result


cdef inline double dot(const double *left, const double *right, Py_ssize_t size) noexcept nogil:
    return (dot_wide if has_wide() else dot_narrow)(left, right, size)


def given_each_name(
    const double[:, ::1] failed, const double[:, ::1] survived, const Py_ssize_t[::1] sizes,
    const double[::1] shares, const double[:, ::1] payoffs, const double[::1] floors,
):
    """Return the mean payoff of the sum if a name adds nothing, its size, and one more.

    Laws run forwards over the names, and payoffs backwards. There is one payoff for all rows, or
    one for each. The shape is ``(3, rows, dim)``.
    """
    cdef Py_ssize_t dim = failed.shape[1], length = payoffs.shape[1]
    result = np.empty((3, failed.shape[0], dim))
    cdef double[:, :, ::1] means = result
    cdef double[:, ::1] laws = np.empty((dim + 1, length)), ahead = np.zeros((2, length + 1))
    cdef Py_ssize_t[::1] highs = np.zeros(dim + 1, dtype=np.intp)
    cdef Py_ssize_t row, name, at, size, reach, work = 0
    cdef double survives, lower, upper
    cdef double *later
    cdef double *earlier
    with nogil:
        laws[0, 0] = 1
        for row in range(failed.shape[0]):
            for name in range(dim):
                lower = failed[row, name] * (1 - shares[name])
                upper = failed[row, name] * shares[name]
                highs[name + 1] = add_name(
                    &laws[name, 0], &laws[name + 1, 0], highs[name], sizes[name],
                    survived[row, name], lower, upper, floors[row],
                )
            later, earlier, reach = &ahead[0, 0], &ahead[1, 0], length
            size = row % payoffs.shape[0]
            for at in range(length):
                later[at] = payoffs[size, at]
            for name in range(dim - 1, -1, -1):
                size, survives = sizes[name], survived[row, name]
                lower = failed[row, name] * (1 - shares[name])
                upper = failed[row, name] * shares[name]
                means[0, row, name] = dot(&laws[name, 0], later, highs[name] + 1)
                means[1, row, name] = dot(&laws[name, 0], later + size, highs[name] + 1)
                means[2, row, name] = (
                    dot(&laws[name, 0], later + size + 1, highs[name] + 1) if shares[name] else 0
                )
                reach -= size + (shares[name] > 0)
                (before_wide if has_wide() else before_narrow)(
                    later, earlier, reach, size, survives, lower, upper
                )
                later, earlier = earlier, later
                spend(&work, reach + 20)
    return result


cdef inline double turning_odds(const double *pmf, Py_ssize_t count) noexcept nogil:
    # The bounds send certain survivors upwards and certain failures downwards.
    if pmf[count + 1] == 0:
        return 1e-100
    return max(pmf[count + 1] / max(pmf[count], 1e-100 * pmf[count + 1]), 1e-100)


def leave_one_out(
    const double[:, ::1] failed, const double[:, ::1] survived, const double[:, ::1] pmf,
    const double[:, ::1] weights, const double[::1] floors, Py_ssize_t first, Py_ssize_t last,
):
    """Sum over the rows each name's weight times P(k of the others fail), for k in a range.

    A name is divided out of the count law upwards where its odds are below pmf[k + 1] / pmf[k],
    and downwards elsewhere. The law is log-concave, so neither way subtracts more than half.
    Each starts just so far beyond the counts above the floor that it has forgotten its start.
    """
    cdef Py_ssize_t dim = failed.shape[1], row, name, count, low, high, start, work = 0
    result = np.zeros((last - first + 1, dim))
    cdef double[:, ::1] sums = result, inverse = np.empty((2, dim)), odds = np.empty((2, dim))
    cdef double[::1] others = np.empty(dim)
    cdef double ratio, least, most, memory, edge
    with nogil:
        for row in range(failed.shape[0]):
            low, high = 0, dim
            while low < dim and pmf[row, low] <= floors[row]:
                low += 1
            while high > low and pmf[row, high] <= floors[row]:
                high -= 1
            if last < low - 1 or first > high or pmf[row, low] <= floors[row]:
                continue
            least, most = 1e300, 0
            for name in range(dim):
                inverse[0, name] = 1 / max(survived[row, name], 1e-200)
                inverse[1, name] = 1 / max(failed[row, name], 1e-200)
                odds[0, name] = failed[row, name] * inverse[0, name]
                # Negated, so that one comparison serves both directions.
                odds[1, name] = -odds[0, name]
                least, most = min(least, odds[0, name]), max(most, odds[0, name])
                others[name] = 0
            low, high = max(low - 1, first), min(high, last)
            start, memory, edge = low, 1, min(most, turning_odds(&pmf[row, 0], low))
            while start > 0 and memory > 1e-15 and pmf[row, start - 1] > 0:
                start -= 1
                memory *= edge / turning_odds(&pmf[row, 0], start)
            for count in range(start, high + 1):
                ratio = turning_odds(&pmf[row, 0], count)
                if ratio <= least:
                    break
                (divide_wide if has_wide() else divide_narrow)(
                    &others[0], &failed[row, 0], &inverse[0, 0], &odds[0, 0],
                    pmf[row, count], ratio, dim,
                    &weights[row, 0], &sums[count - first, 0] if count >= low else NULL,
                )
            others[:] = 0
            start, memory, edge = high, 1, max(least, turning_odds(&pmf[row, 0], high))
            while start < dim - 1 and memory > 1e-15 and pmf[row, start + 2] > 0:
                start += 1
                memory *= turning_odds(&pmf[row, 0], start) / edge
            for count in range(start, low - 1, -1):
                ratio = turning_odds(&pmf[row, 0], count)
                if ratio > most:
                    break
                (divide_wide if has_wide() else divide_narrow)(
                    &others[0], &survived[row, 0], &inverse[1, 0], &odds[1, 0],
                    pmf[row, count + 1], nextafter(-ratio, 0), dim,
                    &weights[row, 0], &sums[count - first, 0] if count <= high else NULL,
                )
            spend(&work, dim * (high - low + 1))
    return result


def convolutions(const double[:, ::1] short_rows, const double[:, ::1] long_rows):
    """Convolve two laws, row by row."""
    result = np.zeros((long_rows.shape[0], short_rows.shape[1] + long_rows.shape[1] - 1))
    cdef double[:, ::1] sums = result
    cdef Py_ssize_t row, at, low, high, work = 0
    with nogil:
        for row in range(long_rows.shape[0]):
            low, high = 0, long_rows.shape[1]
            while high > 1 and fabs(long_rows[row, high - 1]) < NEGLIGIBLE:
                high -= 1
            while low < high - 1 and fabs(long_rows[row, low]) < NEGLIGIBLE:
                low += 1
            for at in range(short_rows.shape[1]):
                if fabs(short_rows[row, at]) >= NEGLIGIBLE:
                    (gain_wide if has_wide() else gain_narrow)(
                        &sums[row, at + low], &long_rows[row, low], short_rows[row, at], high - low
                    )
                    spend(&work, high - low)
    return result


def correlations(const double[:, ::1] payoffs, const double[:, ::1] laws):
    """Return the mean payoff of a sum, by the value of one part, given the law of the other."""
    result = np.zeros((laws.shape[0], payoffs.shape[1] - laws.shape[1] + 1))
    cdef double[:, ::1] means = result
    cdef Py_ssize_t row, at, work = 0
    with nogil:
        for row in range(laws.shape[0]):
            for at in range(laws.shape[1]):
                if fabs(laws[row, at]) >= NEGLIGIBLE:
                    (gain_wide if has_wide() else gain_narrow)(
                        &means[row, 0], &payoffs[row, at], laws[row, at], means.shape[1]
                    )
                    spend(&work, means.shape[1])
    return result


def multiply_waves(
    double[:, :, ::1] values, const double[:, ::1] failed, const double[:, ::1] survived,
    const double[:, :, ::1] waves,
):
    """Multiply each row by every name's survived + failed * wave, as real and imaginary planes."""
    cdef Py_ssize_t size = values.shape[2], block, row, name, work = 0
    cdef Py_ssize_t names = max(1, 16384 // size)
    with nogil:
        # A block of the waves stays in the cache for all rows.
        for block in range((waves.shape[0] + names - 1) // names):
            for row in range(values.shape[0]):
                for name in range(block * names, min(waves.shape[0], (block + 1) * names)):
                    (multiply_wide if has_wide() else multiply_narrow)(
                        &values[row, 0, 0], &waves[name, 0, 0], failed[row, name],
                        survived[row, name], size, size,
                    )
                spend(&work, names * size)


def weigh_waves(
    const double[:, :, ::1] values, const double[:, ::1] failed, const double[:, ::1] survived,
    const double[:, :, ::1] waves, const double[:, :, ::1] weighted,
):
    """Sum all values, with each name's factor in turn replaced by failed * weighted wave."""
    result = np.zeros(waves.shape[0])
    cdef double[::1] sums = result
    cdef Py_ssize_t size = values.shape[2], block, row, name, work = 0
    cdef Py_ssize_t names = max(1, 8192 // size)
    with nogil:
        for block in range((waves.shape[0] + names - 1) // names):
            for row in range(values.shape[0]):
                for name in range(block * names, min(waves.shape[0], (block + 1) * names)):
                    sums[name] += failed[row, name] * (weigh_wide if has_wide() else weigh_narrow)(
                        &values[row, 0, 0], &waves[name, 0, 0], &weighted[name, 0, 0],
                        failed[row, name], survived[row, name], size, size,
                    )
                spend(&work, names * size)
    return result
