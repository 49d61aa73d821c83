"""How a long-lived process uses Python's garbage collector and the C library's allocator."""

import contextlib
import ctypes
import gc
import sys
from collections.abc import Iterator
from typing import Any

_OBJECTS_PER_COLLECTION = 50_000
"""At Python's usual 700, decoding a large book spends much of its time in collections."""
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
"""The numbers of two of glibc's `mallopt` parameters."""
_LARGEST_HEAP_BLOCK = 32 * 2**20
"""The most that glibc allows. A larger array is mapped afresh each time, and its pages with it."""
_KEPT_FREE_BYTES = 2 * _LARGEST_HEAP_BLOCK


def _glibc() -> Any:
    """The C library if it is glibc, else None."""
    library = ctypes.CDLL(None) if sys.platform == "linux" else None
    return library if hasattr(library, "malloc_trim") else None


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """A block that loads modules and kernels, which stay for the life of the process.

    Collecting garbage meanwhile would take a tenth of its time. Later collections skip what it
    loaded, since numba's many objects would slow each one, and unshare a fork's pages.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()


def tune_allocation() -> None:
    """Collect garbage less often, and reuse the memory of NumPy's temporary arrays.

    It costs a process about 20 MB, and saves a tenth of the time of a job with a large request.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if library := _glibc():
        library.mallopt(_M_MMAP_THRESHOLD, _LARGEST_HEAP_BLOCK)
        library.mallopt(_M_TRIM_THRESHOLD, _KEPT_FREE_BYTES)


def free_the_last_job() -> None:
    """Collect the newest garbage, which takes microseconds.

    A job's graph and plan refer to themselves, so their arrays would stay until a hundred more
    jobs had come, and each of those would need new pages.
    """
    gc.collect(1)


def return_free_memory() -> None:
    """Free unreachable objects, and hand the allocator's unused pages back to the system."""
    gc.collect()
    if library := _glibc():
        library.malloc_trim(0)
