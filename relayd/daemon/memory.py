"""Gives freed memory back to the system.

A slow disk backs the journal's queue up, and a busy machine ZeroMQ's queues. Both are bounded and drain
again, but glibc keeps the pages of each thread's highest peak, so the daemon would grow with every new worst.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Thread

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from malloc.h
_LARGE_BYTES = 256 * 1024
"""Above a schedule or a status for 1,000 users, so that the loop's own work needs no system call."""
_TRIM_EVERY_S = 2.0


@contextmanager
def returning_freed_memory() -> Iterator[None]:
    """Trim the heap every few seconds, within the block. Does nothing with a C library other than glibc."""
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "malloc_trim"):
        yield
        return
    # Left alone, both rise with the largest block that was ever freed, and a thread's heap stops shrinking.
    libc.mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
    libc.mallopt(_M_TRIM_THRESHOLD, _LARGE_BYTES)
    over = Event()

    def trim() -> None:
        while not over.wait(_TRIM_EVERY_S):
            libc.malloc_trim(0)  # the free pages between blocks that are still in use

    Thread(target=trim, name="trim", daemon=True).start()
    try:
        yield
    finally:
        over.set()
