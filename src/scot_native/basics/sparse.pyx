"""Products with rows that are compressed, as in a CSR array."""

import numpy as np

from libc.math cimport fabs


def activities(
    const Py_ssize_t[::1] starts, const Py_ssize_t[::1] columns, const double[::1] values, const double[::1] point
):
    products = np.empty(len(starts) - 1)
    cdef double[::1] out = products
    cdef Py_ssize_t i, entry
    cdef double total
    with nogil:
        for i in range(out.shape[0]):
            total = 0
            for entry in range(starts[i], starts[i + 1]):
                total += values[entry] * point[columns[entry]]
            out[i] = total
    return products


def substitute(rows, definitions, const Py_ssize_t[::1] places, double cancelled):
    """Put row `places[j]` of `definitions` for each variable j whose place is not negative.

    Returns the starts, columns and values. A sum below `cancelled` times its terms is left out.
    """
    cdef const Py_ssize_t[::1] starts = rows.starts, columns = rows.columns
    cdef const Py_ssize_t[::1] inner_starts = definitions.starts, inner_columns = definitions.columns
    cdef const double[::1] values = rows.values, inner_values = definitions.values
    cdef Py_ssize_t i, j, entry, inner, count, most = 0, used = 0, width = places.shape[0]
    for i in range(starts.shape[0] - 1):
        count = 0
        for entry in range(starts[i], starts[i + 1]):
            j = places[columns[entry]]
            count += 1 if j < 0 else inner_starts[j + 1] - inner_starts[j]
        most += min(count, width)
    results = np.zeros(len(starts), dtype=np.intp), np.empty(most, dtype=np.intp), np.empty(most)
    cdef Py_ssize_t[::1] new_starts = results[0], new_columns = results[1], seen = np.empty(width, dtype=np.intp)
    cdef Py_ssize_t[::1] last_row = np.full(width, -1, dtype=np.intp)
    cdef double[::1] new_values = results[2], sums = np.zeros(width), sizes = np.zeros(width)
    cdef Py_ssize_t place, first, last
    cdef double term
    with nogil:
        for i in range(starts.shape[0] - 1):
            count = 0
            for entry in range(starts[i], starts[i + 1]):
                place = places[columns[entry]]
                first = 0 if place < 0 else inner_starts[place]
                last = 1 if place < 0 else inner_starts[place + 1]
                for inner in range(first, last):
                    j = columns[entry] if place < 0 else inner_columns[inner]
                    term = values[entry] if place < 0 else values[entry] * inner_values[inner]
                    if last_row[j] != i:
                        last_row[j], seen[count], sums[j], sizes[j] = i, j, 0, 0
                        count += 1
                    sums[j] += term
                    sizes[j] += fabs(term)
            for entry in range(count):
                j = seen[entry]
                if fabs(sums[j]) > cancelled * sizes[j]:
                    new_columns[used], new_values[used] = j, sums[j]
                    used += 1
            new_starts[i + 1] = used
    return results[0], results[1][:used], results[2][:used]
