"""Many small, independent solves, shared among the threads of all ranks."""

import math
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import closing, suppress
from typing import Any

from tqdm import tqdm

from scot._fit.worker import Worker
from scot._network.network import Network
from scot._solve.stop import Stop
from scot._util.errors import Stopped
from scot._util.resources import available_memory, default_threads
from scot._util.threads import one_blas_thread

#: Seconds between the moments at which the ranks compare their progress and any wish to stop.
_BETWEEN_CHECKS = 0.1
_BEFORE_THE_BAR, _BETWEEN_LOG_LINES = 2.0, 10.0
#: A worker takes about a second to start, so it needs so many seconds of work to be left.
_WORTH_A_WORKER = 2.0
#: What a worker holds before it has any data. On more data than the second, a solve is mostly outside Python.
_WORKER_BYTES, _MOST_SENT_BYTES = 2**28, 2**25
#: Each solve has one rank and one shard, and the bar shows the progress.
_OWN_SETTINGS = ("comm", "share", "topology", "verbose")


class _Bar(tqdm):  # type: ignore[misc]
    """Without the monitor thread, and the lock between processes, which would start a process of its own."""

    monitor_interval, _lock = 0, threading.RLock()


class _Stopping(threading.Event):
    """The callback of each solve. A worker is killed instead, so its copy is never set."""

    def __call__(self, _: object) -> bool:
        return self.is_set()

    def __reduce__(self) -> tuple[Any, ...]:
        return _Stopping, ()


class _Job[T]:
    """This rank's share of some numbered work. Its threads each take the next number."""

    def __init__(self, work: Callable[[int], T], numbers: range, stopping: _Stopping) -> None:
        self.done: dict[int, T] = {}
        self._work, self._numbers, self.count, self._stopping = work, iter(numbers), len(numbers), stopping
        self._workers: list[Worker] = []
        self._started = time.monotonic()

    def take_turns(self, pickled: bytes | None) -> None:
        """With the work `pickled`, this thread hands its pieces to a worker once that would pay."""
        worker = None
        for number in self._numbers:
            if worker is not None:
                try:
                    self.done[number] = worker.do(number)
                    continue
                except OSError:
                    # If the work itself failed, it fails again here, with its traceback.
                    worker = None
            if self._stopping.is_set():
                return
            try:
                self.done[number] = self._work(number)
            except Stopped:
                return
            if pickled and self._seconds_left() > _WORTH_A_WORKER:
                worker, pickled = self._new_worker(pickled), None

    def _seconds_left(self) -> float:
        return (time.monotonic() - self._started) * (self.count / len(self.done) - 1)

    def _new_worker(self, pickled: bytes) -> Worker | None:
        with suppress(OSError):
            self._workers.append(worker := Worker())
            if not self._stopping.is_set():
                worker.prepare(pickled)
                return worker
        return None

    def stop(self) -> None:
        self._stopping.set()
        for worker in self._workers:
            worker.kill()

    def close(self) -> None:
        for worker in self._workers:
            worker.close()


class Crew:
    def __init__(self, network: Network, threads: int | None, shows_progress: bool) -> None:
        self._network, self._shows_progress = network, shows_progress and network.rank == 0
        self._threads = threads or default_threads(network.neighbours, network.cores)
        self.size = sum(network.all_gather(lambda: self._threads))
        self._stopping = _Stopping()
        #: Whether a signal ended the work.
        self.is_interrupted = False

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """For one of the solves."""
        shared = {name: value for name, value in given.items() if name not in _OWN_SETTINGS}
        # A solve with no limit at all would advise on its slow proof, each time.
        shared["time_limit"] = math.inf if given.get("time_limit") is None else given["time_limit"]
        return shared | {"threads": 1, "callback": self._stopping}

    def map[T](
        self,
        work: Callable[[int], T],
        count: int,
        label: str,
        seconds: float | None = None,
        *,
        is_portable: bool = False,
    ) -> dict[int, T]:
        """Call on every rank. All get the results by number, but for those that a stop cut short with `Stopped`.

        Work that `is_portable` can be pickled, and may be done in other processes.
        """
        network = self._network
        job = _Job(work, range(network.rank, count, network.size), self._stopping)
        pickled = self._for_workers(work) if is_portable else None
        stop = Stop(network)
        stop.limit_to(seconds)
        # Each solve would repeat the warnings of the one on all the rows.
        with (
            stop.catching_signals(),
            one_blas_thread,
            warnings.catch_warnings(action="ignore"),
            closing(job),
            ThreadPoolExecutor(self._threads) as pool,
            self._bar(count, label) as bar,
        ):
            try:
                threads = [pool.submit(job.take_turns, pickled if place else None) for place in range(self._threads)]
                while not self._is_over(threads, stop, job, bar):
                    pass
            finally:
                job.stop()
        self._stopping.clear()
        everyones = {
            number: each for of_rank in network.all_gather(lambda: job.done) for number, each in of_rank.items()
        }
        return dict(sorted(everyones.items()))

    def _for_workers(self, work: Callable[[int], Any]) -> bytes | None:
        """None if there are to be none. Under MPI, ranks are the processes."""
        if self._threads == 1 or self._network.size > 1 or not sys.executable:
            return None
        arrays: list[pickle.PickleBuffer] = []
        pickle.dumps(work, protocol=5, buffer_callback=arrays.append)
        size = sum(array.raw().nbytes for array in arrays)
        has_room = self._threads * (_WORKER_BYTES + 4 * size) < available_memory() / 2
        return pickle.dumps(work) if has_room and size <= _MOST_SENT_BYTES else None

    def _is_over(self, threads: list[Future[None]], stop: Stop, job: _Job[Any], bar: Any) -> bool:
        def state() -> tuple[int, bool, bool, bool]:
            finished, running = wait(threads, _BETWEEN_CHECKS, FIRST_EXCEPTION)
            for thread in finished:
                thread.result()
            return len(job.done), not running or len(job.done) == job.count, stop(), stop.is_interrupted

        counts, are_finished, are_stopped, are_interrupted = zip(*self._network.all_gather(state), strict=True)
        bar.update(sum(counts) - bar.n)
        self.is_interrupted = any(are_interrupted)
        return all(are_finished) or any(are_stopped)

    def _bar(self, count: int, label: str) -> Any:
        is_live = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        pause = _BETWEEN_CHECKS if is_live else _BETWEEN_LOG_LINES
        is_hidden = not self._shows_progress or sys.stderr is None
        return _Bar(
            total=count, desc=label, unit="", delay=_BEFORE_THE_BAR, mininterval=pause, leave=False, disable=is_hidden
        )
