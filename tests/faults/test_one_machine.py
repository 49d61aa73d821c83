"""One `mcrisk serve`, and one data folder, go through every fault in turn."""

import contextlib
import json
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import redis

from app.embedded_store import embedded_store
from tests.faults.site import CAP_MEGABYTES
from tests.support.faults import caught, chunks_done, frozen, have_ended, signal_all
from tests.support.service import (
    PROGRAM,
    events,
    eventually,
    is_a_store,
    problem,
    processes_of,
    serving,
)
from tests.support.store import answers
from worker import keys
from worker.keys import Lane

FILE = "Date,A\n2021-03-01,100\n2021-03-02,101"
MEGABYTES = 16


class Desk:
    def __init__(self, folder, stack):
        self.folder, self._stack = folder, stack
        self.start()

    def start(self):
        self._stack.close()
        options = ["--log-level", "debug", "--max-store-megabytes", str(MEGABYTES)]
        previous = signal.signal(signal.SIGHUP, signal.SIG_IGN)  # as nohup starts it
        try:
            self.service = self._stack.enter_context(
                serving(self.folder, 1, *options, max_megabytes=CAP_MEGABYTES)
            )
        finally:
            signal.signal(signal.SIGHUP, previous)
        self.client, self.log = self.service.client, self.service.log
        self.launcher = psutil.Process(self.service.process.pid)
        url = self.worker.environ()["MCRISK_REDIS_URL"]
        self.store = self._stack.enter_context(redis.Redis.from_url(url, decode_responses=True))

    @property
    def worker(self):
        return next(child for child in self.launcher.children() if "worker" in child.cmdline())

    @property
    def server(self):
        return next(filter(is_a_store, self.launcher.children()))

    def submit(self, request):
        reply = self.client.post("/v1/price", json=request)
        assert reply.status_code == 202, reply.text
        return reply.json()

    def caught(self, job):
        return caught(job, self.log, self.store)

    def await_readiness(self):
        eventually(lambda: self.client.get("/readyz").status_code == 200)

    def assert_unavailable(self, cause, request):
        calls = [("GET", "/readyz", None), ("POST", "/v1/price", json.dumps(request))]
        calls += [("POST", "/v1/histories", FILE)]
        with ThreadPoolExecutor() as threads:
            replies = threads.map(lambda c: self.client.request(*c[:2], content=c[2]), calls)
            for reply in replies:
                assert cause in problem(reply, 503)["detail"] and reply.headers["Retry-After"]
        assert self.client.get("/healthz").status_code == 200


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Desk(tmp_path_factory.mktemp("desk"), stack)


@pytest.fixture(scope="module")
def stored_earlier(desk, asian):
    """An ended job and a history, by their addresses."""
    job = desk.service.finish("price", asian(paths=1000))
    history = desk.client.post("/v1/histories", content=FILE).json()
    return {f"/v1/jobs/{job['id']}": job, f"/v1/histories/{history['id']}": history}


@pytest.fixture
def job(desk, stored_earlier, undisturbed, long_request):
    desk.await_readiness()
    return desk.submit(long_request)


@pytest.fixture
def assert_unharmed(desk, job, stored_earlier, bits, undisturbed):
    def check():
        assert bits(desk.service.ended(job)) == undisturbed
        assert {
            address: desk.client.get(address).json() for address in stored_earlier
        } == stored_earlier
        assert not events(desk.log, "job restarted on this version")

    return check


def deaths(desk, job):
    return events(desk.log, "task sent again", job_id=job["id"], cause="its process died")


def test_a_workers_child_is_killed(desk, job, assert_unharmed):
    with desk.caught(job) as child:
        first, *_ = chunks_done(desk.log, job)
        child.kill()
    assert_unharmed()
    assert len(deaths(desk, job)) == 1 and chunks_done(desk.log, job).count(first) == 1


def test_the_whole_worker_is_killed(desk, job, assert_unharmed):
    with desk.caught(job):
        first, *_ = chunks_done(desk.log, job)
        worker = [desk.worker, *processes_of(desk.worker)]
        signal_all(signal.SIGKILL, *worker)
    assert_unharmed()
    assert len(deaths(desk, job)) == 1 and chunks_done(desk.log, job).count(first) == 1


def test_the_whole_worker_is_frozen(desk, job, assert_unharmed):
    with desk.caught(job), frozen(worker := desk.worker, *processes_of(worker)):
        assert_unharmed()
        assert have_ended(worker)


def test_the_store_is_killed(desk, job, assert_unharmed):
    with desk.caught(job):
        first, *_ = chunks_done(desk.log, job)
        server = desk.server
        server.kill()
    eventually(lambda: not server.is_running())
    desk.await_readiness()
    assert_unharmed()
    assert chunks_done(desk.log, job).count(first) == 1


def test_the_store_is_frozen(desk, job, assert_unharmed, asian):
    with desk.client.stream("GET", f"/v1/jobs/{job['id']}/events") as stream:
        with contextlib.ExitStack() as outage:
            with desk.caught(job):
                outage.enter_context(frozen(desk.server))
            desk.assert_unavailable("cannot be reached", asian(paths=1000))
            assert "\nmcrisk_store_up 0" in desk.client.get("/metrics").text
        last = [line for line in stream.iter_lines() if line.startswith("data:")][-1]
    assert json.loads(last.removeprefix("data:"))["status"] == "succeeded"
    assert_unharmed()
    assert not deaths(desk, job)


