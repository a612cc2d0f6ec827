"""How a command's process handles memory. This holds for the whole process, so the Python API leaves it alone."""

import atexit
import gc


def collect_garbage_seldom() -> None:
    """Imports and tracing make a million objects that stay. Python would search them again and again, and at exit.

    This is for a command that does one job. In a service or a sweep, garbage would pile up.
    """
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
