/* One jump against many barriers. A name that has failed holds minus its time in place of one.
 *
 * Name i owns the line from edges[i] to edges[i + 1]. The jump's first point kills the name that
 * owns it, and the jump lowers the barriers of all later ones. */

#include "_wide.h"

/* Returns the weight of the names that fail. Four sums, as the compiler may not reorder one. */
static double lower_narrow(
    double *barriers, const double *weights, const double *edges, ptrdiff_t size,
    double first, double jump, double time
) {
    double gone[4] = {0, 0, 0, 0};
    ptrdiff_t i;
    for (i = 0; i < size; i++) {
        double left = edges[i] > first ? barriers[i] - jump * weights[i] : 0;
        double outcomes[4] = {barriers[i], barriers[i], -time, left};
        int outcome = 2 * ((barriers[i] > 0) & (edges[i + 1] > first)) + (left > 0);
        barriers[i] = outcomes[outcome];
        gone[i & 3] += weights[i] * (outcome == 2);
    }
    return (gone[0] + gone[1]) + (gone[2] + gone[3]);
}

#if HAS_AVX2
/* It reads and writes up to three entries beyond `size`, whose barriers must not be positive. */
WIDE double lower_wide(
    double *barriers, const double *weights, const double *edges, ptrdiff_t size,
    double first, double jump, double time
) {
    const __m256d zero = _mm256_setzero_pd(), mark = _mm256_set1_pd(-time);
    __m256d gone = zero;
    ptrdiff_t i;
    for (i = 0; i < size; i += 4) {
        __m256d barrier = _mm256_loadu_pd(barriers + i), weight = _mm256_loadu_pd(weights + i);
        __m256d is_later = (__m256d) (_mm256_loadu_pd(edges + i) > first);
        __m256d at_risk = (__m256d) ((barrier > zero) & (_mm256_loadu_pd(edges + i + 1) > first));
        __m256d left = _mm256_and_pd(barrier - jump * weight, is_later);
        __m256d fails = _mm256_and_pd((__m256d) (left <= zero), at_risk);
        barrier = _mm256_blendv_pd(_mm256_blendv_pd(barrier, left, at_risk), mark, fails);
        _mm256_storeu_pd(barriers + i, barrier);
        gone += _mm256_and_pd(weight, fails);
    }
    return (gone[0] + gone[1]) + (gone[2] + gone[3]);
}
#else
#define lower_wide lower_narrow
#endif
