"""Failure times under independent subordinators that act on names with unequal weights.

Each term lays its survivors on a line, by ascending weight, and draws only the jumps that throw a
point on it. Failed names keep their place until most of the weight is gone, so the work is linear
in the number of names. A small jump skips from victim to victim. A large one lowers the exponential
barriers of all names beyond its first point, which have no memory and so are drawn only once.
"""

from libc.math cimport INFINITY, pow
from libc.stdint cimport int32_t, uint8_t
from libc.string cimport memcpy

import numpy as np

from mocopula._numerics._inline_math cimport expm1, log1p
from mocopula._numerics._random cimport (
    Stream, exponential, exponentials, gamma, open_stream, spend, uniform,
)
from mocopula._numerics._search cimport locate
from mocopula.frailty._first_point cimport first_point, first_point_of_jump, first_points


cdef extern from "_barriers.h" nogil:
    bint has_wide()
    double lower_narrow(
        double *, const double *, const double *, Py_ssize_t, double, double, double
    )
    double lower_wide(
        double *, const double *, const double *, Py_ssize_t, double, double, double
    )


cpdef enum Kind:
    ATOM   # parameters: intensity, jump
    POWER  # slope, index, rate
    SATO   # slope, index, rate
    DRAWN  # the row of its longest line in `lines`, and of its shortest
    PATH   # intensity, and the row of its source in `lines`: all jumps, whether they kill or not


cdef enum:
    # The first points of so many jumps are found together, as each alone waits for its latencies.
    BATCH = 4
    # Up to so many names, a pass over all is quicker than a search.
    SHORT_LINE = 160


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


