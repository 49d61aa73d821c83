"""The `mcrisk` program."""

import json
import os
import re
import shlex
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import psutil
import pytest
from numba.core.caching import UserProvidedCacheLocator

import mcrisk
from mcrisk.numerics import sobol
from mcrisk.numerics.jit import cache_folder
from tests.support.programs import require
from tests.support.service import PROGRAM, eventually, is_a_store, serving
from worker.store import JobStore


def command(*words, **options):
    return subprocess.run([PROGRAM, *words], capture_output=True, text=True, timeout=240, **options)


def curl(line):
    require("curl")
    return json.loads(subprocess.check_output([*shlex.split(line), "--noproxy", "*"]))


def only_line(ended):
    assert ended.returncode != 0
    (line,) = ended.stderr.splitlines()
    return line


def test_the_curl_line_that_serve_prints_works(service):
    line = eventually(lambda: re.search(r"^curl .*\n", service.log.read_text(), re.MULTILINE))[0]
    assert curl(line)["status"] == "succeeded"


def test_serve_listens_on_loopback_alone(service):
    top = psutil.Process(service.process.pid)
    sockets = [s for process in [top, *top.children(True)] for s in process.net_connections()]
    listening = {tuple(s.laddr) for s in sockets if s.status == psutil.CONN_LISTEN}
    assert listening == {("127.0.0.1", service.client.base_url.port)}


def test_redis_url_takes_the_place_of_the_embedded_store(one_worker_service, outside_store, asian):
    job = one_worker_service.finish("price", asian(paths=1000))
    assert JobStore(outside_store).field(job["id"], "status") == "succeeded"
    children = psutil.Process(one_worker_service.process.pid).children(recursive=True)
    assert not [child for child in children if is_a_store(child)]


@pytest.fixture(scope="module")
def interrupted(tmp_path_factory, asian):
    """A service that got Ctrl-C while a job ran and a client waited for it."""
    folder = tmp_path_factory.mktemp("interrupted")
    with serving(folder, 1) as service, ThreadPoolExecutor() as threads:
        ended = service.finish("price", asian(paths=1000))
        waiter = threads.submit(service.client.post, "/v1/price?wait=60", json=asian(paths=10**12))
        jobs = eventually(lambda: service.client.get("/v1/jobs?status=running").json()["jobs"])
        children = psutil.Process(service.process.pid).children(recursive=True)
        service.process.send_signal(signal.SIGINT)
        status = service.process.wait(60)
        return SimpleNamespace(
            folder=folder,
            ended=ended,
            running=jobs[0]["id"],
            children=children,
            status=status,
            reply=waiter.result(),
            log=service.log.read_text(),
        )


def test_ctrl_c_leaves_no_process(interrupted):
    assert interrupted.status == 0
    assert len(interrupted.children) >= 3  # the store, the worker and its pool
    assert psutil.wait_procs(interrupted.children, timeout=30)[1] == []


def test_ctrl_c_answers_a_waiting_client_and_prints_no_traceback(interrupted):
    assert interrupted.reply.status_code == 202
    assert interrupted.reply.json()["id"] == interrupted.running
    assert "Traceback" not in interrupted.log


def test_jobs_outlast_a_restart_and_an_empty_kernel_file_is_rebuilt(interrupted):
    folder = cache_folder() / UserProvidedCacheLocator.get_suitable_cache_subpath(sobol.__file__)
    kernels = list(folder.glob("sobol.*.nbc"))
    for kernel in kernels:
        kernel.write_bytes(b"")
    with serving(interrupted.folder, 1, max_megabytes=2048) as service:
        assert any(kernel.stat().st_size for kernel in kernels)
        job = service.client.post(f"/v1/jobs/{interrupted.running}/cancel").json()
        assert job["status"] == "cancelled"
        ended = interrupted.ended
        assert service.client.get(f"/v1/jobs/{ended['id']}").json() == ended


def test_a_port_in_use_gets_one_line(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        ended = command("serve", "--data-dir", tmp_path, env=os.environ | {"MCRISK_PORT": port})
    line = only_line(ended)
    assert port in line and "in use" in line and ended.stdout == ""


def test_a_data_folder_in_use_gets_one_line(service):
    environment = {k: v for k, v in os.environ.items() if k != "MCRISK_REDIS_URL"}
    folder = service.log.parent / "job data"
    ended = command("serve", "--port", "0", "--data-dir", folder, env=environment)
    assert "--data-dir" in only_line(ended)


@pytest.mark.parametrize("url", ["unix://{}/none.sock", "not-a-url"])
def test_a_redis_url_that_does_not_work_gets_one_line(tmp_path, url):
    options = ["--port", "0", "--data-dir", tmp_path, "--redis-url", url.format(tmp_path)]
    assert "--redis-url" in only_line(command("serve", *options))


def test_version():
    assert mcrisk.__version__ in command("--version").stdout


@pytest.mark.parametrize("words", ["--help", "run --help", "serve --help", "example cva"])
def test_help_and_examples_load_nothing_heavy(words):
    ended = command(*words.split(), env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = set(re.findall(r"\| +(\w+)$", ended.stderr, re.MULTILINE))
    assert ended.returncode == 0 and "click" in loaded
    assert not loaded & {"numba", "numpy", "pydantic", "celery", "fastapi"}
