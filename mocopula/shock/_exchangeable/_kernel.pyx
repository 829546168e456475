"""Sampling an exchangeable model through the number of names alive."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint64_t

import numpy as np

from mocopula._numerics._arrange cimport Row, add_own_shocks, begin_row, record, shuffle
from mocopula._numerics._random cimport (
    Stream, draw_alias, exponential, hypergeometric, next_member, open_stream, spend, word,
)
from mocopula._numerics._search cimport locate


def death_counts(
    const uint64_t[::1] entries,
    const Py_ssize_t[:, ::1] lookup,
    const double[::1] mean_waits,
    double own_rate,
    array,
    rng,
):
    """Fill `array` with draws.

    With m alive, ``lookup[m]`` gives the number of names n >= m whose shocks are drawn, where their
    alias table starts in `entries`, and its bits. A shock among n names hits a hypergeometric
    number of the m.
    """
    cdef double[::1] out = array.reshape(-1)
    cdef Stream stream = open_stream(rng), copy
    cdef Py_ssize_t dim = array.shape[1], draw, alive, size, work = 0
    cdef double time
    cdef Row row
    with nogil:
        for draw in range(out.shape[0] // dim):
            row = begin_row(draw * dim)
            time, alive = 0, dim
            while alive > 0:
                time += exponential(&stream) * mean_waits[alive]
                size = 1 + draw_alias(&stream, entries, lookup[alive, 1], lookup[alive, 2])
                if lookup[alive, 0] != alive:
                    copy = stream
                    size = hypergeometric(&copy, alive, lookup[alive, 0] - alive, size)
                    stream = copy
                    spend(&work, 10)
                record(out, &row, time, size)
                alive -= size
            shuffle(out, &row, &stream)
        add_own_shocks(out, own_rate, &stream)


def pairs(double first_wait, double second_wait, double tie_chance, double[:, ::1] out, rng):
    """Fill `out` with draws of two names, without a branch that depends on the draw."""
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t row
    cdef uint64_t bits, threshold = <uint64_t> (tie_chance * 9223372036854775808.0)
    cdef double first
    with nogil:
        for row in range(out.shape[0]):
            first, bits = exponential(&stream) * first_wait, word(&stream)
            out[row, bits & 1] = first
            out[row, ~bits & 1] = first + exponential(&stream) * (
                second_wait * (bits >> 1 >= threshold)
            )


def early_failures(
    const uint64_t[::1] entries,
    const Py_ssize_t[:, ::1] lookup,
    const double[::1] mean_waits,
    double own_rate,
    const double[::1] bounds,
    Py_ssize_t n,
    rng,
):
    """As `death_counts`, but list only the failures by each name's bound: rows, names and times."""
    cdef Stream stream = open_stream(rng), copy
    cdef Py_ssize_t dim = lookup.shape[0] - 1, row, alive, size, place, used = 0, work = 0
    cdef int32_t[::1] names = np.arange(dim, dtype=np.int32)
    cdef Py_ssize_t[:, ::1] places = np.empty((2, 4 * n + 2 * dim), dtype=np.intp)
    cdef double[::1] times = np.empty(places.shape[1])
    # Where each name's latest failure is listed.
    cdef Py_ssize_t[::1] listed = np.empty(dim, dtype=np.intp)
    # The names' own hazards lie end to end under one Poisson process, which skips the survivors.
    cdef double[::1] ends = np.zeros(dim + 1)
    cdef double time, position, horizon = -INFINITY
    cdef Py_ssize_t first, name
    with nogil:
        for name in range(dim):
            listed[name], horizon = -1, max(horizon, bounds[name])
            ends[name + 1] = ends[name] + own_rate * max(bounds[name], 0)
        for row in range(n):
            if used + dim >= times.shape[0]:
                with gil:
                    places, times = np.tile(places, 2), np.tile(times, 2)
            time, alive, first = 0, dim, used
            while alive > 0:
                time += exponential(&stream) * mean_waits[alive]
                if time > horizon:
                    break
                size = 1 + draw_alias(&stream, entries, lookup[alive, 1], lookup[alive, 2])
                if lookup[alive, 0] != alive:
                    copy = stream
                    size = hypergeometric(&copy, alive, lookup[alive, 0] - alive, size)
                    stream = copy
                for place in range(dim - alive, dim - alive + size):
                    name = next_member(&stream, names, place)
                    places[0, used], places[1, used], times[used] = row, name, time
                    listed[name] = used if time <= bounds[name] else -1
                    used += time <= bounds[name]
                alive -= size
                spend(&work, 10 + size)
            name = -1
            while own_rate > 0:
                position = ends[name + 1] + exponential(&stream)
                if position >= ends[dim]:
                    break
                name = locate(ends, position, 1, dim + 1) - 1
                time = min((position - ends[name]) / own_rate, bounds[name])
                if listed[name] >= first:
                    times[listed[name]] = min(times[listed[name]], time)
                else:
                    places[0, used], places[1, used], times[used] = row, name, time
                    used += 1
    return (*places.base[:, :used], times.base[:used])
