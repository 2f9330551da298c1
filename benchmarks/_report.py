"""Printing a Markdown table a row at a time, and timing a call."""

import re
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from threadpoolctl import threadpool_limits


def header(*titles):
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def timed(function, *arguments, **keywords):
    """Return the result of the call, and its seconds."""
    start = time.perf_counter()
    result = function(*arguments, **keywords)
    return result, time.perf_counter() - start


def measured_alone(function, *arguments, **keywords):
    """Return the CPU seconds of a call on one core of a new process, and its peak megabytes."""
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        return fresh.submit(_measured, function, arguments, keywords).result()


def _measured(function, arguments, keywords):
    with threadpool_limits(1):
        start = time.process_time()
        function(*arguments, **keywords)
        seconds = time.process_time() - start
    # Linux's getrusage would count the peak of the parent process too.
    kilobytes = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return f"{seconds:.1f}", int(kilobytes) // 1024
