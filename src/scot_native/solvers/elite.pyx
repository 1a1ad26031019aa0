"""The best few supports that a walk has met and not yet handed out. Each is known by a hash of its groups."""

from libc.math cimport INFINITY

cdef enum:
    SLOTS = 16
    # A support that was handed out is remembered until another hashes to its place in a table of this size.
    REMEMBERED = 1024


cdef class Elite:
    def __init__(self, int groups):
        cdef int slot
        self.arena, self.groups = Arena(), groups
        self.merits, self.supports = self.arena.doubles(SLOTS), <signed char *> self.arena.take(SLOTS * groups)
        self.keys = <uint64_t *> self.arena.take(SLOTS * sizeof(uint64_t))
        self.taken = <uint64_t *> self.arena.take(REMEMBERED * sizeof(uint64_t))
        for slot in range(SLOTS):
            self.merits[slot] = INFINITY

    cdef double limit(self) noexcept nogil:
        """Only a lower merit is admitted."""
        return self.merits[self.worst]

    cdef signed char *admit(self, double merit, uint64_t key) noexcept nogil:
        """The place in which to mark the support's groups, or null if it is too poor or was handed out.

        A support that is here already takes the new merit, which may correct one that rounding had spoilt.
        """
        cdef int slot, place = self.worst if merit < self.limit() else -1
        for slot in range(SLOTS):
            if self.keys[slot] == key:
                place = slot
        if place < 0 or merit != merit or self.taken[key % REMEMBERED] == key:
            return NULL
        self.merits[place], self.keys[place] = merit, key
        for slot in range(SLOTS):
            if self.merits[slot] > self.merits[self.worst]:
                self.worst = slot
        return self.supports + place * self.groups

    cdef list take(self, int count):
        """Up to `count` pairs of a merit and a list of groups, the best first."""
        cdef int slot, best, group
        cdef list found = []
        while len(found) < count:
            best = 0
            for slot in range(SLOTS):
                if self.merits[slot] < self.merits[best]:
                    best = slot
            if self.merits[best] == INFINITY:
                break
            chosen = [group for group in range(self.groups) if self.supports[best * self.groups + group]]
            found.append((self.merits[best], chosen))
            self.taken[self.keys[best] % REMEMBERED] = self.keys[best]
            self.merits[best], self.worst = INFINITY, best
        return found
