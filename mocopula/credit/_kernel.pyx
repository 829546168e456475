"""Losses from failure times."""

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
