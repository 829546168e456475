/* Given a factor: each name's chances to fail and to survive, and the law of how many fail. */

#include <math.h>

#include "_elementwise.h"

enum { MILLS_TERMS = 24 };

/* Name i fails if its noise lies below (bounds[i] - loadings[:, i] @ factors) * scales[i] plus a
 * nudge. The tail beyond x is exp(-x^2 / 2) / (x + 4) times `series` in (x - 4) / (x + 4). */
typedef struct {
    const double *series, *bounds, *scales, *loadings, *nudges;
    double *gaps;
    ptrdiff_t size, factors;
} NormalNames;

ALWAYS_INLINE void normal_narrow(
    NormalNames names, const double *factors, double stretch, double *failed, double *survived
) {
    const ptrdiff_t size = names.size;
    double c[MILLS_TERMS], *gaps = names.gaps;
    ptrdiff_t i, factor;
    memcpy(c, names.series, sizeof c);
    for (i = 0; i < size; i++) gaps[i] = names.bounds[i] * stretch;
    for (factor = 0; factor < names.factors; factor++) {
        const double value = factors[factor], *loadings = names.loadings + factor * size;
        for (i = 0; i < size; i++) gaps[i] -= loadings[i] * value;
    }
    for (i = 0; i < size; i++) gaps[i] = gaps[i] * names.scales[i] + names.nudges[i];
    for (i = 0; i < size; i++) failed[i] = fabs(gaps[i]) < 37.6 ? fabs(gaps[i]) : 37.6;
    for (i = 0; i < size; i++) {
        double x = failed[i], inverse = 1 / (x + 4), t = (x - 4) * inverse;
        double t2 = t * t, t4 = t2 * t2, p0 = c[20], p1 = c[21], p2 = c[22], p3 = c[23];
        int k;
        for (k = 16; k >= 0; k -= 4) {
            p0 = p0 * t4 + c[k], p1 = p1 * t4 + c[k + 1];
            p2 = p2 * t4 + c[k + 2], p3 = p3 * t4 + c[k + 3];
        }
        failed[i] = ((p0 + t * p1) + t2 * (p2 + t * p3)) * inverse;
        survived[i] = x * x * -0.5;
    }
    for (i = 0; i < size; i++) failed[i] *= exp_less(survived[i], 0);
    for (i = 0; i < size; i++) {
        double tail = choose(fabs(gaps[i]) < 37.4, failed[i], 0), rest = 1 - tail;
        failed[i] = choose(gaps[i] > 0, rest, tail), survived[i] = choose(gaps[i] > 0, tail, rest);
    }
}

/* Of names whose cumulative hazards are own + V * rates. Without `rates`, that takes logarithms. */
ALWAYS_INLINE void frailty_narrow(
    double log_frailty, const double *rates, const double *log_rates, const double *own,
    double *failed, double *survived, ptrdiff_t size
) {
    ptrdiff_t i;
    if (rates) {
        const double frailty = exp(log_frailty);
        for (i = 0; i < size; i++) failed[i] = frailty * rates[i];
    } else {
        for (i = 0; i < size; i++) {
            double exponent = log_frailty + log_rates[i];
            double clipped = choose(exponent < 700, choose(exponent > -708, exponent, 0), 700);
            failed[i] = choose(exponent > -708, exp_less(clipped, 0), 0);
        }
    }
    for (i = 0; i < size; i++) {
        double total = own[i] + failed[i], exponent = choose(total < 708, -total, -708);
        failed[i] = 0 - exp_less(exponent, 1);
        survived[i] = choose(total < 708, exp_less(exponent, 0), 0);
    }
}

/* Rows run side by side, one in each lane. Four names enter in each pass, which saves most of the
 * loads and stores. `room` has dim + 12 entries of every lane. */
ALWAYS_INLINE void counts_narrow(
    const double *failed, const double *survived, const double *floors, ptrdiff_t rows,
    ptrdiff_t dim, double *room, double *pmf
) {
    const Lanes zero = {0}, one = zero + 1;
    Lanes *law = (Lanes *) room + 4, floor = zero;
    ptrdiff_t offsets[LANES], low = 0, high = 0, first, at;
    int lane, k, is_held;
    for (lane = 0; lane < LANES; lane++) {
        offsets[lane] = dim * (lane < rows ? lane : 0);
        LANE(floor, lane) = floors[lane < rows ? lane : 0];
    }
    law[0] = one;
    for (first = 0; first < dim; first += 4) {
        Lanes p[4], q[4], a0, a1, a2, b0, b1, b2, c0, c1, c2, c3, c4;
        Lanes x1 = zero, x2 = zero, x3 = zero, x4 = zero;
        for (k = 0; k < 4; k++) {
            p[k] = first + k < dim ? GATHER(failed + first + k, offsets) : zero;
            q[k] = first + k < dim ? GATHER(survived + first + k, offsets) : one;
        }
        a0 = q[0] * q[1], a1 = q[0] * p[1] + p[0] * q[1], a2 = p[0] * p[1];
        b0 = q[2] * q[3], b1 = q[2] * p[3] + p[2] * q[3], b2 = p[2] * p[3];
        c0 = a0 * b0, c1 = a0 * b1 + a1 * b0, c2 = a0 * b2 + a1 * b1 + a2 * b0;
        c3 = a1 * b2 + a2 * b1, c4 = a2 * b2;
        for (k = 1; k <= 4; k++) law[high + k] = zero;
        high += 4;
        for (at = low; at <= high; at++) {
            Lanes x0 = law[at];
            law[at] = (x0 * c0 + x1 * c1) + (x2 * c2 + x3 * c3) + x4 * c4;
            x4 = x3, x3 = x2, x2 = x1, x1 = x0;
        }
        for (is_held = 0; high > low && !is_held; high -= !is_held) {
            is_held = ANY(law[high] > floor);
        }
        for (is_held = 0; low < high && !is_held; low += !is_held) is_held = ANY(law[low] > floor);
    }
    for (lane = 0; lane < LANES && lane < rows; lane++) {
        for (at = low; at <= high && at <= dim; at++) {
            pmf[lane * (dim + 1) + at] = LANE(law[at], lane);
        }
    }
}

WIDE void normal_wide(
    NormalNames names, const double *factors, double stretch, double *failed, double *survived
) {
    normal_narrow(names, factors, stretch, failed, survived);
}

WIDE void frailty_wide(
    double log_frailty, const double *rates, const double *log_rates, const double *own,
    double *failed, double *survived, ptrdiff_t size
) {
    frailty_narrow(log_frailty, rates, log_rates, own, failed, survived, size);
}

WIDE void counts_wide(
    const double *failed, const double *survived, const double *floors, ptrdiff_t rows,
    ptrdiff_t dim, double *room, double *pmf
) {
    counts_narrow(failed, survived, floors, rows, dim, room, pmf);
}
