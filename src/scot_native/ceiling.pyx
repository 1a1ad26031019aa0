"""A small diagonal E with E - M positive semidefinite. For M the inverse of a Hessian, 1 / E is a diagonal below it.

Minimising a weighted sum of E is the dual of the max-cut relaxation of M. A low-rank power method solves that
roughly; the result is then scaled up until Cholesky's method confirms it.
"""

from libc.math cimport sqrt
from libc.string cimport memcpy

from scot_native.arena cimport Arena
from scot_native.simd cimport Kernels, best_kernels, padded

import numpy as np

cdef const Kernels *simd = best_kernels()

cdef int RANK = 4
cdef int SWEEPS = 12
cdef int POWER_STEPS = 12
cdef double SHAPE = 1


def tune(rank, sweeps, steps, shape):
    global RANK, SWEEPS, POWER_STEPS, SHAPE
    RANK, SWEEPS, POWER_STEPS, SHAPE = rank, sweeps, steps, shape


cdef size_t ceiling_scratch(int order) noexcept nogil:
    return padded(order) * (order + 2 * RANK + 4)


cdef double ceiling_work(int order) noexcept nogil:
    return (RANK * SWEEPS + POWER_STEPS + order / 2.0) * order * order


cdef bint find_ceiling(
    int order, const double *matrix, size_t stride, const double *importance, double *scratch, double *ceiling
) noexcept nogil:
    """Minimises the sum of `importance * E / diag(M)`; no importance means ones. `matrix` is padded."""
    cdef int i, j, r, length = padded(order)
    cdef double *lengths = scratch
    cdef double *norms = scratch + length
    cdef double *vectors = scratch + 2 * length
    cdef double *images = vectors + (RANK + 1) * length
    cdef double *trial = images + (RANK + 1) * length
    cdef unsigned int seed = 1
    cdef double largest = 1, squares, margin = 0.02
    for j in range(order):
        lengths[j] = sqrt((importance[j] if importance != NULL else 1) / matrix[j * stride + j])
        for r in range(RANK + 1):
            seed = seed * 1664525 + 1013904223
            vectors[r * length + j] = lengths[j] * ((seed >> 8) / 8388608.0 - 1)

    for _ in range(SWEEPS):
        for j in range(order):
            norms[j] = 0
        for r in range(RANK):
            simd.symmetric_product(order, matrix, stride, vectors + r * length, images + r * length)
            for j in range(order):
                norms[j] += images[r * length + j] * images[r * length + j]
        for j in range(order):
            norms[j] = lengths[j] / sqrt(norms[j])
        for r in range(RANK):
            for j in range(order):
                vectors[r * length + j] = images[r * length + j] * norms[j]
    for j in range(order):
        ceiling[j] = max(1 / norms[j], matrix[j * stride + j]) if SWEEPS else matrix[j * stride + j]
        norms[j] = 1 / ceiling[j]

    vectors += RANK * length
    for _ in range(POWER_STEPS):
        simd.symmetric_product(order, matrix, stride, vectors, images)
        squares = 0
        for j in range(order):
            squares += images[j] * images[j] * norms[j]
        largest = squares / simd.dot(order, images, vectors)
        for j in range(order):
            vectors[j] = images[j] * norms[j] / largest
    largest = max(largest, 1)

    while margin < 4:
        for i in range(order):
            simd.shift_scale(length, matrix + i * stride, NULL, -1, trial + i * length)
            trial[i * length + i] += (1 + margin) * largest * ceiling[i]
        if simd.is_positive_definite(order, trial, length):
            # The last factor covers the rounding in that test.
            simd.shift_scale(order, ceiling, NULL, (1 + margin) * largest * (1 + 1e-9), ceiling)
            return True
        margin *= 2
    return False


def diagonal_ceiling(const double[:, ::1] matrix, const double[::1] importance):
    """The diagonal, or None if the matrix is too far from positive definite for one to be found."""
    cdef int i, order = matrix.shape[0]
    cdef Arena arena = Arena()
    cdef double *square = arena.doubles(order * padded(order))
    cdef double *scratch = arena.doubles(ceiling_scratch(order))
    cdef bint found
    ceiling = np.empty(order)
    cdef double[::1] out = ceiling
    with nogil:
        for i in range(order):
            memcpy(square + i * padded(order), &matrix[i, 0], order * sizeof(double))
        found = find_ceiling(order, square, padded(order), &importance[0], scratch, &out[0])
    return ceiling if found else None
