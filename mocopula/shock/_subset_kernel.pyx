"""Dealing shocks to subsets of names, whether listed or uniformly random."""

from libc.math cimport exp, expm1
from libc.stdint cimport int32_t, uint8_t, uint64_t

import numpy as np

from mocopula._numerics._random cimport (
    Stream, draw_alias, exponential, next_member, open_stream, spend,
)
from mocopula._numerics._search cimport locate


def strike_random_subsets(const uint64_t[::1] table, double mean, uint8_t[:, ::1] alive, rng):
    """Deal each row a Poisson number of shocks, with sizes from an alias table."""
    cdef Stream stream = open_stream(rng)
    cdef int32_t[::1] names = np.arange(alive.shape[1], dtype=np.int32)
    cdef Py_ssize_t row, taken, size, work = 0
    cdef double arrival
    with nogil:
        for row in range(alive.shape[0]):
            arrival = exponential(&stream)
            while arrival < mean:
                size = 1 + draw_alias(&stream, table, 0, table.shape[0] - 1)
                for taken in range(size):
                    alive[row, next_member(&stream, names, taken)] = 0
                arrival += exponential(&stream)
                spend(&work, size)


def hit_random_subsets(
    const Py_ssize_t[::1] rows, const double[::1] times, const Py_ssize_t[::1] sizes,
    double[:, ::1] out, rng,
):
    """Lower `out` to each time, in the given row and at a uniform subset of the given size."""
    cdef Stream stream = open_stream(rng)
    cdef int32_t[::1] names = np.arange(out.shape[1], dtype=np.int32)
    cdef Py_ssize_t shock, taken, name
    with nogil:
        for shock in range(rows.shape[0]):
            for taken in range(sizes[shock]):
                name = next_member(&stream, names, taken)
                out[rows[shock], name] = min(out[rows[shock], name], times[shock])


def strike_listed(
    const Py_ssize_t[::1] offsets,
    const int32_t[::1] members,
    const double[::1] ends,
    uint8_t[:, ::1] alive,
    rng,
):
    """Fire each shock with its probability. `ends` accumulates their hazards over the step."""
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t row, shock, place, work = 0, count = ends.shape[0]
    cdef double position
    with nogil:
        for row in range(alive.shape[0]):
            # A unit Poisson process along the hazards skips the shocks that do not fire.
            position, shock = exponential(&stream), -1
            while position < ends[count - 1]:
                shock = locate(ends, position, shock + 1, count)
                for place in range(offsets[shock], offsets[shock + 1]):
                    alive[row, members[place]] = 0
                position = ends[shock] + exponential(&stream)
                spend(&work, 10 + offsets[shock + 1] - offsets[shock])


def hit_listed(
    const Py_ssize_t[::1] offsets,
    const int32_t[::1] members,
    const double[:, ::1] times,
    double[:, ::1] out,
):
    """Lower `out` to the time of each shock, at its members."""
    cdef Py_ssize_t row, shock, place
    cdef bint are_single = (np.diff(offsets) == 1).all()
    with nogil:
        for row in range(out.shape[0]):
            if are_single:
                for shock in range(times.shape[1]):
                    out[row, members[shock]] = min(out[row, members[shock]], times[row, shock])
                continue
            for shock in range(times.shape[1]):
                for place in range(offsets[shock], offsets[shock + 1]):
                    out[row, members[place]] = min(out[row, members[place]], times[row, shock])


def failed_sets(
    const Py_ssize_t[::1] offsets,
    const int32_t[::1] members,
    const double[:, ::1] cum_hazards,
    int dim,
):
    """Return the law of the set of failed names, by bit mask, for each row of `cum_hazards`.

    A shock draws one unit exponential, and hits the members whose cumulative hazards lie above it.
    """
    result = np.zeros((cum_hazards.shape[0], 1 << dim))
    cdef double[:, ::1] law = result
    cdef double[::1] chances = np.empty(dim), ordered = np.empty(dim)
    cdef Py_ssize_t[::1] masks = np.empty(dim, dtype=np.intp)
    cdef Py_ssize_t row, shock, size, rank, place, state, work = 0
    cdef double value, below, spared, mass
    with nogil:
        for row in range(cum_hazards.shape[0]):
            law[row, 0] = 1
            for shock in range(offsets.shape[0] - 1):
                size = offsets[shock + 1] - offsets[shock]
                for rank in range(size):
                    value, place = cum_hazards[row, offsets[shock] + rank], rank
                    while place > 0 and ordered[place - 1] < value:
                        ordered[place], masks[place] = ordered[place - 1], masks[place - 1]
                        place -= 1
                    ordered[place], masks[place] = value, 1 << members[offsets[shock] + rank]
                for rank in range(size):
                    below = ordered[rank + 1] if rank + 1 < size else 0
                    chances[rank] = 0
                    if below < ordered[rank]:
                        chances[rank] = -exp(-below) * expm1(below - ordered[rank])
                    if rank > 0:
                        masks[rank] |= masks[rank - 1]
                spared = exp(-ordered[0])
                # Downwards, since mass only moves up to sets that are already done.
                for state in range((1 << dim) - 1, -1, -1):
                    mass = law[row, state]
                    if mass > 0:
                        law[row, state] = mass * spared
                        for rank in range(size):
                            law[row, state | masks[rank]] += mass * chances[rank]
                spend(&work, size << dim)
    return result
