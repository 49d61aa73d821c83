"""API keys, and what a web page may do to a service that has none."""

import socket

import click
import pytest

from app.api import openapi_schema
from app.http_server import listen
from app.settings import Settings
from tests.support.service import api_in_a_thread, events, problem, serving_api

KEY, OTHER_KEY, WRONG_KEY = "first-desk-4f1c", "second-desk-9e27", "first-desk-4f1d"
OURS, THEIRS = {"Authorization": f"Bearer {KEY}"}, {"X-API-Key": OTHER_KEY}
FILE = "\n".join(["Date,A", *(f"2021-03-{day:02},{100 + day % 3}" for day in range(1, 14))])
PAGE, FOREIGN_PAGE = "https://desk.example", "https://elsewhere.example"


@pytest.fixture(scope="module")
def keyed(tmp_path_factory, new_store):
    log, keys = tmp_path_factory.mktemp("keyed") / "api.log", f"{KEY}, {OTHER_KEY}"
    with serving_api(log, new_store(), "--log-level", "debug", MCRISK_API_KEYS=keys) as api:
        yield api


@pytest.fixture(scope="module")
def keyless(new_store):
    with api_in_a_thread(new_store()) as client:
        yield client


@pytest.fixture(scope="module")
def listing(new_store):
    settings = {"cors_origins": (PAGE,), "allowed_hosts": ("Risk.example",)}
    with api_in_a_thread(new_store(), **settings) as client:
        yield client


def guarded_calls():
    return [
        (method, path.replace("{id}", "any"))
        for path, methods in openapi_schema()["paths"].items()
        for method in methods
        if path not in ("/healthz", "/readyz")
    ]


@pytest.mark.parametrize(
    "headers",
    [
        {},
        {"Authorization": f"Bearer {WRONG_KEY}"},
        {"Authorization": f"Basic {KEY}"},
        {"Authorization": "Bearer"},
        {"X-API-Key": KEY[:-1]},
        {"X-API-Key": "clé".encode()},
    ],
    ids=["none", "wrong", "another scheme", "empty", "cut short", "not ASCII"],
)
def test_every_route_but_the_health_checks_needs_a_key(keyed, headers):
    assert len(guarded_calls()) > 15
    for call in guarded_calls():
        reply = keyed.client.request(*call, headers=headers)
        problem(reply, 401)
        assert reply.headers["WWW-Authenticate"] == "Bearer"
    assert keyed.client.get("/healthz").status_code == 200
    assert "worker" in keyed.client.get("/readyz").text


def test_a_key_sees_only_its_own_jobs(keyed, asian):
    def submit(headers):
        headers = headers | {"Idempotency-Key": "the same"}
        return keyed.client.post("/v1/price", json=asian(), headers=headers).json()["id"]

    ours, theirs = submit(OURS), submit(THEIRS)
    for method, rest in [("GET", ""), ("GET", "?wait=60"), ("GET", "/events"), ("POST", "/cancel")]:
        problem(keyed.client.request(method, f"/v1/jobs/{ours}{rest}", headers=THEIRS), 404)
    for path in ("/v1/jobs", "/v1/jobs?status=queued", "/v1/overview?kind=price"):
        listed = [job["id"] for job in keyed.client.get(path, headers=THEIRS).json()["jobs"]]
        assert theirs in listed and ours not in listed
    job = keyed.client.get(f"/v1/jobs/{ours}", headers={"X-API-Key": KEY}).json()
    assert job["status"] == "queued"


def test_a_key_sees_only_its_own_histories(keyed):
    client = keyed.client
    history = client.post("/v1/histories", content=FILE, headers=OURS).json()["id"]
    market = {"type": "history", "history": history}
    request = {"market": market, "positions": [{"asset": "A", "quantity": 1}]}
    for method in ("GET", "DELETE"):
        problem(client.request(method, f"/v1/histories/{history}", headers=THEIRS), 404)
    (error,) = problem(client.post("/v1/var", json=request, headers=THEIRS), 422)["errors"]
    assert error["field"] == "market.history"
    assert client.post("/v1/var", json=request, headers=OURS).status_code == 202


