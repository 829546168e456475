"""The inner loops of factor models: conditional chances, and laws of counts."""

from libc.math cimport fabs

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from mocopula._numerics._random cimport spend


cdef extern from "_conditional.h" nogil:
    enum:
        LANES, MILLS_TERMS
    ctypedef struct NormalNames:
        const double *series
        const double *bounds
        const double *scales
        const double *loadings
        const double *nudges
        double *gaps
        Py_ssize_t size
        Py_ssize_t factors
    bint has_wide()
    void normal_narrow(NormalNames, const double *, double, double *, double *)
    void normal_wide(NormalNames, const double *, double, double *, double *)
    void frailty_narrow(
        double, const double *, const double *, const double *, double *, double *, Py_ssize_t
    )
    void frailty_wide(
        double, const double *, const double *, const double *, double *, double *, Py_ssize_t
    )
    void counts_narrow(
        const double *, const double *, const double *, Py_ssize_t, Py_ssize_t, double *, double *
    )
    void counts_wide(
        const double *, const double *, const double *, Py_ssize_t, Py_ssize_t, double *, double *
    )


cdef enum:
    RUN = 256


cdef const double[::1] mills_series():
    # Many points average out the rounding of SciPy's values, and a second fit that of the first.
    t = chebyshev.chebpts1(400)
    x = 4 * (1 + t) / (1 - t)
    values, basis = (x + 4) * erfcx(x / np.sqrt(2)) / 2, chebyshev.chebvander(t, MILLS_TERMS - 1)
    series, scales = np.zeros(MILLS_TERMS), np.append(1, np.full(MILLS_TERMS - 1, 2)) / len(t)
    for _ in range(2):
        series += (values - basis @ series) @ basis * scales
    return chebyshev.cheb2poly(series)


cdef const double[::1] MILLS = mills_series()


def normal_sides(
    const double[::1] bounds, const double[::1] scales, const double[:, ::1] loadings,
    const double[::1] nudges, const double[:, ::1] nodes, bint may_widen=True,
):
    """Return the chances that normal noise lies below and above each name's gap, for each node.

    The gap is (bound - loadings @ factors) * scale + nudge, with a row of `loadings` for each
    factor. If a node has an entry beyond the factors, that multiplies the bounds. Several rows of
    bounds may lie end to end.
    """
    cdef Py_ssize_t size = bounds.shape[0], count = loadings.shape[0], row
    result = np.empty((2, nodes.shape[0], size))
    cdef double[:, :, ::1] sides = result
    cdef double[::1] gaps = np.empty(size)
    cdef NormalNames names = NormalNames(
        &MILLS[0], &bounds[0], &scales[0], &loadings[0, 0], &nudges[0], &gaps[0], size, count
    )
    with nogil:
        for row in range(nodes.shape[0]):
            (normal_wide if may_widen and has_wide() else normal_narrow)(
                names, &nodes[row, 0], nodes[row, count] if nodes.shape[1] > count else 1,
                &sides[0, row, 0], &sides[1, row, 0],
            )
    return result


def frailty_sides(
    const double[::1] log_frailties, log_rates, const double[::1] own, bint may_widen=True
):
    """Return 1 - exp(-own - V * rate) and the rest. A rate of 0 or infinity decides alone."""
    result = np.empty((2, log_frailties.shape[0], len(log_rates)))
    cdef double[:, :, ::1] sides = result
    cdef const double[::1] logs = log_rates
    cdef bint are_moderate = not (np.isfinite(log_rates) & (np.abs(log_rates) > 300)).any()
    cdef const double[::1] rates = np.exp(log_rates) if are_moderate else log_rates
    cdef Py_ssize_t row
    cdef double log_frailty
    with nogil:
        for row in range(log_frailties.shape[0]):
            log_frailty = min(max(log_frailties[row], -1e300), 1e300)
            (frailty_wide if may_widen and has_wide() else frailty_narrow)(
                log_frailty, &rates[0] if are_moderate and fabs(log_frailty) < 300 else NULL,
                &logs[0], &own[0], &sides[0, row, 0], &sides[1, row, 0], logs.shape[0],
            )
    return result


def poisson_binomial(
    const double[:, ::1] failed, const double[:, ::1] survived, floors=1e-305, bint may_widen=True
):
    """Return the law of the number of failures among independent names, for each row.

    Entries at the ends that fall below the row's floor may be dropped.
    """
    cdef Py_ssize_t rows = failed.shape[0], dim = failed.shape[1], row = 0, work = 0
    if not dim:
        return np.ones((rows, 1))
    result = np.zeros((rows, dim + 1))
    cdef double[:, ::1] pmf = result
    cdef const double[::1] floor = np.full(rows, floors, dtype=float)
    cdef double[::1] room = np.empty(LANES * (dim + 13))
    # On a boundary of the lanes' size.
    cdef double *aligned = &room[0] + (-<Py_ssize_t> &room[0] >> 3 & LANES - 1)
    with nogil:
        while row < rows:
            (counts_wide if may_widen and has_wide() else counts_narrow)(
                &failed[row, 0], &survived[row, 0], &floor[row], rows - row, dim, aligned,
                &pmf[row, 0],
            )
            spend(&work, dim * dim // 8 + 20)
            row += LANES
    return result


def state_sides(const double[::1] states, bint is_normal):
    """Return the chances that a normal, or else a unit exponential, lies below and above states."""
    result = np.empty((2, states.shape[0]))
    cdef double[:, ::1] sides = result
    cdef double[::1] ones = np.ones(RUN), zeros = np.zeros(RUN), gaps = np.empty(RUN)
    cdef Py_ssize_t start = 0, size
    with nogil:
        while start < states.shape[0]:
            size = min(RUN, states.shape[0] - start)
            if is_normal:
                (normal_wide if has_wide() else normal_narrow)(
                    NormalNames(
                        &MILLS[0], &states[start], &ones[0], NULL, &zeros[0], &gaps[0], size, 0
                    ),
                    NULL, 1, &sides[0, start], &sides[1, start],
                )
            else:
                (frailty_wide if has_wide() else frailty_narrow)(
                    0, &states[start], NULL, &zeros[0], &sides[0, start], &sides[1, start], size
                )
            start += size
    return result
