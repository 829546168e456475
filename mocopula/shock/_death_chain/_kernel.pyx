"""The number of exchangeable names that fail by their own bounds, and its derivatives.

Names are read in the order of their bounds. The state is the number of failures among those read,
by row, and the number alive among the others, by column. From one bound to the next the chain moves
by a matrix that follows from its top row, as each lower row is the law of one name fewer.
"""

import numpy as np

from mocopula._numerics._random cimport spend


cdef extern from "_product.h" nogil:
    bint has_wide()
    void product_narrow(
        const double *, const double *, double *, Py_ssize_t, Py_ssize_t, Py_ssize_t, bint
    )
    void product_wide(
        const double *, const double *, double *, Py_ssize_t, Py_ssize_t, Py_ssize_t, bint
    )

# Smaller terms are dropped: subnormal arithmetic is a hundred times slower.
cdef double NEGLIGIBLE = 1e-305


cdef inline double kept(double value) noexcept nogil:
    return 0 if -NEGLIGIBLE < value < NEGLIGIBLE else value


cdef class Stretches:
    """`tops[places[i]]` is the law of the number alive over the stretch before name i's bound.

    It is for all names, and a negative place stands for an empty stretch.
    """

    cdef const double[:, ::1] tops
    cdef const Py_ssize_t[::1] places
    cdef double[:, ::1] matrix, state, moved
    cdef double[::1] numbers
    cdef Py_ssize_t dim, work
    cdef bint is_wide

    def __init__(self, tops, places, bint may_widen=True):
        self.tops, self.places, self.dim = tops, places, len(places)
        self.matrix, self.state, self.moved = np.zeros((3, self.dim + 8, (self.dim + 16) // 8 * 8))
        self.numbers = np.arange(self.dim + 2.0)
        self.is_wide = may_widen and has_wide()

    cdef int fill_matrix(self, Py_ssize_t place) except -1 nogil:
        cdef Py_ssize_t names, alive
        cdef const double *numbers = &self.numbers[0]
        cdef double *above
        cdef double *row
        cdef double share, total
        for alive in range(self.dim + 1):
            self.matrix[self.dim, alive] = self.tops[place, alive]
        for names in range(self.dim, 0, -1):
            above, row, total = &self.matrix[names, 0], &self.matrix[names - 1, 0], names
            for alive in range(names):
                share = above[alive] * (total - numbers[alive])
                share += above[alive + 1] * numbers[alive + 1]
                row[alive] = share / total if share > NEGLIGIBLE else 0
        return spend(&self.work, self.dim * self.dim)

    cdef int multiply(
        self, double *rows, double *matrix, double *out, Py_ssize_t count, Py_ssize_t size,
        bint is_lower,
    ) except -1 nogil:
        (product_wide if self.is_wide else product_narrow)(
            rows, matrix, out, count, size, self.matrix.shape[1], is_lower
        )
        return spend(&self.work, count * size * size // 8)

    cdef int advance(self, Py_ssize_t read) except -1 nogil:
        # From `state` to `moved`, up to a name's bound.
        cdef Py_ssize_t row, alive, size = self.dim - read + 1
        if self.places[read] >= 0:
            self.fill_matrix(self.places[read])
            return self.multiply(
                &self.state[0, 0], &self.matrix[0, 0], &self.moved[0, 0], read + 1, size, True
            )
        for row in range(read + 1):
            for alive in range(size):
                self.moved[row, alive] = self.state[row, alive]
        return spend(&self.work, read * size)

    cdef void read_name(self, Py_ssize_t read) noexcept nogil:
        # From `moved` back to `state`, with one name fewer.
        cdef Py_ssize_t row, alive, left = self.dim - read
        cdef const double *numbers = &self.numbers[0]
        cdef double *zeros = &self.matrix[self.dim + 1, 0]
        cdef const double *survived
        cdef const double *failed
        cdef double *target
        cdef double total = left
        for row in range(read + 2):
            survived, target = &self.moved[row, 0] if row <= read else zeros, &self.state[row, 0]
            failed = &self.moved[row - 1, 0] if row else zeros
            for alive in range(left):
                target[alive] = kept(
                    survived[alive + 1] * numbers[alive + 1]
                    + failed[alive] * (total - numbers[alive])
                ) / total

    cdef void start(self) noexcept nogil:
        self.state[0, :] = 0
        self.state[0, self.dim] = 1

    def counts(self):
        """Return the law of the number of failures."""
        cdef Py_ssize_t read
        with nogil:
            self.start()
            for read in range(self.dim):
                self.advance(read)
                self.read_name(read)
        return np.array(self.state[:self.dim + 1, 0])

    def top_matrix(self, Py_ssize_t place, Py_ssize_t size):
        """Return a stretch's transition matrix, for up to `size` - 1 names."""
        self.fill_matrix(place)
        return np.array(self.matrix[:size, :size])

    def derivatives(self, const double[:, ::1] moves, const double[:, ::1] gains):
        """Return the derivatives of mean payoffs by each bound, in the order of the reading.

        `moves` are the chain's rates. Row c of `gains` holds what one more failure adds to payoff
        c, by the number of other failures. Its mean runs backwards, as far as it is not 0.
        """
        cdef Py_ssize_t dim = self.dim, stride = self.matrix.shape[1], columns = gains.shape[0]
        cdef Py_ssize_t read, row, alive, column, left, rows, at = 0
        result = np.zeros((dim, columns))
        cdef double[:, ::1] sums = result, other = np.zeros_like(self.matrix)
        cdef double[:, ::1] hits = np.zeros_like(self.matrix)
        cdef double[:, :, ::1] ahead = np.zeros((columns, dim + 8, stride))
        # For each name, the rates at which it fails right at its bound, by the state after that.
        cdef double[::1] fluxes = np.empty(dim * (dim + 1) * (dim + 2) // 6)
        cdef double[::1] terms = np.zeros(stride)
        cdef Py_ssize_t[::1] reaches = np.zeros(columns, dtype=np.intp)
        cdef const double *numbers = &self.numbers[0]
        cdef double *own
        cdef double *later
        cdef double *target
        cdef double total
        with nogil:
            for row in range(dim + 1):
                for alive in range(row):
                    hits[row, alive] = moves[row, alive] * (row - alive)
            self.start()
            for read in range(dim):
                left = dim - read
                self.advance(read)
                self.multiply(
                    &self.moved[0, 0], &hits[0, 0], &other[0, 0], read + 1, left + 1, True
                )
                for row in range(read + 1):
                    for alive in range(left):
                        fluxes[at + alive] = other[row, alive]
                    at += left
                self.read_name(read)
            other[:, :] = 0
            for column in range(columns):
                for row in range(dim):
                    ahead[column, row, 0] = gains[column, row]
                    reaches[column] = row + 1 if gains[column, row] else reaches[column]
            for read in range(dim - 1, -1, -1):
                left, total = dim - read, dim - read
                at -= (read + 1) * left
                if read and self.places[read] >= 0:
                    self.fill_matrix(self.places[read])
                    for row in range(left + 1):
                        for alive in range(row + 1):
                            other[alive, row] = self.matrix[row, alive]
                for column in range(columns):
                    terms[:] = 0
                    for row in range(min(read + 1, reaches[column])):
                        own = &fluxes[at + row * left]
                        for alive in range(left):
                            terms[alive] += own[alive] * ahead[column, row, alive]
                    for alive in range(left):
                        sums[read, column] += terms[alive] / total
                    rows = min(read, reaches[column])
                    for row in range(rows):
                        own, later = &ahead[column, row, 0], &ahead[column, row + 1, 0]
                        target = &self.moved[row, 0]
                        target[0], target[left] = later[0], own[left - 1]
                        for alive in range(1, left):
                            target[alive] = kept(
                                own[alive - 1] * numbers[alive]
                                + later[alive] * (total - numbers[alive])
                            ) / total
                    if self.places[read] >= 0:
                        self.multiply(
                            &self.moved[0, 0], &other[0, 0], &ahead[column, 0, 0],
                            rows, left + 1, False,
                        )
                        # The product comes in fours of rows.
                        ahead[column, rows:rows + 3, :] = 0
                    else:
                        ahead[column, :rows, :] = self.moved[:rows, :]
        return result
