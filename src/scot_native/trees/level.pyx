"""Forcing and dropping columns at a node of the dense tree, in O(size^2) for each.

Forcing is a block step of Cholesky's method on S and a deletion from M; dropping is the reverse. So the matrices at any
node come from one partial factorisation of the root's, and rounding does not accumulate with the length of the search.

Places are given in increasing order, and `scratch` has room for one padded row more than their count.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy

from scot_native.basics.arena cimport Arena
from scot_native.simd.kernels cimport Kernels, best_kernels, padded

cdef const Kernels *simd = best_kernels()

cdef enum:
    # The vectors from `price` to `dual`, which the null vectors follow.
    VECTORS = 8


# The survivors beyond the new end move into the holes before it.
ctypedef struct Deletion:
    int size, count, moves
    const int *holes
    int *sources


cdef int reserve(Level *level, int size, bint with_inverse, int nullity, Arena arena) except -1 nogil:
    """Make room for `size` columns. Pages that a search never touches cost nothing."""
    cdef size_t length = padded(size)
    level.length = length
    level.column = arena.integers(length + nullity)
    level.pivot = level.column + length
    level.S = arena.doubles(size * length)
    level.M = arena.doubles(size * length) if with_inverse else NULL
    level.price = arena.doubles((VECTORS + nullity) * length)
    level.S_diagonal = level.price + length
    level.g = level.S_diagonal + length
    level.M_diagonal = level.g + length
    level.beta = level.M_diagonal + length
    level.cost = level.beta + length
    level.majorant = level.cost + length
    level.dual = level.majorant + length
    level.null = level.dual + length
    return 0


cdef void force_columns(
    const Level *level, const int *places, int count, Level *child, bint keeps_inverse, double *scratch
) noexcept nogil:
    """Make `child`, which may be `level`, the node with these columns forced."""
    cdef Deletion deletion = _plan(level.size, places, count, <int *> scratch)
    if child != level:
        _copy_but_matrices(level, child)
    if not keeps_inverse:
        child.has_inverse = child.has_majorant = False
    child.value -= _eliminate(
        &deletion, level.S, level.stride, child.S, child.stride, child.S_diagonal, child.g,
        scratch + padded(level.size), &child.is_spoilt,
    )
    if child.has_inverse:
        _delete(&deletion, level.M, level.stride, child.M, child.stride)
    _delete_from_vectors(&deletion, child)


cdef void drop_columns(Level *level, const int *places, int count, double *scratch) noexcept nogil:
    """No null vector may reach these columns."""
    cdef Deletion deletion = _plan(level.size, places, count, <int *> scratch)
    if level.has_inverse:
        level.relaxed += _eliminate(
            &deletion, level.M, level.stride, level.M, level.stride, level.M_diagonal, level.beta,
            scratch + padded(level.size), &level.is_spoilt,
        )
    _delete(&deletion, level.S, level.stride, level.S, level.stride)
    level.has_costs = False
    _delete_from_vectors(&deletion, level)


cdef void mirror_row(double *matrix, size_t stride, int size, int j) noexcept nogil:
    """Make column j equal to row j."""
    cdef int i
    for i in range(size):
        matrix[i * stride + j] = matrix[j * stride + i]


cdef inline Deletion _plan(int size, const int *places, int count, int *sources) noexcept nogil:
    cdef int i, last = count - 1, moves = 0
    for i in range(size - 1, size - count - 1, -1):
        if last >= 0 and places[last] == i:
            last -= 1
        else:
            sources[moves] = i
            moves += 1
    return Deletion(size, count, moves, places, sources)


cdef inline void _copy_but_matrices(const Level *level, Level *child) noexcept nogil:
    cdef int i
    child.size, child.stride, child.nullity = level.size, padded(level.size), level.nullity
    child.groups, child.depth, child.fewest, child.most = level.groups, level.depth, level.fewest, level.most
    child.paid, child.value, child.relaxed, child.bound = level.paid, level.value, level.relaxed, level.bound
    child.has_inverse, child.has_costs = level.has_inverse, level.has_costs
    child.has_majorant, child.threshold = level.has_majorant, level.threshold
    child.is_spoilt, child.next_row = False, 0
    memcpy(child.column, level.column, level.size * sizeof(int))
    for i in range(level.nullity):
        child.pivot[i] = level.pivot[i]
    simd.copy_rows(VECTORS + level.nullity, level.size, level.price, level.length, child.price, child.length)


cdef inline double _eliminate(
    const Deletion *deletion, const double *matrix, size_t stride, double *out, size_t out_stride, double *diagonal,
    double *vector, double *panel, bint *has_failed,
) noexcept nogil:
    """The Schur complement of a block in a matrix, and in its diagonal and bordering vector, which keep their places.

    Returns the block's part of vector' matrix^-1 vector.
    """
    cdef int i, t, size = deletion.size, count = deletion.count, length = padded(size)
    cdef int order = size - count if out == matrix else size
    cdef double *row
    cdef double shift, total = 0
    if not _factorise(deletion, matrix, stride, panel):
        has_failed[0] = True
        return 0
    for t in range(count):
        row = panel + <size_t> t * length
        shift = vector[deletion.holes[t]] / row[deletion.holes[t]]
        total += shift * shift
        simd.eliminate_border(size, row, 1, shift, diagonal, vector, diagonal, vector)
        if out == matrix:
            _fill_holes(deletion, row)
        # Stale entries in the padding then stay as they are, and so stay finite.
        for i in range(order, padded(order)):
            row[i] = 0
    if out == matrix:
        _compact(deletion, out, out_stride)
    simd.subtract_squares(order, count, panel, length, matrix, stride, out, out_stride)
    if out != matrix:
        _compact(deletion, out, out_stride)
    return total


cdef inline bint _factorise(
    const Deletion *deletion, const double *matrix, size_t stride, double *panel
) noexcept nogil:
    """Write the block's rows of a Cholesky factor, and return whether its pivots are positive."""
    cdef int t, length = padded(deletion.size)
    cdef const double *row = matrix + deletion.holes[0] * stride
    if deletion.count == 1:
        simd.shift_scale(length, row, NULL, 1 / sqrt(row[deletion.holes[0]]), panel)
        return row[deletion.holes[0]] > 0
    for t in range(deletion.count):
        simd.copy_rows(1, deletion.size, matrix + deletion.holes[t] * stride, 0, panel + <size_t> t * length, 0)
    return simd.cholesky_rows(deletion.count, deletion.size, panel, length, deletion.holes)


