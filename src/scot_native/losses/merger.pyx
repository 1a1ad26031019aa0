"""Merge the rows that agree in their outcome and in a few columns: five indicators and two classes leave 64.

Fits that follow each other in a tree share most of their columns, so the partitions by those are kept on a stack.
"""

from libc.string cimport memset

from scot_native.losses.design cimport Design

import numpy as np

cdef enum:
    WIDEST = 24
    MOST_CELLS = 2048
    # A cell and a value make a key, of which there may be this many for each cell that there is room for.
    KEYS_PER_CELL = 4
    UNWANTED = 0
    WANTED = 1
    WANTED_BEFORE = 2
    SPLIT = 3


cdef class Merger:
    """One thread's. `source` has a cached design. `codes` numbers each column's values, of which there are
    `value_counts`, or zero for too many. `outcomes` numbers each row's pair of a target and an offset."""

    def __init__(self, Shard source, codes, value_counts, outcomes):
        cdef int features = source.design.features, capacity = min(source.design.rows // 4, MOST_CELLS)
        self.arena, self.source, self.codes, self.value_counts = Arena(), source, codes, value_counts
        self.capacity = capacity
        self.target, self.weights, self.offset = np.zeros((3, capacity + 1))
        design = Design(np.zeros((capacity + 1, features)), np.zeros(features), True)
        self.merged = Shard(design, self.target, self.weights, source.loss, self.offset if source.offset.size else None)
        self.split_by = <Py_ssize_t *> self.arena.take(WIDEST * sizeof(Py_ssize_t))
        self.cell_counts, self.marks = self.arena.integers(WIDEST + 1), <signed char *> self.arena.take(features + 1)
        self.numbers = self.arena.integers(KEYS_PER_CELL * capacity)
        self.cells = np.empty((WIDEST + 1, source.design.rows), np.ushort)
        self.cell_weights = np.empty((WIDEST + 1, capacity + 1))
        self.first_rows = np.empty((WIDEST + 1, capacity + 1), np.intc)
        self.cell_counts[0] = count = outcomes.max() + 1
        if count <= capacity:
            np.asarray(self.cells)[0] = outcomes
            np.asarray(self.cell_weights)[0, :count] = np.bincount(outcomes, source.weights)
            np.asarray(self.first_rows)[0, outcomes] = np.arange(len(outcomes))

    cdef int merge(self, const Py_ssize_t *columns, int width) noexcept nogil:
        """Fill these columns of `merged`, and return its number of rows, or zero if there would be too many."""
        cdef int i, mark, kept = 0
        for i in range(width):
            if width > WIDEST or self.value_counts[columns[i]] == 0:
                return 0
        for i in range(width):
            self.marks[columns[i]] = WANTED
        while kept < self.depth and self.marks[self.split_by[kept]] == WANTED:
            self.marks[self.split_by[kept]] = SPLIT
            kept += 1
        # Columns that were wanted last time too go first, since they are likely to stay.
        for i in range(kept, self.depth):
            if self.marks[self.split_by[i]] == WANTED:
                self.marks[self.split_by[i]] = WANTED_BEFORE
        self.depth = kept
        for mark in range(WANTED_BEFORE, UNWANTED, -1):
            for i in range(width):
                if self.marks[columns[i]] == mark and self.cell_counts[self.depth] <= self.capacity:
                    self._split(columns[i])
        for i in range(width):
            self.marks[columns[i]] = UNWANTED
        if self.cell_counts[self.depth] > self.capacity:
            return 0
        self._write(columns, width)
        return self.cell_counts[self.depth]

    cdef void _split(self, Py_ssize_t column) noexcept nogil:
        cdef Py_ssize_t row, rows = self.source.design.rows
        cdef int key, cell, count = 0, values = self.value_counts[column], keys = self.cell_counts[self.depth] * values
        cdef const unsigned char *codes = &self.codes[column, 0]
        cdef const unsigned short *before = &self.cells[self.depth, 0]
        cdef const double *weights = &self.source.weights[0]
        cdef int *numbers = self.numbers
        self.split_by[self.depth] = column
        self.depth += 1
        self.cell_counts[self.depth] = self.capacity + 1
        if keys > KEYS_PER_CELL * self.capacity:
            return
        cdef unsigned short *cells = &self.cells[self.depth, 0]
        cdef double *sums = &self.cell_weights[self.depth, 0]
        memset(numbers, -1, keys * sizeof(int))
        self.work += 8.0 * rows
        for row in range(rows):
            key = before[row] * values + codes[row]
            cell = numbers[key]
            if cell < 0:
                if count == self.capacity:
                    return
                numbers[key] = cell = count
                self.first_rows[self.depth, cell], sums[cell] = row, 0
                count += 1
            cells[row] = cell
            sums[cell] += weights[row]
        self.cell_counts[self.depth] = count

    cdef void _write(self, const Py_ssize_t *columns, int width) noexcept nogil:
        cdef int i, cell, count = self.cell_counts[self.depth]
        cdef const int *rows = &self.first_rows[self.depth, 0]
        cdef const double *source
        cdef double *merged
        for cell in range(count):
            self.target[cell], self.weights[cell] = self.source.target[rows[cell]], self.cell_weights[self.depth, cell]
            if self.source.offset.shape[0]:
                self.offset[cell] = self.source.offset[rows[cell]]
        for i in range(width):
            source, merged = self.source.design.cached(columns[i]), self.merged.design.cached(columns[i])
            for cell in range(count):
                merged[cell] = source[rows[cell]]
