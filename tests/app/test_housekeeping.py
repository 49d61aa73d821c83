"""Deleting jobs, labels, and leaving requests out of answers."""

import json

import pytest
from redis import Redis

from tests.support.service import api_in_a_thread, problem


@pytest.fixture
def client(service):
    return service.client


def test_a_deleted_job_leaves_nothing_in_the_store(empty_store, asian):
    with api_in_a_thread(empty_store) as client, Redis.from_url(empty_store) as store:
        headers = {"Idempotency-Key": "daily"}
        job = client.post("/v1/price", json=asian(), headers=headers).json()
        address = f"/v1/jobs/{job['id']}"
        assert client.delete(address).status_code == 204
        assert "deleted" in problem(client.get(address), 404)["detail"]
        problem(client.delete(address), 404)
        assert client.get("/v1/jobs").json()["jobs"] == []
        assert client.get("/v1/overview").json()["open_jobs"] == 0
        assert store.keys(f"*{job['id']}*") == store.keys("*daily*") == []
        assert client.post("/v1/price", json=asian(seed=1), headers=headers).status_code == 202


def test_only_its_owner_can_delete_a_job(empty_store, asian):
    ours, theirs = {"X-API-Key": "a" * 20}, {"X-API-Key": "b" * 20}
    with api_in_a_thread(empty_store, api_keys=("a" * 20, "b" * 20)) as client:
        address = client.post("/v1/price", json=asian(), headers=ours).headers["Location"]
        problem(client.delete(address, headers=theirs), 404)
        assert client.get(address, headers=ours).json()["status"] == "queued"


def test_deleting_a_running_job_stops_it_and_ends_its_events(service, client, asian):
    address = client.post("/v1/price", json=asian(paths=10**12)).headers["Location"]
    with client.stream("GET", f"{address}/events") as reply:
        lines = reply.iter_lines()
        next(line for line in lines if '"running"' in line)
        assert client.delete(address).status_code == 204
        list(lines)
    ended = service.finish("price", asian(seconds=0.6, variance_reduction="none"))
    problem(client.get(address), 404)  # no late chunk has brought it back
    assert client.delete(f"/v1/jobs/{ended['id']}").status_code == 204


def test_a_label_is_shown_and_any_part_of_it_finds_the_job(empty_store, asian):
    def found(route="jobs", **params):
        jobs = client.get(f"/v1/{route}", params=params).json()["jobs"]
        return [job.get("label") for job in jobs]

    labels = ['Zürich "EOD" 100%', None, "london eod", "<b>.*</b>"]
    with api_in_a_thread(empty_store) as client:
        for label in labels:
            assert client.post("/v1/price", json=asian() | {"label": label}).status_code == 202
        assert found() == found("overview") == found(label="") == labels[::-1]
        assert found(label="eod") == found("overview", label="EOD") == [labels[2], labels[0]]
        assert found(label="ZÜR") == found(label="0%") == [labels[0]]
        assert found(label=".*") == [labels[3]]
        assert found(label="eod", kind="var") == []
        cursor = client.get("/v1/jobs", params={"label": "eod", "limit": 1}).json()["next_cursor"]
        assert found(label="eod", cursor=cursor) == [labels[0]]


def test_the_request_can_be_left_out_wherever_a_job_is_given(service, client, asian):
    whole = service.finish("price", asian(paths=1000) | {"label": "lean"})
    address, lean = f"/v1/jobs/{whole['id']}", {"request": "false"}
    expected = {name: value for name, value in whole.items() if name != "request"}
    assert whole["request"]["label"] == expected["label"] == "lean"
    assert client.get(address, params=lean).json() == expected
    assert client.post(f"{address}/cancel", params=lean).json() == expected
    assert client.get("/v1/jobs", params=lean | {"label": "lean"}).json()["jobs"] == [expected]
    assert json.loads(client.get(f"{address}/events", params=lean).text[6:]) == expected
    assert client.post("/v1/price", params=lean, json=asian(paths=100)).json().keys() == (
        expected.keys() - {"label"}
    )


@pytest.mark.parametrize("path", ["/healthz", "/readyz"])
def test_a_probe_may_use_head(client, path):
    reply = client.head(path)
    assert (reply.status_code, reply.content) == (200, b"")
