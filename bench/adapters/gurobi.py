"""Gurobi's MIQP on the Gram or covariance matrix, with big-M or SOS-1 constraints. Only `optimize` is timed."""

import gurobipy as gp
import numpy as np
from gurobipy import GRB

from bench.adapters import Answer, Clock, Request
from bench.adapters.preparation import Prepared
from bench.instances import Instance, Portfolio

VERSION = ".".join(map(str, gp.gurobi.version()))
STATUSES = {GRB.OPTIMAL: "optimal", GRB.TIME_LIMIT: "time_limit", GRB.INFEASIBLE: "infeasible"}


def solve(instance: Instance, request: Request, clock: Clock) -> Answer:
    parameters = {"MIPGap": request.gap, "MIPGapAbs": 0, "TimeLimit": request.time_limit, "Threads": request.threads}
    with gp.Env(params={"OutputFlag": 0, **parameters}) as environment, gp.Model(env=environment) as model:
        try:
            _check_licence(environment, 2 * instance.features)
        except gp.GurobiError as error:
            if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            return Answer("licence")
        if isinstance(instance, Portfolio):
            return _portfolio(model, instance, clock)
        return _regression(model, Prepared(instance), request.settings["formulation"], clock)


def _check_licence(environment: gp.Env, variables: int) -> None:
    """Solve a trivial QP of the same size, so that no time goes into preparing a model that cannot be run."""
    with gp.Model(env=environment) as model:
        x = model.addMVar(variables)
        model.setObjective(x @ x)
        model.optimize()


def _optimize(model: gp.Model, clock: Clock) -> str:
    model.update()
    with clock:
        model.optimize()
    return STATUSES.get(model.Status, f"status {model.Status}")


def _regression(model: gp.Model, data: Prepared, formulation: str, clock: Clock) -> Answer:
    G, g, c = data.quadratic
    # In these units the coefficients are near one and the objective near the number of rows.
    unit = np.sqrt(c / len(data.y))
    x = model.addMVar(data.features, lb=-GRB.INFINITY)
    z = model.addMVar(data.features, vtype=GRB.BINARY)
    model.setObjective(x @ G @ x - 2 * g / unit @ x + c / unit**2)
    start = data.greedy[1]
    x.Start = start / unit
    if formulation != "sos1":
        lower, upper = data.limits() if formulation == "big-m" else data.safe_limits()
        model.addConstr(x >= lower / unit * z)
        model.addConstr(x <= upper / unit * z)
        model.addConstr(z.sum() <= data.k)
        z.Start = start != 0
    else:
        for pair in zip(x.tolist(), z.tolist(), strict=True):
            model.addSOS(GRB.SOS_TYPE1, list(pair))
        model.addConstr(z.sum() >= data.features - data.k)
        z.Start = start == 0
    status = _optimize(model, clock)
    chosen = (z.X > 0.5) == (formulation != "sos1") if model.SolCount else None
    return data.answer(status, chosen, model.ObjBound * unit**2)


def _portfolio(model: gp.Model, instance: Portfolio, clock: Clock) -> Answer:
    # Variances and returns are far below Gurobi's absolute tolerances unless they are scaled.
    variance, gain = np.diag(instance.covariance).mean() / 100, np.abs(instance.mean).max()
    x = model.addMVar(instance.features, ub=1)
    z = model.addMVar(instance.features, vtype=GRB.BINARY)
    model.setObjective(x @ (instance.covariance / variance) @ x)
    model.addConstr(x.sum() == 1)
    model.addConstr(instance.mean / gain @ x >= instance.floor / gain)
    model.addConstr(x <= instance.most * z)
    model.addConstr(z.sum() <= instance.k)
    if instance.least:
        model.addConstr(x >= instance.least * z)
        model.addConstr(z.sum() >= instance.fewest)
    status = _optimize(model, clock)
    if not model.SolCount:
        return Answer(status)
    bound, chosen = model.ObjBound * variance, z.X > 0.5
    z.LB = z.UB = x.UB = chosen
    model.Params.FeasibilityTol, model.Params.TimeLimit = 1e-9, GRB.INFINITY
    model.optimize()
    return Answer(status, np.where(chosen, x.X, 0.0), bound=bound)
