"""Catches a job in its course, so that a fault always strikes work in hand."""

import contextlib
import signal
import time

import psutil

from tests.support.service import events, eventually
from worker import keys


@contextlib.contextmanager
def frozen(*processes):
    try:
        for process in processes:
            process.suspend()
        eventually(lambda: all(p.status() == psutil.STATUS_STOPPED for p in processes))
        yield
    finally:
        signal_all(signal.SIGCONT, *processes)


def signal_all(number, *processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def have_ended(*processes):
    def has_ended(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, processes))


def chunks_done(log, job):
    return [line["chunk"] for line in events(log, "chunk done", job_id=job["id"])]


@contextlib.contextmanager
def caught(job, log, store):
    """Yields the process that `log` shows at work on the job, frozen in the middle of a chunk."""
    line, *_ = eventually(lambda: events(log, "chunk done", job_id=job["id"]))
    process = psutil.Process(line["process"])
    worker = f" {process.ppid()}@"
    while True:
        with frozen(process):
            assert store.hget(keys.JOB + job["id"], "status") == "running", "it ended too soon"
            held = [task for task, holder in store.hgetall(keys.HELD).items() if worker in holder]
            merged = int(store.hget(keys.JOB + job["id"], "merged"))
            if any(t.startswith(job["id"]) and int(t.split(":")[1]) >= merged for t in held):
                yield process
                return
        time.sleep(0.02)
