# A jump throws a Poisson process on a line where each name owns an interval as long as its weight.
# These place its first point, given that it has one. `share` is uniform.

from libc.math cimport pow

from mocopula._numerics._inline_math cimport expm1, log1p


cdef inline void first_points(
    double index, double rate, double length, double *shares, Py_ssize_t count
) noexcept nogil:
    # Over all jumps of a tempered power: solves psi(point) = share * psi(length), in place.
    cdef Py_ssize_t at
    cdef double total
    if rate == 0:
        for at in range(count):
            shares[at] = length * pow(shares[at], 1 / index)
    elif index == -1:
        for at in range(count):
            shares[at] *= length * (rate / (rate + (1 - shares[at]) * length))
    elif index == 0:
        total = log1p(length / rate)
        for at in range(count):
            shares[at] = rate * expm1(shares[at] * total)
    else:
        total = expm1(index * log1p(length / rate))
        for at in range(count):
            shares[at] = rate * expm1(log1p(shares[at] * total) / index)


cdef inline double first_point(
    double index, double rate, double length, double share
) noexcept nogil:
    first_points(index, rate, length, &share, 1)
    return share


cdef inline double first_point_of_jump(double jump, double length, double share) noexcept nogil:
    if jump * length < 1e-17:
        return share * length
    return -log1p(share * expm1(-jump * length)) / jump
