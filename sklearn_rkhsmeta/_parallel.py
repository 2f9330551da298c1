"""Using several cores: joblib for tasks, and threads for the pieces of one fit.

BLAS is held to one thread throughout. Its own threads wait by spinning, and NumPy and SciPy each
bring a pool, so that on matrices of our size they lose more than they gain; with another busy
process they were twenty times slower. The threads that BLAS was allowed go to whole blocks and
chunks of rows instead. Results are added up in a fixed order, so no result depends on either.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import chain, islice
from threading import Lock
from typing import Any, TypeVar

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from ._typing import Array

Item = TypeVar("Item")
Result = TypeVar("Result")

#: More threads than this only queue for the interpreter's lock.
_MAX_THREADS = 4
_CHUNK_ROWS = 2048
_n_threads: ContextVar[int] = ContextVar("n_threads", default=1)


@cache
def _blas() -> ThreadpoolController:
    # Finding the loaded libraries takes milliseconds, as long as a small fit.
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """The limit is global, so the first of any concurrent fits sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._n_holders, self._allowed = Lock(), 0, 1

    def acquire(self) -> int:
        """Return the number of threads that BLAS had."""
        with self._lock:
            if self._n_holders == 0:
                self._allowed = min(
                    (info["num_threads"] or 1 for info in _blas().info()), default=1
                )
                self._limiter = _blas().limit(limits=1)
            self._n_holders += 1
            return self._allowed

    def release(self) -> None:
        with self._lock:
            self._n_holders -= 1
            if self._n_holders == 0:
                self._limiter.restore_original_limits()


_limit = _BlasLimit()


@contextmanager
def own_threads(at_most: int = _MAX_THREADS) -> Iterator[None]:
    """Inside the block, BLAS has one thread and `threaded_map` has those that BLAS had."""
    token = _n_threads.set(min(_limit.acquire(), at_most))
    try:
        yield
    finally:
        _n_threads.reset(token)
        _limit.release()


def batches(n_items: int, size: int) -> list[slice]:
    """Cut a range into slices. Unlike `gen_batches`, it spends no time on checks."""
    size = max(size, 1)
    return [slice(start, min(start + size, n_items)) for start in range(0, n_items, size)]


def threaded_map(
    function: Callable[[Item], Result], items: Iterable[Item], worthwhile: bool = True
) -> Iterator[Result]:
    """Yield `function` of each item in order, with only a few in flight at a time."""
    items, n_threads = iter(items), _n_threads.get()
    first = list(islice(items, 2))
    if n_threads == 1 or len(first) < 2 or not worthwhile:
        yield from map(function, chain(first, items))
        return
    with ThreadPoolExecutor(n_threads) as pool:
        pending: deque[Future[Result]] = deque(pool.submit(function, item) for item in first)
        del first
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def threaded_sums(
    function: Callable[[Item], Sequence[Array]], items: Iterable[Item]
) -> Sequence[Array]:
    """Add up, position by position, the lists of new arrays that `function` gives."""
    results = threaded_map(function, items)
    totals = next(results)
    for parts in results:
        for total, part in zip(totals, parts, strict=True):
            total += part
    return totals


def threaded_rows(function: Callable[[Array], Array], X: Array) -> Array:
    """Apply a function that gives one value a row to chunks of rows."""
    chunks = (X[rows] for rows in batches(len(X), _CHUNK_ROWS))
    return np.concatenate(list(threaded_map(function, chunks)))


def side_by_side(first: Callable[[], Item], second: Callable[[], Result]) -> tuple[Item, Result]:
    """Call two functions, at once if there are threads. The second may wait for the first."""
    if _n_threads.get() == 1:
        return first(), second()
    pool = ThreadPoolExecutor(1)
    try:
        pending = pool.submit(first)
        result = second()
        return pending.result(), result
    finally:
        pool.shutdown(wait=False)  # An interrupt must not wait for the other function.


def stage_reporter(verbose: bool) -> Callable[[str], None]:
    """Return a function that prints a line with the time since now, if `verbose`."""
    start = time.perf_counter()

    def report(line: str) -> None:
        if verbose:
            print(f"[{time.perf_counter() - start:5.1f} s] {line}\n", end="", flush=True)

    return report


class Progress:
    """Prints how many of `total` steps are done, and the time left."""

    def __init__(self, label: str, total: int) -> None:
        self._label, self._total, self._done, self._start = label, total, 0, time.perf_counter()

    def advance(self) -> None:
        self._done += 1
        spent = time.perf_counter() - self._start
        left = spent * (self._total - self._done) / self._done
        count = f"{self._done}/{self._total}"
        print(f"{self._label}: {count} in {spent:.1f} s, {left:.1f} s left", flush=True)


def _call(n_threads: int, function: Callable[..., Result], *arguments: Any) -> Result:
    with own_threads(n_threads):
        return function(*arguments)


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    label: str | None = None,
) -> Iterator[Result]:
    """Yield ``function(*task)`` for each task in order, printing progress under any `label`."""
    progress = None if label is None else Progress(label, len(tasks))
    n_threads = _MAX_THREADS if effective_n_jobs(n_jobs) == 1 else 1
    results = Parallel(n_jobs=n_jobs, return_as="generator")(
        delayed(_call)(n_threads, function, *task) for task in tasks
    )
    for result in results:
        if progress is not None:
            progress.advance()
        yield result
