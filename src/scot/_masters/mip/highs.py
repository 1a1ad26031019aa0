"""HiGHS, which takes linear constraints only and has no lazy cuts."""

import math

import highspy
import numpy as np
from highspy import HighsModelStatus
from highspy.highs import HighsCallbackEvent

from scot._masters.master import Capabilities
from scot._masters.mip.program import TOLERANCE, Program
from scot._masters.mip.solver import ABSOLUTE_GAP, MipSolver, Outcome, Watcher

# `threads` is left alone: the pool belongs to the whole process, and changing its size is an error.
_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "parallel": "off",
    "mip_feasibility_tolerance": TOLERANCE,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": ABSOLUTE_GAP,
    # These solve MIPs of their own, which never ask whether to stop.
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}


class Highs(MipSolver):
    capabilities = Capabilities()

    def describe(self) -> str:
        return f"{_start().version()}, no size limit"

    def solve(self, program: Program, watcher: Watcher, seconds: float) -> Outcome:
        highs = _start()
        highs.setOptionValue("time_limit", float(seconds))
        _load(highs, program)

        def poll(event: HighsCallbackEvent) -> None:
            event.interrupt(watcher.should_stop(event.data_out.mip_dual_bound))

        def take(event: HighsCallbackEvent) -> None:
            watcher.on_solution(np.array(event.data_out.mip_solution))

        highs.cbMipInterrupt.subscribe(poll)
        highs.cbMipImprovingSolution.subscribe(take)
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        bound = -math.inf
        if status in (HighsModelStatus.kInfeasible, HighsModelStatus.kUnboundedOrInfeasible):
            bound = math.inf
        elif status == HighsModelStatus.kOptimal:
            bound = info.mip_dual_bound
            watcher.on_solution(np.array(highs.getSolution().col_value))
        return Outcome(bound, max(info.mip_node_count, 0))


def _start() -> highspy.Highs:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    return highs


def _load(highs: highspy.Highs, program: Program) -> None:
    matrix, limits = program.matrix()
    highs.addVars(program.size, program.lower, program.upper)
    highs.changeColCost(program.objective, 1.0)
    highs.changeColsIntegrality(
        program.size, np.arange(program.size, dtype=np.int32), program.is_binary.astype(np.uint8)
    )
    highs.addRows(
        len(limits), np.full(len(limits), -np.inf), limits, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
    )
