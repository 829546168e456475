"""Paths of Markov chains of failures. Each fills `out` with the times before a horizon."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t

import numpy as np

from mocopula._numerics._random cimport Stream, exponential, open_stream, spend, uniform
from mocopula._numerics._search cimport locate, pick_leaf, set_leaf


def walk(
    const Py_ssize_t[::1] offsets,
    const int32_t[::1] targets,
    const double[::1] ends,
    const Py_ssize_t[::1] victim_offsets,
    const int32_t[::1] victims,
    const Py_ssize_t[::1] starts,
    double horizon,
    double[:, ::1] out,
    rng,
):
    """Follow listed transitions, whose rates `ends` accumulates within each state."""
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t row, state, move, place
    cdef double time, total
    with nogil:
        out[:, :] = INFINITY
        for row in range(out.shape[0]):
            time, state = 0, starts[row]
            while offsets[state] < offsets[state + 1]:
                total = ends[offsets[state + 1] - 1]
                time += exponential(&stream) / total
                if time > horizon:
                    break
                move = locate(ends, uniform(&stream) * total, offsets[state], offsets[state + 1])
                for place in range(victim_offsets[move], victim_offsets[move + 1]):
                    out[row, victims[place]] = time
                state = targets[move]


cdef inline double settled(double rate, double base) noexcept nogil:
    # Negative contagion that cancels a rate leaves rounding behind.
    return rate if rate > 1e-14 * base else 0


cdef inline void rebuild(
    double[::1] tree, const double[::1] rates, const double[::1] base
) noexcept nogil:
    cdef Py_ssize_t node, half = tree.shape[0] // 2
    for node in range(rates.shape[0]):
        tree[half + node] = settled(rates[node], base[node])
    for node in range(half - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]


def loop(
    const double[::1] base,
    const Py_ssize_t[::1] offsets,
    const int32_t[::1] infected,
    const double[::1] contagion,
    const double[::1] boosts,
    uint8_t[:, ::1] alive,
    double horizon,
    double[:, ::1] out,
    rng,
):
    """Fail one name at a time, and clear it in `alive`. An `out` with no rows records no times.

    Column j of the contagion matrix is what name j passes on, and `boosts` sums its positive part.
    """
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t dim = base.shape[0], row, name, other, link, work = 0
    cdef int depth = int(dim - 1).bit_length()
    cdef double[::1] tree = np.zeros(2 << depth), rates = np.empty(dim)
    cdef double time, bound, base_total = np.sum(base)
    cdef bint few, due
    with nogil:
        out[:, :] = INFINITY
        for row in range(alive.shape[0]):
            # A bound on the total rate spares the set-up in rows where nothing happens.
            bound = base_total
            for name in range(dim):
                if not alive[row, name]:
                    bound += boosts[name]
            time = exponential(&stream) / bound
            if time > horizon:
                continue
            rates[:] = base
            for name in range(dim):
                if not alive[row, name]:
                    # No contagion can lift this again.
                    rates[name] = -INFINITY
                    for link in range(offsets[name], offsets[name + 1]):
                        rates[infected[link]] += contagion[link]
                    spend(&work, offsets[name + 1] - offsets[name])
            rebuild(tree, rates, base)
            due = uniform(&stream) * bound < tree[1]
            while tree[1] > 0:
                if not due:
                    time += exponential(&stream) / tree[1]
                due = False
                if time > horizon:
                    break
                name = pick_leaf(tree, uniform(&stream) * tree[1])
                alive[row, name], rates[name] = 0, -INFINITY
                if out.shape[0]:
                    out[row, name] = time
                few = (offsets[name + 1] - offsets[name]) * depth < dim
                for link in range(offsets[name], offsets[name + 1]):
                    other = infected[link]
                    rates[other] += contagion[link]
                    if few and rates[other] > -INFINITY:
                        set_leaf(tree, other, settled(rates[other], base[other]))
                if few:
                    set_leaf(tree, name, 0)
                else:
                    rebuild(tree, rates, base)
                spend(&work, 10 + offsets[name + 1] - offsets[name])


def percolate(
    const double[::1] own_means,
    const Py_ssize_t[::1] offsets,
    const int32_t[::1] infected,
    const double[::1] mean_delays,
    double[:, ::1] out,
    rng,
):
    """Draw `loop`'s times where no contagion is negative, as first-passage percolation.

    Rates add, so a name fails at the earliest of its own exponential time and each other name's
    time plus an exponential delay. A name whose time falls queues to pass that on. With random
    delays this happens only a few times for each, and no order of failures is needed.
    """
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t dim = out.shape[1], row, name, other, link, first, last, work = 0
    cdef Py_ssize_t mask = (<Py_ssize_t> 1 << int(dim).bit_length()) - 1
    cdef double[::1] delays = np.empty(infected.shape[0])
    cdef int32_t[::1] queue = np.empty(mask + 1, dtype=np.int32)
    cdef uint8_t[::1] waits = np.empty(dim, dtype=np.uint8)
    cdef double time, arrival
    cdef bint is_earlier
    with nogil:
        for row in range(out.shape[0]):
            for name in range(dim):
                out[row, name] = exponential(&stream) * own_means[name]
                queue[name], waits[name] = name, True
            for link in range(delays.shape[0]):
                delays[link] = exponential(&stream) * mean_delays[link]
            first, last = 0, dim
            while first < last:
                name = queue[first & mask]
                first, waits[name], time = first + 1, False, out[row, name]
                for link in range(offsets[name], offsets[name + 1]):
                    # No branch, as it could not be predicted.
                    other, arrival = infected[link], time + delays[link]
                    is_earlier = arrival < out[row, other]
                    out[row, other] = min(out[row, other], arrival)
                    queue[last & mask] = other
                    last += is_earlier & (waits[other] ^ 1)
                    waits[other] |= is_earlier
                spend(&work, 1 + offsets[name + 1] - offsets[name])
