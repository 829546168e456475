"""Listing the failed names of each row, by skipping from one to the next.

Both samplers fill rows from `row` on while `out` has room for a whole one, write where each ends,
and return the first row that is left.
"""

from libc.math cimport erfc, exp, expm1
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

from mocopula._numerics._random cimport Stream, exponential, open_stream, spend, uniform

import numpy as np


cdef enum:
    # A state's cell is its exponent, from 2**-30 to 2**10, and its seven leading bits.
    SHIFT = 45
    FIRST = (1023 - 30) << 7
    CELLS = 40 << 7


def cell_edges():
    """Return the ascending states between which the tables of chances have one entry."""
    sizes = ((FIRST + np.arange(1, CELLS, dtype=np.int64)) << SHIFT).view(float)
    return np.concatenate([[-np.inf], -sizes[::-1], [0], sizes, [np.inf]])


cdef inline Py_ssize_t cell_of(double state) noexcept nogil:
    cdef int64_t bits
    memcpy(&bits, &state, 8)
    cdef int64_t size = min(max((bits >> SHIFT & 0x3FFFF) - FIRST, 0), CELLS - 1)
    return CELLS + (size ^ (bits >> 63))


cdef inline double chance_at(double state, bint is_normal) noexcept nogil:
    # Without normal noise, a state is a cumulative hazard, or else the logarithm of the chance.
    if is_normal:
        return erfc(state * -0.7071067811865476) / 2
    return exp(state) if state < 0 else -expm1(-state)


def skip_through_buckets(
    const double[:, ::1] values, const Py_ssize_t[::1] offsets, const Py_ssize_t[:, ::1] paths,
    const double[:, :, ::1] extremes, const double[:, ::1] terms, const int32_t[::1] names,
    const double[::1] chances, const double[::1] hazards, bint is_normal, rng,
    Py_ssize_t[::1] ends, int32_t[::1] out, Py_ssize_t row,
):
    """Propose names at the highest chance in their bucket, and keep each by its own chance.

    A name's terms are its slopes on the factors of its bucket's path, and then its base.
    `extremes` holds their least and their greatest in each bucket.
    """
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t depth = paths.shape[1], size = ends[row], bucket, place, stop, k, cell
    cdef Py_ssize_t work = 0
    cdef double[::1] z = np.empty(depth + 1)
    cdef double state, bound, hazard, spacing, mark, wait = exponential(&stream)
    cdef bint fails
    with nogil:
        while row < values.shape[0] and size + names.shape[0] < out.shape[0]:
            for bucket in range(paths.shape[0]):
                state = extremes[bucket, depth, 1]
                for k in range(depth):
                    z[k] = values[row, paths[bucket, k]]
                    state += max(z[k] * extremes[bucket, k, 0], z[k] * extremes[bucket, k, 1])
                cell, place, stop = cell_of(state), offsets[bucket], offsets[bucket + 1]
                hazard, bound = hazards[cell], chances[cell + 1]
                if wait < hazard * (stop - place):
                    spacing = 1 / hazard
                    while True:
                        place += <Py_ssize_t> (wait * spacing)
                        wait = exponential(&stream)
                        if place >= stop:
                            place = stop
                            break
                        state = terms[place, depth]
                        for k in range(depth):
                            state += z[k] * terms[place, k]
                        mark, cell = uniform(&stream) * bound, cell_of(state)
                        fails = mark < chances[cell]
                        if (mark < chances[cell + 1]) != fails:
                            fails = mark < chance_at(state, is_normal)
                        out[size] = names[place]
                        size += fails
                        place += 1
                        if wait >= hazard * (stop - place):
                            break
                wait -= hazard * (stop - place)
            row += 1
            spend(&work, 4 * (paths.shape[0] + size - ends[row - 1]))
            ends[row] = size
    return row


