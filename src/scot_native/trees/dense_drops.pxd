from scot_native.bounds.selection cimport Scale
from scot_native.trees.aliases cimport Aliases
from scot_native.trees.blocks cimport Blocks
from scot_native.trees.level cimport Level


cdef class DropBound:
    cdef Blocks blocks
    cdef Aliases aliases
    cdef Scale scale
    cdef double *scratch
    # How many groups the last bound found indispensable.
    cdef int count

    cdef double room(self, Level *level, double cutoff, double allowed) noexcept nogil
    cdef bint dies_without(self, const Level *level, int j, double cutoff, double allowed) noexcept nogil
    cdef double _room_left(
        self, const Level *level, const double *cost, double relaxed, double cutoff, double allowed
    ) noexcept nogil
