"""The legs of a credit default swap under piecewise constant hazard rates."""

from libc.math cimport exp, fabs

import numpy as np

from mocopula._numerics._search cimport locate

cdef const double[::1] NODES, WEIGHTS
NODES, WEIGHTS = (np.array(np.polynomial.legendre.leggauss(8)) + [[1], [0]]) / 2


cdef struct Legs:
    double protection
    double annuity
    double cum_hazard


cdef class LastRate:
    """A swap whose hazard rates are known but for the last. `dates` are 0 and the premium dates."""

    cdef const double[::1] dates, curve_times, zero_rates
    cdef double start
    cdef Legs earlier

    def __init__(self, const double[::1] times, rates, dates, curve_times, zero_rates):
        cdef Py_ssize_t piece
        self.dates, self.curve_times, self.zero_rates = dates, curve_times, zero_rates
        self.earlier, self.start = Legs(0, 0, 0), 0
        for piece, rate in enumerate(rates):
            self.earlier = self.extended(self.earlier, self.start, times[piece], rate)
            self.start = times[piece]

    def legs(self, double rate):
        """Return the values of 1 paid at default, and of a unit spread with its accrual."""
        cdef double maturity = self.dates[self.dates.shape[0] - 1]
        cdef Legs legs = self.extended(self.earlier, self.start, maturity, rate)
        return legs.protection, legs.annuity

    cdef Legs extended(self, Legs legs, double time, double stop, double rate) noexcept:
        cdef Py_ssize_t period, knot, node, knots = self.curve_times.shape[0]
        cdef double end, zero_rate, slope, width, elapsed, paid
        # A survival probability below exp(-40) of that at the start adds nothing to a leg.
        cdef double enough = legs.cum_hazard + 40
        while time < stop and legs.cum_hazard < enough:
            period = locate(self.dates, time, 1, self.dates.shape[0])
            end, knot = min(stop, self.dates[period]), locate(self.curve_times, time, 0, knots)
            zero_rate, slope = self.zero_rates[knot], 0
            if self.curve_times[knot] > time:
                end = min(end, self.curve_times[knot])
                if knot:
                    slope = (zero_rate - self.zero_rates[knot - 1]) / (
                        self.curve_times[knot] - self.curve_times[knot - 1]
                    )
                    zero_rate += slope * (time - self.curve_times[knot])
            # Steps are short enough for the rule, however steep the hazard or the discounting.
            width = 1 / (rate + min(fabs(zero_rate) + 4 * fabs(slope) * end, 100))
            width = min(end - time, width)
            for node in range(NODES.shape[0]):
                elapsed = width * NODES[node]
                paid = rate * width * WEIGHTS[node] * exp(
                    -legs.cum_hazard - rate * elapsed
                    - (zero_rate + slope * elapsed) * (time + elapsed)
                )
                legs.protection += paid
                legs.annuity += paid * (time - self.dates[period - 1] + elapsed)
            legs.cum_hazard += rate * width
            zero_rate += slope * width
            time = end if width == end - time else time + width
            if time == self.dates[period]:
                paid = exp(-legs.cum_hazard - zero_rate * time)
                legs.annuity += paid * (time - self.dates[period - 1])
        legs.cum_hazard += rate * (stop - time)
        return legs
