"""Let a pass reuse the memory that it frees.

Dask starts its workers with MALLOC_TRIM_THRESHOLD_ set, so that glibc hands freed memory straight
back to the system. Each block's arrays then fault in page by page, which doubles a pass's time.
"""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM, _MMAP = -1, -3  # mallopt's names for the two thresholds
_DEFAULT_MMAP_BYTES = 2**17
_REUSING = {_TRIM: 2**26, _MMAP: 2**25}  # where glibc lets them grow to when nothing is set

_lock = threading.Lock()
_uses: list[None] = []


@contextmanager
def reused_memory() -> Iterator[None]:
    """Give glibc its usual thresholds. Overlapping uses restore the worker's when the last ends."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    mmap = os.environ.get("MALLOC_MMAP_THRESHOLD_", str(_DEFAULT_MMAP_BYTES))
    if not (trim.isdigit() and mmap.isdigit() and platform.libc_ver()[0] == "glibc"):
        yield
        return
    with _lock:
        _uses.append(None)
        _set_thresholds(_REUSING)
    try:
        yield
    finally:
        with _lock:
            _uses.pop()
            if not _uses:
                _set_thresholds({_TRIM: int(trim), _MMAP: int(mmap)})


def _set_thresholds(thresholds: dict[int, int]) -> None:
    for name, size in thresholds.items():
        ctypes.CDLL(None).mallopt(name, size)
