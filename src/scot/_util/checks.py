"""Turn what the user passed into checked numbers and arrays."""

import numbers
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from scot._util.errors import InputError
from scot._util.frames import as_pandas, is_pandas, labels_of_columns, numbers_in
from scot._util.launcher import may_have_company
from scot._util.resources import available_memory
from scot._util.types import Array

#: So few bytes are not worth asking the system about.
_ALWAYS_AVAILABLE = 1e5


def check_early(check: Callable[[], object]) -> None:
    """Run a constructor's check now, unless this process is one of several ranks.

    `solve` repeats every check and shares the outcome. A rank that raised before that would leave the others waiting.
    """
    mpi = sys.modules.get("mpi4py.MPI")
    joined = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1
    if not (may_have_company() or joined):
        check()


def whole_number(value: Any, name: str, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def real_number(value: Any, name: str, least: float = -np.inf, *, infinite: bool = False) -> float:
    usable = isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value) >= least
    if not usable or not (infinite or np.isfinite(float(value))):
        kind = "a number" if infinite else "a finite number"
        limit = f" of at least {least:g}" if least > -np.inf else ""
        raise InputError(f"{name} must be {kind}{limit}, not {value!r}")
    return float(value)


def check_unmasked(value: Any, name: str) -> None:
    """NumPy's conversions drop a mask, and expose the numbers that it hid."""
    if np.ma.isMaskedArray(value) and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; drop or fill them")


def real_array(value: Any, name: str) -> Array:
    """A float64 view or copy of `value`, which may hold NaN and infinities."""
    check_unmasked(value, name)
    if is_pandas(value := as_pandas(value, name)):
        value = numbers_in(value, name)
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if array.dtype.kind in "cmM":
            raise TypeError(f"its type is {array.dtype}")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None


def finite_array(value: Any, name: str) -> Array:
    array = real_array(value, name)
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        found = "NaN" if np.isnan(np.atleast_1d(array)[tuple(place)]) else "an infinity"
        raise InputError(f"{name} holds {found} at index {', '.join(map(str, place))}{_label_at(value, place[-1])}")
    return array


def finite_sparse(value: Any, name: str) -> Any:
    """A copy of a SciPy sparse matrix or vector, as a float64 CSR array that stores no zero and no place twice."""
    from scipy import sparse

    real_array(np.empty(0, value.dtype), name)
    if value.ndim > 2:
        raise InputError(f"{name} must be a matrix, not of shape {value.shape}")
    matrix = sparse.csr_array(value.reshape(1, -1) if value.ndim == 1 else value, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for entry in np.flatnonzero(~np.isfinite(matrix.data)):
        found = "NaN" if np.isnan(matrix.data[entry]) else "an infinity"
        row = np.searchsorted(matrix.indptr, entry, "right") - 1
        raise InputError(f"{name} holds {found} at index {row}, {matrix.indices[entry]}")
    return matrix


def _label_at(value: Any, place: int) -> str:
    labels = value.axes[-1].tolist() if is_pandas(value) else labels_of_columns(value)
    return f" ({labels[place]!r})" if labels and str(labels[place]) != str(place) else ""


def finite_vector(value: Any, name: str, length: int) -> Array:
    array = finite_array(value, name)
    if array.shape not in ((length,), (length, 1)):
        raise InputError(f"{name} must have shape ({length},), not {array.shape}")
    return np.ascontiguousarray(array.reshape(length))


def non_negative_vector(value: Any, name: str, length: int) -> Array:
    vector = finite_vector(value, name, length)
    if (vector < 0).any():
        raise InputError(f"{name} must not be negative, but row {np.argmax(vector < 0)} has {vector[vector < 0][0]:g}")
    return vector


def check_memory(needed_bytes: float, what: str, advice: str) -> None:
    """Refuse an allocation that would take more than half of the memory that this process may use."""
    if needed_bytes > _ALWAYS_AVAILABLE and needed_bytes > (available := available_memory()) / 2:
        raise InputError(
            f"{what} needs {needed_bytes / 2**30:,.1f} GiB, more than half of the "
            f"{available / 2**30:,.1f} GiB of memory that this process may use; {advice}"
        )
