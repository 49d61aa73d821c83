"""Metrics and logs."""

from prometheus_client.parser import text_string_to_metric_families

from tests.support.service import events, eventually


def figure(service, name, **labels):
    families = text_string_to_metric_families(service.client.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


def overflowing(asian):
    request = asian(paths=1000)
    request["model"]["rate"] = 1000
    return request


def test_metrics_count_jobs_and_replies(service, asian):
    def counts():
        return [
            figure(service, "mcrisk_jobs_accepted_total", kind="price"),
            figure(service, "mcrisk_jobs_ended_total", kind="price", status="succeeded"),
            figure(service, "mcrisk_jobs_ended_total", kind="price", status="failed"),
            figure(service, "mcrisk_http_request_seconds_count", route="/v1/price", method="POST"),
            figure(service, "mcrisk_http_request_seconds_count", route="/v1/price", status="422"),
        ]

    before = counts()
    for request in (asian(paths=1000), asian(paths=1000), overflowing(asian)):
        service.finish("price", request)
    service.client.post("/v1/price", json={})
    assert [now - then for now, then in zip(counts(), before, strict=True)] == [3, 2, 1, 4, 1]
    assert figure(service, "mcrisk_store_up") == 1
    assert figure(service, "mcrisk_worker_processes") == 2
    assert 0 < figure(service, "mcrisk_store_bytes") < figure(service, "mcrisk_store_limit_bytes")


def test_metrics_show_the_work_in_hand(service, asian):
    chunks = figure(service, "mcrisk_chunks_total")
    job = service.client.post("/v1/price", json=asian(paths=10**12, variance_reduction="none"))
    try:
        assert figure(service, "mcrisk_jobs_open") >= 1
        eventually(lambda: figure(service, "mcrisk_tasks_running") >= 2)
        eventually(lambda: figure(service, "mcrisk_tasks_waiting", lane="bulk"))
        eventually(lambda: figure(service, "mcrisk_chunks_total") > chunks)
    finally:
        service.client.post(f"{job.headers['Location']}/cancel")


def test_a_caller_cannot_add_series(service):
    service.client.get("/v1/jobs/unheard-of")
    service.client.get("/unheard-of")
    assert "unheard-of" not in service.client.get("/metrics").text
    assert figure(service, "mcrisk_http_request_seconds_count", route="/v1/jobs/{id}", status="404")


def test_the_log_follows_each_job_by_its_id(service, asian):
    def story(job):
        return {line["event"] for line in events(service.log, job_id=job["id"])}

    succeeded, failed = (
        service.finish("price", r) for r in (asian(paths=1000), overflowing(asian))
    )
    cancelled = service.client.post("/v1/price", json=asian(paths=10**12)).json()
    service.client.post(f"/v1/jobs/{cancelled['id']}/cancel")
    eventually(lambda: story(succeeded) >= {"job accepted", "job succeeded"}, 30)
    eventually(lambda: story(failed) >= {"job accepted", "job failed"}, 30)
    eventually(lambda: story(cancelled) >= {"job accepted", "job cancelled"}, 30)
    (line,) = events(service.log, "job failed", job_id=failed["id"])
    assert (line["level"], line["cause"]) == ("warning", failed["error"]["message"])
