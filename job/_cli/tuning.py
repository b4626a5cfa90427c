"""Settings of the whole process that suit one long fit. A library must leave these alone."""

import contextlib
import ctypes
import gc
import os
import sys
from collections.abc import Iterator

# glibc's M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, and the most that it allows for the second.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _KEPT_BYTES = -1, -3, 2**25


def reuse_memory() -> None:
    """A block's arrays would go back to the system, and be paged in anew for the next.

    Arrow's own allocator would keep the reader's buffers from the model.
    """
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, _KEPT_BYTES)
        mallopt(_TRIM_THRESHOLD, 4 * _KEPT_BYTES)


@contextlib.contextmanager
def imports_kept_for_good() -> Iterator[None]:
    """The garbage collector would search the imported modules again and again, for 0.3 s in all."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
