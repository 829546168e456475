# From an exchangeable model's failure times, in order of time, to a row of the sample.

from libc.stdint cimport uint32_t, uint64_t

from mocopula._numerics._random cimport Stream, bounded, exponentials, word


cdef struct Row:
    # Positions in the flat output.
    Py_ssize_t start
    Py_ssize_t next
    Py_ssize_t largest_start
    Py_ssize_t largest_size


cdef inline Row begin_row(Py_ssize_t start) noexcept nogil:
    cdef Row row
    row.start = row.next = row.largest_start = start
    row.largest_size = 0
    return row


cdef inline void record(double[::1] out, Row *row, double time, Py_ssize_t size) noexcept nogil:
    # Appends a group of tied failures.
    cdef Py_ssize_t place, at = row.next
    cdef bint larger = size > row.largest_size
    if size <= 12 and at + 12 <= out.shape[0]:
        # A fixed count spares a mispredicted loop. Later groups overwrite the excess.
        for place in range(12):
            out[at + place] = time
    else:
        for place in range(size):
            out[at + place] = time
    row.largest_start = at if larger else row.largest_start
    row.largest_size = size if larger else row.largest_size
    row.next = at + size


cdef inline void swap(double[::1] out, Py_ssize_t one, Py_ssize_t other) noexcept nogil:
    out[one], out[other] = out[other], out[one]


cdef inline void shuffle(double[::1] out, Row *row, Stream *shared) noexcept nogil:
    # Fisher–Yates from the front. Equal values need no shuffle among themselves, so the largest
    # group moves to the front and is skipped.
    cdef Stream stream = shared[0]
    cdef Py_ssize_t start = row.start, dim = row.next - start, place = 1, moved, target
    cdef double tied = out[row.largest_start]
    cdef uint64_t bits, bound, fraction = (<uint64_t> 1 << 54) - 1
    if dim > 40:
        place = row.largest_size
        moved = min(place, row.largest_start - start)
        for target in range(moved):
            out[row.largest_start + place - moved + target] = out[start + target]
        for target in range(moved):
            out[start + target] = tied
    while place + 3 < dim <= 512:
        # One word is a fraction, whose digits in a mixed radix are four places. The bounds'
        # product decides on the rare rejection, as in Lemire's method for a single one.
        bits = word(&stream) >> 10
        bound = (place + 1) * (place + 2) * (place + 3) * (place + 4)
        if bits * bound & fraction < bound and bits * bound & fraction < (fraction + 1) % bound:
            continue
        for _ in range(4):
            bits *= place + 1
            swap(out, start + place, start + (bits >> 54))
            bits &= fraction
            place += 1
    while place + 1 < dim:
        bits = word(&stream)
        swap(out, start + place, start + bounded(&stream, <uint32_t> bits, place + 1))
        swap(out, start + place + 1, start + bounded(&stream, bits >> 32, place + 2))
        place += 2
    if place < dim:
        swap(out, start + place, start + bounded(&stream, <uint32_t> word(&stream), place + 1))
    shared[0] = stream


cdef inline void add_own_shocks(double[::1] out, double rate, Stream *shared) noexcept nogil:
    # Shocks that hit one name each are independent of the rest, so they need no chain.
    cdef Stream stream = shared[0]
    cdef Py_ssize_t start = 0, place, size
    cdef double mean = 1 / rate
    cdef double own[1024]
    while rate > 0 and start < out.shape[0]:
        size = min(1024, out.shape[0] - start)
        exponentials(&stream, own, size)
        for place in range(size):
            out[start + place] = min(out[start + place], own[place] * mean)
        start += size
    shared[0] = stream
