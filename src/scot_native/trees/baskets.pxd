from scot_native.basics.arena cimport Arena


# Of some groups: how many they are, the sum of their own prices, and at least how many parameters they have.
ctypedef struct Basket:
    int count, parameters
    double paid


cdef class BasketPrices:
    cdef Arena arena
    cdef int groups, fewest, most
    cdef const double[::1] prices, parameter_prices, size_prices
    cdef const Py_ssize_t[::1] parameters, starts
    cdef const double[:, ::1] dependencies
    cdef double *basis
    cdef signed char *is_involved

    cdef double price(self, Basket basket) noexcept nogil
    cdef Basket with_group(self, Basket basket, int group) noexcept nogil
    cdef Basket with_one_of(self, Basket basket, const int *labels, int label) noexcept nogil
    cdef Basket after_forcing(self, Basket basket, const signed char *state, int group) noexcept nogil
    cdef void write_least_prices(self, Basket basket, double *out) noexcept nogil
    cdef int _rank_of_forced(self, const signed char *state) noexcept nogil