cdef inline void _delete(
    const Deletion *deletion, const double *matrix, size_t stride, double *out, size_t out_stride
) noexcept nogil:
    if out != matrix:
        simd.copy_rows(deletion.size, deletion.size, matrix, stride, out, out_stride)
    _compact(deletion, out, out_stride)


cdef inline void _compact(const Deletion *deletion, double *matrix, size_t stride) noexcept nogil:
    cdef int t
    cdef double *row
    for t in range(deletion.moves):
        row = matrix + deletion.holes[t] * stride
        simd.copy_rows(1, deletion.size, matrix + deletion.sources[t] * stride, 0, row, 0)
        _fill_holes(deletion, row)
    for t in range(deletion.moves):
        mirror_row(matrix, stride, deletion.size - deletion.count, deletion.holes[t])


cdef inline void _fill_holes(const Deletion *deletion, double *vector) noexcept nogil:
    cdef int t
    for t in range(deletion.moves):
        vector[deletion.holes[t]] = vector[deletion.sources[t]]


cdef inline void _delete_from_vectors(const Deletion *deletion, Level *level) noexcept nogil:
    cdef int i, t, hole, source
    for t in range(deletion.moves):
        hole, source = deletion.holes[t], deletion.sources[t]
        level.column[hole] = level.column[source]
        for i in range(VECTORS + level.nullity):
            level.price[i * level.length + hole] = level.price[i * level.length + source]
    level.size -= deletion.count
