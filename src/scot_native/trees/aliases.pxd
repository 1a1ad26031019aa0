from scot_native.trees.blocks cimport Blocks
from scot_native.trees.level cimport Level


cdef class Aliases:
    cdef Blocks blocks
    cdef double per_parameter
    cdef bint may_skip
    # As of the last `mark`: 1 at the places that a null vector reaches, and 0 elsewhere.
    cdef double *aliased
    cdef double *scratch

    cdef void mark(self, const Level *level) noexcept nogil
    cdef void start(self, Level *level) noexcept nogil
    cdef void before_drop(self, Level *level, const int *places, int count) noexcept nogil
    cdef void after_change(self, Level *level) noexcept nogil
    cdef int within_reach(self, const Level *level) noexcept nogil
    cdef double _discount(self, int column) noexcept nogil
    cdef void _reprice(self, Level *level, int column, double sign) noexcept nogil
    cdef int _largest_outside(self, const Level *level, int r, int group) noexcept nogil
    cdef void _make_pivot(self, Level *level, int r, int j) noexcept nogil
    cdef void _retire_confined(self, Level *level) noexcept nogil
    cdef void _retire(self, Level *level, int r, int j) noexcept nogil
