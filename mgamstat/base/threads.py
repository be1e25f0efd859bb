"""Spread blocks of rows over the cores.

The matrices here are a few hundred columns wide. BLAS threads gain little on those, and leave the
basis evaluation on one core, so BLAS is held to one thread and the blocks run side by side.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, reduce
from operator import add
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 8  # more would mostly wait for the interpreter's lock

_this_thread = threading.local()
_lock = threading.Lock()
_limiters: list[Any] = []


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread. Overlapping uses restore the setting when the last one ends."""
    with _lock:
        _limiters.append(None if _limiters else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limiter := _limiters.pop():
                limiter.restore_original_limits()


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this thread's work on this thread, because something else already fills the cores."""
    before = getattr(_this_thread, "alone", False)
    _this_thread.alone = True
    try:
        yield
    finally:
        _this_thread.alone = before


def _core_count() -> int:
    if getattr(_this_thread, "alone", False):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")  # joblib sets it in its workers
    return max(1, int(asked)) if asked.isdigit() else min(cores or 1, _MOST_THREADS)


def parallel_map(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Results in order, with only a few in flight. No thread outlives the iteration."""
    if hasattr(_this_thread, "abandoned") and _this_thread.abandoned.is_set():
        raise CancelledError  # long work on a pool's thread ends here after Ctrl-C
    workers = min(_core_count(), len(items))
    if workers <= 1:
        yield from map(function, items)
        return
    pending: deque[Future[Result]] = deque()
    abandoned = threading.Event()

    def run(item: Item) -> Result:
        _this_thread.abandoned = abandoned
        with one_core():
            return function(item)

    with single_threaded_blas():
        pool = ThreadPoolExecutor(workers)
        try:
            for item in items:
                pending.append(pool.submit(run, item))
                if len(pending) > 2 * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)


def total(parts: Iterable[Result]) -> Result:
    return reduce(add, parts)


def parallel_sum(function: Callable[[Item], Result], items: Sequence[Item]) -> Result:
    results: Any = parallel_map(function, items)
    try:
        return total(results)
    finally:
        results.close()  # stops the threads at once on Ctrl-C
