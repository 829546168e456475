/* The innermost loops over sums and over names. */

#include "_wide.h"

/* One step of dividing each name out of a count law. Any `sums` gain the weighted results. */
ALWAYS_INLINE void divide_narrow(
    double *others, const double *carried, const double *inverse, const double *odds, double total,
    double limit, ptrdiff_t dim, const double *weights, double *sums
) {
    ptrdiff_t i;
    for (i = 0; i < dim; i++) {
        others[i] = choose(odds[i] < limit, (total - carried[i] * others[i]) * inverse[i], 0);
    }
    if (sums) for (i = 0; i < dim; i++) sums[i] += weights[i] * others[i];
}

/* The law of a sum after one more name, which adds nothing, its size, or one more. */
ALWAYS_INLINE void add_narrow(
    const double *source, double *target, ptrdiff_t high, ptrdiff_t size, double survives,
    double lower, double upper
) {
    const ptrdiff_t alone = size < high + 1 ? size : high + 1;
    ptrdiff_t at;
    for (at = 0; at < alone; at++) target[at] = source[at] * survives;
    for (at = alone; at < size; at++) target[at] = 0;
    target[size] = (size <= high ? source[size] * survives : 0) + source[0] * lower;
    for (at = size + 1; at <= high; at++) {
        target[at] = source[at] * survives
            + (source[at - size] * lower + source[at - size - 1] * upper);
    }
    for (at = size < high ? high + 1 : size + 1; at <= high + size; at++) {
        target[at] = source[at - size] * lower + source[at - size - 1] * upper;
    }
    if (upper > 0) target[high + size + 1] = source[high] * upper;
}

/* Adds a multiple of one row to another. */
ALWAYS_INLINE void gain_narrow(
    double *target, const double *source, double factor, ptrdiff_t size
) {
    ptrdiff_t at;
    for (at = 0; at < size; at++) target[at] += factor * source[at];
}

/* Sums products in lanes, as the compiler may not reorder one sum. */
ALWAYS_INLINE double dot_narrow(const double *left, const double *right, ptrdiff_t size) {
    Lanes first = {0}, second = {0};
    double total = 0;
    ptrdiff_t at, lane;
    for (at = 0; at + 2 * LANES <= size; at += 2 * LANES) {
        first += *(const Lanes *) (left + at) * *(const Lanes *) (right + at);
        second += *(const Lanes *) (left + at + LANES) * *(const Lanes *) (right + at + LANES);
    }
    for (; at < size; at++) total += left[at] * right[at];
    for (lane = 0; lane < LANES; lane++) total += LANE(first, lane) + LANE(second, lane);
    return total;
}

/* The mean payoff before a name, from that after it. */
ALWAYS_INLINE void before_narrow(
    const double *later, double *earlier, ptrdiff_t count, ptrdiff_t size, double survives,
    double lower, double upper
) {
    ptrdiff_t at;
    for (at = 0; at < count; at++) {
        earlier[at] = later[at] * survives
            + (later[at + size] * lower + later[at + size + 1] * upper);
    }
}

/* Multiplies complex values by q + p * wave. Imaginary parts lie a stride beyond the real ones. */
ALWAYS_INLINE void multiply_narrow(
    double *values, const double *waves, double p, double q, ptrdiff_t size, ptrdiff_t stride
) {
    ptrdiff_t at;
    for (at = 0; at < size; at += LANES) {
        Lanes *x = (Lanes *) (values + at), *y = (Lanes *) (values + stride + at), real = *x;
        Lanes c = q + p * *(const Lanes *) (waves + at);
        Lanes s = p * *(const Lanes *) (waves + stride + at);
        *x = real * c - *y * s, *y = real * s + *y * c;
    }
}

/* Sums the real parts of values * weighted / (q + p * wave), in the same layout. */
ALWAYS_INLINE double weigh_narrow(
    const double *values, const double *waves, const double *weighted, double p, double q,
    ptrdiff_t size, ptrdiff_t stride
) {
    Lanes sums = {0};
    double total = 0;
    ptrdiff_t at;
    for (at = 0; at < size; at += LANES) {
        Lanes x = *(const Lanes *) (values + at), y = *(const Lanes *) (values + stride + at);
        Lanes u = *(const Lanes *) (weighted + at), v = *(const Lanes *) (weighted + stride + at);
        Lanes c = q + p * *(const Lanes *) (waves + at);
        Lanes s = p * *(const Lanes *) (waves + stride + at);
        sums += ((x * u - y * v) * c + (x * v + y * u) * s) / (c * c + s * s + 1e-300);
    }
    for (at = 0; at < LANES; at++) total += LANE(sums, at);
    return total;
}

WIDE void gain_wide(double *target, const double *source, double factor, ptrdiff_t size) {
    gain_narrow(target, source, factor, size);
}

WIDE double dot_wide(const double *left, const double *right, ptrdiff_t size) {
    return dot_narrow(left, right, size);
}

WIDE void before_wide(
    const double *later, double *earlier, ptrdiff_t count, ptrdiff_t size, double survives,
    double lower, double upper
) {
    before_narrow(later, earlier, count, size, survives, lower, upper);
}

WIDE void multiply_wide(
    double *values, const double *waves, double p, double q, ptrdiff_t size, ptrdiff_t stride
) {
    multiply_narrow(values, waves, p, q, size, stride);
}

WIDE double weigh_wide(
    const double *values, const double *waves, const double *weighted, double p, double q,
    ptrdiff_t size, ptrdiff_t stride
) {
    return weigh_narrow(values, waves, weighted, p, q, size, stride);
}

WIDE void divide_wide(
    double *others, const double *carried, const double *inverse, const double *odds, double total,
    double limit, ptrdiff_t dim, const double *weights, double *sums
) {
    divide_narrow(others, carried, inverse, odds, total, limit, dim, weights, sums);
}

WIDE void add_wide(
    const double *source, double *target, ptrdiff_t high, ptrdiff_t size, double survives,
    double lower, double upper
) {
    add_narrow(source, target, high, size, survives, lower, upper);
}
