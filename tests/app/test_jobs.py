"""A job's life, as an HTTP client sees it."""

import json
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from mcrisk.analyses.price.request import PriceResult
from mcrisk.job import Job
from tests.support.service import api_in_a_thread, eventually


@pytest.fixture
def endless(service, asian):
    """The address of a job that runs until it is cancelled."""
    request = asian(paths=10**12, variance_reduction="none")
    location = service.client.post("/v1/price", json=request).headers["Location"]
    yield location
    service.client.post(f"{location}/cancel")


def beyond(service, location, paths):
    """The job, once its estimate rests on more paths than that."""

    def look():
        job = service.client.get(location).json()
        assert job["status"] in ("queued", "running"), job
        return job["diagnostics"] and job["diagnostics"]["paths"] > paths and job

    return eventually(look)


def test_a_submission_is_accepted_and_found_at_its_location(service, asian):
    request = asian(paths=5000, seed=0, variance_reduction="none")
    reply = service.client.post("/v1/price", json=request)
    assert reply.status_code == 202
    assert reply.headers["Location"] == f"/v1/jobs/{reply.json()['id']}"

    job = service.client.get(reply.headers["Location"], params={"wait": 60}).json()
    Job[PriceResult].model_validate(job)
    assert job.keys() == reply.json().keys() == Job.model_fields.keys() - {"label"}
    assert (job["status"], job["progress"], job["error"]) == ("succeeded", 1, None)
    assert (job["kind"], job["request"]) == ("price", request)
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    assert (job["diagnostics"]["paths"], job["diagnostics"]["seed"]) == (5000, 0)
    price = job["result"]["price"]
    assert price["ci"][0] < price["value"] < price["ci"][1]


def test_wait_gives_200_once_the_job_has_ended(service, asian):
    reply = service.client.post("/v1/price?wait=60", json=asian(paths=1000))
    assert (reply.status_code, reply.json()["status"]) == (200, "succeeded")


def test_wait_gives_202_if_the_job_goes_on(service, asian):
    reply = service.client.post("/v1/price?wait=0.05", json=asian(paths=10**12))
    service.client.post(f"{reply.headers['Location']}/cancel")
    assert reply.status_code == 202
    assert reply.json()["status"] in ("queued", "running")


def test_polling_shows_progress_and_the_estimate_so_far(service, endless):
    early = beyond(service, endless, 0)
    late = beyond(service, endless, 2 * early["diagnostics"]["paths"])
    assert (late["status"], late["finished_at"]) == ("running", None)
    assert 0 < early["progress"] < late["progress"] < 1
    assert late["progress"] == pytest.approx(late["diagnostics"]["paths"] / 10**12)
    assert 0 < late["result"]["price"]["std_error"] < early["result"]["price"]["std_error"]


def test_a_long_job_does_not_keep_a_small_one_waiting(service, endless, asian):
    beyond(service, endless, 0)
    assert service.finish("price", asian(paths=1000))["status"] == "succeeded"
    assert service.client.get(endless).json()["status"] == "running"


def test_convergence_leads_up_to_the_result(service, asian):
    job = service.finish("price", asian(paths=10**6, seed=1, variance_reduction="none"))
    points, price = job["diagnostics"]["convergence"], job["result"]["price"]
    paths = [point["paths"] for point in points]
    assert len(paths) > 2 and paths == sorted(set(paths))
    assert points[-1] == {"paths": 10**6, "value": price["value"], "std_error": price["std_error"]}
    for point in points:
        expected = price["std_error"] * (10**6 / point["paths"]) ** 0.5
        assert point["std_error"] == pytest.approx(expected, rel=0.15)


def test_a_cancelled_job_keeps_its_estimate_and_changes_no_more(service, endless, asian):
    seen = beyond(service, endless, 0)
    job = service.client.post(f"{endless}/cancel").json()
    assert job["status"] == "cancelled" and job["finished_at"]
    assert job["diagnostics"]["paths"] >= seen["diagnostics"]["paths"]
    assert job["result"]["price"]["std_error"] > 0

    service.finish("price", asian(seconds=0.6, variance_reduction="none"))  # drains the queue
    assert service.client.get(endless).json() == job
    assert service.client.post(f"{endless}/cancel").json() == job


def test_cancel_leaves_an_ended_job_as_it_is(service, asian):
    job = service.finish("price", asian(paths=1000))
    assert service.client.post(f"/v1/jobs/{job['id']}/cancel").json() == job


def test_events_follow_a_job_until_it_ends(service, endless):
    jobs = []
    with service.client.stream("GET", f"{endless}/events") as reply:
        assert reply.headers["Content-Type"].startswith("text/event-stream")
        for line in reply.iter_lines():
            if line.startswith("data:"):
                jobs.append(json.loads(line.removeprefix("data:")))
                if len({job["progress"] for job in jobs}) == 3:
                    service.client.post(f"{endless}/cancel")
    progress = [job["progress"] for job in jobs]
    assert progress == sorted(progress)
    assert jobs[-1]["status"] == "cancelled"
    assert jobs[-1] == service.client.get(endless).json()


def test_the_list_is_newest_first_in_pages_and_can_be_filtered(service, asian):
    def page(**params):
        found = service.client.get("/v1/jobs", params=params).json()
        return [job["id"] for job in found["jobs"]], found["next_cursor"]

    first, second = (service.finish("price", asian(paths=100))["id"] for _ in range(2))
    third = service.client.post("/v1/price", json=asian(paths=10**12)).json()["id"]
    service.client.post(f"/v1/jobs/{third}/cancel")

    ids, cursor = page(limit=2, kind="price")
    assert ids == [third, second]
    assert page(limit=1, cursor=cursor)[0] == [first]
    assert page(limit=2, status="succeeded")[0] == [second, first]
    assert page(limit=1, status="cancelled")[0] == [third]
    assert page(status="queued") == ([], None)


