"""A formula's terms, and their columns in a frame.

formulaic parses the formula and supplies its transforms. The indicators, the products and the treatment of gaps are
the command line's, so that both give one model.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from scot._fit.expressions import Expression
from scot._io.cells.table import Names, listed, quoted, tidy
from scot._io.matrix.frame import SOURCE
from scot._util.errors import InputError
from scot._util.frames import as_pandas, is_pandas
from scot._util.labels import warn_of_reordered_rows

#: In place of the columns that a dot stands for, before they are known.
_ANY_COLUMN = "_"


class Frame(Mapping[str, Any]):
    """The user's columns by name, as pandas series that count their rows from 0."""

    def __init__(self, frame: Any, missing_values: Sequence[Any] = ()) -> None:
        try:
            frame = pd.DataFrame(frame) if isinstance(frame, Mapping) else as_pandas(frame, "the frame")
        except ValueError as error:
            raise InputError(f"the columns do not make a frame: {error}") from None
        if not (is_pandas(frame) and frame.ndim == 2):
            raise InputError(f"expected a frame of pandas, polars or Arrow, not {type(frame).__name__}")
        self.given, self.rows, self._missing = frame, len(frame), list(missing_values)
        self._places = {str(label): place for place, label in enumerate(frame.columns)}
        self._counts = Counter(map(str, frame.columns))
        self._by_tidy_name = {tidy(name): name for name in self._places}
        self.names = Names(self._by_tidy_name, SOURCE)

    def __getitem__(self, name: str) -> Any:
        name = name if name in self._places else self.spelled(self.names.find(name))
        if self._counts[name] > 1:
            raise InputError(f"{SOURCE} has two columns named {quoted(name)}; rename one of them")
        series = self.given.iloc[:, self._places[name]].reset_index(drop=True)
        return series.mask(series.isin(self._missing)) if self._missing else series

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Any:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)

    def spelled(self, tidy_name: str) -> str:
        return self._by_tidy_name[tidy_name]


