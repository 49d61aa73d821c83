"""Starts the real service as a user would."""

import contextlib
import json
import os
import re
import resource
import signal
import socket
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import httpx
import uvicorn

from worker.kernels import IDLE_PRIORITY

PROGRAM = str(Path(sys.executable).with_name("mcrisk"))
_CALLERS_OWN = ("MCRISK_REDIS_URL", "MCRISK_API_KEYS", "MCRISK_HOST")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(condition, seconds=240):
    """Wait until the condition gives something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return outcome


@contextlib.contextmanager
def running(command, log, max_megabytes=None, **options):
    """A process that gets Ctrl-C at the end. It and each descendant may allocate only so much."""

    def prepare():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        if max_megabytes:
            resource.setrlimit(resource.RLIMIT_DATA, (max_megabytes << 20,) * 2)

    with log.open("w") as output:
        process = subprocess.Popen(
            command,
            stdout=output,
            stderr=subprocess.STDOUT,
            preexec_fn=prepare,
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


def is_a_store(process):
    return process.name() in ("redis-server", "valkey-server")


def events(log, event=None, **fields):
    """The log's structured lines, or those of one event with these fields."""
    lines = [json.loads(line) for line in re.findall(r"^\{.*\}$", log.read_text(), re.MULTILINE)]
    wanted = fields | ({"event": event} if event else {})
    return [line for line in lines if wanted.items() <= line.items()]


def problem(reply, status):
    """The body of an error reply, which must have this status and the form of RFC 9457."""
    assert reply.status_code == status, reply.text
    assert reply.headers["Content-Type"] == "application/problem+json"
    body = reply.json()
    assert body["status"] == status and body["title"] and body["detail"]
    return body


@dataclass
class Service:
    process: subprocess.Popen
    client: httpx.Client
    log: Path

    def finish(self, kind, request):
        reply = self.client.post(f"/v1/{kind}", params={"wait": 60}, json=request)
        assert reply.status_code in (200, 202), reply.text
        return self.ended(reply.json())

    def ended(self, job):
        deadline = time.monotonic() + 900
        while job["status"] in ("queued", "running"):
            assert time.monotonic() < deadline, self.log.read_text()
            job = self.client.get(f"/v1/jobs/{job['id']}", params={"wait": 60}).json()
        return job


def processes_of(supervisor):
    """A worker's processes that take tasks, without the one that compiles kernels."""
    return [child for child in supervisor.children() if child.nice() < IDLE_PRIORITY]


def client_for(url):
    return httpx.Client(base_url=url, timeout=90, trust_env=False)


@contextlib.contextmanager
def listening(command, log, max_megabytes=None, **variables):
    """Run a command that says where it serves, and yield it as a `Service`."""
    environment = {k: v for k, v in os.environ.items() if k not in _CALLERS_OWN}
    with running(command, log, max_megabytes, env=environment | variables) as process:

        def url():
            assert process.poll() is None, log.read_text()
            return re.search(r"serving at (\S+)", log.read_text())

        with client_for(eventually(url)[1]) as client:
            yield Service(process, client, log)


def serving(folder, workers, *options, **variables):
    """`mcrisk serve`, with its data and its log in the folder."""
    command = [PROGRAM, "serve", "--port", "0", "--workers", str(workers), *options]
    command += ["--data-dir", folder / "job data"]
    return listening(command, folder / "serve.log", **variables)


def serving_api(log, redis_url, *options, **variables):
    """`mcrisk api`."""
    command = [PROGRAM, "api", "--port", "0", "--redis-url", redis_url, *options]
    return listening(command, log, **variables)


@contextlib.contextmanager
def api_in_a_thread(redis_url, **settings):
    """A client of an API that takes no time to start."""
    from app.api import make_api
    from app.settings import Settings

    api = make_api(redis_url, Settings(**settings))
    server = uvicorn.Server(uvicorn.Config(api, port=0, log_config=None))
    thread = threading.Thread(target=server.run)
    thread.start()
    try:
        eventually(lambda: server.started)
        with client_for(
            f"http://127.0.0.1:{server.servers[0].sockets[0].getsockname()[1]}"
        ) as client:
            yield client
    finally:
        server.should_exit = True
        thread.join()
