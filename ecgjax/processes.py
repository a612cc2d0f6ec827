"""What a worker process does first, whether it serves requests or labels a cohort."""

import multiprocessing
import os
import signal
import threading


def begin_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the parent ends its workers
    threading.Thread(target=_end_with_parent, daemon=True).start()


def end_workers() -> None:
    for process in multiprocessing.active_children():
        process.kill()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