class Formula:
    """A *factor* is a column or an expression. A *term* is a factor, or an interaction of several."""

    def __init__(
        self, text: str, frame: Frame, scope: Mapping[str, Any], roles: Mapping[str, Any], left_out: Iterable[str]
    ) -> None:
        """`roles` has the weights, the event and so on. A dot stands for the columns that have no other part."""
        self.text = text
        self._expressions: dict[str, Expression] = {}
        self._vectors: dict[str, Any] = {}
        #: The factor of each column that is only a part of one.
        self.groups: dict[str, str] = {}
        self.included: list[str] = []
        left, _ = _parsed(text, [_ANY_COLUMN])
        if not left or any(len(term) > 1 for term in left):
            raise InputError(f"the left side of {quoted(text)} must be the target, or several joined by +")
        self.targets = [self._factor(factor, frame, scope) for (factor,) in left]
        self.roles = {flag: self._role(flag, value, frame, scope) for flag, value in roles.items()}
        taken = [*self.targets, *self.roles.values()]
        unwanted = {tidy(column) for name in taken for column in self._columns_read_by(name)}.union(left_out)
        _, right = _parsed(text, [name for name in frame if tidy(name) not in unwanted])
        self.has_intercept = () in right
        terms = [tuple(self._factor(factor, frame, scope) for factor in term) for term in right if term]
        self.terms = _with_margins([term for term in terms if set(term).isdisjoint(left_out)])
        if both := [name for name in taken if (name,) in self.terms]:
            raise InputError(f"{listed(both)} cannot be a term of the formula as well as a part of the outcome")

    def _factor(self, factor: Any, frame: Frame, scope: Mapping[str, Any]) -> str:
        if factor.eval_method.value == "literal":
            raise InputError(f"the formula multiplies a term by {factor.expr}; write that as I({factor.expr} * x)")
        if factor.eval_method.value == "lookup":
            return frame.names.find(factor.expr)
        return self._expression(factor.expr, frame, scope)

    def _expression(self, text: str, frame: Frame, scope: Mapping[str, Any]) -> str:
        expression = Expression(text, frame, scope)
        return self._expressions.setdefault(expression.name, expression).name

    def _role(self, flag: str, value: Any, frame: Frame, scope: Mapping[str, Any]) -> str:
        """A column's name, an expression, or a value for each row."""
        if isinstance(value, str):
            is_column = frame.names.get(value) or value.isidentifier()
            return frame.names.find(value) if is_column else self._expression(value, frame, scope)
        value = as_pandas(value, flag)
        if np.shape(value) != (frame.rows,):
            raise InputError(f"{flag} must name a column, or have a value for each of the {frame.rows:,} rows")
        warn_of_reordered_rows(frame=frame.given, **{flag: value})
        series = pd.Series(value).reset_index(drop=True)
        if str(series.name) in frame and series.equals(frame[str(series.name)]):
            return tidy(str(series.name))
        self._vectors[f"({flag})"] = series
        return f"({flag})"

    def _columns_read_by(self, factor: str) -> list[str]:
        return self._expressions[factor].columns if factor in self._expressions else [factor]

    @property
    def factors(self) -> list[str]:
        return [term[0] for term in self.terms if len(term) == 1]

    @property
    def references(self) -> dict[str, Any]:
        """Those that the formula names, once it has been evaluated."""
        return {name: each.reference for name, each in self._expressions.items() if each.reference is not None}

    @property
    def states(self) -> dict[str, str]:
        """What each transform has learnt from the rows, as text."""
        return {name: repr(each.state) for name, each in self._expressions.items()}

    def factor_named(self, name: str) -> str:
        return self._wrapping(name) or Names([*self.factors, *self.targets], "the formula", "term").find(name)

    def _wrapping(self, column: str) -> str | None:
        """`stage` may stand for `C(stage)`, and does even if a dot has also brought it in as a number."""
        factors = (each for each in self.factors if each.startswith("C("))
        return next((each for each in factors if self._columns_read_by(each) == [column]), None)

    def include(self, names: Iterable[str], frame: Frame) -> None:
        """Put these terms, and the effects that they need, in every model. A column need not be in the formula."""
        terms = {":".join(term): term for term in self.terms}
        known, chosen = Names(terms, "the formula", "term"), list[tuple[str, ...]]()
        for name in names:
            column = None if known.get(name) or self._wrapping(name) else frame.names.get(name)
            if column is None or column in (*self.targets, *self.roles.values()):
                chosen += [terms[each] for each in known.select([self._wrapping(name) or name])]
            else:
                chosen.append((column,))
        self.terms = _with_margins([*self.terms, *chosen])
        needed = set(map(frozenset, _with_margins(chosen)))
        self.included = [":".join(term) for term in self.terms if frozenset(term) in needed]

    def fitted_columns(self, frame: Frame) -> dict[str, Any]:
        """Every column of the fit. The transforms learn from them."""
        columns, self._vectors = self._vectors, {}
        outcome = [*self.targets, *self.roles.values()]
        for factor in [*outcome, *self.factors]:
            if factor not in columns:
                columns |= (made := self._evaluate(factor, frame))
                self.groups |= dict.fromkeys(made, factor) if len(made) > 1 else {}
                if len(made) > 1 and factor in outcome:
                    raise InputError(f"{quoted(factor)} must be one column, but it has {len(made)}")
        return columns

    def columns(self, frame: Frame, wanted: Iterable[str]) -> dict[str, Any]:
        """Some of those of the fit, for new rows."""
        factors = dict.fromkeys(self.groups.get(name, name) for name in wanted)
        return {name: series for factor in factors for name, series in self._evaluate(factor, frame).items()}

    def _evaluate(self, factor: str, frame: Frame) -> dict[str, Any]:
        if factor not in self._expressions:
            return {factor: frame[factor]}
        expression = self._expressions[factor]
        return expression.evaluate({name: frame[name] for name in expression.columns}, frame.rows)


def _parsed(text: str, dot: list[str]) -> tuple[list[tuple[Any, ...]], list[tuple[Any, ...]]]:
    """The terms of each side. The intercept has no factors."""
    if not isinstance(text, str):
        raise InputError(f"the formula must be a text such as 'y ~ .', not {type(text).__name__}")
    # formulaic would take a column named 1 for the intercept. A name is found with or without a space after it.
    spaced, dot = text.replace("`1`", "`1 `"), ["1 " if name == "1" else name for name in dot]
    try:
        parsed: Any = formulaic.Formula.from_spec(spaced, context={"__formulaic_variables_available__": dot})
    except (FormulaicError, SyntaxError) as error:
        raise InputError(f"the formula {quoted(text)} cannot be read: {str(error).splitlines()[0]}") from None
    sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
    if not all(isinstance(side, formulaic.SimpleFormula) for side in sides):
        raise InputError(f"the formula must have the form 'target ~ terms', with no |, but it is {quoted(text)}")
    left, right = ([tuple(each for each in term.factors if each.expr != "1") for term in side or ()] for side in sides)
    return [term for term in left if term], right


def _with_margins(terms: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """An interaction measures how one factor changes another's effect, so it brings those effects with it."""
    whole: dict[frozenset[str], tuple[str, ...]] = {}
    for term in terms:
        whole.setdefault(frozenset(term), term)
    for term in terms:
        for part in (part for size in range(1, len(term)) for part in combinations(term, size)):
            whole.setdefault(frozenset(part), part)
    return sorted(whole.values(), key=len)
