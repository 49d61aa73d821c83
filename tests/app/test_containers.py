"""The container files. No image is built: their commands run as ordinary processes."""

import contextlib
import json
import os
import re
import subprocess
import sys

import httpx
import pytest
import yaml

import mcrisk
from tests.support.programs import require
from tests.support.service import (
    PROGRAM,
    Service,
    client_for,
    eventually,
    free_port,
    problem,
    running,
)


@pytest.fixture(scope="module")
def compose(pytestconfig):
    return yaml.safe_load((pytestconfig.rootpath / "docker-compose.yml").read_text())["services"]


@pytest.fixture(scope="module")
def dockerfile(pytestconfig):
    """The last argument of each instruction."""
    text = (pytestconfig.rootpath / "Dockerfile").read_text().replace("\\\n", " ")
    return dict(re.findall(r"^([A-Z]+) +(.*)", text, re.MULTILINE))


def test_only_the_api_is_published_and_on_loopback(compose):
    assert [name for name, service in compose.items() if "ports" in service] == ["api"]
    (published,) = compose["api"]["ports"]
    address, _, inner_port = published.split(":")
    assert address == "127.0.0.1" and inner_port in compose["api"]["command"]


def test_redis_persists_and_workers_can_scale(compose):
    assert "--appendonly yes" in " ".join(compose["redis"]["command"])
    assert any(volume.endswith(":/data") for volume in compose["redis"]["volumes"])
    assert "container_name" not in compose["worker"]


def test_the_api_takes_its_keys_from_the_environment(compose):
    assert compose["api"]["environment"]["MCRISK_API_KEYS"] == "${MCRISK_API_KEYS:-}"


def test_the_image_does_not_run_as_root(dockerfile):
    assert dockerfile["USER"].split(":")[0] not in ("root", "0")


def test_the_health_check_tells_a_live_api_from_none(dockerfile, service):
    _, *arguments = json.loads(dockerfile["HEALTHCHECK"].split("CMD", 1)[1])

    def passes(port):
        environment = os.environ | {"MCRISK_PORT": str(port), "no_proxy": "*"}
        ended = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True)
        return ended.returncode == 0

    assert passes(service.client.base_url.port)
    assert not passes(free_port())


@pytest.fixture(scope="module")
def composed(compose, tmp_path_factory):
    """The compose file's commands, with two workers and a store of 8 MB."""
    require("redis-server")
    tmp_path = tmp_path_factory.mktemp("compose")
    redis_port, api_port = free_port(), free_port()
    swaps = {"mcrisk": PROGRAM, "0.0.0.0": "127.0.0.1", "8000": str(api_port)}

    def out_of_the_box(value):
        value = re.sub(r"\$\{MCRISK_MAX_STORE_MEGABYTES:-\d+\}", "8", value)
        value = re.sub(r"\$\{\w+:-(.*)\}", r"\1", value)
        return value.replace("//redis:6379", f"//127.0.0.1:{redis_port}")

    def start(name, log_name, *extra):
        variables = compose[name].get("environment", {}).items()
        local = {k: out_of_the_box(str(v)) for k, v in variables}
        words = [
            *(swaps.get(word, out_of_the_box(word)) for word in compose[name]["command"]),
            *extra,
        ]
        log = tmp_path / log_name
        process = stack.enter_context(
            running(words, log, 2048, cwd=tmp_path, env=os.environ | local)
        )
        started.append((process, log))

    def all_running():
        for process, log in started:
            assert process.poll() is None, log.read_text()
        return True

    def workers():
        with contextlib.suppress(httpx.TransportError):
            return client.get("/readyz").json().get("workers")

    started = []
    with contextlib.ExitStack() as stack, client_for(f"http://127.0.0.1:{api_port}") as client:
        start("redis", "redis.log", "--bind", "127.0.0.1", "--port", str(redis_port))
        eventually(lambda: all_running() and "Ready to" in (tmp_path / "redis.log").read_text())
        start("worker", "worker-1.log")
        start("worker", "worker-2.log")
        start("api", "api.log")
        eventually(lambda: all_running() and workers() == 2)
        process, log = started[-1]
        yield Service(process, client, log)


def test_the_compose_commands_price_an_option(composed, asian, bits):
    request = asian(seconds=0.6, seed=7, variance_reduction="none")
    assert bits(composed.finish("price", request)) == bits(mcrisk.run("price", request))


def test_a_full_redis_refuses_new_jobs_and_loses_none(composed, asian):
    bulky, accepted = asian(paths=16, variance_reduction="none"), []
    bulky["model"]["rate"] = {
        "times": [(day + 1) / 365 for day in range(1000)],
        "zero_rates": [0.1 / 3] * 1000,
    }
    while (reply := composed.client.post("/v1/price", json=bulky)).status_code == 202:
        accepted.append(reply.json())
        assert len(accepted) < 1000, "the store has no limit"
    detail = problem(reply, 503)["detail"]
    assert "full" in detail and "MCRISK_MAX_STORE_MEGABYTES" in detail
    assert len(accepted) > 50
    assert {composed.ended(job)["status"] for job in accepted} == {"succeeded"}
