"""Seeding, the ziggurat's tables, and NumPy's rarer distributions on the inlined stream."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport copysign, erfc, exp, fabs, log, pi, sqrt
from libc.stdint cimport int64_t, uint32_t, uint64_t
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport (
    binomial_t, random_binomial, random_hypergeometric, random_standard_gamma,
)

import numpy as np

from mocopula._numerics.interrupt import checkpoint


cdef extern from *:
    const int MOCOPULA_BOUNDS_CHECK

cdef extern from "_ziggurat.h" nogil:
    bint has_wide()
    int candidates_narrow(const uint64_t *, const void *, double *, int, int *)
    int candidates_wide(const uint64_t *, const void *, double *, int, int *)

BOUNDS_CHECKED = bool(MOCOPULA_BOUNDS_CHECK)

cdef enum:
    LAYERS = 1024
    RUN = 1024

cdef struct NormalLayer:
    double inner  # values nearer to 0 lie under the density for certain
    double unit   # width of the layer / 2**52

cdef Layer layers[LAYERS]
cdef NormalLayer normal_layers[LAYERS]
cdef double heights[LAYERS + 1]
cdef double normal_heights[LAYERS + 1]
cdef double tail_start, normal_tail_start


cdef double stack_layers(double start, bint is_normal, double *heights, double *widths) noexcept:
    # Stacks layers of equal area on a base whose tail begins at `start`; returns the top's height.
    cdef double area = (start + 1) * exp(-start), depth
    cdef int layer
    if is_normal:
        area = start * exp(-start * start / 2) + sqrt(pi / 2) * erfc(start / sqrt(2))
    heights[0], widths[0] = 0, area * exp(start * start / 2 if is_normal else start)
    for layer in range(LAYERS):
        heights[layer + 1] = heights[layer] + area / widths[layer]
        if heights[layer + 1] >= 1 and layer < LAYERS - 1:
            return 2
        depth = -log(heights[layer + 1]) if layer < LAYERS - 1 else 0
        widths[layer + 1] = sqrt(2 * depth) if is_normal else depth
    return heights[LAYERS]


cdef double build_ziggurat(bint is_normal, double *heights) noexcept:
    cdef double low = 2, high = 15
    cdef double widths[LAYERS + 1]
    cdef int layer
    for _ in range(60):
        if stack_layers((low + high) / 2, is_normal, heights, widths) >= 1:
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    # From this side the layers cover the whole density.
    stack_layers(low, is_normal, heights, widths)
    for layer in range(LAYERS):
        if is_normal:
            normal_layers[layer].unit = widths[layer] / 4503599627370496.0
            normal_layers[layer].inner = widths[layer + 1]
        else:
            layers[layer].unit = widths[layer] / 9007199254740992.0
            layers[layer].inner = <uint64_t> (widths[layer + 1] / layers[layer].unit)
    return low


tail_start = build_ziggurat(False, heights)
normal_tail_start = build_ziggurat(True, normal_heights)


cdef inline double normal(Stream *stream) noexcept nogil:
    cdef uint64_t bits = word(stream)
    cdef int layer = bits & (LAYERS - 1)
    cdef double value = <double> (<int64_t> bits >> 11 | 1) * normal_layers[layer].unit
    cdef Stream copy
    if fabs(value) < normal_layers[layer].inner:
        return value
    copy = stream[0]
    value = normal_edge(&copy, layer, value)
    stream[0] = copy
    return value


cdef double normal_edge(Stream *stream, int layer, double value) noexcept nogil:
    cdef double excess, low = normal_heights[layer]
    while layer == 0:
        # Marsaglia's rejection from an exponential tail.
        excess = exponential(stream) / normal_tail_start
        if 2 * exponential(stream) > excess * excess:
            return copysign(normal_tail_start + excess, value)
    if low + uniform(stream) * (normal_heights[layer + 1] - low) < exp(-value * value / 2):
        return value
    return normal(stream)


cdef double exponential_edge(Stream *stream, int layer, double value) noexcept nogil:
    if layer == 0:
        return tail_start + exponential(stream)
    if heights[layer] + uniform(stream) * (heights[layer + 1] - heights[layer]) < exp(-value):
        return value
    return exponential(stream)


cdef void exponentials(Stream *shared, double *out, Py_ssize_t size) noexcept nogil:
    draw_exponentials(shared, out, size, has_wide())


cdef void draw_exponentials(
    Stream *shared, double *out, Py_ssize_t size, bint is_wide
) noexcept nogil:
    # Each run seeds four generators from the stream.
    cdef Stream stream = shared[0]
    cdef uint64_t state[12]
    cdef int doubts[RUN + 1]
    cdef int run, count, at
    while size >= 32:
        run = min(size, RUN) & ~3
        for at in range(12):
            state[at] = word(&stream)
        count = (candidates_wide if is_wide else candidates_narrow)(state, layers, out, run, doubts)
        shared[0] = stream
        for at in doubts[:count]:
            out[at >> 10] = exponential_edge(shared, at & 1023, out[at >> 10])
        stream, out, size = shared[0], out + run, size - run
    for at in range(size):
        out[at] = exponential(&stream)
    shared[0] = stream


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


cdef inline void multiply(double *values, Py_ssize_t size, double factor) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(size):
        values[at] *= factor


def fill_exponential(double rate, double[:, ::1] out, rng, bint may_widen=True):
    """Fill `out` with independent exponentials."""
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t block, run, size = out.shape[0] * out.shape[1]
    with nogil:
        for block in range((size + RUN - 1) // RUN):
            run = min(RUN, size - block * RUN)
            draw_exponentials(&stream, &out[0, 0] + block * RUN, run, may_widen and has_wide())
            if rate != 1:
                multiply(&out[0, 0] + block * RUN, run, 1 / rate)


def add_normal(const double[::1] deviations, const double[::1] scales, double[:, ::1] out, rng):
    """Add normal noise with a deviation for each column, and then scale each row."""
    cdef Stream stream = open_stream(rng)
    cdef Py_ssize_t row, column
    cdef double scale
    with nogil:
        for row in range(out.shape[0]):
            scale = scales[row]
            for column in range(out.shape[1]):
                out[row, column] = (out[row, column] + normal(&stream) * deviations[column]) * scale


cdef double normal_above(Stream *stream, double bound) noexcept nogil:
    # Beyond 0, Robert's shifted exponential is accepted at least three times in four.
    cdef double value, rate = (bound + sqrt(bound * bound + 4)) / 2
    while True:
        value = normal(stream) if bound < 0 else bound + exponential(stream) / rate
        if value > bound if bound < 0 else 2 * exponential(stream) > (value - rate) ** 2:
            return value


def add_normal_above(
    const double[::1] deviations, const double[::1] bounds, const double[::1] scales,
    const double[::1] shifts, double[:, ::1] out, rng,
):
    """As `add_normal`, given that each result exceeds its column's bound. Then add the shifts."""
    cdef Stream stream = open_stream(rng), copy
    cdef Py_ssize_t row, column
    cdef double scale, value, gap
    with nogil:
        for row in range(out.shape[0]):
            scale = scales[row]
            for column in range(out.shape[1]):
                value = (out[row, column] + normal(&stream) * deviations[column]) * scale
                if value <= bounds[column] and deviations[column] > 0:
                    gap = min((bounds[column] / scale - out[row, column]) / deviations[column], 1e8)
                    # Through a copy, so that the stream can stay in registers.
                    copy = stream
                    value = out[row, column] + normal_above(&copy, gap) * deviations[column]
                    stream, value = copy, value * scale
                out[row, column] = value + shifts[column]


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
