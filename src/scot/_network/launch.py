"""Start ranks, and join the ones that a launcher started. Nothing here loads MPI unless a launcher is present."""

import ctypes
import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from scot._util.errors import InputError
from scot._util.launcher import this_launch

_NO_LIBRARY = (
    "no MPI library was found; install one with `pip install mpich`, or load your cluster's own "
    "(for example `module load openmpi`)"
)
_LAUNCHER_NAMES = ("mpiexec", "mpiexec.openmpi", "mpiexec.mpich", "mpiexec.hydra", "mpirun")

# Every mpiexec passes this signal on to its ranks. On SIGINT or SIGTERM, Open MPI's kills them instead.
_STOP_SIGNAL = signal.SIGUSR1


def world() -> Any:
    """The communicator of all ranks, or None if no launcher started this process.

    From here on SIGUSR1 acts as Ctrl-C does.
    """
    if this_launch() is None:
        return None
    if threading.current_thread() is threading.main_thread() and signal.getsignal(_STOP_SIGNAL) == signal.SIG_DFL:
        signal.signal(_STOP_SIGNAL, lambda *_: signal.raise_signal(signal.SIGINT))
    if "OMPI_COMM_WORLD_SIZE" in os.environ and "mpi4py.MPI" not in sys.modules:
        library = _library()
        if library and not _is_open_mpi(library):  # MPICH would abort as it starts.
            raise _foreign_launcher(library)
    try:
        from scot._network import mpi
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(_NO_LIBRARY) from error
    comm = mpi.world()
    check_launcher(comm.size)
    return comm


def check_launcher(world_size: int) -> None:
    """Refuse a job in which every process believes that it is the only rank."""
    if world_size == 1 and (launch := this_launch()) and launch.has_company:
        raise _foreign_launcher(_library() or "unknown")


def library_report() -> str:
    """The MPI library and its launcher in one line, or what to do if there is none."""
    library = _library()
    if library is None:
        return _NO_LIBRARY
    return f"{library}, started by {_launcher(library) or 'no mpiexec that could be found'}"


def launch_command(count: int) -> list[str]:
    """The words that, put before a command, run it on `count` ranks."""
    library = _library()
    if library is None:
        raise InputError(_NO_LIBRARY)
    launcher = _launcher(library)
    if launcher is None:
        raise InputError(f"no mpiexec for {library} was found; put that library's bin folder on PATH")
    return [launcher, *(_open_mpi_options(library) if _is_open_mpi(library) else ()), "-n", str(count)]


def start_ranks(count: int, argv: Sequence[str]) -> int:
    """Run the command `argv` on `count` ranks, and return its exit code.

    The first SIGINT or SIGTERM asks the ranks to stop with their best answer. A second one ends them.
    """
    # mpiexec may call srun, which would wait for the processors that a shell from `srun --pty` holds.
    variables = os.environ | ({"SLURM_OVERLAP": "1"} if "SLURM_STEP_ID" in os.environ else {})
    command = [*launch_command(count), *argv]
    # In a group of its own, mpiexec does not get the terminal's Ctrl-C behind our back.
    job = subprocess.Popen(
        command, env=variables, stdin=subprocess.DEVNULL, process_group=0, preexec_fn=_end_with_parent
    )
    to_send = iter([_STOP_SIGNAL])

    def forward(*_: object) -> None:
        job.send_signal(next(to_send, signal.SIGTERM))

    previous = {number: signal.signal(number, forward) for number in (signal.SIGINT, signal.SIGTERM, _STOP_SIGNAL)}
    try:
        code = job.wait()
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if abs(code) % 128 == _STOP_SIGNAL:  # It came in the moment before mpiexec or a rank could catch it.
        raise KeyboardInterrupt
    return code if 0 <= code <= 4 else 1  # For a killed rank, launchers return the signal's number.


def _open_mpi_options(library: str) -> list[str]:
    """By default it refuses a container's root user and more ranks than cores, and pins a rank's threads to one."""
    quiet = ["--quiet"] if re.search(r"Open MPI [1-4]\.", library) else []  # Version 5 dropped it.
    return ["--allow-run-as-root", "--oversubscribe", "--bind-to", "none", *quiet]


def _foreign_launcher(library: str) -> InputError:
    return InputError(
        f"the launcher of these processes does not belong to the MPI library in use ({library}), so they cannot find "
        f"each other; start them with {_launcher(library) or 'the mpiexec of that library'} or with "
        "`scot solve --ranks N`, or under Slurm choose srun's --mpi option to match"
    )


def _end_with_parent() -> None:
    if sys.platform == "linux":
        set_parent_death_signal = 1
        ctypes.CDLL(None).prctl(set_parent_death_signal, int(signal.SIGTERM))


def _library() -> str | None:
    """The name and version of the library that mpi4py loads. Another process asks, so that this one need not."""
    question = "from mpi4py import MPI; name, version = MPI.get_vendor(); print(name, '.'.join(map(str, version)))"
    return _output([sys.executable, "-P", "-c", question], MPI4PY_RC_INITIALIZE="0") or None


def _launcher(library: str) -> str | None:
    for path in _launchers():
        version = _output([path, "--version"])
        if version and _is_open_mpi(version) == _is_open_mpi(library):
            return path
    return None


def _launchers() -> Iterator[str]:
    """Those beside this Python come first, as its library does for mpi4py, even if its environment is not active."""
    beside = [sysconfig.get_path("scripts"), sysconfig.get_path("scripts", sysconfig.get_preferred_scheme("user"))]
    for folder in (*beside, *os.get_exec_path()):
        for name in _LAUNCHER_NAMES:
            if path := shutil.which(name, path=os.path.realpath(folder)):  # Open MPI finds its parts by this path.
                yield path


def _is_open_mpi(description: str) -> bool:
    """The other libraries descend from MPICH, and share its launcher."""
    return any(mark in description for mark in ("Open MPI", "OpenRTE", "open-mpi"))


def _output(command: list[str], **variables: str) -> str:
    try:
        done = subprocess.run(
            command, env=os.environ | variables, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60
        )
    except OSError, subprocess.TimeoutExpired:
        return ""
    return done.stdout.strip() if done.returncode == 0 else ""
