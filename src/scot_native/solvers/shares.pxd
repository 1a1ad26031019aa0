from scot_native.basics.arena cimport Arena


cdef class Shares:
    cdef Arena arena
    # The variables are `plain` that use no budget, then `singles`, each a group, then the groups' members.
    cdef int plain, singles, groups, size, budget
    # Where each group begins, and the last one ends.
    cdef int *starts
    cdef double *ridge
    cdef double *lower
    cdef double *upper
    cdef double *step
    # For each variable, what a whole share of its group costs even while the budget is slack, and the least of those.
    cdef double *group_prices
    cdef double least_price
    cdef bint has_prices, has_equal_prices
    # The budget's multiplier, and the perspective of the ridge with the prices, at the last projection.
    cdef double price, penalty
    cdef double *root
    cdef double *sizes
    cdef double *limit
    cdef double *inverse_limit
    cdef double *shares

    cdef void prepare(self) noexcept nogil
    cdef void project(self, double *x) noexcept nogil
    cdef void _find_price(self) noexcept nogil
    cdef double _total(self, double least, double *slope) noexcept nogil
    cdef double _marginal_gain(self, int group, double share, double *slope) noexcept nogil
    cdef double _full_size(self, int j, double share) noexcept nogil
