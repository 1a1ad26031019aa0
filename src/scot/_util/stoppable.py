"""Dense linear algebra that a time limit or a signal can walk away from.

LAPACK cannot be interrupted, and takes seconds on thousands of columns. So a large call runs on another thread. If the
solve stops first, the call raises `Stopped`, and that thread finishes on its own.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from scipy.linalg.lapack import dpotrs

from scot._util.errors import Stopped
from scot._util.threads import executor
from scot._util.types import Array
from scot_native.basics import factor
from scot_native.losses.design import mirror

#: Work that is cubic in this many columns takes long enough to matter.
SLOW_ORDER = 400
_WORK_PER_CUBE = 3
_BETWEEN_CHECKS = 0.02
#: Seconds that a call may run on after a stop, since it may be what gives the first answer.
_GRACE = 0.15

_should_stop: ContextVar[Callable[[], bool] | None] = ContextVar("should_stop", default=None)


@contextmanager
def stopping_when(should_stop: Callable[[], bool]) -> Iterator[None]:
    """Holds on this thread alone, which is the only one that may ask: the answer can involve MPI."""
    token = _should_stop.set(should_stop)
    try:
        yield
    finally:
        _should_stop.reset(token)


def stoppable[**P, T](order: int, work: Callable[P, T], *arguments: P.args, **keywords: P.kwargs) -> T:
    """`work` must release the GIL, and change nothing that outlives a stop. `order` is the size of its matrices."""
    should_stop = _should_stop.get()
    if order < SLOW_ORDER or should_stop is None:
        return work(*arguments, **keywords)
    future = executor().submit(work, *arguments, **keywords)
    while not wait([future], _BETWEEN_CHECKS).done:
        if should_stop() and not wait([future], _GRACE).done:
            raise Stopped
    return future.result()


def order_of(multiplications: float) -> int:
    """For `stoppable`: the order of a matrix whose inversion is about as much work as this."""
    return int((multiplications / _WORK_PER_CUBE) ** (1 / 3))


def cholesky(matrix: Array) -> Array | None:
    """A matrix whose lower triangle is the factor, or None if `matrix` is not positive definite."""
    root = np.array(matrix, order="C")
    return root if stoppable(len(root), factor.factorise, root) else None


def solve_triangle(root: Array, right: Array) -> Array:
    """The inverse of a factor from `cholesky`, times a vector or a matrix."""
    solved = np.array(right, order="F")
    stoppable(min(solved.shape) if solved.ndim > 1 else 0, factor.divide, root, np.atleast_2d(solved.T))
    return solved


def solve_factored(root: Array, vector: Array) -> Array:
    """Solve with the matrix that `cholesky` gave `root` for."""
    # LAPACK works by columns, so it takes the transpose, as an upper triangle, with nothing copied.
    return np.asarray(dpotrs(root.T, vector)[0])


def inverse_from(root: Array) -> Array:
    """The inverse of the matrix that `cholesky` gave `root` for. It takes the place of `root`."""
    stoppable(len(root), factor.invert, root)
    mirror(root)
    return root


def eigenvalues(matrix: Array) -> Array:
    """Of a symmetric matrix, in increasing order."""
    return np.asarray(stoppable(len(matrix), np.linalg.eigvalsh, matrix))


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin decomposition."""
    return stoppable(min(matrix.shape), lambda: np.linalg.svd(matrix, full_matrices=False))
