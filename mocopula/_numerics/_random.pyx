"""Seeding, the ziggurat's tables, and NumPy's rarer distributions on the inlined stream."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp, log
from libc.stdint cimport int64_t, uint32_t, uint64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    binomial_t, random_binomial, random_hypergeometric, random_standard_gamma,
)

import numpy as np

from mocopula._numerics.interrupt import checkpoint


cdef extern from *:
    const int MOCOPULA_BOUNDS_CHECK

BOUNDS_CHECKED = bool(MOCOPULA_BOUNDS_CHECK)

cdef enum:
    LAYERS = 1024

cdef Layer layers[LAYERS]
cdef double heights[LAYERS + 1]
cdef double tail_start


cdef double stack_layers(double start) noexcept:
    # Stacks layers of equal area on a base whose tail begins at `start`; returns the top's height.
    cdef double area = (start + 1) * exp(-start)
    cdef double width = start + 1
    cdef double narrower
    cdef int layer
    heights[0] = 0
    for layer in range(LAYERS):
        heights[layer + 1] = heights[layer] + area / width
        if heights[layer + 1] >= 1 and layer < LAYERS - 1:
            return 2
        narrower = -log(heights[layer + 1]) if layer < LAYERS - 1 else 0
        layers[layer].unit = width / 9007199254740992.0
        layers[layer].inner = <uint64_t> (narrower / layers[layer].unit)
        width = narrower
    return heights[LAYERS]


cdef double build_ziggurat() noexcept:
    cdef double low = 5, high = 15
    for _ in range(60):
        if stack_layers((low + high) / 2) >= 1:
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    # From this side the layers cover the whole density.
    stack_layers(low)
    return low


tail_start = build_ziggurat()


cdef double exponential_edge(Stream *stream, int layer, double value) noexcept nogil:
    if layer == 0:
        return tail_start + exponential(stream)
    if heights[layer] + uniform(stream) * (heights[layer + 1] - heights[layer]) < exp(-value):
        return value
    return exponential(stream)


cdef Stream open_stream(object rng) except *:
    cdef Stream stream
    # Two for each word: some bit generators give only 32 bits a call.
    cdef uint64_t[6] raw = rng.bit_generator.random_raw(6).tolist()
    stream.a, stream.b = raw[0] ^ raw[1] << 32, raw[2] ^ raw[3] << 32
    stream.c = raw[4] ^ raw[5] << 32
    stream.counter = 1
    stream.layers = layers
    for _ in range(12):
        word(&stream)
    return stream


cdef int poll() except -1 nogil:
    with gil:
        PyErr_CheckSignals()
        checkpoint()
    return 0


cdef uint64_t next_uint64(void *stream) noexcept nogil:
    return word(<Stream *> stream)


cdef uint32_t next_uint32(void *stream) noexcept nogil:
    return word(<Stream *> stream) >> 32


cdef double next_double(void *stream) noexcept nogil:
    return uniform(<Stream *> stream)


cdef inline bitgen_t for_numpy(Stream *stream) noexcept nogil:
    cdef bitgen_t source
    source.state = stream
    source.next_uint64 = next_uint64
    source.next_uint32 = next_uint32
    source.next_double = next_double
    source.next_raw = next_uint64
    return source


cdef double gamma(Stream *stream, double shape) noexcept nogil:
    cdef bitgen_t source = for_numpy(stream)
    return random_standard_gamma(&source, shape)


cdef int64_t binomial(Stream *stream, int64_t trials, double chance) noexcept nogil:
    cdef bitgen_t source = for_numpy(stream)
    cdef binomial_t cache
    cache.has_binomial = 0
    return random_binomial(&source, chance, trials, &cache)


cdef int64_t hypergeometric(
    Stream *stream, int64_t good, int64_t bad, int64_t drawn
) noexcept nogil:
    cdef int64_t taken, hits = 0
    if drawn <= 12:
        # One at a time is several times faster than NumPy's set-up.
        for taken in range(drawn):
            hits += bounded(stream, <uint32_t> word(stream), good + bad - taken) < good - hits
        return hits
    cdef bitgen_t source = for_numpy(stream)
    return random_hypergeometric(&source, good, bad, drawn)


def raw_words(state, Py_ssize_t count):
    """Return the words that follow an SFC64 state of four integers."""
    cdef Stream stream
    stream.a, stream.b, stream.c, stream.counter = state
    return np.array([word(&stream) for _ in range(count)], dtype=np.uint64)


def bounded_integers(rng, uint32_t bound, Py_ssize_t count):
    """Return uniform integers below `bound`, as the shuffles draw them."""
    cdef Stream stream = open_stream(rng)
    return np.array([bounded(&stream, <uint32_t> word(&stream), bound) for _ in range(count)])


def fill_exponential(double rate, double[:, ::1] out, rng):
    """Fill `out` with independent exponentials."""
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t row, column
    cdef double mean = 1 / rate
    with nogil:
        for row in range(out.shape[0]):
            for column in range(out.shape[1]):
                out[row, column] = exponential(&stream) * mean


cdef void fill_alias(
    const double[::1] weights, uint64_t[::1] entries, double[::1] share, Py_ssize_t[::1] queue
) noexcept nogil:
    # `share` and `queue` are room to work in.
    # Slots short of their share queue from the front, the others from the back.
    cdef Py_ssize_t size = entries.shape[0], slot, giver, short_count = 0, long_start = size
    cdef Py_ssize_t heaviest = 0
    cdef uint64_t mask = size - 1
    cdef double total = 0
    for slot in range(weights.shape[0]):
        total += weights[slot]
        heaviest = slot if weights[slot] > weights[heaviest] else heaviest
    for slot in range(size):
        share[slot] = weights[slot] / total * size if slot < weights.shape[0] else 0
    for slot in range(size):
        # A slot that rounding leaves unpaired keeps itself, unless it is impossible.
        entries[slot] = slot if share[slot] > 0 else heaviest
        if share[slot] < 1:
            queue[short_count] = slot
            short_count += 1
        else:
            long_start -= 1
            queue[long_start] = slot
    while short_count > 0 and long_start < size:
        short_count -= 1
        slot = queue[short_count]
        giver = queue[long_start]
        entries[slot] = (<uint64_t> (share[slot] * 18446744073709551616.0) & ~mask) | giver
        share[giver] = (share[giver] + share[slot]) - 1
        if share[giver] < 1:
            long_start += 1
            queue[short_count] = giver
            short_count += 1


def alias_table(const double[::1] weights):
    """Return Walker's alias table for non-negative weights, padded to a power of two."""
    size = 1 << max(1, int(weights.shape[0] - 1).bit_length())
    table = np.empty(size, dtype=np.uint64)
    fill_alias(weights, table, np.empty(size), np.empty(size, dtype=np.intp))
    return table
