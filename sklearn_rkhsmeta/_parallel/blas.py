"""Holding BLAS to one thread, and leaving it as it was found.

A library's thread count belongs to the process or to each thread, depending on the library and on
the version of threadpoolctl. The process's count is lowered by the first of any overlapping fits
and restored by the last. A thread's count is lowered and restored by that thread.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@dataclass
class _Hold:
    """The number of blocks that are open, and the thread counts that they have lowered."""

    depth: int = 0
    counts: dict[Any, int] = field(default_factory=dict)

    def close(self) -> None:
        self.depth -= 1
        while self.depth == 0 and self.counts:
            _set_count(*self.counts.popitem())


class _ThreadState(threading.local):
    def __init__(self) -> None:
        self.hold = _Hold()


_lock, _process, _thread = threading.Lock(), _Hold(), _ThreadState()


@contextmanager
def single_threaded_blas() -> Iterator[int]:
    """Hold BLAS to one thread inside the block, and yield the number that it had."""
    holds = (_process, _thread.hold)
    with _lock:
        for hold in holds:
            hold.depth += 1
    try:
        with _lock:
            for library in _libraries():
                n_threads = library.get_num_threads() or 1
                if n_threads > 1:
                    (_process if _is_shared(library) else _thread.hold).counts[library] = n_threads
                    _set_count(library, 1)
            counts = _process.counts | _thread.hold.counts
        yield min((counts.get(library, 1) for library in _libraries()), default=1)
    finally:
        with _lock:
            for hold in holds:
                hold.close()


@cache
def _libraries() -> list[Any]:
    # Finding the loaded libraries takes milliseconds, as long as a small fit.
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@cache
def _is_shared(library: Any) -> bool:
    """Whether this thread sees the count that another sets. The count must be above 1."""
    before = library.get_num_threads()
    other = threading.Thread(target=_set_count, args=(library, 1))
    other.start()
    other.join()
    is_shared = library.get_num_threads() != before
    _set_count(library, before)
    return bool(is_shared)


def _set_count(library: Any, n_threads: int) -> None:
    # threadpoolctl 3.8 gives OpenBLAS to the first thread that sets it, and ignores the others.
    release = getattr(library, "clear_controlling_thread", lambda force: None)
    release(force=True)
    library.set_num_threads(n_threads)
    release(force=True)


def _renew_lock() -> None:
    global _lock
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):  # The thread that holds the lock does not live on in a child.
    os.register_at_fork(after_in_child=_renew_lock)
