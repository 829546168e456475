/* The product of some rows with a triangular matrix, in blocks that stay in registers. */

#include "_wide.h"

/* All three arrays have one stride. Rows come in fours and columns in eights, so the arrays are
 * padded, and the matrix has zeros beyond its diagonal. */
ALWAYS_INLINE void product_narrow(
    const double *rows, const double *matrix, double *out, ptrdiff_t count, ptrdiff_t size,
    ptrdiff_t stride, int is_lower
) {
    const Lanes zero = {0};
    ptrdiff_t row, column, k;
    int i;
    for (column = 0; column < size; column += 2 * LANES) {
        const ptrdiff_t stop = is_lower || column + 2 * LANES > size ? size : column + 2 * LANES;
        for (row = 0; row < count; row += 4) {
            Lanes left[4] = {zero, zero, zero, zero}, right[4] = {zero, zero, zero, zero};
            for (k = is_lower ? column : 0; k < stop; k++) {
                const Lanes *entries = (const Lanes *) (matrix + k * stride + column);
                for (i = 0; i < 4; i++) {
                    const double factor = rows[(row + i) * stride + k];
                    left[i] += factor * entries[0], right[i] += factor * entries[1];
                }
            }
            for (i = 0; i < 4; i++) {
                Lanes *target = (Lanes *) (out + (row + i) * stride + column);
                target[0] = left[i], target[1] = right[i];
            }
        }
    }
}

WIDE void product_wide(
    const double *rows, const double *matrix, double *out, ptrdiff_t count, ptrdiff_t size,
    ptrdiff_t stride, int is_lower
) {
    product_narrow(rows, matrix, out, count, size, stride, is_lower);
}