def hit_by_jumps(
    const Py_ssize_t[::1] firsts, const Py_ssize_t[:, ::1] reaches, const double[::1] jumps,
    const double[::1] line, const double[::1] spacings, const int32_t[::1] names,
    Py_ssize_t[::1] last_rows, unsigned char[::1] hits, rng,
    Py_ssize_t[::1] ends, int32_t[::1] out, Py_ssize_t row,
):
    """Let each jump hit the entries in its reach, at its size times their lengths on a line.

    A reach is a start and a stop. If `hits` is set for a jump, the entry before its start is hit
    for certain. `hits` gets set for any other that hits some entry. `spacings` are 0, unless all
    entries of a reach have one length.
    """
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t size = ends[row], event, place, stop, high, middle, work = 0
    cdef double distance
    cdef bint is_hit
    with nogil:
        while row < firsts.shape[0] - 1 and size + last_rows.shape[0] < out.shape[0]:
            for event in range(firsts[row], firsts[row + 1]):
                place, stop, is_hit = reaches[event, 0], reaches[event, 1], hits[event]
                while True:
                    if is_hit:
                        hits[event], out[size] = 1, names[place - 1]
                        size += last_rows[names[place - 1]] != row
                        last_rows[names[place - 1]] = row
                    if jumps[event] == 0 or place >= stop:
                        break
                    distance, is_hit = exponential(&stream) / jumps[event], True
                    if distance >= line[stop] - line[place]:
                        break
                    if spacings[place]:
                        place = min(place + 1 + <Py_ssize_t> (distance / spacings[place]), stop)
                        continue
                    distance, high = distance + line[place], stop
                    while high - place > 1:
                        middle = (place + high) >> 1
                        if line[middle] <= distance:
                            place = middle
                        else:
                            high = middle
                    place += 1
            row += 1
            spend(&work, 20 * (1 + size - ends[row - 1]))
            ends[row] = size
    return row


def sums_by_row(const Py_ssize_t[::1] ends, const int32_t[::1] names, const double[::1] amounts):
    """Return the summed amounts of each row's names."""
    result = np.empty(ends.shape[0] - 1)
    cdef double[::1] sums = result
    cdef Py_ssize_t row, place
    cdef double total
    with nogil:
        for row in range(sums.shape[0]):
            total = 0
            for place in range(ends[row], ends[row + 1]):
                total += amounts[names[place]]
            sums[row] = total
    return result


def tilted_failures(
    const double[:, ::1] failed, const double[:, ::1] survived, const double[:, ::1] values,
    const Py_ssize_t[::1] needed, const double[:, ::1] uniforms,
):
    """Draw which independent names fail, in proportion to a value of their number.

    A row's values are for 0 to `needed` failures, and more count as the last. Return the mean
    values, and for each name that fails a new uniform, made from its own. The others get 0.
    """
    cdef Py_ssize_t rows = failed.shape[0], dim = failed.shape[1], row, name, count, most, work = 0
    means, shares = np.empty(rows), np.zeros((rows, dim))
    cdef double[::1] mean = means
    cdef double[:, ::1] share = shares
    # Entry (i, k) is the mean value if k names before the i-th have failed.
    cdef double[:, ::1] ahead = np.empty((dim + 1, values.shape[1] + 1))
    cdef double *now
    cdef double *later
    cdef double chance, spared
    with nogil:
        for row in range(rows):
            most = needed[row]
            for count in range(most + 1):
                ahead[dim, count] = values[row, count]
            for name in range(dim - 1, -1, -1):
                now, later = &ahead[name, 0], &ahead[name + 1, 0]
                chance, spared = failed[row, name], survived[row, name]
                later[most + 1] = later[most]
                for count in range(min(most, name) + 1):
                    now[count] = later[count] * spared + later[count + 1] * chance
            mean[row], count = ahead[0, 0], 0
            for name in range(dim if mean[row] > 0 else 0):
                chance = failed[row, name] * ahead[name + 1, count + 1] / ahead[name, count]
                if uniforms[row, name] < chance:
                    share[row, name] = uniforms[row, name] / chance
                    count += count < most
            spend(&work, dim * (most + 4))
    return means, shares