def test_an_idempotency_key_names_one_job(service, asian):
    def submit(request, key):
        return service.client.post("/v1/price", json=request, headers={"Idempotency-Key": key})

    key = uuid.uuid4().hex
    job_id = submit(asian(paths=100), key).json()["id"]
    assert submit(asian(paths=100), key).json()["id"] == job_id
    assert submit(asian(paths=100), f"{key}-other").json()["id"] != job_id
    clash = submit(asian(paths=200), key)
    assert (clash.status_code, clash.json()["errors"][0]["field"]) == (422, "Idempotency-Key")


def test_concurrent_repeats_make_one_job(empty_store, asian):
    def submit(paths):
        return client.post("/v1/price", json=asian(paths=paths), headers={"Idempotency-Key": "k"})

    with api_in_a_thread(empty_store) as client, ThreadPoolExecutor(16) as crowd:
        sizes = [100, 200] * 8
        replies = list(crowd.map(submit, sizes))
        (job,) = client.get("/v1/jobs").json()["jobs"]
    for paths, reply in zip(sizes, replies, strict=True):
        is_same = paths == job["request"]["simulation"]["paths"]
        assert (reply.status_code, reply.json() == job) == (202 if is_same else 422, is_same)


def test_a_repeat_may_be_spelt_otherwise_and_outlasts_its_history(service):
    client, headers = service.client, {"Idempotency-Key": uuid.uuid4().hex}
    file = "\n".join(["Date,A", *(f"2021-03-{day:02},{100 + day % 3}" for day in range(1, 14))])
    history = client.post("/v1/histories", content=file).json()["id"]
    market = {"type": "history", "history": history}
    request = {"positions": [{"asset": "A", "quantity": 1}], "market": market}
    job = service.ended(client.post("/v1/var", json=request, headers=headers).json())
    client.delete(f"/v1/histories/{history}")
    respelt = json.dumps(request, sort_keys=True, indent=2)
    assert client.post("/v1/var", content=respelt, headers=headers).json() == job
    assert client.post("/v1/cva", content=respelt, headers=headers).status_code == 422


def test_pages_miss_and_repeat_no_job_while_new_ones_arrive(empty_store, asian):
    def submit():
        return client.post("/v1/price", json=asian(paths=100)).json()["id"]

    def walk(**wanted):
        found, cursor = [], ""
        while cursor is not None:
            page = client.get("/v1/jobs", params=wanted | {"cursor": cursor, "limit": 4}).json()
            found += [job["id"] for job in page["jobs"]]
            cursor = page["next_cursor"]
            newest_first.insert(0, submit())
        return found

    with api_in_a_thread(empty_store) as client:
        newest_first = [submit() for _ in range(12)][::-1]
        cancelled = newest_first[::2]
        for job_id in cancelled:
            client.post(f"/v1/jobs/{job_id}/cancel")
        assert list(newest_first) == walk()
        assert [i for i in newest_first if i not in cancelled] == walk(status="queued")
        assert walk(status="cancelled") == cancelled


def test_a_run_stops_at_its_target(service, asian):
    request = asian(target={"relative_error": 0.002}, seed=1, variance_reduction="none")
    job = service.finish("price", request)
    price = job["result"]["price"]
    assert 0.001 < price["std_error"] / price["value"] <= 0.002
    assert (job["progress"], job["diagnostics"]["warnings"]) == (1, [])


@pytest.mark.parametrize(("cap", "size"), [("max_paths", 50_000), ("max_seconds", 0.2)])
def test_a_missed_target_gives_a_warning_that_names_the_cap(service, asian, cap, size):
    request = asian(target={"std_error": 1e-9, cap: size}, variance_reduction="none")
    job = service.finish("price", request)
    assert job["status"] == "succeeded"
    (warning,) = job["diagnostics"]["warnings"]
    assert "not reached" in warning and cap in warning
    assert cap != "max_paths" or job["diagnostics"]["paths"] <= size


def test_a_target_far_out_of_reach_is_only_missed(service, asian):
    """(target / error)² is a subnormal number here, whose reciprocal overflows."""
    request = asian(target={"std_error": 1e-160, "max_paths": 10**7}, variance_reduction="none")
    job = service.finish("price", request)
    assert job["status"] == "succeeded", job["error"]
    assert "not reached" in job["diagnostics"]["warnings"][0]


def test_a_deeply_nested_portfolio_is_priced_or_refused(service, asian):
    request = asian(seconds=0.6, variance_reduction="none")
    for _ in range(100):
        request["product"] = {"type": "portfolio", "trades": [{"product": request["product"]}]}
    reply = service.client.post("/v1/price?wait=60", json=request)
    assert reply.status_code == 422 or reply.json()["status"] == "succeeded", reply.json()["error"]


@pytest.mark.parametrize("change", [{"rate": 1000}, {"volatility": 1e200}])
def test_an_overflow_fails_the_job_with_a_reason(service, asian, change):
    request = asian(paths=1000, seed=1)
    request["model"] |= change
    job = service.finish("price", request)
    assert (job["status"], job["result"], job["error"]["type"]) == ("failed", None, "computation")
    assert "overflow" in job["error"]["message"]
    assert job["finished_at"] and "NaN" not in json.dumps(job)
