"""A child process must not outlive its parent, however that ends."""

import multiprocessing
import os
import signal
import threading
import time


def end_with_parent() -> None:
    """Call it in a process that `multiprocessing` started."""
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        # The parent's sentinel pipe would not do: every later sibling inherits its other end.
        while os.getppid() == parent.pid and parent.is_alive():
            time.sleep(0.25)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def serve_parent() -> None:
    """For a pool's process, which Ctrl-C must leave to its parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()
