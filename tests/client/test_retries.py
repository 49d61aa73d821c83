"""The client, against a mock that fails on cue."""

import json
from types import SimpleNamespace

import httpx
import pytest

import mcrisk
from mcrisk.client import Client, ServiceError, client, transport

QUEUED = {"id": "1", "status": "queued", "result": None, "diagnostics": None}
ENDED = QUEUED | {"status": "succeeded"}


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    taken = []
    clock = SimpleNamespace(sleep=taken.append, monotonic=float)
    for module in (client, transport):
        monkeypatch.setattr(module, "time", clock)
    return taken


def mocked(*answers, **options):
    """A client that gets these replies or exceptions in turn, and the requests that it sent."""
    sent = []

    def answer(request):
        sent.append(request)
        if isinstance(outcome := answers[len(sent) - 1], BaseException):
            raise outcome
        return outcome

    return Client("http://127.0.0.1/risk", transport=httpx.MockTransport(answer), **options), sent


def problem(status, headers=None, **fields):
    headers = {"Content-Type": "application/problem+json"} | (headers or {})
    return httpx.Response(status, headers=headers, json={"detail": "the cause"} | fields)


def stream(*jobs, then=None):
    def parts():
        for job in jobs:
            yield f":\n\ndata: {json.dumps(job)}\n\n".encode()
        if then:
            yield b'data: {"id'
            raise then

    return httpx.Response(200, content=parts())


def test_retries_share_one_key_and_the_next_job_has_another(pauses, caplog):
    failures = [
        httpx.ConnectError("refused"),
        httpx.ReadTimeout("the reply was lost"),
        problem(429, {"Retry-After": "5"}),
        httpx.Response(502, text="<html>"),
    ]
    accepted = [httpx.Response(202, json=QUEUED) for _ in range(2)]
    service, sent = mocked(*failures, *accepted, api_key="secret")
    assert service.submit("cds", {"a": 1}) == service.submit("cds", {"a": 1}) == QUEUED
    *first, second = [request.headers["Idempotency-Key"] for request in sent]
    assert len(first) == 5 and len(set(first)) == 1 and second not in first
    assert {(r.url.path, r.content, r.headers["Authorization"]) for r in sent} == {
        ("/risk/v1/cds", b'{"a": 1}', "Bearer secret")
    }
    assert pauses[0] < pauses[1] < pauses[3] < pauses[2] == 5
    assert caplog.messages == ["cannot reach 127.0.0.1: refused; trying again"]


def test_retries_end():
    service, sent = mocked(*(problem(503) for _ in range(9)), retries=2)
    with pytest.raises(ServiceError, match="the cause") as error:
        service.job("1")
    assert (error.value.status, len(sent)) == (503, 3)


@pytest.mark.parametrize(
    ("reply", "exception", "text"),
    [
        (problem(422, errors=[{"field": "a.0", "message": "no"}]), mcrisk.RequestError, "a.0: no"),
        (problem(401), ServiceError, "401.*the cause"),
        (problem(500), ServiceError, "500"),
        (httpx.Response(200, text="<html>"), ServiceError, "not mcrisk"),
        (httpx.Response(200, json={}), ServiceError, "not mcrisk"),
    ],
)
def test_what_a_retry_would_not_mend_is_raised_at_once(reply, exception, text):
    service, sent = mocked(reply)
    with pytest.raises(exception, match=text):
        service.submit("cds", {})
    assert len(sent) == 1


def test_a_broken_stream_is_opened_again():
    broken = stream(QUEUED, then=httpx.ReadError("reset"))
    service, _ = mocked(broken, problem(503), stream(), stream(ENDED))
    assert list(service.follow("1")) == [QUEUED, ENDED]


def test_ctrl_c_cancels_the_job():
    accepted, cancelled = (httpx.Response(200, json=job) for job in (QUEUED, ENDED))
    service, sent = mocked(accepted, KeyboardInterrupt(), cancelled)
    with pytest.raises(KeyboardInterrupt):
        service.run("cds", {})
    assert sent[-1].url.path == "/risk/v1/jobs/1/cancel"


def test_ctrl_c_before_the_first_answer_finds_the_job_by_its_key_and_cancels_it():
    accepted, cancelled = (httpx.Response(200, json=job) for job in (QUEUED, ENDED))
    service, sent = mocked(KeyboardInterrupt(), accepted, cancelled)
    with pytest.raises(KeyboardInterrupt):
        service.run("cds", {})
    first, repeat, last = sent
    assert first.headers["Idempotency-Key"] == repeat.headers["Idempotency-Key"]
    assert last.url.path == "/risk/v1/jobs/1/cancel"


@pytest.mark.parametrize("url", ["127.0.0.1:8000", "http://", "http://127.0.0.1:port"])
def test_a_malformed_address_is_refused(url):
    with pytest.raises(ServiceError, match="address"):
        Client(url)
