"""The least that a support pays if it holds some groups."""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from scot_native.bounds.certificate cimport FORCED
from scot_native.simd.kernels cimport Kernels, best_kernels

cdef const Kernels *simd = best_kernels()

# A column with a smaller part in a dependency has none. That can only lower a rank, and so a price.
cdef double UNINVOLVED = 1e-6


cdef class BasketPrices:
    """A support has from `fewest` to `most` groups. It pays their `prices`, and the entries of `parameter_prices` and
    `size_prices` for its parameters and its size. The first never fall, and the second allow for larger supports.

    A group adds at least its `parameters` to any support. Group i has the variables from `starts[i]` to
    `starts[i + 1]`, and `dependencies` has a row for each variable. Its columns are an orthonormal basis of the
    combinations of variables that those in every support can cancel.
    """

    def __init__(self, int fewest, int most, prices, parameters, parameter_prices, size_prices, starts, dependencies):
        cdef int group
        self.arena, self.groups, self.fewest, self.most = Arena(), len(prices), fewest, most
        self.prices, self.parameter_prices, self.size_prices = prices, parameter_prices, size_prices
        self.parameters, self.starts, self.dependencies = parameters, starts, dependencies
        self.basis = self.arena.doubles(dependencies.shape[1] ** 2)
        self.is_involved = <signed char *> self.arena.take(self.groups)
        for group in range(self.groups if dependencies.size else 0):
            self.is_involved[group] = parameters[group] < starts[group + 1] - starts[group]

    cdef double price(self, Basket basket) noexcept nogil:
        if basket.count > self.most:
            return INFINITY
        return basket.paid + self.parameter_prices[basket.parameters] + self.size_prices[basket.count]

    cdef Basket with_group(self, Basket basket, int group) noexcept nogil:
        return Basket(basket.count + 1, basket.parameters + self.parameters[group], basket.paid + self.prices[group])

    cdef Basket with_one_of(self, Basket basket, const int *labels, int label) noexcept nogil:
        """With whichever group has this label. At least one has."""
        cdef int group, parameters = self.starts[self.groups]
        cdef double price = INFINITY
        for group in range(self.groups):
            if labels[group] == label:
                parameters, price = min(parameters, self.parameters[group]), min(price, self.prices[group])
        return Basket(basket.count + 1, basket.parameters + parameters, basket.paid + price)

    cdef Basket after_forcing(self, Basket basket, const signed char *state, int group) noexcept nogil:
        """`basket` has the other forced groups. Their rank may show that an aliased group adds more than its least."""
        basket = self.with_group(basket, group)
        if self.is_involved[group]:
            basket.parameters = max(basket.parameters, self._rank_of_forced(state))
        return basket

    cdef void write_least_prices(self, Basket basket, double *out) noexcept nogil:
        """Any further groups add at least the sum of theirs to the price, which must be finite."""
        cdef int group
        cdef double by_size = _least_slope(&self.size_prices[basket.count], self.most - basket.count)
        cdef double by_parameter = _least_slope(
            &self.parameter_prices[basket.parameters], self.parameter_prices.shape[0] - 1 - basket.parameters
        )
        for group in range(self.groups):
            out[group] = self.prices[group] + by_parameter * self.parameters[group] + by_size

    cdef int _rank_of_forced(self, const signed char *state) noexcept nogil:
        """Their variables, less the dependencies that need no others: all but the rank of those others' rows."""
        cdef int group, i, j, forced = 0, found = 0, count = self.dependencies.shape[1]
        cdef double along
        cdef double *row
        cdef const double *earlier
        for group in range(self.groups):
            for j in range(self.starts[group], self.starts[group + 1]):
                if state[group] == FORCED:
                    forced += 1
                elif found < count:
                    row = self.basis + found * count
                    memcpy(row, &self.dependencies[j, 0], count * sizeof(double))
                    for i in range(2 * found):
                        earlier = self.basis + i % found * count
                        along = -simd.dot(count, earlier, row)
                        simd.combine(1, &earlier, count, &along, row)
                    along = sqrt(simd.dot(count, row, row))
                    if along > UNINVOLVED:
                        simd.shift_scale(count, row, NULL, 1 / along, row)
                        found += 1
        return forced - count + found


cdef double _least_slope(const double *prices, int further) noexcept nogil:
    """Of the chords from the first price to the further ones."""
    cdef int i
    cdef double slope = INFINITY
    for i in range(1, further + 1):
        slope = min(slope, (prices[i] - prices[0]) / i)
    return slope if slope < INFINITY else 0
