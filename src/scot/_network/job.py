"""The job that a launcher has made this process part of. Nothing here loads MPI."""

import os
import sys
from types import TracebackType


def launched_ranks() -> int | None:
    """How many ranks a launcher says it started, or None if no launcher started this process."""
    for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE"):
        if os.environ.get(name, "").isdecimal():
            return int(os.environ[name])
    tasks = os.environ.get("SLURM_STEP_NUM_TASKS", "")
    return int(tasks) if tasks.isdecimal() and int(tasks) > 1 else None


def end_job_on_uncaught_exception() -> None:
    """Otherwise a rank that fails outside a solve waits at its exit for the others, while they wait for it."""
    if (launched_ranks() or 1) == 1:
        return
    report = sys.excepthook

    def report_and_abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        report(kind, error, trace)
        if "mpi4py.MPI" in sys.modules:
            from scot._network.mpi import abort_at_exit

            abort_at_exit(error)

    sys.excepthook = report_and_abort
