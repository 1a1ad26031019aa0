"""Threads for the compiled kernels, which release the GIL."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_MOST_THREADS = 256


@cache
def executor() -> ThreadPoolExecutor:
    """Starts a thread only when none is idle."""
    return ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix="scot")


# A forked child has the executor's records but not its threads.
os.register_at_fork(after_in_child=executor.cache_clear)


def map_in_threads[T, R](function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """One thread for each item, this thread among them."""
    others = [executor().submit(function, item) for item in items[1:]]
    try:
        first = function(items[0])
    finally:
        wait(others)
    return [first, *(other.result() for other in others)]


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """BLAS has one setting for the whole process, so of overlapping solves only the last to end may restore it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._first: Any = None
        # A forked child must not inherit a lock that is held.
        os.register_at_fork(
            before=self._lock.acquire, after_in_parent=self._lock.release, after_in_child=self._lock.release
        )

    def __enter__(self) -> None:
        with self._lock:
            limit = _blas().limit(limits=1)
            if not self._holders:
                self._first = limit
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._first.restore_original_limits()


#: The kernels split rows among their own threads, so BLAS must not start more inside them.
one_blas_thread = _BlasLimit()
