from libc.stdint cimport uint64_t

from scot_native.basics.arena cimport Arena


cdef class Elite:
    cdef Arena arena
    cdef int groups, worst
    cdef double *merits
    cdef uint64_t *keys
    cdef uint64_t *taken
    cdef signed char *supports

    cdef double limit(self) noexcept nogil
    cdef signed char *admit(self, double merit, uint64_t key) noexcept nogil
    cdef list take(self, int count)
