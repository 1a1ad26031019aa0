"""The method that CVXPY calls."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints.nonpos import NonNeg
from cvxpy.constraints.second_order import SOC
from cvxpy.constraints.zero import Zero
from cvxpy.problems.problem_form import ProblemForm
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

from scot._model.result import Result, Status
from scot._solve.api import solve as solve_problem
from scot._util.errors import InputError
from scot.cvxpy._conic import Conic
from scot.cvxpy._sparsity import Sparsity

_CONES = {"ExpCone": "exponential", "PSD": "semidefinite", "PowCone3D": "power", "PowConeND": "power"}


class _Compiler(ConicSolver):
    """Tells CVXPY which form to compile to. The result of the last solve passes through `invert`."""

    SUPPORTED_CONSTRAINTS: list[Any] = [Zero, NonNeg, SOC]  # noqa: RUF012

    def name(self) -> str:
        return "SCOT"

    def import_solver(self) -> None:
        """It is imported."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: Any) -> str:
        return ""

    def solve_via_data(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError

    def invert(self, solution: Result, inverse_data: Any) -> Solution:
        statistics: dict[str, Any] = {"solve_time": solution.seconds, "num_iters": solution.counts.get("nodes", 0)}
        statistics |= {"solver_specific_stats": solution}
        if solution.status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return failure_solution(str(solution.status), statistics)
        is_stopped = solution.status in (Status.TIME_LIMIT, Status.INTERRUPTED)
        finished = cp.OPTIMAL if solution.status == Status.OPTIMAL else cp.OPTIMAL_INACCURATE
        status = cp.USER_LIMIT if is_stopped else finished
        return Solution(status, solution.objective, {inverse_data[self.VAR_ID]: solution.x}, {}, statistics)


#: CVXPY keeps a problem's compiled form for as long as it is asked for the same solver.
_COMPILER = _Compiler()


def solve(
    problem: cp.Problem,
    *,
    sparse: Any = None,
    k: int | None = None,
    l0: Any = 0.0,
    min_abs: Any = 0.0,
    groups: Any = None,
    rules: Any = (),
    **settings: Any,
) -> float:
    """Solve a CVXPY problem with at most `k` non-zeros in `sparse`. It is what `problem.solve(method="scot")` calls.

    The problem must reduce to a quadratic objective with linear and second-order cone constraints.

    Parameters
    ----------
    problem : cvxpy.Problem
    sparse : cvxpy.Variable, or a list of them
        Their entries are the features. They are numbered through the list, and row by row within a matrix.
    k : int, optional
        The most entries, or groups, that may be non-zero.
    l0, min_abs : float, or one for each entry
        As for `scot.Problem`. The price `l0` makes the objective worse, whether it is minimised or maximised.
    groups : labels, optional
        One for each entry. This, `l0` and `min_abs` may also have the variable's shape, or list one such for each
        variable.
    rules : sequence of rules
        From `scot.rules`, on the numbers of entries.
    **settings
        As for `scot.solve`. `warm_start=True` starts from the variables' values.

    Returns
    -------
    float
        `problem.value`, which includes the price. The status and the variables' values are set too, and
        `problem.solver_stats.extra_stats` is a `scot.Result` on the entries, whose objective is minimised.

    Raises
    ------
    InputError
        If the problem has another cone or an integer variable, or an argument cannot be used.
    cvxpy.SolverError
        If the solve stops before it has found a feasible point.
    """
    _refuse_what_does_not_reduce(problem)
    sparsity = Sparsity(problem, sparse, k, l0, min_abs, groups, rules)
    data, chain, inverse_data = problem.get_problem_data(_COMPILER)
    columns = sparsity.columns(chain.compose_var_id_map(), data[cp.settings.PARAM_PROB].var_id_to_col)
    conic = Conic(data, float(inverse_data[-1][cp.settings.OFFSET]), columns, sparsity.has_prices)
    stated = sparsity.problem(conic)
    if getattr(settings.get("comm"), "rank", 0):
        stated = replace(stated, objective=[])

    def on_entries(result: Result) -> Result:
        return replace(conic.restored(result), x=result.x[: len(columns)])

    result = solve_problem(stated, **_own_settings(settings, sparsity, conic.size, on_entries))
    if result.objective == np.inf and result.status != Status.INFEASIBLE:
        raise cp.SolverError(f"SCOT found no feasible point: {result.message}")
    with warnings.catch_warnings(action="ignore"):  # CVXPY's advice is to try another solver.
        problem.unpack_results(conic.restored(result), chain, inverse_data)
    solved: Any = problem  # CVXPY's types foresee neither a Result nor a value from outside.
    solved.solver_stats.extra_stats = on_entries(result)
    if result.status not in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED):
        warnings.warn(f"the answer is not proved optimal: {result.message}", stacklevel=3)
    if sparsity.has_prices and problem.status in cp.settings.SOLUTION_PRESENT:
        solved._value = -result.objective if isinstance(problem.objective, cp.Maximize) else result.objective
    return float(solved.value)


def _own_settings(
    settings: dict[str, Any], sparsity: Sparsity, size: int, on_entries: Callable[[Result], Result]
) -> dict[str, Any]:
    own = settings | {"warm_start": sparsity.start(settings.get("warm_start"), size)}
    if callable(callback := settings.get("callback")):
        own["callback"] = lambda snapshot: callback(on_entries(snapshot))
    return own


def _refuse_what_does_not_reduce(problem: cp.Problem) -> None:
    for variable in problem.variables():
        if kind := next((kind for kind in ("boolean", "integer") if variable.attributes[kind]), None):
            raise InputError(
                f"the variable {variable.name()} is {kind}, and SCOT takes only continuous ones; "
                "k, l0, min_abs and rules say which entries may be used"
            )
    if problem.is_mixed_integer() or any(isinstance(each, cp.FiniteSet) for each in problem.constraints):
        raise InputError("a FiniteSet constraint needs integer variables, and SCOT takes only continuous ones")
    if problem.is_dcp() and (cones := {cone.__name__ for cone in ProblemForm(problem).cones()} & _CONES.keys()):
        raise InputError(
            f"the problem needs the {' and the '.join(sorted({_CONES[cone] for cone in cones}))} cone, "
            "and SCOT takes only a quadratic objective with linear and second-order cone constraints; "
            "for a loss such as the logistic, use scot.solve"
        )
