"""Threads for the pieces of one fit."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import chain, islice
from queue import SimpleQueue
from typing import Any, TypeVar

import numpy as np

from .._typing import Array
from .blas import single_threaded_blas

Item = TypeVar("Item")
Result = TypeVar("Result")

#: More threads than this only queue for the interpreter's lock.
MAX_THREADS = 4
_CHUNK_ROWS = 2048
#: glibc gives freed memory back to the system, and each temporary then faults its pages in again,
#: until it has seen one freed block as large (mallopt(3)). A larger one would keep more memory.
_REUSED_BYTES = 2**24
_n_threads: ContextVar[int] = ContextVar("n_threads", default=1)
_caller: ContextVar["_Caller | None"] = ContextVar("caller", default=None)


class _Caller:
    """The thread that started a `threaded_map`. While it waits, it makes the calls asked of it."""

    def __init__(self) -> None:
        #: A call with the future of its result, or None to say that some piece is done.
        self._requests: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self._running: set[Future[Any]] = set()

    def start(
        self, pool: ThreadPoolExecutor, function: Callable[[Item], Result], item: Item
    ) -> Future[Result]:
        def run() -> Result:
            _caller.set(self)
            return call_with_threads(1, function, item)

        piece = pool.submit(run)
        self._running.add(piece)
        piece.add_done_callback(lambda _: self._requests.put(None))
        return piece

    def ask(self, call: Callable[[], Result]) -> Result:
        answer: Future[Result] = Future()
        self._requests.put((call, answer))
        return answer.result()

    def wait_for(self, piece: Future[Result], is_wanted: bool = True) -> Future[Result]:
        while not piece.done():
            if (request := self._requests.get()) is None:
                continue
            call, answer = request
            if not is_wanted:
                answer.cancel()
                continue
            try:
                answer.set_result(call())
            except BaseException as error:  # The piece raises it again, an interrupt included.
                answer.set_exception(error)
        self._running.discard(piece)
        return piece

    def finish(self) -> None:
        """Let the pieces that are left end, and refuse whatever they ask."""
        for piece in list(self._running):
            self.wait_for(piece, is_wanted=False)


@contextmanager
def own_threads(at_most: int = MAX_THREADS) -> Iterator[None]:
    """Inside the block, BLAS has one thread and `threaded_map` has those that BLAS had."""
    np.empty(_REUSED_BYTES, np.uint8)
    with single_threaded_blas() as n_threads:
        token = _n_threads.set(min(n_threads, at_most))
        try:
            yield
        finally:
            _n_threads.reset(token)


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
    caller, pending = _Caller(), deque[Future[Result]]()
    with ThreadPoolExecutor(n_threads) as pool:
        try:
            pending.extend(caller.start(pool, function, item) for item in first)
            del first
            for item in items:
                pending.append(caller.start(pool, function, item))
                if len(pending) > n_threads:
                    yield caller.wait_for(pending.popleft()).result()
            while pending:
                yield caller.wait_for(pending.popleft()).result()
        finally:  # After an error, the other pieces may still be waiting for this thread.
            caller.finish()


def in_calling_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a user's function in the thread that called the package, even from a `threaded_map`.

    It then sees that thread's settings, such as scikit-learn's, and is never entered twice at once.
    """
    caller = _caller.get()
    return function(*arguments) if caller is None else caller.ask(partial(function, *arguments))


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


def threaded_product(left: Array, right: Array) -> Array:
    """Return `left` `right`ᵀ, as a sum over chunks of their columns."""
    spans = batches(left.shape[1], _CHUNK_ROWS)
    return threaded_sums(lambda span: [left[:, span] @ right[:, span].T], spans)[0]


def threaded_rows(function: Callable[[Array], Array], X: Array) -> Array:
    """Apply a function that gives one value a row to chunks of rows."""
    chunks = (X[rows] for rows in batches(len(X), _CHUNK_ROWS))
    return np.concatenate(list(threaded_map(function, chunks)) or [np.empty(0)])


def call_with_threads(n_threads: int, function: Callable[..., Result], *arguments: Any) -> Result:
    """Call a function in a thread or process that may have a BLAS thread count of its own."""
    with own_threads(n_threads):
        return function(*arguments)


def with_these_threads(function: Callable[..., Result]) -> Callable[..., Result]:
    """Return a function for another process, in which `threaded_map` has as many as here."""
    return partial(_call_with_exactly, _n_threads.get(), function)


def _call_with_exactly(n_threads: int, function: Callable[..., Result], *arguments: Any) -> Result:
    with own_threads():
        _n_threads.set(n_threads)
        return function(*arguments)
