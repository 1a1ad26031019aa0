"""What a launcher's variables say about this process. They may not give the number of ranks, which only MPI knows."""

import os
from dataclasses import dataclass
from functools import cache

_RANKS = (
    *("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_ID", "PMIX_RANK", "MV2_COMM_WORLD_RANK"),
    *("PALS_RANKID", "ALPS_APP_PE"),  # Cray's mpiexec and aprun.
)
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_SIZES_ON_THIS_MACHINE = ("MPI_LOCALNRANKS", "PALS_LOCAL_SIZE", "PMI_LOCAL_SIZE")
#: Only an mpiexec sets these. It starts its own daemons with srun, so Slurm's variables then describe those.
_MPIEXEC = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "PALS_RANKID")


@dataclass(frozen=True)
class Launch:
    rank: int
    #: The number of ranks if `is_exact`, and otherwise a lower bound that every rank on this machine knows.
    size: int
    is_exact: bool

    @property
    def has_company(self) -> bool:
        return self.size > 1 or self.rank > 0


def this_launch() -> Launch | None:
    """None if no launcher started this process as a rank."""
    rank, size = _number(*_RANKS), _number(*_SIZES)
    if _number(*_MPIEXEC) is None and (tasks := _number("SLURM_STEP_NUM_TASKS")):
        if _was_typed_in_slurm_shell() or tasks == (size or 1) == 1:
            return None
        rank, size = rank or _number("SLURM_PROCID"), size or tasks
    if rank is None and size is None:
        return None
    return Launch(rank or 0, size or _number(*_SIZES_ON_THIS_MACHINE) or 1, size is not None)


@cache
def may_have_company() -> bool:
    launch = this_launch()
    return launch is not None and (launch.has_company or not launch.is_exact)


def _was_typed_in_slurm_shell() -> bool:
    """`srun -n 4 --pty bash` gives the shell a rank's variables, but its commands have no other ranks to meet."""
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_PROCID"):
        return False
    task = _number("SLURM_TASK_PID")
    try:
        # Only the task with the terminal leads a session, and only a shell puts its commands in new process groups.
        return not task or os.getsid(task) == task != os.getpgrp()
    except OSError:
        return True


def _number(*names: str) -> int | None:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), None)
