"""The Python expressions of a formula, such as `np.log(price)` or `bs(age, df=4)`, evaluated on a frame."""

import ast
import importlib
import re
from collections.abc import Collection, Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import TreatmentContrasts
from formulaic.utils.sentinels import UNSET
from formulaic.utils.stateful_transforms import stateful_eval

from scot._io.cells.table import quoted, tidy
from scot._util.errors import InputError

_IN_BACKTICKS = re.compile(r"`([^`]*)`")
#: An expression that uses one of these also gets the rows that lack a value.
_SEES_GAPS = {"isna", "isnull", "isnan", "notna", "notnull", "isfinite", "fillna", "nan_to_num", "lag", "shift"}


class Expression:
    """A transform such as a spline learns its knots from the first frame, and keeps them."""

    def __init__(self, text: str, columns: Collection[str], scope: Mapping[str, Any]) -> None:
        """`scope` has the caller's variables, of which those that the text names are kept."""
        self.text, self.name = text, tidy(text)
        try:
            nodes = list(ast.walk(ast.parse(_IN_BACKTICKS.sub("_", text).strip(), mode="eval")))
        except SyntaxError:
            raise InputError(f"{quoted(text)} is neither a column of the frame nor an expression") from None
        calls = [node for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)]
        called = {id(call.func) for call in calls}
        names = [(node.id, id(node) in called) for node in nodes if isinstance(node, ast.Name)]
        in_quotes = [
            getattr(each, "value", "") for call in calls if ast.unparse(call.func) == "Q" for each in call.args
        ]
        values = [*(name for name, is_called in names if not is_called), *_IN_BACKTICKS.findall(text), *in_quotes]
        #: The frame's columns that it reads.
        self.columns = [name for name in dict.fromkeys(values) if name in columns]
        self._scope = {
            name: scope[name]
            for name, is_called in names
            if name in scope and name not in (*self.columns, "C") and (callable(scope[name]) or not is_called)
        }
        self._sees_gaps = any(getattr(node, "attr", getattr(node, "id", "")) in _SEES_GAPS for node in nodes)
        self.state: dict[str, Any] = {}
        #: The reference level, if it is a category that names one.
        self.reference: Any = None

    def evaluate(self, given: Mapping[str, Any], rows: int) -> dict[str, Any]:
        """Series by name, from those of `columns`. A row that lacks one of their values lacks these too."""
        is_whole = np.ones(rows, dtype=bool)
        for name in () if self._sees_gaps else self.columns:
            is_whole &= given[name].notna().to_numpy()
        values = {name: _plain(given[name][is_whole]) for name in self.columns}
        known = {**TRANSFORMS, "C": self._category, "Q": values.__getitem__, **self._scope, **values}
        try:
            with np.errstate(all="ignore"):
                made = _columns_of(stateful_eval(self.text, known, None, self.state, None))
        except Exception as error:
            advice = " Pass extrapolation='extend' or 'clip' to the spline." * ("extrapolation" in str(error))
            cause = str(error).partition(" Pass a value")[0]
            raise InputError(f"the term {quoted(self.text)} cannot be evaluated: {cause}{advice}") from error
        if not made or any(len(each) != is_whole.sum() for each in made):
            raise InputError(f"the term {quoted(self.text)} must have one value for each row of the frame")
        names = [self.name] if len(made) == 1 else [f"{self.name}[{place + 1}]" for place in range(len(made))]
        places = np.flatnonzero(is_whole)
        return {name: each.set_axis(places).reindex(range(rows)) for name, each in zip(names, made, strict=True)}

    def _category(self, values: Any, contrasts: Any = None, *, levels: Any = None) -> Any:
        """In place of formulaic's `C`, which would choose the indicators itself."""
        if isinstance(contrasts, TreatmentContrasts) and contrasts.base is not UNSET:
            self.reference = contrasts.base
        elif not (
            contrasts in (None, TreatmentContrasts, TRANSFORMS["Treatment"]) or type(contrasts) is TreatmentContrasts
        ):
            raise InputError("a category's levels can only be compared with a reference level")
        elif levels is not None:
            self.reference = next(iter(levels))
        category = pd.Series(values).astype("category")
        return category if levels is None else category.cat.set_categories(list(levels))

    def __getstate__(self) -> dict[str, Any]:
        modules = {name: value.__name__ for name, value in self._scope.items() if isinstance(value, ModuleType)}
        scope = {name: value for name, value in self._scope.items() if name not in modules}
        return vars(self) | {"_scope": scope, "modules": modules}

    def __setstate__(self, state: dict[str, Any]) -> None:
        modules = {name: importlib.import_module(module) for name, module in state.pop("modules").items()}
        vars(self).update(state, _scope=state["_scope"] | modules)


def _plain(series: Any) -> Any:
    """Transforms expect NumPy's types, and powers of small integers would overflow."""
    if series.dtype.kind in "iuf":
        series = series.astype(np.float64 if series.dtype.kind == "f" or series.hasnans else np.int64)
    return series.reset_index(drop=True)


def _columns_of(value: Any) -> list[Any]:
    value = getattr(value, "__wrapped__", value)
    if isinstance(value, Mapping | pd.DataFrame):
        return [column for _, each in value.items() for column in _columns_of(each)]
    if hasattr(value, "toarray") or np.ndim(value) == 2:
        return _columns_of(pd.DataFrame(value.toarray() if hasattr(value, "toarray") else value))
    return [pd.Series(value)] if np.ndim(value) == 1 else []
