from scot_native.basics.arena cimport Arena


cdef class Tree:
    cdef Arena arena
    cdef readonly long long nodes
    cdef int budget
    # Open nodes are the levels from `bottom` up to, but not including, `top`.
    cdef int bottom, top
    cdef double cutoff
    # Counted in multiplications.
    cdef readonly double work
    cdef int found, capacity
    cdef int *supports
    cdef double *values
    # Whether the top level needs another kind of tree.
    cdef readonly bint is_stuck

    cdef int step(self) except -1 nogil
    cdef double level_bound(self, int level) noexcept
    cdef tuple describe(self, int level)
    cdef int *new_candidate(self, double value) noexcept nogil
