"""Losses from failure times, and their summary."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

import numpy as np


def total_losses(
    const double[:, ::1] times, const double[::1] thresholds, const double[::1] amounts
):
    """Sum, for each row, the amounts of the names whose times are at most their thresholds."""
    result = np.empty(times.shape[0])
    cdef double[::1] losses = result
    cdef Py_ssize_t row, name
    cdef double loss
    with nogil:
        for row in range(times.shape[0]):
            loss = 0
            for name in range(times.shape[1]):
                if times[row, name] <= thresholds[name]:
                    loss += amounts[name]
            losses[row] = loss
    return result


def tally(const double[::1] losses, int64_t first, int shift, int coarse, int64_t[:, ::1] bins):
    """Add losses to bins of their leading bits: a count, the sum of the next bits, least, greatest.

    Positive doubles are ordered like their bits. Bin 0 is for no loss, and bin 1 begins at `first`.
    """
    cdef Py_ssize_t row, place
    cdef int64_t bits, offset
    with nogil:
        for row in range(losses.shape[0]):
            memcpy(&bits, &losses[row], 8)
            offset = max(bits - first, 0)
            place = min(1 + (offset >> shift), bins.shape[0] - 1) if bits else 0
            bins[place, 0] += 1
            bins[place, 1] += (offset & ((<int64_t> 1 << shift) - 1)) >> coarse
            bins[place, 2] = min(bins[place, 2], bits)
            bins[place, 3] = max(bins[place, 3], bits)
