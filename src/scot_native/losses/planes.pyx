"""Planes below a loss, as functions of the rows' margins."""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs
from libc.string cimport memcpy

from scot_native.losses.loss cimport Rows
from scot_native.losses.shard cimport Shard, Workspace
from scot_native.simd.kernels cimport PANEL_ROWS

import numpy as np


def derivatives(Shard shard, Workspace work, Py_ssize_t start, const double[:, ::1] margins):
    """For each row of `margins`, which begins at the shard's row `start`: the loss, its slopes and its curvatures."""
    cdef Py_ssize_t point, top, count = margins.shape[0], length = margins.shape[1]
    cdef int rows
    results = np.zeros(count), np.empty((count, length)), np.empty((count, length))
    cdef double[::1] values = results[0]
    cdef double[:, ::1] slopes = results[1], curvatures = results[2]
    with nogil:
        for point in range(count):
            top = 0
            while top < length:
                rows = min(PANEL_ROWS, length - top)
                memcpy(work.margins, &margins[point, top], rows * sizeof(double))
                values[point] += shard._loss(work, start + top, rows, 0)
                memcpy(&slopes[point, top], work.slope, rows * sizeof(double))
                memcpy(&curvatures[point, top], work.curvature, rows * sizeof(double))
                top += rows
    return results


def planes(
    Shard shard, Workspace work, Py_ssize_t start, const double[:, ::1] margins, const double[:, ::1] steps,
    const double[::1] metric
):
    """The tangent plane of the loss's expansion at `margins`, at the end of `steps`, lowered by their remainder.

    Returns the planes' slopes, and four sums for each: its height where all margins are zero, less its rounding; its
    squared slopes over `metric`; the squared margins times the curvatures; and the largest curvature over `metric`.
    """
    cdef Py_ssize_t point, top, count = margins.shape[0], length = margins.shape[1]
    cdef int i, rows
    cdef Rows panel
    cdef double height, sizes, remainder, slope, margin, turn, lengths, spans, steepest
    results = np.empty((count, length)), np.zeros((count, 4))
    cdef double[:, ::1] slopes = results[0], sums = results[1]
    with nogil:
        for point in range(count):
            top = 0
            while top < length:
                rows = min(PANEL_ROWS, length - top)
                memcpy(work.margins, &margins[point, top], rows * sizeof(double))
                height = shard._loss(work, start + top, rows, 0)
                sizes, lengths, spans, steepest = fabs(height), 0, 0, sums[point, 3]
                panel = shard._rows(work, start + top, rows)
                remainder = shard.loss.remainder(&panel, &steps[point, top])
                for i in range(rows):
                    margin, turn = margins[point, top + i], work.curvature[i] * steps[point, top + i]
                    slope = slopes[point, top + i] = work.slope[i] + turn
                    height -= slope * margin + turn * steps[point, top + i] / 2
                    sizes += (fabs(work.slope[i]) + fabs(turn)) * (fabs(margin) + fabs(steps[point, top + i]))
                    spans += work.curvature[i] * margin * margin
                    if not shard.loss.is_quadratic:
                        sizes += fabs(work.value[i]) + work.curvature[i] * fabs(margin)
                    if slope != 0 or work.curvature[i] != 0:
                        lengths += slope * slope / metric[top + i]
                        steepest = max(steepest, work.curvature[i] / metric[top + i])
                sums[point, 0] += height - remainder - 1e-9 * fabs(remainder) - 32 * DBL_EPSILON * sizes
                sums[point, 1] += lengths
                sums[point, 2] += spans
                sums[point, 3] = steepest
                top += rows
    return results
