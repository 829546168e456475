"""Sampling an exchangeable model through the number of names alive."""

from libc.stdint cimport uint64_t

from mocopula._numerics._arrange cimport Row, add_own_shocks, begin_row, record, shuffle
from mocopula._numerics._random cimport (
    Stream, draw_alias, exponential, hypergeometric, open_stream, spend,
)


def death_counts(
    const uint64_t[::1] entries,
    const Py_ssize_t[:, ::1] levels,
    const double[::1] mean_waits,
    double own_rate,
    array,
    rng,
):
    """Fill `array` with draws.

    With m alive, ``levels[m]`` gives the number of names n >= m whose shocks are drawn, where their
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
                size = 1 + draw_alias(&stream, entries, levels[alive, 1], levels[alive, 2])
                if levels[alive, 0] != alive:
                    copy = stream
                    size = hypergeometric(&copy, alive, levels[alive, 0] - alive, size)
                    stream = copy
                    spend(&work, 10)
                record(out, &row, time, size)
                alive -= size
            shuffle(out, &row, &stream)
        add_own_shocks(out, own_rate, &stream)