def test_no_key_reaches_the_log_the_metrics_or_the_store(keyed, asian):
    client = keyed.client
    job = client.post("/v1/price", json=asian(), headers=OURS).json()
    client.post("/v1/price", content="{", headers=THEIRS)
    client.get(f"/v1/jobs?key={KEY}", headers={"X-API-Key": WRONG_KEY})
    with socket.create_connection(("127.0.0.1", client.base_url.port)) as connection:
        connection.sendall(f"GET / HTTP/1.1\r\nX-API-Key {KEY}\r\n\r\n".encode())  # no colon
        assert b" 400 " in connection.recv(1000)
    assert events(keyed.log, "job accepted", job_id=job["id"])

    files = keyed.log.parents[1].glob("store[0-9]*/appendonlydir/*.aof")
    (stored,) = [text for f in files if job["id"] in (text := f.read_text(errors="replace"))]
    for text in (keyed.log.read_text(), client.get("/metrics", headers=OURS).text, stored):
        assert not [key for key in (KEY, OTHER_KEY, WRONG_KEY) if key in text]


@pytest.mark.parametrize("host", ["0.0.0.0", "", "::"])
def test_listening_beyond_loopback_without_a_key_is_refused(host, monkeypatch):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it would listen"))
    with pytest.raises(click.ClickException, match=r"MCRISK_API_KEYS.*--allow-unauthenticated"):
        listen(host, 0, Settings())


@pytest.mark.parametrize(
    ("headers", "setting"),
    [
        ({"Origin": FOREIGN_PAGE}, "MCRISK_CORS_ORIGINS"),
        ({"Origin": "null"}, "MCRISK_CORS_ORIGINS"),
        ({"Origin": "http://127.0.0.1:1"}, "MCRISK_CORS_ORIGINS"),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, "MCRISK_ALLOWED_HOSTS"),
        ({"Host": "localhost.example:8000"}, "MCRISK_ALLOWED_HOSTS"),
    ],
    ids=["foreign", "a file", "another port", "rebound name", "lookalike"],
)
def test_a_foreign_page_cannot_use_a_keyless_service(keyless, listing, headers, setting):
    for client in (keyless, listing):
        for call in guarded_calls():
            reply = client.request(*call, headers=headers | {"Content-Type": "text/plain"})
            assert setting in problem(reply, 403)["detail"]
            assert "Access-Control-Allow-Origin" not in reply.headers


@pytest.mark.parametrize("host", ["127.0.0.1:8000", "localhost:8000", "[::1]:8000", "api:8000"])
def test_the_services_own_pages_may_call(keyless, asian, host):
    headers = {"Host": host, "Origin": f"http://{host}"}
    assert keyless.post("/v1/price", json=asian(), headers=headers).status_code == 202


def test_cors_is_off_until_an_origin_is_listed(keyless, listing, keyed, asian):
    def preflight(client, origin):
        wanted = "authorization, content-type, idempotency-key"
        headers = {"Origin": origin, "Access-Control-Request-Method": "POST"}
        reply = client.options(
            "/v1/price", headers=headers | {"Access-Control-Request-Headers": wanted}
        )
        return reply.is_success, reply.headers.get("Access-Control-Allow-Origin")

    assert preflight(keyless, PAGE) == preflight(keyed.client, PAGE) == (False, None)
    assert preflight(listing, FOREIGN_PAGE) == (False, None)
    assert preflight(listing, PAGE) == (True, PAGE)
    reply = listing.post(
        "/v1/price", json=asian(), headers={"Origin": PAGE, "Host": "risk.example"}
    )
    assert (reply.status_code, reply.headers["Access-Control-Allow-Origin"]) == (202, PAGE)
    assert "Location" in reply.headers["Access-Control-Expose-Headers"]
