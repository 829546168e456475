"""Samplers for a Lévy frailty that need no shock-size rates. The manual derives them."""

from libc.math cimport INFINITY, exp, expm1, log, log1p

import numpy as np

from mocopula._numerics._arrange cimport Row, add_own_shocks, begin_row, record, shuffle
from mocopula._numerics._random cimport (
    Stream, binomial, exponential, gamma, open_stream, spend, uniform,
)
from mocopula.frailty._first_point cimport first_point, first_point_of_jump


cdef inline Py_ssize_t hit_by(Stream *stream, Py_ssize_t names, double jump) noexcept nogil:
    # Binomial(names, 1 - exp(-jump)). Few hits are found faster by skipping from one to the next.
    cdef Py_ssize_t hits = 0
    cdef double gap
    if names <= 0:
        return 0
    if names * jump > 12:
        return binomial(stream, names, -expm1(-jump))
    while True:
        gap = exponential(stream) / jump
        if gap >= names:
            return hits
        names -= 1 + <Py_ssize_t> gap
        hits += 1


cdef inline Py_ssize_t power_shock(
    Stream *stream, double index, double rate, Py_ssize_t names, Py_ssize_t alive
) noexcept nogil:
    # A candidate for a jump that throws two or more points on [0, names); returns its victims.
    cdef double second = first_point(index, rate, names, uniform(stream))
    if rate > 0 and uniform(stream) * (names / (names + rate)) >= second / (second + rate):
        return 0
    cdef Py_ssize_t first_name = <Py_ssize_t> (uniform(stream) * second)
    cdef Py_ssize_t second_name = min(names - 1, <Py_ssize_t> second)
    if second_name >= alive:
        return first_name < alive
    cdef double jump = gamma(stream, 2 - index) / (rate + second)
    return 1 + (first_name < second_name) + hit_by(stream, alive - second_name - 1, jump)


cdef inline Py_ssize_t atom_shock(
    Stream *stream, double jump, Py_ssize_t names, Py_ssize_t alive
) noexcept nogil:
    # A jump of known size that throws at least one point on [0, names).
    if jump == INFINITY:
        return alive
    cdef double first = first_point_of_jump(jump, names, uniform(stream))
    cdef Py_ssize_t first_name = min(names - 1, <Py_ssize_t> first)
    return 0 if first_name >= alive else 1 + hit_by(stream, alive - first_name - 1, jump)


def lethal_jumps(
    const double[:, ::1] powers, const double[:, ::1] atoms, double drift, array, rng
):
    """Fill `array` by drawing only the jumps that can kill.

    Rows of `powers` are (slope, index, rate) and rows of `atoms` are (intensity, jump).
    """
    cdef double[::1] out = array.reshape(-1)
    cdef double[::1] cumulative = np.empty(powers.shape[0] + atoms.shape[0])
    cdef Stream stream = open_stream(rng), copy
    cdef Py_ssize_t dim = array.shape[1], draw, alive, names, term, size, work = 0
    cdef double time, shock_time, own_rate, total, index, rate, height, value
    cdef Row row
    with nogil:
        for draw in range(out.shape[0] // dim):
            row = begin_row(draw * dim)
            time, alive = 0, dim
            while alive > 0:
                names, own_rate, total = alive, 0, 0
                for term in range(powers.shape[0]):
                    index, rate = powers[term, 1], powers[term, 2]
                    height = powers[term, 0]
                    if index == 0:
                        value = height * log1p(names / rate)
                    else:
                        height *= exp(index * log(names + rate))
                        value = height / index
                        if rate > 0:
                            value *= -expm1(-index * log1p(names / rate))
                    own_rate += height / (names + rate)
                    total += (1 - index) * value * (names / (names + rate))
                    cumulative[term] = total
                for term in range(atoms.shape[0]):
                    total += atoms[term, 0] * -expm1(-atoms[term, 1] * names)
                    cumulative[powers.shape[0] + term] = total
                shock_time = time + exponential(&stream) / total

                while alive > 0 and own_rate > 0:
                    time += exponential(&stream) / (alive * own_rate)
                    if time >= shock_time:
                        break
                    out[row.next] = time
                    row.next += 1
                    alive -= 1
                if alive == 0:
                    break

                time, term = shock_time, 0
                value = uniform(&stream) * total
                while term < cumulative.shape[0] - 1 and value >= cumulative[term]:
                    term += 1
                copy = stream
                if time == INFINITY:
                    size = alive
                elif term < powers.shape[0]:
                    size = power_shock(&copy, powers[term, 1], powers[term, 2], names, alive)
                else:
                    size = atom_shock(&copy, atoms[term - powers.shape[0], 1], names, alive)
                stream = copy
                record(out, &row, time, size)
                alive -= size
                spend(&work, 20)
            shuffle(out, &row, &stream)
        add_own_shocks(out, drift, &stream)


def first_passages(draw_jumps, double intensity, double drift, double killing, array, rng):
    """Fill `array` by following a compound Poisson path over ordered exponential barriers.

    ``draw_jumps(count, rng)`` returns that many jumps.
    """
    cdef double[::1] out = array.reshape(-1)
    cdef Stream stream = open_stream(rng)
    cdef const double[::1] jumps = np.empty(0)
    cdef Py_ssize_t dim = array.shape[1], draw, alive, before, used = 0, work = 0
    cdef double time, arrival, killed_at, distance
    cdef Row row
    with nogil:
        for draw in range(out.shape[0] // dim):
            row = begin_row(draw * dim)
            time, alive = 0, dim
            killed_at = exponential(&stream) / killing
            # From the path up to the lowest barrier that is left.
            distance = exponential(&stream) / alive
            while alive > 0:
                arrival = min(killed_at, time + exponential(&stream) / intensity)
                while alive > 0 and time + distance / drift < arrival:
                    time += distance / drift
                    record(out, &row, time, 1)
                    alive -= 1
                    distance = exponential(&stream) / alive
                if alive == 0 or arrival == killed_at:
                    record(out, &row, arrival, alive)
                    break
                if used == jumps.shape[0]:
                    with gil:
                        jumps = draw_jumps(min(65536, 256 + 2 * used), rng)
                    used = 0
                distance -= drift * (arrival - time) + jumps[used]
                time, before = arrival, alive
                used += 1
                while alive > 0 and distance <= 0:
                    alive -= 1
                    distance += exponential(&stream) / alive
                record(out, &row, time, before - alive)
                spend(&work, 4)
            shuffle(out, &row, &stream)
