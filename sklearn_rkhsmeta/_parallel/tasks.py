"""Tasks for joblib's workers, under any backend."""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from joblib import effective_n_jobs, wrap_non_picklable_objects
from sklearn.utils.parallel import Parallel, delayed

from .heap import reserved_heap
from .progress import Progress
from .threads import MAX_THREADS, Result, batches, call_with_threads, with_these_threads


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    label: str | None = None,
) -> Iterator[Result]:
    """Yield ``function(*task)`` for each task in order, printing progress under any `label`."""
    progress = None if label is None else Progress(label, len(tasks))
    function = partial(_call_on_reserved_heap, function)
    n_workers = effective_n_jobs(n_jobs)
    n_threads = MAX_THREADS if n_workers == 1 else 1
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # The backend, such as "multiprocessing", gives all its results at once.
        calls = [partial(call_with_threads, n_threads, function, *task) for task in tasks]
        results = _in_rounds(calls, n_jobs, len(calls) if label is None else n_workers)
    else:
        results = parallel(delayed(call_with_threads)(n_threads, function, *task) for task in tasks)
    for result in results:
        if progress is not None:
            progress.advance()
        yield result


def in_background(
    function: Callable[..., Result], arguments: tuple[Any, ...], n_jobs: int | None
) -> Callable[[], Result]:
    """Start a call on a worker if there is one to spare. Return a function that waits for it.

    The call has the caller's threads, since one of the two often ends long before the other.
    """
    if effective_n_jobs(n_jobs) > 1:
        with suppress(ValueError):  # The backend cannot return before its results are in.
            parallel = Parallel(n_jobs=n_jobs, return_as="generator")
            # The other workers import the package too, lest each next call fall to a cold one.
            idle = [delayed(call_with_threads)(1, int)] * (effective_n_jobs(n_jobs) - 1)
            call = with_these_threads(partial(_call_on_reserved_heap, function))
            results = parallel([delayed(call)(*arguments), *idle])
            return lambda: operator.getitem(list(results), 0)
    return partial(function, *arguments)


def _call_on_reserved_heap(function: Callable[..., Result], *arguments: Any) -> Result:
    with reserved_heap():
        return function(*arguments)


def _in_rounds(
    calls: Sequence[Callable[[], Result]], n_jobs: int | None, size: int
) -> Iterator[Result]:
    """Make `size` calls at a time. They go through cloudpickle, as under the default backend."""
    with Parallel(n_jobs=n_jobs) as parallel:
        for span in batches(len(calls), size):
            portable = (wrap_non_picklable_objects(c, keep_wrapper=False) for c in calls[span])
            yield from parallel(delayed(operator.call)(call) for call in portable)
