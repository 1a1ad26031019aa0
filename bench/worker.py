"""The process in which one solver runs: `python -m bench.worker ADAPTER`.

It reads one job from each line of its input. It writes a line of JSON whenever a clock starts or stops, so that a
solver that overruns can be killed, and one with the answer. It imports only NumPy and the adapter.
"""

import importlib
import json
import os
import statistics
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any, TextIO

import numpy as np

from bench import instances
from bench.adapters import Request
from bench.instances import Instance, Portfolio, Regression

#: A solve is repeated only while the whole job has taken less than this many seconds.
REPEAT_SECONDS = 1.0


class Worker:
    def __init__(self, adapter: str, channel: TextIO) -> None:
        self._name, self._channel = adapter, channel
        self._warm: set[str] = set()

    def run(self, job: dict[str, Any]) -> None:
        try:
            instance = instances.load(Path(job["folder"]), job.get("node"))
            self._send(self._solve(instance, Request(**job["request"]), job["repeats"]))
        except ImportError as error:
            self._send({"status": "missing", "note": str(error)})
        except Exception as error:
            traceback.print_exc()
            self._send({"status": "error", "note": f"{type(error).__name__}: {error}"})

    def _solve(self, instance: Instance, request: Request, repeats: int) -> dict[str, Any]:
        adapter = importlib.import_module(f"bench.adapters.{self._name}")
        self._send({"version": adapter.VERSION})
        self._warm_up(adapter, instance.kind, request)
        began, times = time.perf_counter(), list[float]()
        while not times or (len(times) < repeats and time.perf_counter() - began < REPEAT_SECONDS):
            answer = adapter.solve(instance, request, self._clock(times))
            times += [] if answer.seconds is None else [answer.seconds]
            if answer.status not in ("optimal", "heuristic"):
                del times[:-1]
                break
        x = None if answer.x is None else answer.x.tolist()
        return {**vars(answer), "x": x, "seconds": statistics.median(times) if times else None}

    def _warm_up(self, adapter: ModuleType, kind: str, request: Request) -> None:
        """Solve a toy problem first, so that no solver is timed while it loads its libraries."""
        if (use := f"{kind} {request.settings}") not in self._warm:
            self._warm.add(use)
            # A solver that fails on the toy still gets its chance at the real problem.
            with suppress(Exception):
                adapter.solve(_toy(kind), replace(request, time_limit=min(request.time_limit, 0.5)), self._clock([]))

    @contextmanager
    def _clock(self, times: list[float]) -> Iterator[None]:
        self._send({"running": True})
        start = time.perf_counter()
        yield
        times.append(time.perf_counter() - start)
        self._send({"running": False})

    def _send(self, message: dict[str, Any]) -> None:
        print(json.dumps(message, default=float), file=self._channel, flush=True)


def _toy(kind: str) -> Instance:
    X = np.random.default_rng(0).standard_normal((60, 6))
    y = X[:, 0] + X[:, 1] + X[:, 5]
    if kind == "portfolio":
        return Portfolio(np.linspace(0, 1, 6), X.T @ X, k=2, floor=0.5)
    return Regression(kind, [(X[:, :5].copy(), (y > 0).astype(float) if kind == "logistic" else y)], k=2, ridge=1.0)


if __name__ == "__main__":
    # Solvers print from C, so the messages need a descriptor of their own.
    worker = Worker(sys.argv[1], os.fdopen(os.dup(1), "w"))
    os.dup2(2, 1)
    for line in sys.stdin:
        worker.run(json.loads(line))
