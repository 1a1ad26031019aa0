"""Many small, independent solves, shared among the threads of all ranks."""

import sys
import threading
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import Any

from tqdm import tqdm

from scot._network.network import Network
from scot._solve.stop import Stop
from scot._util.errors import Stopped
from scot._util.resources import default_threads
from scot._util.threads import one_blas_thread

#: Seconds between the moments at which the ranks compare their progress and any wish to stop.
_BETWEEN_CHECKS = 0.1
_BEFORE_THE_BAR, _BETWEEN_LOG_LINES = 2.0, 10.0
#: These belong to the one solve that the user watches.
_OWN_SETTINGS = ("comm", "share", "topology", "checkpoint", "warm_start", "callback", "verbose")


class Crew:
    def __init__(self, network: Network, threads: int | None, shows_progress: bool) -> None:
        self._network, self._shows_progress = network, shows_progress and network.rank == 0
        self._threads = threads or default_threads(network.neighbours, network.cores)
        self.size = sum(network.all_gather(lambda: self._threads))
        self._stopping = threading.Event()
        #: Whether a signal ended the work.
        self.is_interrupted = False

    def settings(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """For one of the solves."""
        shared = {name: value for name, value in given.items() if name not in _OWN_SETTINGS}
        return shared | {"threads": 1, "callback": lambda _: self._stopping.is_set()}

    def map[T](self, work: Callable[[int], T], count: int, label: str, seconds: float | None = None) -> dict[int, T]:
        """Call on every rank. All get the results by number, but for those that a stop cut short with `Stopped`."""
        network, done = self._network, dict[int, T]()
        numbers = iter(range(network.rank, count, network.size))

        def take_turns() -> None:
            for number in numbers:
                if self._stopping.is_set():
                    return
                try:
                    done[number] = work(number)
                except Stopped:
                    return

        stop = Stop(network)
        stop.limit_to(seconds)
        # Each solve would repeat the warnings of the one on all the rows.
        with (
            stop.catching_signals(),
            one_blas_thread,
            warnings.catch_warnings(action="ignore"),
            ThreadPoolExecutor(self._threads) as pool,
            self._bar(count, label) as bar,
        ):
            try:
                workers = [pool.submit(take_turns) for _ in range(self._threads)]
                while not self._is_over(workers, stop, done, bar):
                    pass
            finally:
                self._stopping.set()
        self._stopping.clear()
        everyones = {number: each for of_rank in network.all_gather(lambda: done) for number, each in of_rank.items()}
        return dict(sorted(everyones.items()))

    def _is_over(self, workers: list[Future[None]], stop: Stop, done: Mapping[int, Any], bar: Any) -> bool:
        def state() -> tuple[int, bool, bool, bool]:
            finished, running = wait(workers, _BETWEEN_CHECKS, FIRST_EXCEPTION)
            for worker in finished:
                worker.result()
            return len(done), not running, stop(), stop.is_interrupted

        counts, are_finished, are_stopped, are_interrupted = zip(*self._network.all_gather(state), strict=True)
        bar.update(sum(counts) - bar.n)
        self.is_interrupted = any(are_interrupted)
        return all(are_finished) or any(are_stopped)

    def _bar(self, count: int, label: str) -> Any:
        is_live = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        pause = _BETWEEN_CHECKS if is_live else _BETWEEN_LOG_LINES
        is_hidden = not self._shows_progress or sys.stderr is None
        return tqdm(
            total=count, desc=label, unit="", delay=_BEFORE_THE_BAR, mininterval=pause, leave=False, disable=is_hidden
        )
