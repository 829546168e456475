"""Fast elementary functions, to a few units in the last place.

Exponents are clipped to the range from -708 to 709, and logarithms need a positive, normal number.
All but `log` pass NaN on.
"""

import numpy as np


cdef extern from "_elementwise.h" nogil:
    enum:
        EXP, EXPM1, LOG, LOG1P
    void apply_narrow(int function, const double *x, double *out, Py_ssize_t size)
    void apply_wide(int function, const double *x, double *out, Py_ssize_t size)
    bint has_wide()


cdef apply(int function, values, bint may_widen):
    result = np.empty(np.shape(values))
    cdef const double[::1] x = np.ascontiguousarray(values, dtype=float).reshape(-1)
    cdef double[::1] out = result.reshape(-1)
    with nogil:
        if x.shape[0] and may_widen and has_wide():
            apply_wide(function, &x[0], &out[0], x.shape[0])
        elif x.shape[0]:
            apply_narrow(function, &x[0], &out[0], x.shape[0])
    return result


def exp(values, bint may_widen=True):
    return apply(EXP, values, may_widen)


def expm1(values, bint may_widen=True):
    return apply(EXPM1, values, may_widen)


def log(values, bint may_widen=True):
    return apply(LOG, values, may_widen)


def log1p(values, bint may_widen=True):
    return apply(LOG1P, values, may_widen)
