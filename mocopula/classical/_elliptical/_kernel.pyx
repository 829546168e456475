"""The distribution function of a Gaussian or a t pair. The header derives it."""

import numpy as np


cdef extern from "_pairs.h" nogil:
    ctypedef struct Panel:
        pass
    ctypedef struct PairLaw:
        const Panel *panels
        int parts
        int whole
        double inverse_df
        double top
    bint has_wide()
    void pairs_narrow(const PairLaw *, const double *, double *, Py_ssize_t)
    void pairs_wide(const PairLaw *, const double *, double *, Py_ssize_t)


def pair_cdf(
    const double[:, ::1] panels, int parts, double df, double top, const double[:, ::1] given,
    bint may_widen=True,
):
    """Return the values for the columns of `given`, and NaN where the rule does not serve."""
    result = np.empty(given.shape[1])
    cdef double[::1] out = result
    cdef int whole = <int> df if df <= 200 and df == <int> df else 0
    cdef PairLaw law = PairLaw(<const Panel *> &panels[0, 0], parts, whole, 1 / df, top)
    with nogil:
        if out.shape[0] and may_widen and has_wide():
            pairs_wide(&law, &given[0, 0], &out[0], out.shape[0])
        elif out.shape[0]:
            pairs_narrow(&law, &given[0, 0], &out[0], out.shape[0])
    return result
