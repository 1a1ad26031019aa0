"""Newton's steps for a small Hessian that may be singular, by a factor without the variables whose pivots vanish."""

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from scot_native.simd.kernels cimport Kernels, best_kernels, padded

cdef const Kernels *simd = best_kernels()

# A pivot below this share of its diagonal entry is rounding.
cdef double DEPENDENT = 1e-12


cdef class Cholesky:
    def __init__(self, size_t widest):
        self.arena = Arena()
        self.rows, self.above = self.arena.doubles(widest * padded(widest)), self.arena.pointers(widest)
        self.reciprocals, self.column = self.arena.doubles(widest), self.arena.doubles(widest)

    cdef double factor(self, const double *matrix, int width) noexcept nogil:
        cdef int i, j, start, stride = padded(width)
        cdef double *row
        self.width, self.stride = width, stride
        for i in range(width):
            row, start = self.rows + i * stride, i // 4 * 4
            for j in range(i):
                self.above[j], self.column[j] = self.rows + j * stride + start, -self.rows[j * stride + i]
            memcpy(row + start, matrix + i * width + start, (width - start) * sizeof(double))
            simd.combine(i, self.above, (width - start + 3) // 4 * 4, self.column, row + start)
            self.reciprocals[i] = 1 / sqrt(row[i]) if row[i] > DEPENDENT * matrix[i * width + i] else 0
            memset(row + width, 0, (stride - width) * sizeof(double))
            simd.shift_scale(width - start, row + start, NULL, self.reciprocals[i], row + start)
        return <double> width * width * (width / 3.0 + 24)

    cdef double step(self, const double *slope, double *out) noexcept nogil:
        cdef int i, width = self.width
        cdef const double *row
        cdef double factor
        simd.shift_scale(width, slope, NULL, -1, out)
        for i in range(width):
            out[i] *= self.reciprocals[i]
            row, factor = self.rows + i * self.stride + i + 1, -out[i]
            if factor != 0:
                simd.combine(1, &row, width - i - 1, &factor, out + i + 1)
        for i in range(width - 1, -1, -1):
            row = self.rows + i * self.stride + i + 1
            out[i] = (out[i] - simd.dot(width - i - 1, row, out + i + 1)) * self.reciprocals[i]
        return width * (3.0 * width + 100)
