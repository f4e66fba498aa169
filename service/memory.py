"""Keeping a long-running process small."""

import ctypes
import gc
from contextlib import suppress

# glibc's numbers for mallopt's settings.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_ARENA_MAX = -8
_LARGE = 512 * 1024  # bytes; above the 256 kB that asyncio takes for every read


def return_freed_memory() -> None:
    """Call it before threads start. By default each thread's heap stays as large as its largest model result."""
    with suppress(AttributeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        for option, value in ((_ARENA_MAX, 1), (_MMAP_THRESHOLD, _LARGE), (_TRIM_THRESHOLD, 2 * _LARGE)):
            mallopt(option, value)


def return_free_pages() -> None:
    """Gives back what large arrays have left free inside the heap. It takes milliseconds."""
    with suppress(AttributeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)


def trim_memory() -> None:
    """The same, with what only reference cycles still hold. It takes tens of milliseconds."""
    gc.collect()
    return_free_pages()
