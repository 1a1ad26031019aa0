from scot_native.basics.arena cimport Arena
from scot_native.solvers.stepwise cimport Stepwise


# A group's label is the number of its core, or one of these.
cdef enum:
    UNUSED = -1
    DECIDED = -2


cdef class CorePlanner:
    cdef Arena arena
    cdef Stepwise wald
    cdef int groups
    cdef const double[::1] prices
    cdef double[:, ::1] corrections
    cdef const Py_ssize_t[::1] numbers
    cdef int *labels
    # Each free group's cost on its own; its partner, if it has one; and half their cost together.
    cdef double *costs
    cdef int *partners
    cdef double *shared_costs
    # The expected cost of the last core that was grown.
    cdef double cost

    cdef void load(self, const signed char *state, const double *x, const double *M, size_t stride) noexcept nogil
    cdef void survey(self) noexcept nogil
    cdef int grow(self, int core, double needed) except -1 nogil
    cdef int select(self, int label) except -1 nogil
    cdef int add_gains(self) except -1 nogil
    cdef int dearest(self, const signed char *state, double room) noexcept nogil
    cdef double corrected(self, int group, double wald) noexcept nogil
    cdef bint is_calibrated(self, int group) noexcept nogil
    cdef void calibrate(self, int group, double cost) noexcept nogil
    cdef void _find_partner(self, int group) noexcept nogil
