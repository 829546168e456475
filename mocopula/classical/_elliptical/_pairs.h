/* The distribution function of a Gaussian or a t pair, as an integral of positive terms.
 *
 * By Plackett's identity, its derivative by the correlation r is K(Q) / (2 pi sqrt(1 - r^2)). Q is
 * the squared Mahalanobis length of the bounds h and k, and K is exp(-Q / 2) or, for the t law,
 * (1 + Q / df)^(-df / 2). With r = tanh(y), w = exp(y), a = (h + k) / 2 and b = (h - k) / 2,
 *
 *     Q = a^2 (1 + 1 / w^2) + b^2 (1 + w^2),    and the integrand in y is K(Q) / cosh(y).
 *
 * That is log-concave, and analytic near the real axis. So its local slope and curvature tell how
 * wide a panel of a Gauss rule may be, and its value and slope bound what is left of a tail. */

#include <math.h>

#include "_elementwise.h"

enum { NODES = 16, WIDTHS = 12, MOST_PANELS = 2000 };

/* Nodes as multiples of w at the panel's upper end, their inverse squares, and weights for dy. */
typedef struct { double ratios[NODES], inverses[NODES], weights[NODES], width, fall; } Panel;

typedef struct {
    /* Widths 1, 1/2, 1/4, ...; a part of the way from r = 0; a rule in w from 0; width 1.5. */
    const Panel *panels;
    int parts;    /* How many such parts lead from r = 0, or 0 if that is no short cut. */
    int whole;    /* The degrees of freedom if they are a small integer, and else 0. */
    double inverse_df, top;  /* 0 for the Gaussian law; w at the pair's correlation. */
} PairLaw;

