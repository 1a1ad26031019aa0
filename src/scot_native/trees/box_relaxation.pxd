from scot_native.solvers.perspective cimport Perspective, PerspectiveSolver
from scot_native.trees.relaxation cimport Branch, Relaxation


cdef class BoxRelaxation(Relaxation):
    cdef PerspectiveSolver finder
    cdef Perspective problem
    cdef bint has_tried
    cdef readonly bint is_boxed

    cdef double _places_filled(self, const Branch *node) noexcept nogil
    cdef int _solve_boxed(self, Branch *node, double cutoff) except -1 nogil
