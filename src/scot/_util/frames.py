"""Read the frames and columns of pandas, polars and Arrow. None of them is imported until the user passes one."""

import sys
from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np

from scot._util.errors import InputError, warn

#: Arrow stores the unnamed index of a pandas frame in columns that are named so.
_ARROW_INDEX = "__index_level_0__"


def is_pandas(value: Any) -> bool:
    return _is(value, "pandas", "DataFrame", "Series")


def as_pandas(value: Any, name: str) -> Any:
    """A frame or a column of any of the libraries as one of pandas. Anything else is returned as it is."""
    if not _lineage(value.__class__):
        return value
    if _is(value, "polars", "LazyFrame"):
        raise InputError(f"{name} is a lazy frame; call its collect() first")
    if _is(value, "pyarrow", "Table", "RecordBatch"):
        frame, index = value.to_pandas(ignore_metadata=True), _arrow_index(value)
        return frame.set_index(index) if index else frame
    if _is(value, "pyarrow", "Array", "ChunkedArray"):
        return value.to_pandas()
    if _is(value, "polars", "DataFrame", "Series"):
        return _from_polars(value)
    if _is(value, "pandas", "Categorical", "CategoricalIndex"):
        return sys.modules["pandas"].Series(value)
    return value


def labels_of_columns(value: Any) -> tuple[Hashable, ...]:
    """A frame's, or none."""
    if _is(value, "pyarrow", "Table", "RecordBatch"):
        return tuple((value.drop_columns(index) if (index := _arrow_index(value)) else value).column_names)
    if _is(value, "pandas", "DataFrame"):
        return tuple(value.columns.tolist())
    return () if is_pandas(value) or _is(value, "polars", "LazyFrame") else tuple(getattr(value, "columns", ()))


def shape_of(value: Any) -> tuple[int, ...]:
    """Without converting anything, and so empty for a list."""
    if _is(value, "pyarrow", "Table", "RecordBatch"):
        return len(value), value.num_columns - len(_arrow_index(value))
    return tuple(getattr(value, "shape", ()))


def numbers_in(value: Any, name: str) -> Any:
    """The entries of a pandas frame or series as real numbers, with NaN for those that are missing.

    A frame of one type shares its memory, and a sparse one gives a sparse matrix.
    """
    if value.ndim == 1:
        return _numbers_in_column(value, name)
    types = set(each_type := value.dtypes.tolist())
    if types and all(_is(kind, "pandas", "SparseDtype") and kind.fill_value == 0 for kind in types):
        return value.sparse.to_coo().tocsr()
    plain = {kind for kind in types if isinstance(kind, np.dtype) and kind.kind in "biuf"}
    if plain == types:
        return value.to_numpy(None if len(types) == 1 else np.float32 if all(map(fits_single, types)) else np.float64)
    matrix, is_plain = np.empty(value.shape, order="F"), np.fromiter(map(plain.__contains__, each_type), dtype=bool)
    matrix[:, is_plain] = value.iloc[:, is_plain].to_numpy(np.float64)
    for place in np.flatnonzero(~is_plain):
        column = value.iloc[:, place]
        matrix[:, place] = _numbers_in_column(column, f"{name}'s column {column.name!r}")
        # With two categories, a slope is an indicator's effect.
        if _is(column.dtype, "pandas", "CategoricalDtype") and column.nunique() > 2:
            warn(
                f"{name}'s column {column.name!r} is categorical, but its labels are taken as quantities, with one "
                "slope; scot.fit gives each category an effect, and astype(float) says that they are quantities"
            )
    return matrix


def fits_single(kind: np.dtype[Any]) -> bool:
    """Whether float32 holds every value of a type exactly, as it does for genotypes, pixels and flags."""
    return np.can_cast(kind, np.float32)


def ordered_categories(column: Any) -> Any:
    """Those of a pandas series, from the least, or None if it has none or they have no order."""
    kind: Any = getattr(column, "dtype", None)
    if _is(kind, "pandas", "ArrowDtype") and getattr(kind.pyarrow_dtype, "ordered", False):
        kind = sys.modules["pyarrow"].array(column).to_pandas().dtype
    return kind.categories if _is(kind, "pandas", "CategoricalDtype") and kind.ordered else None


def _numbers_in_column(column: Any, name: str) -> np.typing.NDArray[np.float64]:
    values = np.asarray(column)
    try:
        if values.dtype.kind in "cmM":
            raise TypeError(f"its type is {values.dtype}")
        if values.dtype.kind == "O":
            values = np.where(column.isna(), np.nan, values)
        return values.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None


def _from_polars(value: Any) -> Any:
    """Its own `to_pandas` needs Arrow, and its `to_numpy` turns the dates in a frame of numbers into numbers."""
    import pandas as pd

    if _is(value, "polars", "Series"):
        if _is(value.dtype, "polars", "Enum"):
            return pd.Series(pd.Categorical(value.to_numpy(), value.dtype.categories.to_list(), ordered=True))
        values = value.to_numpy()
        return pd.Series(values if values.ndim == 1 else list(values))
    if all(kind.is_float() or kind.is_integer() for kind in set(value.dtypes)):
        return pd.DataFrame(value.to_numpy(), columns=value.columns, copy=False)
    return pd.DataFrame({column.name: _from_polars(column) for column in value})


def _arrow_index(table: Any) -> list[str]:
    if table.schema.get_field_index(_ARROW_INDEX) < 0:
        return []
    return [name for name in table.column_names if name.startswith("__index_level_")]


def _is(value: Any, library: str, *kinds: str) -> bool:
    lineage = _lineage(value.__class__)
    return library in lineage and not lineage[library].isdisjoint(kinds)


@lru_cache
def _lineage(kind: type) -> dict[str, set[str]]:
    """The names of the classes that a type derives from, for each of the libraries that has any."""
    found: dict[str, set[str]] = {}
    for base in kind.__mro__:
        if (library := base.__module__.partition(".")[0]) in ("pandas", "polars", "pyarrow"):
            found.setdefault(library, set()).add(base.__name__)
    return found