/* Returns the integral over a panel, and the integrand at its lowest node. */
ALWAYS_INLINE double over_panel(
    const PairLaw *law, int is_whole, const Panel *panel, double a2, double b2, double top,
    double *lowest
) {
    double q[NODES], above[NODES], below[NODES], sums[4];
    const double inverse = a2 / (top * top), nu = law->inverse_df;
    int i, power;
    KEEP_LOOP for (i = 0; i < NODES; i++) {
        double w = top * panel->ratios[i];
        above[i] = 2 * w, below[i] = 1 + w * w;
        q[i] = (a2 + inverse * panel->inverses[i]) + b2 * below[i];
        q[i] = is_whole ? 1 + q[i] * nu : q[i];
    }
    if (is_whole) {
        if (law->whole & 1) KEEP_LOOP for (i = 0; i < NODES; i++) below[i] *= sqrt(q[i]);
        for (power = law->whole / 2; power; power /= 2) {
            if (power & 1) KEEP_LOOP for (i = 0; i < NODES; i++) below[i] *= q[i];
            if (power > 1) KEEP_LOOP for (i = 0; i < NODES; i++) q[i] *= q[i];
        }
    } else {
        if (nu) KEEP_LOOP for (i = 0; i < NODES; i++) {
            double excess = q[i] * nu, sum = 1 + excess;
            q[i] = (logarithm(sum) + (excess - (sum - 1)) / sum) * (1 / nu);
        }
        KEEP_LOOP for (i = 0; i < NODES; i++) q[i] = q[i] < 1416 ? q[i] : 1416;
        KEEP_LOOP for (i = 0; i < NODES; i++) above[i] *= exp_less(-0.5 * q[i], 0);
    }
    KEEP_LOOP for (i = 0; i < NODES; i++) q[i] = (above[i] /= below[i]) * panel->weights[i];
    KEEP_LOOP for (i = 0; i < 4; i++) sums[i] = (q[i] + q[i + 4]) + (q[i + 8] + q[i + 12]);
    *lowest = above[0];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* Whether the slope and the curvature of log K at w allow a panel of this width. */
ALWAYS_INLINE int allows(const PairLaw *law, double a2, double b2, double w, double width) {
    double square = w * w, rising = b2 * square * square;
    double scale = square + ((a2 + b2) * square + a2 + rising) * law->inverse_df;
    return (fabs(a2 - rising) * width <= 14 * scale) & ((a2 + rising) * width * width <= 9 * scale);
}

/* From r = -1, where the pair has `base`, both times 2 pi. NaN if the panels run out. */
ALWAYS_INLINE double from_lower_bound(const PairLaw *law, double a2, double b2, double base) {
    const double nu = law->inverse_df;
    double w = law->top, total = base, lowest;
    int count, width = 0;
    if (nu < 0.5 && b2 * w * w > 100) {
        /* Start where the integrand has risen to exp(-50) of its peak. */
        double room = 1 + sqrt(a2 * b2), square = fmin(fmin(fmax(1, a2 / room), room / b2), w * w);
        double q = a2 / square + b2 * square;
        q += nu ? (1 / nu + a2 + b2 + q) * expm1(100 * nu / (1 - nu)) : 100;
        w = fmin(w, sqrt(q / b2));
    }
    for (count = 0; count < MOST_PANELS; count++) {
        double square, slope;
        for (width -= width > 0; ; width++) {
            const Panel *panel = law->panels + width;
            if (width == WIDTHS) return NAN;
            if (allows(law, a2, b2, w, panel->width)
                & allows(law, a2, b2, w * panel->fall, panel->width)) break;
        }
        total += over_panel(law, law->whole, law->panels + width, a2, b2, w, &lowest);
        w *= law->panels[width].fall, square = w * w;
        if (lowest > 1e-14 * total && lowest > 1e-300) continue;
        slope = (a2 / square - b2 * square) / (1 + (a2 + a2 / square + b2 + b2 * square) * nu);
        slope += (1 - square) / (1 + square);
        if (slope > 0 && (lowest <= 2e-17 * slope * total || lowest <= 1e-300)) return total;
    }
    return NAN;
}

/* With few, whole degrees of freedom it is never steep, and next to w = 0 it is smooth in w itself,
 * as far as its first pole is away. */
ALWAYS_INLINE double with_few_degrees(const PairLaw *law, double a2, double b2, double base) {
    const Panel *wide = law->panels + WIDTHS + 2;
    double w = law->top, lowest;
    for (; w * w * (law->whole + a2 + b2) > 1.7 * a2; w *= wide->fall) {
        base += over_panel(law, 1, wide, a2, b2, w, &lowest);
    }
    return base + over_panel(law, 1, law->panels + WIDTHS + 1, a2, b2, w, &lowest);
}

/* The Gaussian integral from r = 0, for a block of points side by side. */
ALWAYS_INLINE void from_independence(
    const PairLaw *law, const double *a2, const double *b2, double *sums, ptrdiff_t size
) {
    const Panel *part = law->panels + WIDTHS;
    double top = law->top > 1 ? law->top : 1;
    ptrdiff_t i;
    int count, node;
    for (i = 0; i < size; i++) sums[i] = 0;
    for (count = 0; count < law->parts; count++, top *= part->fall) {
        for (node = 0; node < NODES; node++) {
            const double w = top * part->ratios[node];
            const double weight = part->weights[node] * 2 / (w + 1 / w);
            const double on_a = -0.5 * (1 + 1 / (w * w)), on_b = -0.5 * (1 + w * w);
            /* Where the exponent is out of range, the rule is not allowed either. */
            for (i = 0; i < size; i++) sums[i] += weight * exp_less(a2[i] * on_a + b2[i] * on_b, 0);
        }
    }
}

/* The four rows of `given` are h, k, and the values at r = 0 and at r = -1. */
ALWAYS_INLINE void pairs_narrow(
    const PairLaw *law, const double *given, double *out, ptrdiff_t size
) {
    enum { BLOCK = 128 };
    const double two_pi = 6.283185307179586, width = law->panels[WIDTHS].width;
    double a2[BLOCK], b2[BLOCK];
    ptrdiff_t start, count, i;
    for (start = 0; start < size; start += BLOCK, given += BLOCK, out += BLOCK) {
        const double *h = given, *k = h + size, *product = k + size, *base = product + size;
        count = size - start < BLOCK ? size - start : BLOCK;
        for (i = 0; i < count; i++) {
            a2[i] = (h[i] + k[i]) * (h[i] + k[i]) / 4, b2[i] = (h[i] - k[i]) * (h[i] - k[i]) / 4;
        }
        if (law->parts) from_independence(law, a2, b2, out, count);
        for (i = 0; i < count; i++) {
            if (law->parts && allows(law, a2[i], b2[i], 1, width)
                & allows(law, a2[i], b2[i], law->top, width)) {
                /* Below r = 0 the integral is subtracted, which must cost few digits. */
                out[i] = product[i] + out[i] * (law->top > 1 ? 1 / two_pi : -1 / two_pi);
                if (16 * out[i] > product[i]) continue;
            }
            if (!(a2[i] + b2[i] < 1e200)) {
                out[i] = NAN;
            } else if (law->whole && law->whole <= 12 && a2[i] > 1e-30) {
                out[i] = with_few_degrees(law, a2[i], b2[i], two_pi * base[i]) / two_pi;
            } else {
                out[i] = from_lower_bound(law, a2[i], b2[i], two_pi * base[i]) / two_pi;
            }
        }
    }
}

WIDE void pairs_wide(const PairLaw *law, const double *given, double *out, ptrdiff_t size) {
    pairs_narrow(law, given, out, size);
}
