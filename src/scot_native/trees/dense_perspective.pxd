from scot_native.trees.aliases cimport Aliases
from scot_native.trees.blocks cimport Blocks
from scot_native.trees.level cimport Level


cdef class DensePerspective:
    cdef Blocks blocks
    cdef Aliases aliases
    cdef int size
    cdef double *scratch
    cdef double *majorant_scratch
    # For each column, its vector from the last shaping of a majorant, from which the next one starts.
    cdef double *directions
    cdef double *largest
    cdef double *rest
    cdef double *waited
    # What the last bound credits each group with, net of its price. Choosing a group raises the bound by at least
    # `last_in` less its gain, and dropping it by at least its gain less `first_out`.
    cdef double *gains
    cdef double last_in, first_out
    # Whether that bound was for the node at hand.
    cdef bint is_current

    cdef bint is_due(self, int stage) noexcept nogil
    cdef void note(self, int stage, bint has_helped) noexcept nogil
    cdef int renew_majorant(self, Level *level, double *work) except -1 nogil
    cdef double rise(self, Level *level, double rate, double room, double *work) noexcept nogil
    cdef void estimate_costs(self, const Level *level, double *out) noexcept nogil
    cdef void _shape(self, Level *level) noexcept nogil
    cdef double _best_gains(self, const Level *level) noexcept nogil
    cdef void _rank(self, const Level *level, int count) noexcept nogil
