"""Past a limit, the refusal names it. No worker reads these stores, so jobs stay queued."""

import contextlib
import http.client
import json
from concurrent.futures import ThreadPoolExecutor

import pytest

import mcrisk
from app import bodies
from mcrisk.kinds import KINDS
from mcrisk.schema import limits
from tests.support.service import api_in_a_thread, eventually, problem


@pytest.fixture(scope="module")
def usual(new_store):
    with api_in_a_thread(new_store()) as client:
        yield client


@pytest.fixture(scope="module")
def strict(new_store):
    settings = {"max_body_megabytes": 1, "max_job_hours": 0.5, "max_job_megabytes": 400}
    with api_in_a_thread(new_store(), **settings) as client:
        yield client


def refusal(client, kind, request):
    (error,) = problem(client.post(f"/v1/{kind}", json=request), 422)["errors"]
    return error["field"], error["message"]


def basket(assets, correlation):
    model = {"type": "multi_black_scholes", "spots": [100] * assets, "rate": 0.04}
    model |= {"volatilities": [0.2] * assets, "correlation": correlation}
    product = {"type": "basket", "option": "call", "strike": 100, "maturity": 1}
    return {"model": model, "product": product | {"weights": [1 / assets] * assets}}


@pytest.mark.parametrize("path", ["/v1/price", "/v1/histories"])
@pytest.mark.parametrize("is_declared", [True, False])
def test_a_body_has_a_limit_whether_or_not_it_declares_its_length(strict, path, is_declared):
    body = b" " * (2**20 + 1)
    reply = strict.post(path, content=body if is_declared else iter([body]))
    assert (
        "1 MiB (--max-body-megabytes, MCRISK_MAX_BODY_MEGABYTES)" in problem(reply, 413)["detail"]
    )


@pytest.mark.parametrize(
    "kind", sorted(set(KINDS) - {"cds", "calibrate", "book-price", "book-stress", "book-var"})
)
def test_every_simulated_kind_has_a_cost_limit(strict, kind):
    request = mcrisk.example(kind)
    assert strict.post(f"/v1/{kind}", json=request).status_code == 202
    field, message = refusal(strict, kind, request | {"simulation": {"paths": limits.PATHS}})
    assert field == "simulation.paths" and "0.5 (--max-job-hours, MCRISK_MAX_JOB_HOURS)" in message


def test_a_target_is_costed_at_its_cap(strict, asian):
    target = {"std_error": 1e-9, "max_paths": limits.PATHS}
    assert refusal(strict, "price", asian(target=target))[0] == "simulation.target.max_paths"
    timed = asian(target=target | {"max_seconds": 60})
    assert strict.post("/v1/price", json=timed).status_code == 202


def test_a_jobs_memory_has_a_limit(strict, usual):
    request = basket(100, 0.3) | {"simulation": {"paths": 1000}}
    request["product"] = {"type": "asian", "option": "call", "strike": 100, "maturity": 1}
    request["product"]["fixings"] = 3000
    assert "400 (--max-job-megabytes," in refusal(strict, "price", request)[1]
    assert usual.post("/v1/price", json=request).status_code == 202


def test_sizes_in_a_request_have_limits(usual, asian):
    def with_product(**fields):
        return asian() | {"product": asian()["product"] | fields}

    nested = asian()["product"]
    for _ in range(limits.NESTING + 1):
        nested = {"type": "portfolio", "trades": [{"product": nested}]}
    for request, field, limit in [
        (asian(paths=limits.PATHS + 1), "simulation.paths", limits.PATHS),
        (with_product(fixings=limits.DATES + 1), "product.fixings", limits.DATES),
        (asian() | {"product": nested}, "product", limits.NESTING),
        (basket(limits.ASSETS + 1, 0.3), "model.spots", limits.ASSETS),
    ]:
        error, *_ = problem(usual.post("/v1/price", json=request), 422)["errors"]
        assert error["field"].startswith(field) and str(limit) in error["message"].replace(",", "")
    assert "nested" in problem(usual.post("/v1/price", content="[" * 100_000), 422)["detail"]


def test_every_list_in_a_request_has_a_limit():
    def unbounded(schema, place):
        if isinstance(schema, dict) and schema.get("type") == "array" and "maxItems" not in schema:
            yield place
        if isinstance(schema, dict | list):
            for key, part in schema.items() if isinstance(schema, dict) else enumerate(schema):
                yield from unbounded(part, f"{place}.{key}")

    schemas = [kind.request_type.model_json_schema() for kind in KINDS.values()]
    assert {place for schema in schemas for place in unbounded(schema, "")} == set()


def test_the_queue_has_a_limit_that_a_crowd_cannot_pass(empty_store, asian):
    def submit(key):
        return client.post("/v1/price", json=asian(), headers={"Idempotency-Key": str(key)})

    with api_in_a_thread(empty_store, max_queued_jobs=3) as client, ThreadPoolExecutor(8) as crowd:
        replies = list(crowd.map(submit, range(8)))
        assert sorted(reply.status_code for reply in replies) == [202] * 3 + [429] * 5
        refused = submit("another")
        assert "MCRISK_MAX_QUEUED_JOBS" in problem(refused, 429)["detail"]
        assert refused.headers["Retry-After"]

        key, job = next((key, r.json()) for key, r in enumerate(replies) if r.is_success)
        assert submit(key).json() == job
        client.post(f"/v1/jobs/{job['id']}/cancel")
        assert submit("another").status_code == 202


def test_an_ended_job_expires_and_frees_its_idempotency_key(empty_store, asian):
    def submit():
        reply = client.post("/v1/price", json=asian(), headers={"Idempotency-Key": "daily"})
        return reply.headers["Location"]

    with api_in_a_thread(empty_store, retention_hours=1 / 3600) as client:
        first = submit()
        client.post(f"{first}/cancel")
        eventually(lambda: client.get(first).status_code == 404)
        assert client.get("/v1/jobs").json() == {"jobs": [], "next_cursor": None}
        assert submit() != first


def half_sent(client, size):
    """A connection on which that much of a larger body has been sent."""
    connection = http.client.HTTPConnection(client.base_url.host, client.base_url.port, timeout=90)
    connection.request("POST", "/v1/price", b" " * size, {"Content-Length": str(size + 1)})
    return contextlib.closing(connection)


def test_large_bodies_in_memory_have_a_limit_that_spares_small_ones(usual, asian, monkeypatch):
    large = json.dumps(asian()) + " " * 40 * 2**20
    monkeypatch.setattr(bodies, "LARGEST_BODIES_AT_ONCE", 1)
    with half_sent(usual, 30 * 2**20):
        refused = usual.post("/v1/price", content=large)
        assert "limit of 64 MiB of large bodies" in problem(refused, 503)["detail"]
        monkeypatch.setattr(bodies, "LARGEST_BODIES_AT_ONCE", 0)
        assert usual.post("/v1/price", json=asian()).status_code == 202
    monkeypatch.setattr(bodies, "LARGEST_BODIES_AT_ONCE", 1)
    assert usual.post("/v1/price", content=large).status_code == 202


def test_a_body_that_stops_arriving_is_given_up(usual, monkeypatch):
    monkeypatch.setattr(bodies, "SILENCE_SECONDS", 0.2)
    with half_sent(usual, 10) as connection:
        reply = connection.getresponse()
        assert reply.status == 408 and b"nothing more of the body" in reply.read()
