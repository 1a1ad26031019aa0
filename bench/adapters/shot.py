"""SHOT's outer approximation, with the open MIP solver in its wheel, on the big-M logistic model."""

import time
from importlib.metadata import version

import numpy as np
import SHOTpy

from bench.adapters import Answer, Clock, Request
from bench.adapters.preparation import Prepared
from bench.instances import Regression

VERSION = version("shotpy")
STATUSES = {"RelativeGap": "optimal", "AbsoluteGap": "optimal", "TimeLimit": "time_limit"}


def solve(instance: Regression, request: Request, clock: Clock) -> Answer:
    data = Prepared(instance)
    solver, created = SHOTpy.Solver(), time.perf_counter()
    settings = {
        "Termination.ObjectiveGap.Relative": request.gap,
        "Termination.ObjectiveGap.Absolute": 0.0,
        "Termination.PrimalStagnation.IterationLimit": 10**9,
        "Dual.MIP.NumberOfThreads": request.threads,
        "Dual.CutStrategy": 1,  # cutting planes, which raise the bound faster here than supporting hyperplanes
        "Model.Convexity.AssumeConvex": True,
        # One cut for the whole sum, not a variable and a cut for each row.
        "Model.Reformulation.ObjectiveFunction.PartitionNonlinearTerms": 2,
        "Model.BoundTightening.FeasibilityBased.Use": False,
        "Output.Console.LogLevel": 6,
    }
    for name, value in settings.items():
        solver.updateSetting(name, value)
    solver.updateLogLevels()
    solver.setProblem(_model(solver, data))
    # Its own clock has been running while the model was built.
    solver.updateSetting("Termination.TimeLimit", request.time_limit + time.perf_counter() - created)
    with clock:
        solver.solveProblem()
    reason = solver.getTerminationReason().name
    chosen = np.array(solver.getPrimalSolution().point)[1::2] > 0.5 if solver.hasPrimalSolution() else None
    return data.answer(STATUSES.get(reason, reason), chosen, solver.getGlobalDualBound())


def _model(solver: SHOTpy.Solver, data: Prepared) -> SHOTpy.Problem:
    problem = SHOTpy.Problem(solver)
    x, z = [], []
    for j, (lower, upper) in enumerate(np.transpose(data.limits()).tolist()):
        x.append(problem.addVariable(f"x{j}", SHOTpy.VariableType.Real, lower, upper))
        z.append(problem.addVariable(f"z{j}", SHOTpy.VariableType.Binary, 0.0, 1.0))
        problem.addConstraint(x[j] - upper * z[j] <= 0)
        problem.addConstraint(x[j] - lower * z[j] >= 0)
    problem.addConstraint(sum(z) <= data.k)
    rows = ((1 - 2 * data.y)[:, None] * data.X).tolist()
    losses = [SHOTpy.log(1 + SHOTpy.exp(sum(a * v for a, v in zip(row, x, strict=True)))) for row in rows]
    problem.setObjective(sum(losses) + sum(r / 2 * v * v for r, v in zip(data.ridge.tolist(), x, strict=True)))
    problem.finalize()
    return problem
