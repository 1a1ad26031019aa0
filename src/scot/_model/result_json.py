"""A result as a dictionary of plain JSON values, and back."""

import math
import reprlib
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from scot._model.answer import Answer, Status
from scot._util.checks import check_memory
from scot._util.errors import InputError
from scot._util.types import Array

FORMAT = "scot-result"
#: Version 1 lists every coefficient and name. Version 2, for results wider than this, lists only the non-zeros.
#: Version 3, for an x with several columns, is either of those with a list in place of each coefficient.
WIDEST_WHOLE = 50_000
#: A short text can claim any width, so it is held to the bytes for each feature that solving for it would take.
_BYTES_TO_SOLVE = 100

#: In every version, these are there only under a criterion.
_SCORES = ("score", "score_bound")

# JSON has no infinite numbers. Python's float() and JavaScript's Number() both read these strings.
_INFINITIES = {"Infinity": math.inf, "-Infinity": -math.inf}


def encode_number(value: float) -> float | str:
    return ("Infinity" if value > 0 else "-Infinity") if math.isinf(value) else float(value)


def result_to_dict(result: Answer) -> dict[str, Any]:
    is_whole = len(result.x) <= WIDEST_WHOLE
    return {
        "format": FORMAT,
        "version": 3 if result.x.ndim > 1 else 1 if is_whole else 2,
        "status": str(result.status),
        "message": result.message,
        "objective": encode_number(result.objective),
        "lower_bound": encode_number(result.lower_bound),
        "gap": encode_number(result.gap),
        **{name: encode_number(value) for name in _SCORES if (value := getattr(result, name)) is not None},
        "k": int(result.k),
        "support": result.support.tolist(),
        "intercept": np.asarray(result.intercept, dtype=float).tolist(),
        **({"column_names": result.column_names and list(result.column_names)} if result.x.ndim > 1 else {}),
        **(_every_feature(result) if is_whole else _non_zeros(result)),
        "seconds": float(result.seconds),
        "timings": {name: float(seconds) for name, seconds in result.timings.items()},
        "counts": {name: int(count) for name, count in result.counts.items()},
        "method": dict(result.method),
        "history": [[encode_number(value) for value in row] for row in result.history.tolist()],
    }


def _every_feature(result: Answer) -> dict[str, Any]:
    names = result.feature_names
    return {"x": result.x.tolist(), "feature_names": None if names is None else list(names)}


def _non_zeros(result: Answer) -> dict[str, Any]:
    names, support = result.feature_names, result.support
    return {
        "features": len(result.x),
        "support_values": result.x[support].tolist(),
        "support_names": None if names is None else [names[feature] for feature in support],
    }


def fields_from_dict(saved: Mapping[str, Any]) -> dict[str, Any]:
    """Unknown keys are ignored."""
    if saved.get("format") != FORMAT:
        raise InputError(f'this is not a saved result: it lacks "format": "{FORMAT}"')

    def read[T](key: str, convert: Callable[[Any], T]) -> T:
        return _read(saved, key, convert)

    if (version := read("version", _count)) not in (1, 2, 3):
        raise InputError(f"the saved result has format version {version}, but this SCOT reads versions 1 to 3")
    shape = read("intercept", _intercepts).shape if version == 3 else ()
    is_whole = version == 1 or (version == 3 and "x" in saved)
    x, names = _read_every_feature(saved, shape) if is_whole else _read_non_zeros(saved, shape)
    return dict(
        status=read("status", lambda value: Status(_text(value))),
        x=x,
        intercept=read("intercept", _intercepts if shape else _finite),
        objective=read("objective", _number),
        lower_bound=read("lower_bound", _number),
        gap=read("gap", _number),
        k=read("k", _count),
        message=read("message", _text),
        seconds=read("seconds", _finite),
        timings=read("timings", lambda values: _table(values, _finite)),
        counts=read("counts", lambda values: _table(values, _count)),
        method=read("method", lambda values: _table(values, _text)),
        history=read("history", _history),
        feature_names=names,
        column_names=read("column_names", lambda names: _names(names, *shape)) if shape else None,
        **{name: read(name, _number) for name in _SCORES if name in saved},
    )


