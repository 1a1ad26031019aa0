"""The cores and the memory that this process may use, which in a container or a job are not the host's."""

import math
import os
import re
import resource
from collections.abc import Collection, Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")

#: A scheduler's count of the job's cores, and a variable that shows the scheduler is there. The last two count all
#: of the job's machines, so they only bound this one's.
_ALLOCATIONS = {
    "SLURM_CPUS_ON_NODE": "SLURM_JOB_ID",
    "PBS_NUM_PPN": "PBS_JOBID",
    "LSB_DJOB_NUMPROC": "LSB_JOBID",
    "NSLOTS": "JOB_ID",
}


def allowed_cpus() -> set[int]:
    """The numbers of the processors that this process may run on."""
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def available_cores(cpus: Collection[int] | None = None) -> int:
    """How many of `cpus`, by default this process's, the ranks on this machine may keep busy between them."""
    allocations = [_variable(name) for name, sign in _ALLOCATIONS.items() if sign in os.environ]
    return math.ceil(min(len(cpus or allowed_cpus()), _cgroup_cores(), *allocations))


def default_threads(neighbours: int = 1, cores: int | None = None) -> int:
    """This rank's share, when `neighbours` ranks have `cores` between them."""
    share = (cores or available_cores()) // neighbours
    own = ["SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS", *["NCPUS"] * ("PBS_JOBID" in os.environ)]
    return max(1, int(min(share, len(allowed_cpus()), *map(_variable, own))))


def available_memory() -> int:
    """The most bytes that this process may hold. What is in use counts, and ranks on one machine share the total."""
    installed = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
    megabytes = min(_variable("SLURM_MEM_PER_NODE"), _variable("SLURM_MEM_PER_CPU") * _variable("SLURM_CPUS_ON_NODE"))
    return int(min(installed, _limit(str(address_space)), _cgroup_memory(), megabytes * 2**20))


def _limit(text: str) -> float:
    """The positive number that `text` starts with. All else, such as "max", "-1" and "0", means no limit."""
    digits = re.match(r"\s*([0-9]+)", text)
    return (digits and int(digits[1])) or math.inf


def _variable(name: str) -> float:
    return _limit(os.environ.get(name, ""))


@cache
def _cgroup_memory() -> float:
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    return min((_limit(_read(group / name)) for group in _cgroups("memory") for name in names), default=math.inf)


@cache
def _cgroup_cores() -> float:
    cores = math.inf
    for group in _cgroups("cpu"):
        words = " ".join(_read(group / name) for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")).split()
        if len(words) == 2:
            cores = min(cores, _limit(words[0]) / _limit(words[1]))
    return cores


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, whose limits hold too. Version 1 or 2."""
    memberships = [line.split(":", 2) for line in _read(_PROCESS / "cgroup").splitlines()]
    own = {name: PurePosixPath(path) for _, names, path in memberships for name in names.split(",")}
    for line in _read(_PROCESS / "mountinfo").splitlines():
        _, _, _, root, mounted_at, *_, kind, _, options = line.split(" ")
        if kind == "cgroup2" or (kind == "cgroup" and controller in options.split(",")):
            group = own.get("" if kind == "cgroup2" else controller)
            if group and group.is_relative_to(root) and ".." not in group.parts:
                below = group.relative_to(root)
                yield from (Path(mounted_at, folder) for folder in (below, *below.parents))


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
