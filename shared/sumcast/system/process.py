"""Settings for a process that is Sumcast's own: its memory and its open files."""

import ctypes
import gc
import platform
import sys
from contextlib import suppress

# The numbers of glibc's allocator options.
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_ARENA_MAX = -8


def collect_garbage_rarely() -> None:
    """Imports, and many plants, make many objects at once. Do not scan them all so often."""
    gc.set_threshold(20_000)


def tune_process() -> None:
    """Call it before any thread starts."""
    import pyarrow

    # Each thread, and Arrow, would keep what it has freed to itself. That adds up to 100 MB.
    pyarrow.set_memory_pool(pyarrow.system_memory_pool())
    _set_allocator(_ARENA_MAX, 1)
    # Arrow would also take over the signals, with a thread, during each read of a file.
    pyarrow.enable_signal_handlers(False)
    # What the imports made lives for good, so no collection needs to scan it.
    gc.freeze()


def favour_memory() -> None:
    """Have long series go back to the system when freed. That saves 30 MB, and slows fits."""
    _set_allocator(_MMAP_THRESHOLD, 2**18)
    _set_allocator(_TRIM_THRESHOLD, 2**21)


def allow_many_files() -> None:
    """Lift the soft limit on open files. A thousand plants need several thousand."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 65536 if hard == resource.RLIM_INFINITY else min(hard, 65536)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def _set_allocator(option: int, value: int) -> None:
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(option, value)
