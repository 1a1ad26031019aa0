"""Child processes that are killed, with all that they started, when they overrun."""

import json
import os
import select
import signal
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.adapters import Request
from bench.machine import CHECKOUT, environment
from bench.solvers import Solver
from scot._network.launch import launch_command

#: Seconds allowed for work off the clock, such as building a model.
PREPARATION_SECONDS = 120.0


class Child:
    """A process that answers in lines of JSON. What else it prints goes to `log`."""

    def __init__(self, command: Sequence[str], threads: int, log: Path) -> None:
        log.parent.mkdir(parents=True, exist_ok=True)
        # A process that is killed cannot remove its own temporary files.
        self._scratch = tempfile.TemporaryDirectory(prefix="scot-bench-", ignore_cleanup_errors=True)
        with log.open("a") as errors:
            self._process = subprocess.Popen(
                command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                cwd=CHECKOUT,
                env=environment(threads) | {"TMPDIR": self._scratch.name},
                start_new_session=True,
            )
        self._unread = b""

    def send(self, message: dict[str, Any]) -> None:
        assert self._process.stdin
        with suppress(BrokenPipeError):  # `receive` reports it
            self._process.stdin.write(json.dumps(message).encode() + b"\n")

    def receive(self, seconds: float) -> dict[str, Any]:
        assert self._process.stdout
        deadline = time.monotonic() + seconds
        while b"\n" not in self._unread:
            if not select.select([self._process.stdout], [], [], max(0, deadline - time.monotonic()))[0]:
                raise TimeoutError(f"killed after {seconds:.3g} s")
            if not (chunk := self._process.stdout.read(1 << 16)):
                raise ChildProcessError(f"the process ended with code {self._process.wait()}")
            self._unread += chunk
        line, self._unread = self._unread.split(b"\n", 1)
        return dict(json.loads(line))

    def close(self) -> None:
        with self._scratch, self._process, suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)


class SolverProcess:
    """One solver's worker. It lives from job to job, and is started again after a crash or a kill."""

    def __init__(self, solver: Solver, log: Path) -> None:
        self._solver, self._log = solver, log
        self._child: Child | None = None
        self._ranks = 0

    def solve(self, folder: Path, request: Request, repeats: int, nodes: int) -> dict[str, Any]:
        if self._solver.on_ranks and nodes != self._ranks:
            self.close()
        if self._child is None:
            self._child, self._ranks = self._start(request.threads, nodes), nodes
        self._child.send({"folder": str(folder), "request": vars(request), "repeats": repeats})
        reply: dict[str, Any] = {"running": False}
        try:
            while "status" not in reply:
                reply |= self._child.receive(1.05 * request.time_limit + 1 if reply["running"] else PREPARATION_SECONDS)
        except (TimeoutError, ChildProcessError) as error:
            self.close()
            overran = isinstance(error, TimeoutError) and reply["running"]
            reply |= {"status": "killed" if overran else "error", "note": str(error)}
        del reply["running"]
        return reply

    def close(self) -> None:
        if self._child is not None:
            self._child.close()
            self._child = None

    def _start(self, threads: int, nodes: int) -> Child:
        solver = self._solver
        if not solver.on_ranks:
            return Child([solver.python, "-m", "bench.worker", solver.adapter], threads, self._log)
        command = [*launch_command(nodes), solver.python, "-m", "bench.rank_worker", solver.adapter]
        return Child(command, max(threads // nodes, 1), self._log)
