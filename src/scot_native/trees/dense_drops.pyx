"""The dense tree's drop bound.

Dropping group g raises the relaxed minimum by its cost, beta_g' M_gg^-1 beta_g. A group whose cost fills the room below
the cutoff is indispensable, and its price then leaves less room. `allowed` is the value that ties with the cutoff at
the price that the level has paid.
"""

from scot_native.bounds.selection cimport value_for
from scot_native.simd.kernels cimport Kernels, best_kernels, padded
from scot_native.trees.aliases cimport Aliases
from scot_native.trees.blocks cimport Blocks
from scot_native.trees.level cimport Level

cdef const Kernels *simd = best_kernels()


cdef class DropBound:
    def __init__(self, Blocks blocks, Aliases aliases, int size):
        self.blocks, self.aliases, self.scratch = blocks, aliases, blocks.arena.doubles(2 * padded(size))

    cdef double room(self, Level *level, double cutoff, double allowed) noexcept nogil:
        """The cost from which on a group is indispensable. It is not positive if no support is left."""
        cdef int j
        cdef double *beta = level.beta
        if not level.has_costs:
            if level.nullity:
                self.aliases.mark(level)
                beta = self.scratch
                for j in range(level.size):
                    beta[j] = 0 if self.aliases.aliased[j] else level.beta[j]
            self.blocks.forms_from_below(level, level.M, level.M_diagonal, beta, level.cost)
            level.has_costs = True
        return self._room_left(level, level.cost, level.relaxed, cutoff, allowed)

    cdef bint dies_without(self, const Level *level, int j, double cutoff, double allowed) noexcept nogil:
        """Whether this bound would prune a level of lone columns once column j is dropped. It takes O(size)."""
        cdef double *diagonal = self.scratch
        cdef double *beta = diagonal + padded(level.size)
        if self.blocks.follower_count or level.nullity or not level.M_diagonal[j] > 0:
            return False
        cdef double reciprocal = 1 / level.M_diagonal[j], coefficient = level.beta[j] * reciprocal
        cdef const double *column = level.M + <size_t> j * level.stride
        simd.eliminate_border(level.size, column, reciprocal, coefficient, level.M_diagonal, level.beta, diagonal, beta)
        diagonal[j] = 0
        simd.square_ratios(level.size, beta, diagonal, beta)
        return self._room_left(level, beta, level.relaxed + level.beta[j] * coefficient, cutoff, allowed) <= 0

    cdef double _room_left(
        self, const Level *level, const double *cost, double relaxed, double cutoff, double allowed
    ) noexcept nogil:
        cdef int before = 0
        cdef double price, room = allowed - relaxed
        while room > 0:
            price = simd.price_above(level.size, cost, room, level.price, &self.count)
            if self.count > level.most:
                return 0
            if self.count == before or price == 0:
                break
            before, room = self.count, value_for(&self.scale, cutoff, level.paid + price) - relaxed
        return room
