from scot_native.basics.arena cimport Arena
from scot_native.bounds.binary cimport BinaryQuadratic
from scot_native.losses.damped cimport DampedRows
from scot_native.solvers.stepwise cimport Stepwise
from scot_native.trees.subset_fit cimport SubsetFit


cdef class AdditiveBound:
    cdef Arena arena
    cdef SubsetFit fit
    cdef DampedRows rows
    cdef BinaryQuadratic binary
    cdef const Py_ssize_t[::1] starts
    cdef double[::1] record
    cdef int groups
    # The caller fills this with the least that each group adds to the price.
    cdef double *prices

    cdef bint is_busy
    cdef int tries
    cdef double value, work
    # The free groups; and for each variable, its part in its group's slope, and that times the group's mean scale.
    cdef int *free
    cdef double *directions
    cdef double *tilt
    # Each of the caller's variables has a place among the fit's, and its part in its group's slope in their units.
    cdef int *places
    cdef double *slopes
    # For d_0 and then each free group: the step, and by how much it misses its slope. `losses` is K.
    cdef double *steps
    cdef double *errors
    cdef double *losses
    # The roots of the Hessian's diagonal, its null vectors, and a basis of their parts in one group.
    cdef double *roots
    cdef double *null
    cdef double *basis

    cdef bint plan(self, Stepwise wald, const signed char *state, double room) except -1 nogil
    cdef void tilt_fit(self, Stepwise wald) noexcept nogil
    cdef bint advance(self, double target) except -1 nogil
    cdef bint _plan_again(self, double target) noexcept nogil
    cdef int _choose_direction(self, Stepwise wald, int group) except -1 nogil
    cdef double _along(self, int group, const double *by_variable) noexcept nogil
    cdef double _along_step(self, int place, const double *step) noexcept nogil
    cdef void _write_slopes(self) noexcept nogil
    cdef void _project(self, int group, int nullity) noexcept nogil
    cdef void _write_steps(self, double tolerance) noexcept nogil
    cdef double _error(self, const double *slope, const double *step) noexcept nogil
    cdef bint _is_proved(self, double target, double magnitude) noexcept nogil
    cdef void _collect_work(self) noexcept nogil
