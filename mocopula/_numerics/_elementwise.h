/* Exponentials and logarithms without a branch, which compilers can vectorise.
 * NumPy's own are scalar in double precision, except with AVX-512. */

#ifndef MOCOPULA_ELEMENTWISE_H
#define MOCOPULA_ELEMENTWISE_H

#include "_wide.h"

#define LN2_HIGH 6.93147180369123816490e-01
#define LN2_LOW 1.90821492927058770002e-10

enum function { EXP, EXPM1, LOG, LOG1P };

/* exp(x) - less, for x from -708 to 709. */
ALWAYS_INLINE double exp_less(double x, double less) {
    /* Adding this rounds to an integer, and leaves it in the lowest bits. */
    const double rounder = 6755399441055744.0;
    double shifted = x * 1.4426950408889634 + rounder, octaves = shifted - rounder;
    double r = (x - octaves * LN2_HIGH) - octaves * LN2_LOW, r2 = r * r, r4 = r2 * r2;
    double scale = double_of((bits_of(shifted) + 1023) << 52);
    double low = (1. / 2 + r * (1. / 6)) + r2 * (1. / 24 + r * (1. / 120));
    double middle = (1. / 720 + r * (1. / 5040)) + r2 * (1. / 40320 + r * (1. / 362880));
    double high = (1. / 3628800 + r * (1. / 39916800))
        + r2 * (1. / 479001600 + r * (1. / 6227020800));
    return (r + r2 * (low + r4 * (middle + r4 * high))) * scale + (scale - less);
}

/* For a positive, normal x, by the series of artanh in a mantissa from sqrt(1/2) to sqrt(2). */
ALWAYS_INLINE double logarithm(double x) {
    const uint64_t root_half = 0x3fe6a09e667f3bcd, one = 0x3ff0000000000000;
    uint64_t moved = bits_of(x) + (one - root_half);
    double octaves = double_of(moved >> 52 | 0x4330000000000000) - (4503599627370496.0 + 1023);
    double excess = double_of((moved & 0x000fffffffffffff) + root_half) - 1;
    double s = excess / (2 + excess), z = s * s, z2 = z * z, z4 = z2 * z2;
    double low = (2. / 3 + z * (2. / 5)) + z2 * (2. / 7 + z * (2. / 9));
    double high = (2. / 11 + z * (2. / 13)) + z2 * (2. / 15 + z * (2. / 17));
    double rest = z * (low + z4 * (high + z4 * (2. / 19 + z * (2. / 21))));
    return octaves * LN2_HIGH + (excess - (s * (excess - rest) - octaves * LN2_LOW));
}

ALWAYS_INLINE void apply_narrow(int function, const double *x, double *out, ptrdiff_t size) {
    ptrdiff_t i;
    if (function == LOG) {
        for (i = 0; i < size; i++) out[i] = logarithm(x[i]);
    } else if (function == LOG1P) {
        for (i = 0; i < size; i++) {
            double sum = 1 + x[i];
            out[i] = logarithm(sum) + (x[i] - (sum - 1)) / sum;
        }
    } else {
        double less = function == EXPM1;
        for (i = 0; i < size; i++) out[i] = x[i] < -708 ? -708 : x[i];
        for (i = 0; i < size; i++) out[i] = out[i] > 709 ? 709 : out[i];
        for (i = 0; i < size; i++) out[i] = exp_less(out[i], less);
    }
}

WIDE void apply_wide(int function, const double *x, double *out, ptrdiff_t size) {
    apply_narrow(function, x, out, size);
}

#endif
