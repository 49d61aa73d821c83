"""No request takes the API down, against `mcrisk serve` under a cap on each process's memory.

The times of these requests are in the load benchmark.
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.app import oversized
from tests.app.oversized import OVER_A_MEBIBYTE, UNDER_A_MEBIBYTE, compact
from tests.support.memory import peak_growth
from tests.support.service import events, problem, serving

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can cap memory")

PROCESS_MEGABYTES = 1500
JOB_MEGABYTES = 600


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    folder = tmp_path_factory.mktemp("capped")
    options = "--max-job-megabytes", str(JOB_MEGABYTES)
    with serving(folder, 1, *options, max_megabytes=PROCESS_MEGABYTES) as service:
        yield service


def send(service, name, megabytes=300):
    """The reply to an oversized request, which must not grow the API by more than that."""
    kind, make = (UNDER_A_MEBIBYTE | OVER_A_MEBIBYTE)[name]
    body = compact(make())
    assert (len(body) <= 2**20) == (name in UNDER_A_MEBIBYTE)
    with peak_growth(service.process.pid) as growth:
        reply = service.client.post(f"/v1/{kind}?request=false", content=body)
    if reply.status_code == 202:
        service.client.delete(reply.headers["Location"])
    assert growth.megabytes < megabytes
    return reply


def errors_of(service, kind, request):
    """Of a faulty request, whether the API finds them or leaves them to the worker."""
    reply = service.client.post(f"/v1/{kind}", json=request)
    if reply.status_code == 422:
        return reply.json()["errors"]
    job = service.ended(reply.json())
    assert (job["status"], job["error"]["type"]) == ("failed", "request")
    return job["error"]["errors"]


@pytest.mark.parametrize(
    "name",
    [
        "gamma of 100 forwards",
        "a CDO of 125 quoted names",
        "a CDO of 1,250 quoted names",
        "a daily Bermudan swaption",
        "10,000 calls",
    ],
)
def test_a_heavy_request_is_accepted_or_refused_by_a_named_limit(capped, name):
    reply = send(capped, name)
    assert reply.status_code == 202 or "limit is" in problem(reply, 422)["detail"]


@pytest.mark.parametrize(
    ("name", "status", "words"),
    [
        ("5,000 Asians of 100,000 fixings", 422, "1,500,000 numbers"),
        ("10,000 hedges", 422, "100 trades"),
        ("100,000 firms", 422, "5,000,000"),
        ("portfolios 60 deep", 422, "8 deep"),
        ("portfolios 20,000 deep", 422, "nested too deeply"),
        ("100,000 unknown fields", 422, "limit of 1,000"),
        ("500,000 wrong entries", 422, "limit of 1,000"),
        ("a matrix of wrong entries", 422, "must be a valid number"),
        ("a long name", 422, "unknown type"),
        ("a long label", 422, "at most 1000 characters"),
        ("a long number", 422, "too many digits"),
        ("60 MiB of empty objects", 413, "limit of 400 MB"),
    ],
)
def test_a_fault_of_form_or_size_is_always_refused(capped, name, status, words):
    reply = send(capped, name, 300 if name in UNDER_A_MEBIBYTE else 500)
    assert words in json.dumps(problem(reply, status))
    assert len(reply.content) < 2**18


def test_a_graph_of_gigabytes_is_refused_by_a_limit_and_the_worker_lives(capped, asian):
    name = "gamma of 1,000 assets"
    assert send(capped, name).status_code in (202, 422)
    (error,) = errors_of(capped, "greeks", UNDER_A_MEBIBYTE[name][1]())
    assert "limit" in error["message"]
    assert capped.finish("price", asian(paths=1000))["status"] == "succeeded"


def test_a_worker_finishes_the_checks_that_outran_the_budget(capped):
    # The tables of this model need more memory than the deep checks have.
    request = oversized.lmm_cap(400, simulation={"paths": 10**12})
    reply = capped.client.post("/v1/price", json=request)
    assert reply.status_code == 202, reply.text
    assert events(capped.log, "job accepted", job_id=reply.json()["id"], checked=False)
    error = capped.ended(reply.json())["error"]
    (fault,) = error["errors"]
    assert error["type"] == "request" and "--max-job-" in fault["message"]


def test_a_small_job_gets_through_a_crowd_of_heavy_requests(capped, asian):
    kind, make = UNDER_A_MEBIBYTE["likelihood ratios of 1,000 assets"]

    def heavy():
        reply = capped.client.post(f"/v1/{kind}", json=make())
        if reply.status_code == 202:
            capped.client.delete(reply.headers["Location"])
        return reply.status_code

    with ThreadPoolExecutor(8) as crowd:
        statuses = [crowd.submit(heavy) for _ in range(8)]
        assert capped.finish("price", asian(paths=1000))["status"] == "succeeded"
        refused = capped.client.post("/v1/price", json=asian(scheme="eulr"))
        assert problem(refused, 422)["errors"][0]["field"] == "simulation.scheme"
        assert {status.result() for status in statuses} <= {202, 422}
