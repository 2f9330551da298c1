"""Running tasks through joblib, with BLAS threads held down and progress shown."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


@cache
def _controller() -> ThreadpoolController:
    # Finding the loaded libraries takes milliseconds, as long as a small fit.
    return ThreadpoolController()


def one_blas_thread(when: bool = True) -> AbstractContextManager[Any]:
    """Hold BLAS to one thread inside a ``with`` block."""
    return _controller().limit(limits=1, user_api="blas") if when else nullcontext()


def _call_on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    with one_blas_thread():
        return function(*arguments)


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    label: str | None = None,
) -> Iterator[Result]:
    """Yield ``function(*task)`` for each task in order, and print progress if there is a `label`.

    Every task has one BLAS thread whatever `n_jobs` is. Workers then do not compete for cores,
    and the rounding of a result does not depend on where it was computed.
    """
    start = time.perf_counter()
    # The outer limit makes the inner ones harmless when the tasks are threads of this process:
    # they would otherwise restore each other's limits in the wrong order.
    with one_blas_thread():
        results = Parallel(n_jobs=n_jobs, return_as="generator")(
            delayed(_call_on_one_thread)(function, *task) for task in tasks
        )
        for done, result in enumerate(results, start=1):
            if label is not None:
                spent = time.perf_counter() - start
                left = spent * (len(tasks) - done) / done
                print(f"{label}: {done}/{len(tasks)} in {spent:.1f} s, {left:.1f} s left")
                sys.stdout.flush()
            yield result
