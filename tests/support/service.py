"""Starts the real service as a user would."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import httpx

PROGRAM = str(Path(sys.executable).with_name("mcrisk"))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return outcome


@contextlib.contextmanager
def running(command, log, **options):
    """A process that gets Ctrl-C at the end."""
    with log.open("w") as output:
        process = subprocess.Popen(
            command,
            stdout=output,
            stderr=subprocess.STDOUT,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            **options,
        )
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(30)
        finally:
            process.kill()


@dataclass
class Service:
    process: subprocess.Popen
    client: httpx.Client
    log: Path

    def finish(self, kind, request):
        reply = self.client.post(f"/v1/{kind}", params={"wait": 60}, json=request)
        assert reply.status_code in (200, 202), reply.text
        job = reply.json()
        while job["status"] in ("queued", "running"):
            job = self.client.get(f"/v1/jobs/{job['id']}", params={"wait": 60}).json()
        return job


def client_for(url):
    return httpx.Client(base_url=url, timeout=90, trust_env=False)


@contextlib.contextmanager
def serving(folder, workers, *options):
    log = folder / "serve.log"
    command = [PROGRAM, "serve", "--port", "0", "--workers", str(workers), *options]
    environment = {k: v for k, v in os.environ.items() if k != "MCRISK_REDIS_URL"}
    with running([*command, "--data-dir", folder / "job data"], log, env=environment) as process:

        def url():
            assert process.poll() is None, log.read_text()
            return re.search(r"serving at (\S+)", log.read_text())

        with client_for(eventually(url)[1]) as client:
            yield Service(process, client, log)
