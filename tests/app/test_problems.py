"""Errors over HTTP, and the health checks."""

import json

import pytest
import redis

from tests.support.service import api_in_a_thread, problem


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/nowhere", 404),
        ("POST", "/v1/prise", 404),
        ("GET", "/v1/jobs/unknown?wait=60", 404),
        ("GET", "/v1/jobs/unknown/events", 404),
        ("POST", "/v1/jobs/unknown/cancel", 404),
        ("GET", "/v1/price", 405),
    ],
)
def test_an_error_is_a_problem(service, method, path, status):
    reply = service.client.request(method, path)
    problem(reply, status)
    assert ("Allow" in reply.headers) == (status == 405)


@pytest.mark.parametrize(
    ("path", "field"),
    [
        ("/v1/jobs/any?wait=61", "wait"),
        ("/v1/jobs/any?wait=nan", "wait"),
        ("/v1/jobs?status=done", "status"),
        ("/v1/jobs?kind=prise", "kind"),
        ("/v1/jobs?limit=0", "limit"),
        ("/v1/jobs?cursor=x", "cursor"),
    ],
)
def test_a_bad_parameter_is_named(service, path, field):
    (error,) = problem(service.client.get(path), 422)["errors"]
    assert error["field"] == field


@pytest.mark.parametrize(
    ("old", "new", "field", "cause"),
    [
        ("0.25", "NaN", "model.volatility", "finite"),
        ('"spot": 100', '"spot": 1e308', "model.spot", "1e120"),
        ("0.25", "1e999", "model.volatility", "finite"),
        ('"strike"', '"strik"', "product.strik", "did you mean 'strike'"),
        ('"strike"', r'"\ud800"', r"product.\ud800", "unknown field"),
        ('"spot": 100', '"spot": 100, "spot": 90', "spot", "twice"),
        ("}}", "}", "body", "not JSON"),
    ],
    ids=["nan", "huge", "infinity", "misspelt", "half a character", "repeated", "cut short"],
)
def test_a_bad_body_is_refused_before_anything_is_queued(service, asian, old, new, field, cause):
    def newest():
        return [job["id"] for job in service.client.get("/v1/jobs?limit=1").json()["jobs"]]

    before = newest()
    reply = service.client.post("/v1/price", content=json.dumps(asian()).replace(old, new))
    (error,) = problem(reply, 422)["errors"]
    assert error["field"] == field and cause in error["message"]
    assert newest() == before


def test_a_body_over_the_limit_is_refused(service):
    reply = service.client.post("/v1/price", content=b" " * (64 * 2**20 + 1))
    assert "limit" in problem(reply, 413)["detail"]


def test_a_whole_service_is_alive_and_ready(service):
    assert service.client.get("/healthz").status_code == 200
    reply = service.client.get("/readyz")
    assert (reply.status_code, reply.json()["workers"]) == (200, 2)


@pytest.mark.parametrize(("syncing", "status"), [("everysec", 202), ("no", 503)])
def test_a_202_needs_the_job_to_be_on_the_disk(new_store, asian, syncing, status, monkeypatch):
    monkeypatch.setenv("PATH", "")  # the bundled server: a Redis before 7.2 cannot confirm a write
    store = new_store()
    with api_in_a_thread(store) as client, redis.Redis.from_url(store) as server:
        server.config_set("appendfsync", syncing)
        reply = client.post("/v1/price", json=asian())
        assert reply.status_code == status and ("its disk" in reply.text) == (status == 503)


def test_the_api_is_alive_but_not_ready_without_a_worker_or_a_store(new_store, asian):
    store = new_store()
    with api_in_a_thread(store) as client:
        assert client.get("/healthz").status_code == 200
        assert "worker" in problem(client.get("/readyz"), 503)["detail"]
        job = client.post("/v1/price", json=asian()).json()
        assert (job["status"], job["started_at"]) == ("queued", None)
        job = client.post(f"/v1/jobs/{job['id']}/cancel").json()
        assert (job["status"], job["result"]) == ("cancelled", None)

        redis.Redis.from_url(store).shutdown()
        assert client.get("/healthz").status_code == 200
        assert "store" in problem(client.get("/readyz"), 503)["detail"]
        assert "store" in problem(client.post("/v1/price", json=asian()), 503)["detail"]