def _read[T](saved: Mapping[str, Any], key: str, convert: Callable[[Any], T]) -> T:
    if key not in saved:
        raise InputError(f"the saved result lacks {key!r}")
    try:
        return convert(saved[key])
    except (ValueError, OverflowError) as error:
        raise InputError(f"the saved result has a bad {key!r}: {error}") from None


def _read_every_feature(saved: Mapping[str, Any], shape: tuple[int, ...]) -> tuple[Array, tuple[str, ...] | None]:
    """`support` is ignored, since it follows from `x`."""
    x = _read(saved, "x", lambda values: _coefficients(values, shape))
    return x, _read(saved, "feature_names", lambda names: _names(names, len(x)))


def _read_non_zeros(saved: Mapping[str, Any], shape: tuple[int, ...]) -> tuple[Array, tuple[str, ...] | None]:
    """The names that were not saved come back empty."""
    x = np.zeros((_read(saved, "features", lambda value: _width(value, math.prod(shape))), *shape))
    support = _read(saved, "support", lambda values: _increasing(values, len(x)))
    x[support] = _read(saved, "support_values", lambda values: _coefficients(values, shape, len(support)))
    if (known := _read(saved, "support_names", lambda names: _names(names, len(support)))) is None:
        return x, None
    names = [""] * len(x)
    for feature, name in zip(support, known, strict=True):
        names[feature] = name
    return x, tuple(names)


def _require(holds: bool, wanted: str, value: Any) -> None:
    if not holds:
        raise ValueError(f"expected {wanted}, not {reprlib.repr(value)}")


def _finite(value: Any) -> float:
    _require(type(value) in (int, float) and math.isfinite(value), "a finite number", value)
    return float(value)


def _number(value: Any) -> float:
    return _INFINITIES[value] if isinstance(value, str) and value in _INFINITIES else _finite(value)


def _count(value: Any) -> int:
    _require(type(value) is int and value >= 0, "a whole number of at least 0", value)
    return int(value)


def _text(value: Any) -> str:
    _require(isinstance(value, str), "a string", value)
    return str(value)


def _list[T](values: Any, convert: Callable[[Any], T], length: int | None = None) -> list[T]:
    _require(isinstance(values, list), "a list", values)
    _require(length in (None, len(values)), f"{length} entries", len(values))
    return [convert(value) for value in values]


def _intercepts(values: Any) -> Any:
    intercepts = np.array(_list(values, _finite))
    _require(len(intercepts) >= 2, "at least 2 entries", values)
    return intercepts


def _coefficients(values: Any, shape: tuple[int, ...], length: int | None = None) -> Array:
    """Each has the intercept's shape."""
    entries = _list(values, lambda entry: _list(entry, _finite, *shape) if shape else _finite(entry), length)
    return np.array(entries, dtype=np.float64).reshape(-1, *shape)


def _width(value: Any, columns: int) -> int:
    check_memory(
        _BYTES_TO_SOLVE * columns * float(_count(value)), "a result of that width", "open it on a larger machine"
    )
    return int(value)


def _increasing(values: Any, limit: int) -> list[int]:
    indices = _list(values, _count)
    _require(all(a < b for a, b in pairwise([*indices, limit])), f"increasing indices below {limit}", values)
    return indices


def _names(names: Any, length: int) -> tuple[str, ...] | None:
    return None if names is None else tuple(_list(names, _text, length))


def _table[T](values: Any, convert: Callable[[Any], T]) -> dict[str, T]:
    _require(isinstance(values, dict), "an object", values)
    return {name: convert(value) for name, value in values.items()}


def _history(rows: Any) -> Array:
    return np.array(_list(rows, lambda row: _list(row, _number, 3)), dtype=np.float64).reshape(-1, 3)
