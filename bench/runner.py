"""Runs the jobs of a suite that are not stored yet, one at a time, and checks each answer."""

import math
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bench import instances
from bench.adapters import Request
from bench.cases import Case
from bench.instances import Instance, Regression
from bench.machine import provenance
from bench.process import SolverProcess
from bench.records import ROUNDING, Record, Store
from bench.solvers import SOLVERS


@dataclass(frozen=True)
class Plan:
    suite: str
    cases: Sequence[Case]
    solvers: Sequence[str]
    gaps: Sequence[float]
    time_limit: float
    threads: int
    seed: int = 0
    repeats: int = 1
    redo: bool = False
    #: Seconds after which no further case is started.
    budget: float = math.inf

    def jobs(self, case: Case) -> list[tuple[str, float]]:
        return [(name, gap) for name in self.solvers if case.kind in SOLVERS[name].kinds for gap in self.gaps]

    def is_settled_by(self, record: Record | None) -> bool:
        if record is None or self.redo or record.threads != self.threads or record.status in ("missing", "error"):
            return False
        return not record.timed_out or record.time_limit >= self.time_limit


def run(plan: Plan, store: Store) -> None:
    stored, referee = {record.key: record for record in store.records(plan.suite)}, store.referee()
    deadline, logs = time.monotonic() + plan.budget, store.folder / "logs"
    with ExitStack() as stack:
        # Idle BLAS threads spin for a while, and would take a core from the solver that runs next.
        stack.enter_context(threadpool_limits(1))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="scot-bench-")))
        # Those on ranks share one set of them, since even ranks that wait take some of the cores.
        workers = {name: "ranks" if SOLVERS[name].on_ranks else name for name in plan.solvers}
        processes = {worker: SolverProcess(SOLVERS[name], logs / f"{worker}.log") for name, worker in workers.items()}
        for process in processes.values():
            stack.enter_context(closing(process))
        for case in plan.cases:
            jobs = [job for job in plan.jobs(case) if not plan.is_settled_by(stored.get((case.name, plan.seed, *job)))]
            if not jobs:
                continue
            if time.monotonic() > deadline:
                print("The budget is spent. The same command goes on from here.")
                return
            try:
                instance = case.build()
            except ImportError as error:
                for job in jobs:
                    store.add(plan.suite, _record(plan, case, *job, {"status": "missing", "note": str(error)}))
                print(f"{case.name}: missing data: {error}")
                continue
            instances.save(instance, folder)
            nodes = len(instance.shards) if isinstance(instance, Regression) else 1
            for name, gap in jobs:
                request = Request(gap, plan.time_limit, plan.threads, SOLVERS[name].settings)
                reply = processes[workers[name]].solve(folder, request, plan.repeats, nodes)
                record = _record(plan, case, name, gap, checked(instance, reply))
                store.add(plan.suite, record)
                referee.add(record)
                seconds = "" if record.seconds is None else f"{record.seconds:.4f} s"
                outcome = f"{referee.verdict(record)}  {referee.fault(record) or record.note}".rstrip()
                print(f"{case.name:40} {name:18} {gap:<6g} {seconds:>10}  {outcome}", flush=True)


def checked(instance: Instance, reply: dict[str, Any]) -> dict[str, Any]:
    """The reply, with the true value of its point in place of the point, or with what is wrong with it."""
    reply = dict(reply)
    point, intercept, claimed = reply.pop("x", None), reply.pop("intercept", 0.0), reply.pop("objective", None)
    if point is None:
        return reply
    x = np.array(point)
    if np.count_nonzero(x) > instance.k:
        return reply | {"fault": f"it has {np.count_nonzero(x)} non-zeros"}
    value = instance.value(x, intercept)
    if not math.isfinite(value):
        return reply | {"fault": "its point is not feasible"}
    if claimed is not None and not abs(claimed - value) <= ROUNDING * abs(value):
        reply["fault"] = f"it reports {claimed:.10g} for a point of {value:.10g}"
    return reply | {"value": value}


def _record(plan: Plan, case: Case, solver: str, gap: float, outcome: dict[str, Any]) -> Record:
    outcome = provenance() | outcome
    return Record(
        case=case.name,
        group=case.group,
        known=case.known,
        seed=plan.seed,
        solver=solver,
        gap=gap,
        time_limit=plan.time_limit,
        threads=plan.threads,
        **outcome,
    )
