cdef class Propagator:
    cdef int group_count, fewest, most, free
    cdef const Py_ssize_t[::1] starts, groups
    cdef const double[::1] coefficients, limits
    cdef signed char[::1] is_listed

    cdef bint propagate(self, signed char *state, int fewest, int most) noexcept nogil
    cdef bint _has_choices(self) noexcept nogil
    cdef bint _apply(self, Py_ssize_t row, signed char *state) noexcept nogil
    cdef void _decide_unlisted(self, Py_ssize_t row, signed char *state, signed char verdict) noexcept nogil
    cdef void _decide(self, signed char *state, Py_ssize_t group, signed char verdict) noexcept nogil
