"""What the sweep assumes of kombu: each lane is one list, in the store's own database."""

import contextlib
import subprocess
from types import SimpleNamespace

import pytest
import redis

from tests.support.programs import require
from tests.support.service import eventually, free_port, running
from worker.keys import Lane
from worker.queue import make_celery, send
from worker.store import JobStore

PASSWORD, QUOTED = "p@ss/w;rd", "p%40ss%2Fw%3Brd"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A Redis with a password, on a socket, a port and a TLS port."""
    for program in ("redis-server", "openssl"):
        require(program)
    folder, port, tls_port = tmp_path_factory.mktemp("redis"), free_port(), free_port()
    certify = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out certificate.pem"
    certify += " -subj /CN=store -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(certify.split(), cwd=folder, check=True, capture_output=True)
    command = f"redis-server --bind 127.0.0.1 --port {port} --unixsocket socket --appendonly no"
    command += f" --tls-port {tls_port} --tls-auth-clients no --requirepass {PASSWORD}"
    command += " --tls-cert-file certificate.pem --tls-key-file key.pem"
    with running(command.split(), folder / "log", cwd=folder) as process:
        client = redis.Redis.from_url(f"redis://:{QUOTED}@127.0.0.1:{port}/3")

        def answers():
            assert process.poll() is None, (folder / "log").read_text()
            with contextlib.suppress(redis.ConnectionError):
                return client.ping()

        eventually(answers)
        yield SimpleNamespace(folder=folder, port=port, tls_port=tls_port, client=client)
        client.close()


@pytest.mark.parametrize(
    "url",
    [
        "redis://:{password}@127.0.0.1:{port}/3",
        "redis://default:{password}@127.0.0.1:{port}?db=3",
        "redis://127.0.0.1:{port}/3?password={password}",
        "unix://:{password}@{folder}/socket?db=3",
        "unix://{folder}/socket?password={password}&db=3",
        "redis+socket://:{password}@{folder}/socket?db=3",
        "rediss://:{password}@127.0.0.1:{tls_port}/3?ssl_ca_certs={folder}/certificate.pem",
    ],
)
def test_any_url_of_the_store_reaches_the_lanes(server, monkeypatch, url):
    url = url.format(password=QUOTED, **vars(server))
    monkeypatch.setenv("CELERY_BROKER_URL", "memory://")  # another application's
    server.client.flushall()
    assert JobStore(url).ping()
    with make_celery(url) as celery:
        for lane in Lane:
            for chunk in range(lane + 1):
                assert send(celery, "job", chunk, lane)
    assert [server.client.llen(lane.list_key) for lane in Lane] == [1, 2, 3]


def test_the_queue_trusts_no_certificate_that_the_store_does_not(server):
    # kombu shares one connection between URLs of one database, whatever their TLS options.
    url = f"rediss://:{QUOTED}@127.0.0.1:{server.tls_port}/4"
    with pytest.raises(redis.ConnectionError, match="certificate"):
        JobStore(url).ping()
    with make_celery(url) as celery:
        assert not send(celery, "job")


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({}, []),
        ({"appendonly": "no"}, ["appendonly"]),
        ({"appendfsync": "no"}, ["appendfsync"]),
        ({"maxmemory-policy": "allkeys-lru"}, ["noeviction"]),
    ],
)
def test_a_setting_that_could_lose_jobs_is_pointed_out(new_store, settings, advice):
    url = new_store()
    with redis.Redis.from_url(url) as client:
        for setting in settings.items():
            client.config_set(*setting)
    found = JobStore(url).unsafe_settings()
    assert len(found) == len(advice) and all(map(str.__contains__, found, advice))
