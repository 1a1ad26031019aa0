from scot_native.basics.arena cimport Arena
from scot_native.trees.level cimport Level


cdef class Blocks:
    cdef Arena arena
    cdef int widest
    # Group g has the columns from `start[g]` up to `start[g + 1]`, and `owner` gives each column's group.
    cdef int *start
    cdef int *owner
    # As of the last `locate`: each free column's place, the leaders of the groups that have several columns, and
    # the places of their other columns, each beside that of its leader.
    cdef int *place
    cdef int wide_count, follower_count
    cdef int *wide
    cdef int *follower
    cdef int *followed
    cdef double *square

    cdef void locate(self, const Level *level) noexcept nogil
    cdef int places_of(self, const int *groups, int count, int *places) noexcept nogil
    cdef void sum_by_group(self, double *values) noexcept nogil
    cdef void spread(self, double *values) noexcept nogil
    cdef void forms_from_below(
        self, const Level *level, const double *matrix, const double *diagonal, const double *vector, double *out
    ) noexcept nogil
    cdef double gain(self, const Level *level, int group) noexcept nogil
    cdef void decorrelate(self, Level *level, const double *aliased) noexcept nogil
