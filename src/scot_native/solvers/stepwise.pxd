from scot_native.basics.arena cimport Arena


cdef class Stepwise:
    cdef Arena arena
    cdef const double *g
    cdef const double *S
    cdef size_t stride
    cdef const Py_ssize_t[::1] starts
    cdef int size, groups
    # The columns of the widest group, and of the widest that is priced for entering. Wider ones get no gain.
    cdef int widest, widest_priced
    cdef double work
    # How far the chosen groups lower the quadratic, how many they are, and the rank of their columns.
    cdef double gain
    cdef int count, rank
    cdef signed char *is_chosen
    # Whether rounding has visibly spoilt the regressions, so that they should be made anew.
    cdef bint has_drifted

    # The basis, each column's place in it or -1, and the chosen columns that depend on it.
    cdef int *basis
    cdef int *place_of
    cdef int *aliased
    cdef int aliased_count
    # For each place: its coefficient, its row of the inverse, and its coefficient in every column's regression.
    cdef double *beta
    cdef double **inverse
    cdef double **regression
    # What the basis leaves of g, and of each group's diagonal block of S. The blocks lie end to end.
    cdef double *slope
    cdef double *blocks
    cdef Py_ssize_t *block_starts

    # The group that is priced for leaving: its places, the Cholesky factor of its block of the inverse, its
    # coefficients in that factor's units, and the orthonormal directions in which aliased columns would take over.
    cdef int width, revived
    cdef int *places
    cdef double *root
    cdef double *lost
    cdef double *takeovers
    # For each group that may enter: its gain, and the rank that it adds.
    cdef double *gains
    cdef int *ranks

    cdef double *trial_slope
    cdef double *trial_blocks
    cdef double **freed
    cdef double *row
    cdef double *factors

    cdef void load(self, const double *g, const double *S, size_t stride) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef int add(self, int group) except -1 nogil
    cdef int remove(self, int group) except -1 nogil
    cdef double price_leaving(self, int group) noexcept nogil
    cdef void price_entering(self, bint after_leaving) noexcept nogil
    cdef double gain_error(self) noexcept nogil

    cdef double _pivot(self, int group, int column) noexcept nogil
    cdef int _extend_basis(self, int group) except -1 nogil
    cdef int _add_column(self, int entering, double tracked) except -1 nogil
    cdef void _remove_place(self, int leaving) noexcept nogil
    cdef void _shift(self, double *slope, double *blocks, const double *v, double along, double square) noexcept nogil
    cdef void _whiten(self, double *v) noexcept nogil
    cdef void _project(self, double *v) noexcept nogil
    cdef void _free_directions(self) noexcept nogil
    cdef void _price_block(self, int group) noexcept nogil
