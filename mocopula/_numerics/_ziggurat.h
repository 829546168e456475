/* The quick branch of the exponential ziggurat, on four SFC64 generators side by side. */

#include "_wide.h"

typedef struct { uint64_t inner; double unit; } ZigguratLayer;

/* `state` holds a, b and c of each generator, and `size` is a multiple of 4. Draws that may lie
 * above the density are listed in `doubts`, as 1024 * place + layer. Returns their number. */
static int candidates_narrow(
    const uint64_t *state, const void *table, double *out, int size, int *doubts
) {
    const ZigguratLayer *layers = (const ZigguratLayer *) table;
    uint64_t s[12];
    int i, count = 0;
    memcpy(s, state, sizeof s);
    for (i = 0; i < size; i++) {
        uint64_t *a = s + (i & 3), *b = a + 4, *c = a + 8;
        uint64_t bits = *a + *b + (i >> 2), position = bits >> 12 | 1;
        *a = *b ^ *b >> 11, *b = *c + (*c << 3), *c = (*c << 24 | *c >> 40) + bits;
        out[i] = (double) (int64_t) (2 * position) * layers[bits & 1023].unit;
        if (2 * position >= layers[bits & 1023].inner) doubts[count++] = 1024 * i + (bits & 1023);
    }
    return count;
}

#if HAS_AVX2
typedef uint64_t Words __attribute__((vector_size(32), aligned(8), may_alias));

WIDE int candidates_wide(
    const uint64_t *state, const void *table, double *out, int size, int *doubts
) {
    const ZigguratLayer *layers = (const ZigguratLayer *) table;
    Words a = *(const Words *) state, b = *(const Words *) (state + 4);
    Words c = *(const Words *) (state + 8), counter = {0, 0, 0, 0};
    int i, k, count = 0;
    for (i = 0; i < size; i += 4) {
        Words bits = a + b + counter;
        a = b ^ b >> 11, b = c + (c << 3), c = (c << 24 | c >> 40) + bits, counter += 1;
        *(Words *) (out + i) = bits;
    }
    for (i = 0; i < size; i += 4) {
        Words bits = *(const Words *) (out + i), position = bits >> 12 | 1;
        const double *rows[4];
        __m256d inner, unit;
        int is_inner;
        for (k = 0; k < 4; k++) rows[k] = (const double *) (layers + (bits_of(out[i + k]) & 1023));
        TRANSPOSE(rows, 0, inner, unit);
        is_inner = _mm256_movemask_pd((__m256d) (position + position - (Words) inner));
        /* With the exponent of 2^53 on top, the bits stand for 2^53 + 2 * position. */
        _mm256_storeu_pd(out + i, ((__m256d) (position | 0x4340000000000000) - 0x1p53) * unit);
        if (__builtin_expect(is_inner != 15, 0)) {
            for (k = 0; k < 4; k++) {
                doubts[count] = 1024 * (i + k) + (int) ((const ZigguratLayer *) rows[k] - layers);
                count += !(is_inner >> k & 1);
            }
        }
    }
    return count;
}
#else
#define candidates_wide candidates_narrow
#endif