@contextlib.contextmanager
def filled(store, share):
    try:
        while store.info("memory")["used_memory"] < share * (MEGABYTES << 20):
            store.rpush("ballast", "x" * 2**16)
        yield
    finally:
        store.delete("ballast")


def test_a_full_store_takes_nothing_new_but_finishes_its_jobs(desk, job, assert_unharmed, asian):
    with contextlib.ExitStack() as stack:
        with desk.caught(job):
            stack.enter_context(filled(desk.store, 0.94))
        assert_unharmed()
        desk.assert_unavailable("--max-store-megabytes", asian(paths=1000))
    desk.await_readiness()
    assert desk.service.finish("price", asian(paths=1000))["status"] == "succeeded"


def test_a_store_with_no_room_at_all_holds_a_job_up_until_there_is(desk, job, assert_unharmed):
    def waits():
        return len(events(desk.log, "waiting for the store"))

    before = waits()
    with desk.caught(job):
        desk.store.setrange("ballast", MEGABYTES << 20, "x")
    try:
        eventually(lambda: waits() > before)
        desk.assert_unavailable("full", job["request"])
        assert desk.client.get(f"/v1/jobs/{job['id']}").json()["status"] == "running"
    finally:
        desk.store.delete("ballast")
    assert_unharmed()


def test_every_message_is_lost(desk, job, assert_unharmed, asian):
    with desk.caught(job), frozen(*processes_of(desk.worker)):
        new = [
            desk.submit(asian(paths=1000)) for _ in range(3)
        ]  # an idle process has asked for one
        eventually(lambda: desk.store.llen(Lane.NEW.list_key) >= 2)
        assert desk.store.delete(*(lane.list_key for lane in Lane)) > 1
    assert_unharmed()
    assert [desk.service.ended(each)["status"] for each in new] == ["succeeded"] * 3


def test_every_message_is_delivered_twice(desk, job, assert_unharmed):
    with desk.caught(job):
        copied = 0
        for lane in Lane:
            for message in desk.store.lrange(lane.list_key, 0, -1):
                copied += bool(desk.store.rpush(lane.list_key, message))
    assert_unharmed()
    done = chunks_done(desk.log, job)
    assert copied and len(done) == len(set(done))


def test_small_jobs_overtake_a_huge_one_and_a_cancel_frees_the_workers(desk, asian):
    huge = desk.submit(asian(paths=10**12, variance_reduction="none"))
    eventually(
        lambda: desk.store.llen(Lane.BULK.list_key) and not desk.store.llen(Lane.EARLY.list_key)
    )

    def huge_chunks(lines):
        return sum(line["event"] == "chunk done" and line["job_id"] == huge["id"] for line in lines)

    with desk.caught(huge):  # the only process that takes chunks
        assert desk.service.finish("price", asian(paths=1000))["status"] == "succeeded"
        medium = desk.submit(asian(seconds=0.6, variance_reduction="none"))
        eventually(lambda: desk.store.llen(Lane.EARLY.list_key) > 1)
        thawed = len(events(desk.log))
    (end,) = eventually(lambda: events(desk.log, "job succeeded", job_id=medium["id"]))
    lines = events(desk.log)
    assert huge_chunks(lines[thawed : lines.index(end)]) <= 1  # the one in hand

    with desk.caught(huge):
        assert desk.client.post(f"/v1/jobs/{huge['id']}/cancel").json()["result"]["price"]
        thawed = len(events(desk.log))
    queues = [keys.HELD, *(lane.list_key for lane in Lane)]
    eventually(lambda: not desk.store.exists(*queues))
    assert huge_chunks(events(desk.log)[thawed:]) <= 1


def test_a_second_service_on_the_folder_refuses_and_a_hang_up_is_ignored(desk, asian):
    desk.launcher.send_signal(signal.SIGHUP)
    command = [PROGRAM, "serve", "--port", "0", "--data-dir", desk.folder / "job data"]
    second = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert second.returncode == 1 and "another mcrisk is using" in second.stderr
    assert desk.service.finish("price", asian(paths=1000))["status"] == "succeeded"


def test_everything_is_killed_just_after_a_202(desk, job, assert_unharmed, asian):
    with desk.caught(job):
        merged = int(desk.store.hget(keys.JOB + job["id"], "merged"))
        everything = [desk.server, desk.launcher, desk.worker, *processes_of(desk.worker)]
        latest = desk.submit(asian(paths=1000))
        signal_all(signal.SIGKILL, *everything)
    desk.start()
    assert_unharmed()
    assert min(chunks_done(desk.log, job)) >= merged
    assert desk.service.ended(latest)["status"] == "succeeded"


def test_sigterm_drains(desk, job):
    """It stands last, since it leaves no service."""
    with desk.caught(job) as child:
        in_hand = max(int(task.split(":")[1]) for task in desk.store.hkeys(keys.HELD))
        everything, worker = desk.launcher.children(recursive=True), desk.worker
        (idle,) = set(processes_of(worker)) - {child}
        desk.launcher.terminate()
        eventually(lambda: have_ended(idle))
    assert desk.service.process.wait(60) == 0 and have_ended(worker, child)
    eventually(lambda: have_ended(*everything), 30)  # the API's checkers end just after it
    last = max(chunks_done(desk.log, job))  # the chunk in hand, unless that was handed back
    assert last <= in_hand and "Traceback" not in desk.log.read_text()

    with embedded_store(desk.folder / "job data") as (url, _), redis.Redis.from_url(url) as store:
        eventually(lambda: answers(url))
        assert int(store.hget(keys.JOB + job["id"], "merged")) == last + 1
        assert not store.exists(keys.HELD, keys.PROCESSES)
