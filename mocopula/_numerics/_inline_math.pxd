# The C library's expm1 and log1p branch on the size of the argument, which is slow for random ones.

from libc cimport math


cdef extern from "_elementwise.h" nogil:
    double exp_less(double x, double less)
    double logarithm(double x)


cdef inline double expm1(double x) noexcept nogil:
    return exp_less(x, 1) if -700 < x < 700 else math.expm1(x)


cdef inline double log1p(double x) noexcept nogil:
    cdef double total = 1 + x
    return logarithm(total) + (x - (total - 1)) / total if 1e-300 < total < 1e300 else math.log1p(x)
