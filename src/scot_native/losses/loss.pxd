# A panel's rows. A kernel reads the first three arrays and writes the others, each times the row's weight but `memo`.
ctypedef struct Rows:
    int count
    const double *margins
    const double *target
    const double *weights
    double *value
    double *slope
    double *curvature
    # Whatever `remainder` must know of a row besides its curvature.
    double *memo


cdef class Loss:
    cdef bint is_quadratic
    # Whether its third derivative is at most its second in size; and whether it is (1 - 2 memo) times it, with a
    # conjugate that is the entropy of that probability.
    cdef readonly bint is_self_concordant, has_probability

    # Returns the sum of the values. A row whose loss and derivatives are all below `negligible` may count as zero.
    cdef double evaluate(self, const Rows *rows, double negligible) except? -1 nogil
    # As `Node.remainder`, for these steps in the margins. Only `weights`, `curvature` and `memo` may be read.
    cdef double remainder(self, const Rows *rows, const double *steps) noexcept nogil