cdef inline Jump power_jump(Stream *stream, double index, double rate, double first) noexcept nogil:
    cdef Jump jump
    cdef Stream copy
    jump.first = first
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
    if index == 0 or uniform(stream) >= -expm1(-index * log1p(scaled / rate)) * (1 + rate / scaled):
        index -= 1
    cdef double first = first_point(index, rate, scaled, uniform(stream))
    cdef Jump jump = power_jump(stream, index, rate, first)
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
    cdef double[::1] weights, edges, barriers, first_rates
    cdef double[:, ::1] drawn
    cdef Py_ssize_t[::1] unused
    cdef Py_ssize_t work
    cdef bint is_wide
    cdef Stream stream
    cdef object sources, rng

    def __init__(self, terms, rng, bint may_widen=True):
        cdef Py_ssize_t term
        self.is_wide = may_widen and has_wide()
        (self.offsets, self.members, self.all_weights, self.all_ends,
         self.kinds, self.parameters, self.lines, self.sources) = terms
        longest = np.diff(self.offsets).max()
        self.names = np.empty(longest, dtype=np.int32)
        self.weights, self.edges, self.barriers = np.zeros((3, longest + 8))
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
        if self.kinds[term] == PATH:
            return factor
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

    cdef inline void mark_end(self, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t place
        for place in range(4):
            self.barriers[count + place] = 0

    cdef inline Py_ssize_t drop_failed(
        self, Py_ssize_t count, double[:, ::1] out, Py_ssize_t row
    ) noexcept nogil:
        # Lowers a row of `out` to the times of the failed, and closes their gaps in the line.
        cdef int32_t *names = &self.names[0]
        cdef double *weights = &self.weights[0]
        cdef double *barriers = &self.barriers[0]
        cdef Py_ssize_t place, kept = 0
        cdef double barrier, weight, length = 0
        cdef double times[2]
        cdef int32_t name
        times[1] = INFINITY
        for place in range(count):
            name, weight, barrier = names[place], weights[place], barriers[place]
            times[0] = -barrier
            out[row, name] = min(out[row, name], times[barrier > 0])
            names[kept], weights[kept], barriers[kept] = name, weight, barrier
            kept += barrier > 0
        for place in range(kept):
            length += weights[place]
            self.edges[place + 1] = length
        self.mark_end(kept)
        return kept

    cdef int follow(
        self, Py_ssize_t term, double time, double stop, double[:, ::1] out, Py_ssize_t row
    ) except -1 nogil:
        # Lowers a row of `out` to one term's failure times; returns whether it had a jump.
        cdef Stream stream = self.stream
        cdef Py_ssize_t start = self.offsets[term], count = self.offsets[term + 1] - start
        cdef Py_ssize_t kind = self.kinds[term], place, hit, line
        cdef double index = self.parameters[term, 1], tempering = self.parameters[term, 2]
        cdef double length = self.all_ends[start + count - 1], rate = self.first_rates[term]
        # Closing the gaps pays sooner where the rate of jumps falls faster with the length.
        cdef double most_gone = 0.7 if (kind == POWER or kind == SATO) and index > 0.25 else 0.85
        cdef double gone = 0, reach
        cdef double *barriers = &self.barriers[0]
        cdef const double *weights = &self.weights[0]
        cdef bint listed = False, has_barriers = False, dense
        cdef double firsts[BATCH]
        cdef Py_ssize_t ready = 0
        cdef Jump jump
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
                memcpy(&self.names[0], &self.members[start], count * sizeof(int32_t))
                memcpy(&self.weights[0], &self.all_weights[start], count * sizeof(double))
                memcpy(&self.edges[1], &self.all_ends[start], count * sizeof(double))
                for place in range(count):
                    barriers[place] = 1
                self.mark_end(count)

            if kind == POWER:
                if not ready:
                    for place in range(BATCH):
                        firsts[place] = uniform(&stream)
                    first_points(index, tempering, length, firsts, BATCH)
                    ready = BATCH
                ready -= 1
                jump = power_jump(&stream, index, tempering, firsts[ready])
            elif kind == PATH:
                jump.first, jump.size = -1, self.next_drawn(<Py_ssize_t> index)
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

            hit = locate(self.edges, jump.first, 1, count + 1) - 1 if count > SHORT_LINE else 0
            # To find a victim costs as much as to lower a hundred barriers, or to draw eight.
            reach = jump.size * (length - jump.first)
            if stop < INFINITY and not has_barriers:
                dense = 8 * reach > count
            else:
                dense = count - hit < SHORT_LINE + 100 * reach
            if dense and not has_barriers:
                has_barriers = True
                if gone:
                    for place in range(count):
                        if barriers[place] > 0:
                            barriers[place] = exponential(&stream)
                else:
                    self.stream = stream
                    exponentials(&self.stream, barriers, count)
                    stream = self.stream
            if dense:
                hit &= ~3
                gone += (lower_wide if self.is_wide else lower_narrow)(
                    barriers + hit, weights + hit, &self.edges[hit], count - hit,
                    jump.first, jump.size, time,
                )
            else:
                reach = jump.first if jump.first >= 0 else exponential(&stream) / jump.size
                while reach < length:
                    hit = locate(self.edges, reach, hit + 1, count + 1) - 1
                    gone += weights[hit] * (barriers[hit] > 0)
                    barriers[hit] = barriers[hit] if barriers[hit] <= 0 else -time
                    reach = self.edges[hit + 1] + exponential(&stream) / jump.size
            if gone > (most_gone if count <= SHORT_LINE else 0.6) * length:
                count, gone, ready = self.drop_failed(count, out, row), 0, 0
                length = self.edges[count]
                rate = self.rate_of(term, length) if count > 0 and kind != SATO else 0
            spend(&self.work, 20)
        if listed and count > 0:
            self.drop_failed(count, out, row)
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
    cdef Py_ssize_t row, place, first = columns[0]
    cdef bint is_run = True
    with nogil:
        for place in range(columns.shape[0]):
            is_run &= columns[place] == first + place
        for row in range(out.shape[0]):
            if is_run:
                for place in range(columns.shape[0]):
                    out[row, first + place] = min(out[row, first + place], times[row, place])
            else:
                for place in range(columns.shape[0]):
                    out[row, columns[place]] = min(out[row, columns[place]], times[row, place])
