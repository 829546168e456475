"""Sampling an exchangeable model through the number of names alive."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint64_t

import numpy as np

from mocopula._numerics._arrange cimport Row, add_own_shocks, begin_row, record, shuffle
from mocopula._numerics._random cimport (
    Stream, draw_alias, exponential, hypergeometric, next_member, open_stream, spend, word,
)
from mocopula._numerics._search cimport locate


cdef struct Table:
    int32_t others
    int32_t start
    uint64_t mask


cdef enum:
    CHAINS = 4
    MOST_STEPS = 1024


cdef inline Py_ssize_t shock_size(
    Stream *stream, const uint64_t[::1] entries, const Table[::1] lookup, Py_ssize_t alive
) noexcept nogil:
    cdef Py_ssize_t size = 1 + draw_alias(stream, entries, lookup[alive].start, lookup[alive].mask)
    cdef Stream copy
    if lookup[alive].others:
        copy = stream[0]
        size = hypergeometric(&copy, alive, lookup[alive].others, size)
        stream[0] = copy
    return size


cdef void run_chains(
    Stream *shared, const uint64_t[::1] entries, const Table[::1] lookup,
    Py_ssize_t steps, int32_t[:, ::1] survivors,
) noexcept nogil:
    # Each step waits for a look-up, so several chains take turns. One that ends starts again.
    cdef Stream stream = shared[0]
    cdef Py_ssize_t dim = lookup.shape[0] - 1, step, chain, left
    cdef Py_ssize_t alive[CHAINS]
    for chain in range(CHAINS):
        alive[chain] = dim
    for step in range(steps):
        for chain in range(CHAINS):
            left = alive[chain] - shock_size(&stream, entries, lookup, alive[chain])
            survivors[chain, step] = left
            alive[chain] = left + (dim & -<Py_ssize_t> (left == 0))
    shared[0] = stream


def death_counts(
    const uint64_t[::1] entries,
    const Table[::1] lookup,
    const double[::1] mean_waits,
    double own_rate,
    array,
    rng,
):
    """Fill `array` with draws.

    With m alive, ``lookup[m]`` is the alias table in `entries` of the shocks to them and to some
    other names. Such a shock hits a hypergeometric number of the m.
    """
    cdef double[::1] out = array.reshape(-1)
    cdef int32_t[:, ::1] survivors = np.empty((CHAINS, MOST_STEPS), dtype=np.int32)
    cdef Stream stream = open_stream(rng), copy
    cdef Py_ssize_t dim = array.shape[1], rows = out.shape[0] // dim, draw, alive, left, work = 0
    cdef Py_ssize_t chain = CHAINS, step = 0, steps = 0, shocks = 0
    cdef double time
    cdef Row row
    with nogil:
        for draw in range(rows):
            if step >= steps:
                # A row that a chain has begun is always finished, or short ones would be favoured.
                chain, step, shocks = chain + 1, 0, shocks + step
            if chain >= CHAINS:
                steps = min(MOST_STEPS, shocks // (draw + 1) * (rows - draw) // CHAINS)
                chain, copy = 0, stream
                run_chains(&copy, entries, lookup, steps, survivors)
                stream = copy
            row = begin_row(draw * dim)
            time, alive = 0, dim
            while alive > 0:
                time += exponential(&stream) * mean_waits[alive]
                if step < steps:
                    left = survivors[chain, step]
                else:
                    left = alive - shock_size(&stream, entries, lookup, alive)
                    spend(&work, 10)
                record(out, &row, time, alive - left)
                alive, step = left, step + 1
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
    const Table[::1] lookup,
    const double[::1] mean_waits,
    double own_rate,
    const double[::1] bounds,
    Py_ssize_t n,
    rng,
):
    """As `death_counts`, but list only the failures by each name's bound: rows, names and times."""
    cdef Stream stream = open_stream(rng)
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
                size = shock_size(&stream, entries, lookup, alive)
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
