"""Hits that arrive late or in clusters, and the law of their union."""

from libc.math cimport INFINITY, exp, expm1, log1p

import numpy as np

from mocopula._numerics._random cimport Stream, exponential, gamma, open_stream, spend


cdef inline double reaction(
    const double[:, ::1] rates, const double[::1] stops, Py_ssize_t period, Py_ssize_t name,
    double time, double excitation, double threshold,
) noexcept nogil:
    # The time at which the integral of a decaying excitation reaches the threshold.
    cdef double rate, room, delay
    while True:
        rate = rates[period, name]
        room = excitation / rate
        if threshold < room:
            delay = -log1p(-threshold / room) / rate
            if time + delay <= stops[period]:
                return time + delay
        if period + 1 == stops.shape[0] or rate == INFINITY:
            return INFINITY
        threshold = max(threshold + room * expm1(rate * (time - stops[period])), 0)
        excitation *= exp(rate * (time - stops[period]))
        time = stops[period]
        period += 1


def excite(
    const double[::1] excitation, const double[:, ::1] rates, const double[::1] stops,
    double horizon, double[:, ::1] out, rng,
):
    """Lower `out` to the hits of the excitation at time 0."""
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t row, name
    cdef double hit
    with nogil:
        for row in range(out.shape[0]):
            for name in range(out.shape[1]):
                hit = reaction(rates, stops, 0, name, 0, excitation[name], exponential(&stream))
                if hit <= horizon and hit < out[row, name]:
                    out[row, name] = hit


def reactions(
    const double[:, ::1] rates, const double[::1] stops, const double[:, ::1] depths,
    const Py_ssize_t[::1] periods, const Py_ssize_t[::1] names, const double[::1] times,
    const double[::1] thresholds,
):
    """Return when the effect of an event at each time reaches a name's threshold."""
    result = np.array(times)
    cdef double[::1] hits = result
    cdef Py_ssize_t hit, period, name
    cdef double jump
    with nogil:
        for hit in range(hits.shape[0]):
            period, name = periods[hit], names[hit]
            jump = depths[period, name] * rates[period, name]
            if jump < INFINITY:
                hits[hit] = reaction(rates, stops, period, name, times[hit], jump, thresholds[hit])
    return result


def deal_events(
    const Py_ssize_t[::1] rows, const double[::1] times, const double[::1] previous,
    const double[::1] positions, const double[::1] widths, const double[::1] depths,
    const double[:, ::1] rates, const double[::1] stops, Py_ssize_t period, double horizon,
    double[:, ::1] out, rng,
):
    """Deal one event to each of the rows. Return the summed widths of the names left alive.

    The widths of the names alive at the previous time lie end to end under a unit Poisson process
    whose first point is given. The first point within a name's width is its threshold.
    """
    cdef Stream stream = open_stream(rng)
    result = np.empty(rows.shape[0])
    cdef double[::1] totals = result
    cdef Py_ssize_t event, row, name, work = 0
    cdef double position, total, width, hit, rate, jump
    with nogil:
        for event in range(rows.shape[0]):
            row, position, total = rows[event], positions[event], 0
            for name in range(out.shape[1]):
                width = widths[name] * (out[row, name] > previous[event])
                if position < width:
                    hit, rate = times[event], rates[period, name]
                    jump = depths[name] * rate
                    if jump < INFINITY:
                        hit = reaction(rates, stops, period, name, hit, jump, position)
                    if hit <= horizon and hit < out[row, name]:
                        out[row, name] = hit
                    position = exponential(&stream)
                else:
                    position -= width
                total += width * (out[row, name] > times[event])
            totals[event] = total
            spend(&work, out.shape[1])
    return result


def gamma_factors(
    const double[::1] scales, const double[::1] own, const double[::1] powers,
    const Py_ssize_t[::1] offsets, const Py_ssize_t[::1] members, Py_ssize_t comonotone,
    double[:, ::1] out, rng,
):
    """Draw from gamma factors, of which the first few are comonotone, and one own factor each."""
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t dim = out.shape[1], row, factor, place, name, work = 0
    cdef double[::1] frailty = np.empty(dim)
    cdef double value, threshold
    with nogil:
        for row in range(out.shape[0]):
            out[row, :], frailty[:] = INFINITY, 0
            for factor in range(comonotone):
                value = expm1(exponential(&stream) / powers[factor])
                for place in range(offsets[factor], offsets[factor + 1]):
                    out[row, members[place]] = min(out[row, members[place]], value)
            for factor in range(comonotone, powers.shape[0]):
                value = gamma(&stream, powers[factor])
                for place in range(offsets[factor], offsets[factor + 1]):
                    frailty[members[place]] += value
            for name in range(dim):
                value = out[row, name]
                if frailty[name] > 0:
                    value = min(value, exponential(&stream) / frailty[name])
                if own[name] > 0:
                    threshold = exponential(&stream) / own[name]
                    # expm1 only raises it, so it is often not needed.
                    if threshold < value:
                        value = min(value, expm1(threshold))
                out[row, name] = scales[name] * value
            spend(&work, dim + members.shape[0])


def union_law(const double[:, ::1] means):
    """Return the law of the union of Poisson many shocks. Column k is for the bits of k."""
    result = np.zeros((means.shape[0], means.shape[1]))
    cdef double[:, ::1] law = result
    cdef Py_ssize_t row, shock, state, work = 0
    cdef double spared, struck, mass
    with nogil:
        for row in range(means.shape[0]):
            law[row, 0] = 1
            for shock in range(1, means.shape[1]):
                if means[row, shock] > 0:
                    spared, struck = exp(-means[row, shock]), -expm1(-means[row, shock])
                    # Downwards, since mass only moves up to sets that are already done.
                    for state in range(means.shape[1] - 1, -1, -1):
                        mass = law[row, state]
                        law[row, state] = mass * spared
                        law[row, state | shock] += mass * struck
                    spend(&work, means.shape[1])
    return result


def partition_sums(const double[::1] weights):
    """Return, for every set, the sum over its partitions of the product of the blocks' weights."""
    result = np.zeros(weights.shape[0])
    cdef double[::1] sums = result
    cdef Py_ssize_t whole, lowest, others
    sums[0] = 1
    with nogil:
        for whole in range(1, weights.shape[0]):
            lowest = whole & -whole
            others = whole ^ lowest
            while True:
                sums[whole] += weights[lowest | others] * sums[whole ^ lowest ^ others]
                if others == 0:
                    break
                others = (others - 1) & (whole ^ lowest)
    return result
