"""Which of a CVXPY problem's variables are counted, and how."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from scot._model.problem import Problem
from scot._model.result import Result
from scot._model.rules import Budget, Rule
from scot._objectives.linear import Linear
from scot._solve.warm_start import is_point
from scot._util.checks import finite_array, finite_vector
from scot._util.errors import InputError
from scot._util.types import Indices
from scot.cvxpy._conic import Conic

#: CVXPY stores a variable with one of these by other entries than its own.
_RESHAPED = ("complex", "imag", "symmetric", "diag", "PSD", "NSD", "hermitian", "sparsity")


class Sparsity:
    def __init__(
        self, problem: cp.Problem, sparse: Any, k: Any, l0: Any, min_abs: Any, groups: Any, rules: Any
    ) -> None:
        self._variables = _checked(problem, sparse)
        self._count, self._k = sum(variable.size for variable in self._variables), k
        self._l0, self._min_abs = (
            finite_array(self._for_each(given, name).tolist(), name)
            for given, name in ((l0, "l0"), (min_abs, "min_abs"))
        )
        self._groups = None if groups is None else self._for_each(groups, "groups")
        self._rules = [rules] if isinstance(rules, Rule) else list(rules or ())
        self.has_prices = bool(self._l0.any())

    def columns(self, renamed: Mapping[int, list[int]], starts: Mapping[int, int]) -> Indices:
        """Where the entries are in the compiled problem, which stacks a matrix by columns."""
        parts = []
        for variable in self._variables:
            if (start := starts.get(renamed.get(variable.id, [variable.id])[0])) is None:
                raise InputError(f"the problem does not depend on the variable {variable.name()}")
            parts.append(start + np.arange(variable.size).reshape(variable.shape, order="F").ravel())
        return np.concatenate(parts)

    def problem(self, conic: Conic) -> Problem:
        """The entries are its first variables."""
        helpers = conic.size - self._count
        groups = None if self._groups is None else [*self._groups, *self._groups[:1].repeat(helpers)]
        rules = [self._widened(rule, helpers) for rule in self._rules]
        return Problem(
            conic.terms,
            self._k,
            ridge=conic.ridge,
            constraints=[conic.rows] * bool(len(conic.rows.lb)) + conic.norms,
            bounds=conic.bounds,
            groups=groups,
            include=range(self._count, conic.size),
            l0=np.pad(self._l0, (0, helpers)) if self.has_prices else 0.0,
            min_abs=np.pad(self._min_abs, (0, helpers)),
            rules=rules,
        )

    def start(self, given: Any, size: int) -> Any:
        """The setting `warm_start`, for all variables."""
        if given is False or (given is True and any(variable.value is None for variable in self._variables)):
            return None
        if given is True:
            given = np.concatenate([finite_array(variable.value, "warm_start").ravel() for variable in self._variables])
        given = given.x if isinstance(given, Result) else given
        return (
            np.pad(finite_vector(np.ravel(given), "warm_start", self._count), (0, size - self._count))
            if is_point(given)
            else given
        )

    def _widened(self, rule: Any, helpers: int) -> Any:
        """It is first checked on the entries alone, or a number that is too large would name one of CVXPY's helpers."""
        Problem(Linear(np.zeros(self._count)), groups=self._groups, rules=[rule])
        if not isinstance(rule, Budget):
            return rule
        return Budget(np.pad(finite_array(rule.costs, "a budget's costs").ravel(), (0, helpers)), rule.limit)

    def _for_each(self, given: Any, name: str) -> np.typing.NDArray[Any]:
        """One value for each entry."""
        variables = self._variables
        is_listed = isinstance(given, list | tuple) and len(given) == len(variables) and len(given) != self._count
        try:
            if is_listed:
                parts = [
                    np.broadcast_to(np.array(part, dtype=object), each.shape)
                    for part, each in zip(given, variables, strict=True)
                ]
                return np.concatenate([part.ravel() for part in parts])
            values = np.array(given, dtype=object)
            shape = variables[0].shape if len(variables) == 1 and values.shape != (self._count,) else self._count
            return np.broadcast_to(values, shape).ravel()
        except ValueError:
            raise InputError(
                f"{name} must have one value for each of the {self._count} entries of sparse, "
                "or the shape of each variable"
            ) from None


def _checked(problem: cp.Problem, sparse: Any) -> list[cp.Variable]:
    variables = list(sparse) if isinstance(sparse, list | tuple) else [sparse]
    if sparse is None or not variables:
        raise InputError("name the variable whose non-zeros are counted, as in sparse=x")
    known = {variable.id for variable in problem.variables()}
    for variable in variables:
        if not isinstance(variable, cp.Variable):
            raise InputError(
                f"sparse must be a cvxpy.Variable or a list of them, not {type(variable).__name__}; "
                "to count the entries of an expression, constrain a new variable to equal it"
            )
        if variable.id not in known:
            raise InputError(f"the variable {variable.name()} is not in the problem, or is listed twice")
        if kind := next((kind for kind in _RESHAPED if variable.attributes.get(kind)), None):
            raise InputError(f"the entries of {variable.name()} cannot be counted, since it has the attribute {kind}")
        known.remove(variable.id)
    return variables
