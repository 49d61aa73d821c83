"""Makes a child process end when its parent does, even if the parent is killed."""

import multiprocessing
import os
import threading
import time

_CHECK_SECONDS = 0.25


def end_with_parent() -> None:
    """Exit as soon as the parent has gone. Call it in a process that `multiprocessing` started."""
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        # The parent's sentinel pipe would not do: every later sibling inherits its other end.
        while os.getppid() == parent.pid and parent.is_alive():
            time.sleep(_CHECK_SECONDS)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
