"""Samplers for a list of shocks. Shock s hits ``members[offsets[s]:offsets[s + 1]]``."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint64_t

import numpy as np

from mocopula._numerics._random cimport (
    Stream, draw_alias, exponential, open_stream, spend, uniform,
)
from mocopula._numerics._search cimport pick_leaf, set_leaf


def exogenous(
    const Py_ssize_t[::1] offsets,
    const int32_t[::1] members,
    const double[::1] means,
    const double[::1] own_means,
    double[:, ::1] out,
    rng,
):
    """Draw every shock's arrival, and give each name its earliest. Own shocks come separately."""
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t draw, shock, place, name, work = 0
    cdef double time
    with nogil:
        for draw in range(out.shape[0]):
            for name in range(out.shape[1]):
                out[draw, name] = exponential(&stream) * own_means[name]
            for shock in range(means.shape[0]):
                time = exponential(&stream) * means[shock]
                for place in range(offsets[shock], offsets[shock + 1]):
                    name = members[place]
                    out[draw, name] = time if time < out[draw, name] else out[draw, name]
            spend(&work, members.shape[0])


def arnold(
    const Py_ssize_t[::1] offsets,
    const int32_t[::1] members,
    const uint64_t[::1] table,
    double total_rate,
    double[:, ::1] out,
    rng,
):
    """Draw a Poisson process of shocks, with repeats, until every name is hit."""
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t draw, shock, place, alive, work = 0
    cdef double time
    with nogil:
        out[:, :] = -1
        for draw in range(out.shape[0]):
            time, alive = 0, out.shape[1]
            while alive > 0:
                time += exponential(&stream) / total_rate
                shock = draw_alias(&stream, table, 0, table.shape[0] - 1)
                for place in range(offsets[shock], offsets[shock + 1]):
                    if out[draw, members[place]] < 0:
                        out[draw, members[place]] = time
                        alive -= 1
                spend(&work, offsets[shock + 1] - offsets[shock])


def death_sets(
    const Py_ssize_t[::1] offsets,
    const int32_t[::1] members,
    const Py_ssize_t[::1] name_offsets,
    const int32_t[::1] shocks_of_names,
    const double[::1] full_tree,
    double[:, ::1] out,
    rng,
):
    """Run the Markov chain of the set of failed names.

    A binary tree sums the rates of the shocks that can still hit a survivor, which are the
    chain's transitions, so no generator is stored.
    """
    cdef Stream stream = open_stream(rng)
    cdef const Py_ssize_t[::1] sizes = np.diff(offsets)
    cdef Py_ssize_t[::1] survivors = np.empty_like(sizes)
    cdef double[::1] tree = np.empty_like(full_tree)
    cdef Py_ssize_t draw, shock, place, name, link, work = 0
    cdef double time
    with nogil:
        out[:, :] = INFINITY
        for draw in range(out.shape[0]):
            tree[:] = full_tree
            survivors[:] = sizes
            time = 0
            while tree[1] > 0:
                time += exponential(&stream) / tree[1]
                if time == INFINITY:
                    break
                shock = pick_leaf(tree, uniform(&stream) * tree[1])
                for place in range(offsets[shock], offsets[shock + 1]):
                    name = members[place]
                    if out[draw, name] < INFINITY:
                        continue
                    out[draw, name] = time
                    for link in range(name_offsets[name], name_offsets[name + 1]):
                        survivors[shocks_of_names[link]] -= 1
                        if survivors[shocks_of_names[link]] == 0:
                            set_leaf(tree, shocks_of_names[link], 0)
            spend(&work, 4 * members.shape[0])
