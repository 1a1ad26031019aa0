"""LAPACK's factorisations, in place on a lower triangle. SciPy's own wrappers would hold the GIL."""

from scipy.linalg.cython_blas cimport dtrsm
from scipy.linalg.cython_lapack cimport dpotrf, dpotri, dtpqrt

import numpy as np


def factorise(double[:, ::1] matrix):
    """Returns whether the matrix was positive definite."""
    cdef int order = matrix.shape[0], failed = 0
    if order:
        with nogil:
            # LAPACK works by columns, so its upper triangle is our lower one.
            dpotrf("U", &order, &matrix[0, 0], &order, &failed)
    return not failed


def divide(const double[:, ::1] root, double[:, ::1] vectors):
    """Multiply each row of `vectors` by the inverse of a factor."""
    cdef int order = root.shape[0], count = vectors.shape[0]
    cdef double one = 1
    if order and count:
        with nogil:
            dtrsm("L", "U", "T", "N", &order, &count, &one, <double *> &root[0, 0], &order, &vectors[0, 0], &order)


def add_rows(double[:, ::1] root, double[:, ::1] columns):
    """Add columns @ columns.T to the matrix that a factor came from, by Householder's reflections. Spoils `columns`."""
    cdef int order = root.shape[0], rows = columns.shape[1], panel = min(order, 32), none = 0, failed = 0
    cdef double[:, ::1] work = np.empty((2, panel * order))
    if order and rows:
        with nogil:
            dtpqrt(
                &rows, &order, &none, &panel, &root[0, 0], &order, &columns[0, 0], &rows, &work[0, 0], &panel,
                &work[1, 0], &failed,
            )


def invert(double[:, ::1] root):
    """Replace a factor by the inverse of the matrix that it came from."""
    cdef int order = root.shape[0], failed = 0
    if order:
        with nogil:
            dpotri("U", &order, &root[0, 0], &order, &failed)
