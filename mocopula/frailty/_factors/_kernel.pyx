"""Failure times under independent subordinators that act on names with unequal weights.

Each term lays its survivors on a line, by ascending weight, and draws only the jumps that throw a
point on it. Failed names keep their place until half the weight is gone, so the work is linear in
the number of names.
"""

from libc.math cimport INFINITY, expm1, log1p, pow
from libc.stdint cimport int32_t, uint8_t

import numpy as np

from mocopula._numerics._random cimport Stream, exponential, gamma, open_stream, spend, uniform
from mocopula._numerics._search cimport locate
from mocopula.frailty._first_point cimport first_point, first_point_of_jump


cpdef enum Kind:
    ATOM   # parameters: intensity, jump
    POWER  # slope, index, rate
    SATO   # slope, index, rate
    DRAWN  # the row of its longest line in `lines`, and of its shortest


cdef struct Jump:
    double first
    double size


cdef inline double power_value(double slope, double index, double rate, double x) noexcept nogil:
    if index == 0:
        return slope * log1p(x / rate)
    if index == -1:
        return slope / rate * (x / (x + rate))
    if rate == 0:
        return slope / index * pow(x, index)
    return slope / index * pow(x + rate, index) * -expm1(-index * log1p(x / rate))


cdef inline Jump power_jump(
    Stream *stream, double index, double rate, double length
) noexcept nogil:
    cdef Jump jump
    cdef Stream copy
    jump.first = first_point(index, rate, length, uniform(stream))
    if index == 0:
        jump.size = exponential(stream)
    elif index == -1:
        jump.size = exponential(stream)
        jump.size += exponential(stream)
    else:
        copy = stream[0]
        jump.size = gamma(&copy, 1 - index)
        stream[0] = copy
    jump.size /= rate + jump.first
    return jump


cdef inline double sato_growth(
    double slope, double index, double rate, double x, double gain
) noexcept nogil:
    # Solves psi(x + growth) = psi(x) + gain.
    if index == 0:
        return (x + rate) * expm1(gain / slope)
    return (x + rate) * expm1(log1p(index * gain / (slope * pow(x + rate, index))) / index)


cdef inline Jump sato_jump(
    Stream *stream, double index, double rate, double length, double reading
) noexcept nogil:
    cdef double scaled = length * reading
    if uniform(stream) >= -expm1(-index * log1p(scaled / rate)) * (1 + rate / scaled):
        index -= 1
    cdef Jump jump = power_jump(stream, index, rate, scaled)
    jump.first /= reading
    jump.size *= reading
    return jump


