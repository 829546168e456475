# Choosing among weights: by their cumulative sums, or by a binary tree of sums if they change.
# A tree has its root at 1 and its leaves in the second half.


cdef inline Py_ssize_t locate(
    const double[::1] ends, double position, Py_ssize_t low, Py_ssize_t high
) noexcept nogil:
    # The first index from low to high - 1 whose end lies beyond the position; else the last.
    cdef Py_ssize_t half, count = high - low
    while count > 1:
        half = count >> 1
        low += half * (ends[low + half - 1] <= position)
        count -= half
    return low


cdef inline Py_ssize_t pick_leaf(const double[::1] tree, double position) noexcept nogil:
    cdef Py_ssize_t node = 1
    while 2 * node < tree.shape[0]:
        node *= 2
        # Rounding must not lead into an empty branch.
        if position >= tree[node] and tree[node + 1] > 0:
            position -= tree[node]
            node += 1
    return node - tree.shape[0] // 2


cdef inline void set_leaf(double[::1] tree, Py_ssize_t leaf, double weight) noexcept nogil:
    # Sums afresh, since a subtraction would swamp the small weights that remain.
    cdef Py_ssize_t node = leaf + tree.shape[0] // 2
    tree[node] = weight
    while node > 1:
        node //= 2
        tree[node] = tree[2 * node] + tree[2 * node + 1]
