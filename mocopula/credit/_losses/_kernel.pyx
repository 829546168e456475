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


def add_by_group(
    const Py_ssize_t[::1] ends, const Py_ssize_t[::1] groups, const double[::1] losses,
    const double[:, ::1] terms, const Py_ssize_t[::1] powers, double[:, ::1] sums,
):
    """Add each row's terms, times powers up to 4 of a group's loss in that row, to the group."""
    cdef double[::1] totals = np.zeros(sums.shape[0]), raised = np.empty(5)
    cdef Py_ssize_t row, place, group, column
    with nogil:
        for row in range(terms.shape[0]):
            for place in range(ends[row], ends[row + 1]):
                totals[groups[place]] += losses[place]
            for place in range(ends[row], ends[row + 1]):
                group = groups[place]
                if totals[group]:
                    raised[1], totals[group] = totals[group], 0
                    raised[2] = raised[1] * raised[1]
                    raised[3], raised[4] = raised[2] * raised[1], raised[2] * raised[2]
                    for column in range(powers.shape[0]):
                        sums[group, column] += terms[row, column] * raised[powers[column]]
