"""A process that does numbered pieces of work. A small solve is mostly Python, of which threads run one at a time.

`multiprocessing` would either fork, which is unsafe beside threads, or run the user's script again.
"""

import os
import pickle
import subprocess
import sys
import warnings
from contextlib import suppress
from typing import Any

_START = "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); from scot._fit.worker import serve; serve()"


class Worker:
    """It has a session of its own, so that signals reach only its owner. If that dies, it ends with its piece."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,
        )

    def prepare(self, work: bytes) -> None:
        """Wait until it holds the work: a pickled function of a number."""
        self._ask(pickle.dumps(sys.path) + work)

    def do(self, number: int) -> Any:
        return self._ask(pickle.dumps(number))

    def _ask(self, message: bytes) -> Any:
        """Raises `OSError` if the process has ended, as it does on any failure."""
        assert self._process.stdin is not None and self._process.stdout is not None
        try:
            self._process.stdin.write(message)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (EOFError, pickle.UnpicklingError) as error:
            raise OSError("the worker has ended") from error

    def kill(self) -> None:
        """From any thread."""
        self._process.kill()

    def close(self) -> None:
        with suppress(OSError), self._process:
            self.kill()
        self._process.wait()


def serve() -> None:
    # Whatever a solver prints must not mix with the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    warnings.simplefilter("ignore")
    work, answer = pickle.load(sys.stdin.buffer), None
    while True:
        pickle.dump(answer, answers)
        answers.flush()
        answer = work(pickle.load(sys.stdin.buffer))
