"""A small diagonal E with E - M positive semidefinite. For M the inverse of a Hessian, 1 / E is a diagonal below it.

E starts as M's diagonal or, where it is worth the time, as a rough solution of the dual of M's max-cut relaxation,
by coordinate ascent on a low-rank factor. It is then scaled up until Cholesky's method confirms it.
"""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy, memset

from scot_native.basics.arena cimport Arena
from scot_native.simd.kernels cimport LANES, Kernels, best_kernels, padded

import numpy as np

cdef const Kernels *simd = best_kernels()

cdef enum:
    SWEEPS = 25
    POWER_STEPS = 12


cdef size_t majorant_scratch(int order) noexcept nogil:
    return padded(order) * (order + 2)


cdef double majorant_work(int order, int sweeps, int power_steps) noexcept nogil:
    return (2 * power_steps + LANES * sweeps + order / 2.0) * order * order


cdef void randomise(int count, double *values) noexcept nogil:
    cdef int i
    cdef unsigned int seed = 1
    for i in range(count):
        seed = seed * 1664525 + 1013904223
        values[i] = (seed >> 8) / 8388608.0 - 1


cdef void shape_majorant(
    int order, const double *matrix, size_t stride, const double *importance, int sweeps, double *vectors,
    double *scratch, double *majorant,
) noexcept nogil:
    """About the E with the least sum of `importance * E / diag(M)`, but not yet large enough.

    It is infinite where the importance is zero. `vectors` has `LANES` entries for each padded row: the ascent's start,
    and then its end.
    """
    cdef int j, r
    cdef double *lengths = scratch
    cdef double scale
    memset(vectors + order * LANES, 0, (padded(order) - order) * LANES * sizeof(double))
    for j in range(order):
        lengths[j] = sqrt(importance[j] / matrix[j * stride + j])
        scale = 0
        for r in range(LANES):
            scale += vectors[j * LANES + r] * vectors[j * LANES + r]
        # A zero vector, as of a column with no neighbours, must be able to grow again.
        vectors[j * LANES + j % LANES] += scale == 0
        scale = lengths[j] / sqrt(scale + (scale == 0))
        for r in range(LANES):
            vectors[j * LANES + r] *= scale
    for _ in range(sweeps):
        simd.align_vectors(order, matrix, stride, lengths, vectors, majorant)
    for j in range(order):
        majorant[j] = matrix[j * stride + j] + majorant[j] / lengths[j] if lengths[j] > 0 else INFINITY


cdef bint find_majorant(
    int order, const double *matrix, size_t stride, int power_steps, double margin, double *scratch, double *majorant
) noexcept nogil:
    """Scale `majorant` until it is above the padded `matrix`, and return whether that succeeded.

    The power method estimates the factor, and the first attempt adds `margin` to it.
    """
    cdef int i, j, length = padded(order)
    cdef double *vectors = scratch
    cdef double *images = vectors + length
    cdef double *trial = images + length
    cdef double largest = 1, squares
    randomise(order, vectors)
    for j in range(order):
        vectors[j] /= sqrt(majorant[j])
    for _ in range(power_steps):
        simd.symmetric_product(order, matrix, stride, vectors, images)
        squares = 0
        for j in range(order):
            squares += images[j] * images[j] / majorant[j]
        largest = squares / simd.dot(order, images, vectors)
        for j in range(order):
            vectors[j] = images[j] / (majorant[j] * largest)
    largest = max(largest, 1)

    while margin < 4:
        for i in range(order):
            simd.shift_scale(length, matrix + i * stride, NULL, -1, trial + i * length)
            trial[i * length + i] += (1 + margin) * largest * majorant[i]
        if simd.cholesky_rows(order, order, trial, length, NULL):
            # The last factor covers the rounding in that test.
            simd.shift_scale(order, majorant, NULL, (1 + margin) * largest * (1 + 1e-9), majorant)
            return True
        margin *= 2
    return False


def diagonal_majorant(const double[:, ::1] matrix, const double[::1] importance):
    """The diagonal, or None if the matrix is too far from positive definite for one to be found."""
    cdef int i, order = matrix.shape[0]
    cdef Arena arena = Arena()
    cdef double *square = arena.doubles(order * padded(order))
    cdef double *scratch = arena.doubles(majorant_scratch(order))
    cdef double *vectors = arena.doubles(LANES * padded(order))
    cdef bint found
    majorant = np.empty(order)
    cdef double[::1] out = majorant
    with nogil:
        for i in range(order):
            memcpy(square + i * padded(order), &matrix[i, 0], order * sizeof(double))
            out[i] = matrix[i, i]
        if importance is not None:
            randomise(LANES * order, vectors)
            shape_majorant(order, square, padded(order), &importance[0], SWEEPS, vectors, scratch, &out[0])
        found = find_majorant(order, square, padded(order), POWER_STEPS, 0.02, scratch, &out[0])
    return majorant if found else None
