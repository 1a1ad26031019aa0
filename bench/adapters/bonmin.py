"""Bonmin's nonlinear branch and bound (B-BB), from the casadi wheel, on the big-M logistic model. It has one thread."""

import casadi
import numpy as np

from bench.adapters import Answer, Clock, Request
from bench.adapters.preparation import Prepared
from bench.instances import Regression

VERSION = f"in casadi {casadi.__version__}"


def solve(instance: Regression, request: Request, clock: Clock) -> Answer:
    data = Prepared(instance)
    n, (lower, upper), (first, start) = data.features, data.limits(), data.greedy
    x, z = casadi.MX.sym("x", n), casadi.MX.sym("z", n)
    margins = casadi.mtimes(casadi.DM((1 - 2 * data.y)[:, None] * data.X), x)
    model = {
        "x": casadi.vertcat(x, z),
        "f": casadi.sum1(casadi.log1p(casadi.exp(margins))) + casadi.dot(data.ridge / 2, x**2),
        "g": casadi.vertcat(x - casadi.DM(upper) * z, casadi.DM(lower) * z - x, casadi.sum1(z) - data.k),
    }
    options = {
        "algorithm": "B-BB",
        "allowable_fraction_gap": request.gap,
        "time_limit": request.time_limit,
        "cutoff": first * (1 + request.gap),
        "variable_selection": "osi-strong",  # the rules that use Cbc's own branching crash in this wheel
        "bb_log_level": 0,
        "print_level": 0,
    }
    solver = casadi.nlpsol("bonmin", "bonmin", model, {"discrete": [False] * n + [True] * n, "bonmin": options})
    with clock:
        found = solver(x0=np.r_[start, start != 0], lbx=np.r_[lower, np.zeros(n)], ubx=np.r_[upper, np.ones(n)], ubg=0)
    status, value = solver.stats()["return_status"], float(found["f"])
    chosen = found["x"].full()[n:, 0] > 0.5 if value <= first * (1 + request.gap) else None
    # casadi does not pass Bonmin's bound on, so a finished search is taken to have closed the gap.
    if status == "SUCCESS":
        return data.answer("optimal", chosen, value * (1 - request.gap))
    return data.answer("time_limit" if status == "LIMIT_EXCEEDED" else status.lower(), chosen)
