"""Using several cores: joblib for tasks, and threads for the pieces of one fit.

BLAS is held to one thread throughout. Its own threads wait by spinning, and NumPy and SciPy each
bring a pool, so that on matrices of our size they lose more than they gain; with another busy
process they were twenty times slower. The threads that BLAS was allowed go to whole blocks and
chunks of rows instead. Results are added up in a fixed order, so no result depends on either.
"""

from .heap import reserved_heap
from .progress import Progress, stage_reporter
from .tasks import in_background, run_tasks
from .threads import (
    batches,
    in_calling_thread,
    own_threads,
    threaded_map,
    threaded_product,
    threaded_rows,
    threaded_sums,
)

__all__ = [
    "Progress",
    "batches",
    "in_background",
    "in_calling_thread",
    "own_threads",
    "reserved_heap",
    "run_tasks",
    "stage_reporter",
    "threaded_map",
    "threaded_product",
    "threaded_rows",
    "threaded_sums",
]
