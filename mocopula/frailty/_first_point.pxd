# A jump throws a Poisson process on a line where each name owns an interval as long as its weight.
# These place its first point, given that it has one. `share` is uniform.

from libc.math cimport expm1, log1p, pow


cdef inline double first_point(
    double index, double rate, double length, double share
) noexcept nogil:
    # Over all jumps of a tempered power: solves psi(point) = share * psi(length).
    if rate == 0:
        return length * pow(share, 1 / index)
    if index == 0:
        return rate * expm1(share * log1p(length / rate))
    if index == -1:
        return share * length * (rate / (rate + (1 - share) * length))
    return rate * expm1(log1p(share * expm1(index * log1p(length / rate))) / index)


cdef inline double first_point_of_jump(double jump, double length, double share) noexcept nogil:
    if jump * length < 1e-17:
        return share * length
    return -log1p(share * expm1(-jump * length)) / jump
