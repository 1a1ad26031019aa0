from scot_native.basics.arena cimport Arena


cdef class BinaryQuadratic:
    cdef Arena arena
    cdef double work
    # The caller fills these. Q is written in full, with rows that are `stride` apart.
    cdef int count, stride
    cdef double *a
    cdef double *prices
    cdef double *Q
    # What `choose_scales` leaves: the scales, and the share of the lowest vertices at which each z is 1.
    cdef double *scales
    cdef double *shares

    cdef double *trial
    cdef double *pairs
    cdef double *vertex
    cdef double *other
    cdef double *slopes
    cdef double *gains
    cdef int *order
    cdef double *couplings
    cdef double *reliefs
    cdef double *costs
    cdef int steps_left

    cdef double choose_scales(self, double wanted) noexcept nogil
    cdef bint is_above(self, double target) noexcept nogil
    cdef double _lowest(self, const double *t) noexcept nogil
    cdef double _descend(self, const double *t, double *z) noexcept nogil
    cdef int _order_flips(self) noexcept nogil
    cdef bint _stays_above(self, int first, int count, const double *costs, double slack) noexcept nogil
