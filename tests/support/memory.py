"""Measures how much the API grows while it answers."""

import contextlib
import threading
from dataclasses import dataclass

import psutil

_SAMPLE_SECONDS = 0.01


@dataclass
class Growth:
    megabytes: float = 0.0


def _private_megabytes(processes):
    """Resident, less the pages of files."""
    total = 0
    for process in processes:
        with contextlib.suppress(psutil.Error):
            memory = process.memory_info()
            total += memory.rss - memory.shared
    return total / 2**20


@contextlib.contextmanager
def peak_growth(api_pid):
    """The peak of the API's process and its checkers over their size at the start (Linux)."""
    api = psutil.Process(api_pid)
    fork_servers = [child for child in api.children() if child.cmdline() == api.cmdline()]
    processes = [api, *(checker for server in fork_servers for checker in server.children())]
    growth, is_over = Growth(), threading.Event()
    start = _private_megabytes(processes)

    def sample():
        while not is_over.wait(_SAMPLE_SECONDS):
            growth.megabytes = max(growth.megabytes, _private_megabytes(processes) - start)

    sampler = threading.Thread(target=sample)
    sampler.start()
    try:
        yield growth
    finally:
        is_over.set()
        sampler.join()
