"""SCOT. Its clock covers everything from the arrays onwards."""

import scot
from bench.adapters import Answer, Clock, Request
from bench.instances import Instance
from bench.machine import cores

VERSION = scot.__version__


def solve(instance: Instance, request: Request, clock: Clock) -> Answer:
    threads = None if request.threads == cores() else request.threads
    if "comm" in request.settings:
        request.settings["comm"].Barrier()  # Another rank may still be loading its rows.
    with clock:
        result = scot.solve(
            instance.problem(), rel_gap=request.gap, time_limit=request.time_limit, threads=threads, **request.settings
        )
    details = {"counts": result.counts, "timings": result.timings, "method": result.method}
    x = result.x if result.objective < float("inf") else None
    return Answer(str(result.status), x, result.intercept, result.lower_bound, result.objective, details)
