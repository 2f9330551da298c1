"""What `verbose` prints."""

import time
from collections.abc import Callable, Sequence


def stage_reporter(verbose: bool) -> Callable[[str], None]:
    """Return a function that prints a line with the time since now, if `verbose`."""
    start = time.perf_counter()

    def report(line: str) -> None:
        if verbose:
            print(f"[{time.perf_counter() - start:5.1f} s] {line}\n", end="", flush=True)

    return report


class Progress:
    """Prints how many of `total` steps are done, and the time left by the steps' `costs`."""

    def __init__(self, label: str, total: int, costs: Sequence[float] = ()) -> None:
        self._costs = list(costs) or [1.0] * total
        self._label, self._total, self._done, self._start = label, total, 0, time.perf_counter()

    def advance(self) -> None:
        self._done += 1
        spent = time.perf_counter() - self._start
        left = spent * sum(self._costs[self._done :]) / sum(self._costs[: self._done])
        count = f"{self._done}/{self._total}"
        print(f"{self._label}: {count} in {spent:.1f} s, {left:.1f} s left", flush=True)
