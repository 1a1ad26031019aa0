"""The two passes over a shard that certify a quadratic below its loss on an ellipsoid."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from scot_native.losses.shard cimport Shard, Workspace
from scot_native.simd.kernels cimport PANEL_ROWS

import numpy as np

# Over a shorter interval the secant's curvature would be lost in rounding.
cdef double SHORTEST = 1e-3


def leverages(
    Shard shard, Workspace work, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t[::1] columns,
    const double[:, ::1] triangle, bint is_diagonal, double[::1] out
):
    """Write the length of `triangle @ row` for each row; `triangle` is lower."""
    cdef Py_ssize_t row, end
    cdef const double[::1] diagonal = np.diag(triangle).copy()
    with nogil:
        while start < stop:
            end = shard.design.load(work.panel, &columns[0], columns.shape[0], start, stop, not is_diagonal)
            if is_diagonal:
                work.panel.squared_scaled_lengths(&diagonal[0], &out[start])
            else:
                work.panel.squared_lengths(&triangle[0, 0], &out[start])
            for row in range(start, end):
                out[row] = sqrt(out[row])
            start = end


def minorant(
    Shard shard, Workspace work, Py_ssize_t start, Py_ssize_t stop, const Py_ssize_t[::1] columns,
    const double[:, ::1] points, const double[::1] below, const double[::1] above, double radius
):
    """Quadratics with one Hessian that touch the loss at each of `points`, and lie below it while every row's margin
    is from `radius * below` under its margin at the first point to `radius * above` over it.

    Returns a row of gradient and value for each point, followed by the rows of the Hessian's lower triangle, flat.
    """
    cdef int i, point, rows, width = columns.shape[0], count = points.shape[0]
    cdef Py_ssize_t end
    packed = np.zeros(count * (width + 1) + width * width)
    cdef double[::1] out = packed
    cdef double[:, ::1] scratch = np.zeros((6, PANEL_ROWS))
    cdef double *low = &scratch[0, 0]
    cdef double *high = &scratch[1, 0]
    cdef double *least = &scratch[2, 0]
    with nogil:
        while start < stop:
            end = shard.design.load(work.panel, &columns[0], width, start, stop, True)
            rows = end - start
            for point in range(count):
                work.panel.times(&points[point, 0], work.margins)
                if point == 0:
                    for i in range(rows):
                        low[i] = work.margins[i] - radius * below[start + i]
                        high[i] = work.margins[i] + radius * above[start + i]
                        least[i] = INFINITY
                out[point * (width + 1) + width] += shard._loss(work, start, rows, 0)
                work.panel.add_transposed_times(work.slope, &out[point * (width + 1)])
                _lower_to_secants(shard, work, start, rows, low, high, &scratch[3, 0], least)
            work.panel.add_gram(least, &out[count * (width + 1)])
            start = end
    return packed


cdef int _lower_to_secants(
    Shard shard, Workspace work, Py_ssize_t start, int rows, const double *low, const double *high, double *scratch,
    double *least
) except -1 nogil:
    """Lower each row's curvature until its parabola, tangent at the workspace's margin, is below the loss at both ends.

    A loss whose second derivative has one peak meets a parabola at most four times, and the tangent counts as two.
    So a parabola that is below it at both ends of an interval around the tangent is below it throughout.
    """
    cdef int i, side
    cdef double rise
    cdef double *touch = scratch
    cdef double *value = scratch + PANEL_ROWS
    cdef double *slope = value + PANEL_ROWS
    for i in range(rows):
        touch[i], value[i], slope[i] = work.margins[i], work.value[i], work.slope[i]
        least[i] = min(least[i], work.curvature[i])
    for side in range(2):
        for i in range(rows):
            work.margins[i] = max(high[i], touch[i] + SHORTEST) if side else min(low[i], touch[i] - SHORTEST)
            work.steps[i] = work.margins[i] - touch[i]
        shard._loss(work, start, rows, 0)
        for i in range(rows):
            rise = work.value[i] - value[i] - slope[i] * work.steps[i]
            rise -= 8 * DBL_EPSILON * (fabs(value[i]) + fabs(slope[i] * work.margins[i]))
            least[i] = min(least[i], 2 * (rise if rise > 0 else 0) / (work.steps[i] * work.steps[i]))
    return 0