cdef class Run:
    """The terms, a stream and scratch space, for one thread."""

    cdef const Py_ssize_t[::1] offsets, kinds
    cdef const int32_t[::1] members
    cdef const double[::1] all_weights, all_ends
    cdef const double[:, ::1] parameters, lines
    cdef int32_t[::1] names
    cdef double[::1] weights, ends, first_rates
    cdef double[:, ::1] drawn
    cdef Py_ssize_t[::1] unused
    cdef Py_ssize_t work
    cdef Stream stream
    cdef object sources, rng

    def __init__(self, terms, rng):
        cdef Py_ssize_t term
        (self.offsets, self.members, self.all_weights, self.all_ends,
         self.kinds, self.parameters, self.lines, self.sources) = terms
        longest = np.diff(self.offsets).max()
        self.names = np.empty(longest, dtype=np.int32)
        self.weights, self.ends = np.empty((2, longest))
        self.drawn = np.empty((self.lines.shape[0], 4096))
        self.unused = np.zeros(self.lines.shape[0], dtype=np.intp)
        self.stream, self.rng = open_stream(rng), rng
        self.first_rates = np.empty(self.kinds.shape[0])
        for term in range(self.kinds.shape[0]):
            self.first_rates[term] = self.rate_of(term, self.all_ends[self.offsets[term + 1] - 1])

    cdef inline Py_ssize_t line_for(self, Py_ssize_t term, double length) noexcept nogil:
        # Python draws jumps for a few fixed lengths. Points beyond the survivors hit nobody.
        cdef Py_ssize_t line = <Py_ssize_t> self.parameters[term, 0]
        while line < self.parameters[term, 1] and self.lines[line + 1, 0] >= length:
            line += 1
        return line

    cdef inline double rate_of(self, Py_ssize_t term, double length) noexcept nogil:
        cdef double factor = self.parameters[term, 0]
        if self.kinds[term] == ATOM:
            return factor * -expm1(-self.parameters[term, 1] * length)
        if self.kinds[term] == DRAWN:
            return self.lines[self.line_for(term, length), 1]
        return power_value(factor, self.parameters[term, 1], self.parameters[term, 2], length)

    cdef double next_drawn(self, Py_ssize_t line) except -1 nogil:
        if self.unused[line] == 0:
            with gil:
                np.asarray(self.drawn)[line] = self.sources[line](self.drawn.shape[1], self.rng)
            self.unused[line] = self.drawn.shape[1]
        self.unused[line] -= 1
        return self.drawn[line, self.unused[line]]

    cdef int follow(
        self, Py_ssize_t term, double time, double stop, double[:, ::1] out, Py_ssize_t row
    ) except -1 nogil:
        # Lowers a row of `out` to one term's failure times; returns whether it had a jump.
        cdef Stream stream = self.stream
        cdef Py_ssize_t start = self.offsets[term], count = self.offsets[term + 1] - start
        cdef Py_ssize_t kind = self.kinds[term], place, hit, kept, line
        cdef double index = self.parameters[term, 1], tempering = self.parameters[term, 2]
        cdef double length = self.all_ends[start + count - 1], rate = self.first_rates[term]
        cdef double gone = 0, weight, reach
        cdef double outcomes[2]
        cdef bint listed = False, dense, dies
        cdef int32_t name
        cdef Jump jump
        outcomes[0] = INFINITY
        while count > 0:
            if kind == SATO:
                time += sato_growth(
                    self.parameters[term, 0], index, tempering, time * length, exponential(&stream)
                ) / length
            else:
                time += exponential(&stream) / rate
            if not time < stop:
                break
            if not listed:
                listed = True
                for place in range(count):
                    self.names[place] = self.members[start + place]
                    self.weights[place] = self.all_weights[start + place]
                    self.ends[place] = self.all_ends[start + place]

            if kind == POWER:
                jump = power_jump(&stream, index, tempering, length)
            elif kind == SATO:
                jump = sato_jump(&stream, index, tempering, length, time)
            else:
                jump.size, reach = index, length
                if kind == DRAWN:
                    line = self.line_for(term, length)
                    jump.size, reach = self.next_drawn(line), self.lines[line, 0]
                jump.first = first_point_of_jump(jump.size, reach, uniform(&stream))
                if jump.first > length:
                    continue

            hit = locate(self.ends, jump.first, 0, count)
            # Where many will die, a pass over all is cheaper than a search for each.
            dense = 8 * jump.size * (length - self.ends[hit]) > count
            while True:
                out[row, self.names[hit]] = min(out[row, self.names[hit]], time)
                gone += self.weights[hit]
                self.weights[hit] = 0
                if dense or hit + 1 == count:
                    break
                reach = self.ends[hit] + exponential(&stream) / jump.size
                if reach >= length:
                    break
                hit = locate(self.ends, reach, hit + 1, count)
            if dense:
                outcomes[1] = time
                for place in range(hit + 1, count):
                    name, weight = self.names[place], self.weights[place]
                    dies = exponential(&stream) < jump.size * weight
                    out[row, name] = min(out[row, name], outcomes[dies])
                    self.weights[place] = weight * (1 - dies)
            if dense or 2 * gone > length:
                kept, length, gone = 0, 0, 0
                for place in range(count):
                    weight = self.weights[place]
                    length += weight
                    self.names[kept] = self.names[place]
                    self.weights[kept], self.ends[kept] = weight, length
                    kept += weight > 0
                count = kept
                if count > 0 and kind != SATO:
                    rate = self.rate_of(term, length)
            spend(&self.work, 20)
        self.stream = stream
        return listed

    def lower_to_failures(self, double[:, ::1] out):
        """Lower each row of `out` to a draw of the failure times, as readings of the clock."""
        cdef Py_ssize_t row, term
        with nogil:
            for row in range(out.shape[0]):
                for term in range(self.kinds.shape[0]):
                    self.follow(term, 0, INFINITY, out, row)

    def strike(self, uint8_t[:, ::1] alive, double start, double stop):
        """Clear the names that fail between two readings of the clock."""
        cdef double[:, ::1] times = np.full((1, alive.shape[1]), np.inf)
        cdef Py_ssize_t row, term, place
        with nogil:
            for row in range(alive.shape[0]):
                for term in range(self.kinds.shape[0]):
                    if self.follow(term, start, stop, times, 0):
                        for place in range(self.offsets[term], self.offsets[term + 1]):
                            alive[row, self.members[place]] &= (
                                times[0, self.members[place]] == INFINITY
                            )
                            times[0, self.members[place]] = INFINITY
                spend(&self.work, self.kinds.shape[0])


def lower_columns(double[:, ::1] out, const Py_ssize_t[::1] columns, const double[:, ::1] times):
    """Lower the given columns of `out`, which may repeat, to `times`."""
    cdef Py_ssize_t row, place
    with nogil:
        for row in range(out.shape[0]):
            for place in range(columns.shape[0]):
                out[row, columns[place]] = min(out[row, columns[place]], times[row, place])
