"""How a command's process handles memory. These settings hold for the whole process, so the Python API makes none."""

import atexit
import ctypes
import gc
import platform

# The numbers of glibc's options, from malloc.h.
_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8


def collect_garbage_seldom() -> None:
    """Imports and tracing make a million objects that stay. Python would search them again and again, and at exit.

    This is for a command that does one job. In a service or a sweep, garbage would pile up.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def keep_freed_memory() -> None:
    """By default, glibc gives each large array back to the system, which must clear fresh pages for the next.

    That can take longer than the work on them.
    """
    if platform.libc_ver()[0] == "glibc":
        set_option = ctypes.CDLL(None).mallopt
        set_option(_MMAP_MAX, 0)
        set_option(_TRIM_THRESHOLD, 2**31 - 1)
        set_option(_ARENA_MAX, 1)  # the arenas of further threads shrink whatever the threshold
