/* Table look-ups, one value at a time and four at a time. Compilers do not vectorise these. */

#include <math.h>

#include "_wide.h"

/* Row k holds eight coefficients for the numbers whose leading bits are first + k. With a shift,
 * those are the bits of |x| + shift, and rows for the two signs take turns. NaN marks a gap, and
 * fills the rows at `count`. */
typedef struct {
    const double *rows;
    double shift;
    int dropped_bits;
    uint64_t first, count;
} Polynomials;

ALWAYS_INLINE double look_up(Polynomials table, double x) {
    double size = table.shift > 0 ? fabs(x) : x;
    uint64_t bits = bits_of(size + table.shift) >> table.dropped_bits, row = bits - table.first;
    double step = size - (double_of(bits << table.dropped_bits) - table.shift);
    double square = step * step;
    const double *c;
    row = row < table.count ? row : table.count;
    c = table.rows + 8 * (table.shift > 0 ? 2 * row + (bits_of(x) >> 63) : row);
    return ((c[0] + step * c[1]) + square * (c[2] + step * c[3]))
        + square * square * ((c[4] + step * c[5]) + square * (c[6] + step * c[7]));
}

/* Replaces values from `start` on, and appends the places of those that the table lacks. */
static ptrdiff_t look_up_narrow(
    Polynomials table, double *x, ptrdiff_t start, ptrdiff_t size, ptrdiff_t *missed
) {
    ptrdiff_t i, count = 0;
    for (i = start; i < size; i++) {
        double value = look_up(table, x[i]);
        if (value == value) x[i] = value;
        else missed[count++] = i;
    }
    return count;
}

/* The last piece whose knot lies below x, or else the first. */
ALWAYS_INLINE ptrdiff_t piece_of(const double *knots, ptrdiff_t count, double x) {
    ptrdiff_t low = 0;
    for (; count > 1; count -= count >> 1) low += knots[low + (count >> 1)] < x ? count >> 1 : 0;
    return low;
}

/* A line is a point on it, before and after the map, its slope, and an unused entry. */
static void along_lines_narrow(
    const double *knots, const double *lines, ptrdiff_t count, double *x, ptrdiff_t rows,
    ptrdiff_t stride
) {
    for (; rows > 0; rows--, x += stride) {
        const double *line = lines + 4 * piece_of(knots, count, *x);
        *x = line[1] + (*x - line[0]) * line[2];
    }
}

#if HAS_AVX2

enum { BLOCK = 64 };

/* Addresses are found a block ahead of their use, which keeps the chains of instructions short. */
WIDE ptrdiff_t look_up_wide(
    Polynomials table, double *x, ptrdiff_t start, ptrdiff_t size, ptrdiff_t *missed
) {
    const int is_signed = table.shift > 0;
    const __m256i kept = _mm256_set1_epi64x(is_signed ? INT64_MAX : -1);
    const __m128i dropped = _mm_cvtsi32_si128(table.dropped_bits);
    const __m128i row_bits = _mm_cvtsi32_si128(6 + is_signed);
    const __m256i end = _mm256_set1_epi64x(table.count);
    const double *rows[BLOCK];
    __m256d steps[BLOCK / 4];
    ptrdiff_t i, k, count = 0;
    for (; start + BLOCK <= size; start += BLOCK) {
        for (i = 0; i < BLOCK; i += 4) {
            __m256i given = (__m256i) _mm256_loadu_pd(x + start + i);
            __m256d sizes = (__m256d) (given & kept);
            __m256i bits = _mm256_srl_epi64((__m256i) (sizes + table.shift), dropped);
            /* Both halves of a negative difference are large as unsigned numbers. */
            __m256i row = _mm256_min_epu32(bits - (long long) table.first, end);
            __m256i sign = _mm256_srli_epi64(given & ~kept, 57);
            steps[i / 4] = sizes - ((__m256d) _mm256_sll_epi64(bits, dropped) - table.shift);
            row = _mm256_sll_epi64(row, row_bits) + sign + (long long) table.rows;
            _mm256_storeu_si256((__m256i *) (rows + i), row);
        }
        for (i = 0; i < BLOCK; i += 4) {
            const double **own = rows + i;
            __m256d c0, c1, c2, c3, c4, c5, c6, c7, values, gaps;
            __m256d step = steps[i / 4], square = step * step;
            int lacking;
            TRANSPOSE(own, 0, c0, c1);
            TRANSPOSE(own, 2, c2, c3);
            TRANSPOSE(own, 4, c4, c5);
            TRANSPOSE(own, 6, c6, c7);
            values = ((c0 + step * c1) + square * (c2 + step * c3))
                + square * square * ((c4 + step * c5) + square * (c6 + step * c7));
            gaps = _mm256_cmp_pd(c0, c0, _CMP_UNORD_Q);
            if (__builtin_expect(lacking = _mm256_movemask_pd(gaps), 0)) {
                values = _mm256_blendv_pd(values, _mm256_loadu_pd(x + start + i), gaps);
                for (k = 0; k < 4; k++) if (lacking >> k & 1) missed[count++] = start + i + k;
            }
            _mm256_storeu_pd(x + start + i, values);
        }
    }
    return count + look_up_narrow(table, x, start, size, missed + count);
}

/* Counts the knots below each value, which for short curves beats a search. */
WIDE void along_lines_wide(
    const double *knots, const double *lines, ptrdiff_t count, double *x, ptrdiff_t rows,
    ptrdiff_t stride
) {
    enum { ROWS = 16 };
    for (; rows >= ROWS && count <= 64; rows -= ROWS, x += ROWS * stride) {
        const double *found[ROWS];
        __m256d given[ROWS / 4];
        __m256i pieces[ROWS / 4];
        ptrdiff_t i, k;
        for (i = 0; i < ROWS / 4; i++) {
            const double *at = x + 4 * i * stride;
            given[i] = _mm256_setr_pd(at[0], at[stride], at[2 * stride], at[3 * stride]);
            pieces[i] = _mm256_setzero_si256();
        }
        for (k = 1; k < count; k++) {
            __m256d knot = _mm256_set1_pd(knots[k]);
            for (i = 0; i < ROWS / 4; i++) pieces[i] -= (__m256i) (knot < given[i]);
        }
        for (i = 0; i < ROWS / 4; i++) {
            _mm256_storeu_si256(
                (__m256i *) (found + 4 * i), _mm256_slli_epi64(pieces[i], 5) + (long long) lines
            );
        }
        for (i = 0; i < ROWS / 4; i++) {
            const double **own = found + 4 * i;
            __m256d before, after, slopes, unused, values;
            TRANSPOSE(own, 0, before, after);
            TRANSPOSE(own, 2, slopes, unused);
            (void) unused;
            values = after + (given[i] - before) * slopes;
            for (k = 0; k < 4; k++) x[(4 * i + k) * stride] = values[k];
        }
    }
    along_lines_narrow(knots, lines, count, x, rows, stride);
}

#else
#define look_up_wide look_up_narrow
#define along_lines_wide along_lines_narrow
#endif
