"""The keywords of `scot.fit`, checked and sorted by the part that reads them."""

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from scot._fit.fitting import Selection
from scot._io.matrix.frame import label_of
from scot._io.matrix.roles import Request
from scot._model.settings import Settings
from scot._util.checks import real_number
from scot._util.errors import InputError

_ROLES = ("weights", "offset", "trials", "event", "strata", "entry")
_NAMES = ("include", "exclude", "columns", "categorical", "responses")
#: The formula says these.
_NOT_KEYWORDS = ("target", "groups", "interactions", "commonest_first")


@dataclass(frozen=True)
class Keywords:
    #: The columns that go with the target.
    roles: dict[str, Any]
    #: Lists of columns or terms, by keyword.
    names: dict[str, list[str]]
    reference: dict[str, str]
    missing_values: list[Any]
    #: The other fields of a `Request`.
    request: dict[str, Any]
    selection: Selection
    settings: dict[str, Any]

    @classmethod
    def checked(cls, keywords: Mapping[str, Any]) -> Self:
        given = {name: value for name, value in keywords.items() if value is not None}
        _check_known(keywords)

        def taken(names: Iterable[str]) -> dict[str, Any]:
            return {name: given.pop(name) for name in names if name in given}

        roles, reference = taken(_ROLES), given.pop("reference", {})
        if not isinstance(reference, Mapping):
            raise InputError(f"reference must be a dictionary such as {{'city': 'Oslo'}}, not {reference!r}")
        names = {name: list(map(str, _as_list(given.pop(name, ())))) for name in _NAMES}
        missing_values = _as_list(given.pop("missing_value", ()))
        request = _checked_request(taken(_fields_of(Request)))
        given.setdefault("hierarchy", True)
        selection = Selection(**taken(_fields_of(Selection)))
        Settings.from_mapping(given)
        levels = {str(name): label_of(level) for name, level in reference.items()}
        return cls(roles, names, levels, missing_values, request, selection, given)


def _fields_of(kind: Any) -> list[str]:
    return [each.name for each in fields(kind) if each.name not in _NOT_KEYWORDS]


def _check_known(keywords: Iterable[str]) -> None:
    known = [*_fields_of(Request), *_fields_of(Selection), *_fields_of(Settings), "categorical", "missing_value"]
    for name in set(keywords).difference(known):
        close = difflib.get_close_matches(name, known, n=1)
        raise InputError(f"scot.fit has no keyword {name!r}" + (f"; did you mean {close[0]!r}?" if close else ""))


def _checked_request(given: dict[str, Any]) -> dict[str, Any]:
    for name in ("intercept", "standardize", "squares", "products"):
        if not isinstance(given.get(name, False), bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {given[name]!r}")
    if given.get("missing", "drop") not in ("drop", "error", "impute"):
        raise InputError(f"missing must be 'drop', 'impute' or 'error', not {given['missing']!r}")
    if real_number(given.get("max_missing", 1.0), "max_missing", 0) > 1:
        raise InputError(f"max_missing must be a share from 0 to 1, not {given['max_missing']!r}")
    return given | {"event_value": list(map(label_of, _as_list(given.get("event_value", ()))))}


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
