"""A stretch of the heap that a fit's temporary arrays use again and again.

glibc maps each large block afresh and returns it when it is freed, so that every temporary faults
its pages in. It stops once it has seen such a block freed, unless one of its settings is given
(mallopt(3)), as in Dask's workers. But it always looks among the heap's free blocks first, and it
cannot return one that lies below a block in use. So a fit makes such a block, and changes no
setting of the process.
"""

import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import numpy as np

#: Pieces below 128 KiB come from the heap. Together they stay within a thread's heap of 64 MiB.
_PIECE_BYTES, _N_PIECES = 120 * 2**10, 400
_is_reserved = ContextVar("is_reserved", default=False)


@contextmanager
def reserved_heap() -> Iterator[None]:
    """Inside the block, freed arrays are used again. Pages that are never used take no memory."""
    if _is_reserved.get() or not _has_fixed_threshold():
        yield
        return
    pieces = [np.empty(_PIECE_BYTES, np.uint8) for _ in range(_N_PIECES)]
    fence = max(pieces, key=lambda piece: piece.__array_interface__["data"][0])
    del pieces
    token = _is_reserved.set(True)
    try:
        yield
    finally:
        _is_reserved.reset(token)
        del fence


@cache
def _has_fixed_threshold() -> bool:
    """glibc reads its settings once, as the process starts. Without any, it needs no help."""
    is_set = any(name.startswith("MALLOC_") for name in os.environ)
    is_set |= "glibc.malloc" in os.environ.get("GLIBC_TUNABLES", "")
    return is_set and platform.libc_ver()[0] == "glibc"
