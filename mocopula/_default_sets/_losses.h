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
