from scot_native.trees.relaxation cimport Branch, Relaxation


cdef class LeastSizes:
    cdef Relaxation relaxation
    cdef Branch probe, rounded
    cdef int probes_left, roundings_left
    # The problem's own bounds, and the relaxation's, which are set for each node.
    cdef double *own_lower
    cdef double *own_upper
    cdef double *lower
    cdef double *upper
    # The plain QP that finds a point with the whole budget used.
    cdef signed char *allowed
    cdef double *filled_lower
    cdef double *filled_upper

    cdef int solve(self, Branch *node, double cutoff) except -1 nogil
    cdef bint are_met(self, const double *x, int group) noexcept nogil
    cdef int _bound(self, Branch *node, double cutoff) except -1 nogil
    cdef bint _rounds_size(self, Branch *node, double cutoff) except -1 nogil
    cdef double _places_filled(self, const Branch *node) noexcept nogil
    cdef void _fill_places(self, Branch *node, double cutoff) noexcept nogil
    cdef int _smallest(self, const double *x, const signed char *state) noexcept nogil
    cdef bint _both_signs_fail(self, const Branch *node, int j, double cutoff) except -1 nogil
