# The random stream of every kernel: NumPy's SFC64, inlined so that a draw costs no call.

from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t


cdef struct Layer:
    uint64_t inner  # positions below this lie under the density for certain
    double unit     # width of the layer / 2**53


cdef struct Stream:
    uint64_t a
    uint64_t b
    uint64_t c
    uint64_t counter
    const Layer *layers


cdef Stream open_stream(object rng) except *
cdef double exponential_edge(Stream *stream, int layer, double value) noexcept nogil
cdef void exponentials(Stream *stream, double *out, Py_ssize_t size) noexcept nogil
cdef double gamma(Stream *stream, double shape) noexcept nogil
cdef int64_t binomial(Stream *stream, int64_t trials, double chance) noexcept nogil
cdef int64_t hypergeometric(Stream *stream, int64_t good, int64_t bad, int64_t drawn) noexcept nogil
cdef void fill_alias(
    const double[::1] weights, uint64_t[::1] entries, double[::1] share, Py_ssize_t[::1] queue
) noexcept nogil
cdef int poll() except -1 nogil


cdef inline int spend(Py_ssize_t *work, Py_ssize_t amount) except -1 nogil:
    # Looks for Ctrl-C every few million steps.
    work[0] += amount
    if work[0] > 4000000:
        work[0] = 0
        poll()
    return 0


cdef inline uint64_t word(Stream *stream) noexcept nogil:
    cdef uint64_t result = stream.a + stream.b + stream.counter
    stream.counter += 1
    stream.a = stream.b ^ (stream.b >> 11)
    stream.b = stream.c + (stream.c << 3)
    stream.c = ((stream.c << 24) | (stream.c >> 40)) + result
    return result


cdef inline double uniform(Stream *stream) noexcept nogil:
    # Strictly inside (0, 1).
    return (<double> <int64_t> (word(stream) >> 12) + 0.5) * (1.0 / 4503599627370496.0)


cdef inline double exponential(Stream *stream) noexcept nogil:
    # Marsaglia and Tsang's ziggurat. The position is odd, so the result is never zero.
    cdef uint64_t bits = word(stream)
    cdef int layer = bits & 1023
    cdef uint64_t position = (bits >> 11) | 1
    cdef double value = <double> <int64_t> position * stream.layers[layer].unit
    cdef Stream copy
    if position < stream.layers[layer].inner:
        return value
    # Through a copy, so that the caller's stream can stay in registers.
    copy = stream[0]
    value = exponential_edge(&copy, layer, value)
    stream[0] = copy
    return value


cdef inline uint32_t bounded(Stream *stream, uint32_t bits, uint32_t bound) noexcept nogil:
    # Lemire's unbiased integer in [0, bound), from 32 given bits and, rarely, fresh ones.
    cdef uint64_t scaled = <uint64_t> bits * bound
    cdef uint32_t excess
    if <uint32_t> scaled < bound:
        excess = (<uint32_t> 0 - bound) % bound
        while <uint32_t> scaled < excess:
            scaled = (word(stream) >> 32) * bound
    return <uint32_t> (scaled >> 32)


cdef inline int32_t next_member(
    Stream *stream, int32_t[::1] names, Py_ssize_t taken
) noexcept nogil:
    # A partial shuffle gives a uniform subset from any order, so the order is never reset.
    cdef Py_ssize_t other = taken + bounded(stream, <uint32_t> word(stream), names.shape[0] - taken)
    names[taken], names[other] = names[other], names[taken]
    return names[taken]


cdef inline Py_ssize_t draw_alias(
    Stream *stream, const uint64_t[::1] entries, Py_ssize_t start, uint64_t mask
) noexcept nogil:
    # An entry holds a threshold in its high bits and an alias in those of the mask, the size - 1.
    cdef uint64_t drawn = word(stream)
    cdef uint64_t slot = drawn & mask
    cdef uint64_t entry = entries[start + <Py_ssize_t> slot]
    # Arithmetic, not a branch: the outcome cannot be predicted.
    cdef uint64_t keep = <uint64_t> 0 - <uint64_t> ((drawn | mask) < entry)
    return <Py_ssize_t> ((slot & keep) | (entry & mask & ~keep))
