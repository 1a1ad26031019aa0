from scot_native.basics.arena cimport Arena


cdef class Cholesky:
    cdef Arena arena
    cdef int width, stride
    # The factor is upper triangular. A row starts on a whole vector, and is unused before its diagonal.
    cdef double *rows
    # Of the factor's diagonal, or zero for a variable that is left out.
    cdef double *reciprocals
    cdef double *column
    cdef const double **above

    # `matrix` is `width` x `width`, written in full. Both return their work.
    cdef double factor(self, const double *matrix, int width) noexcept nogil
    # out = -matrix^-1 slope, on the variables that are not left out. The two may be the same.
    cdef double step(self, const double *slope, double *out) noexcept nogil
