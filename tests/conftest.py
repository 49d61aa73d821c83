"""Fixtures for the whole suite."""

import contextlib
import os
from functools import cache

import pytest
from redis import Redis, RedisError

from app.embedded_store import embedded_store
from mcrisk.analyses.price.request import PriceRequest
from tests.support import programs
from tests.support.service import eventually, serving
from worker.store import JobStore


def pytest_configure():
    os.environ["PATH"] = os.pathsep.join([os.environ.get("PATH", ""), str(programs.FETCHED)])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """Give all skips for want of a program one place, so the summary has one line for each."""
    report = yield
    if report.skipped and programs.MISSING in str(report.longrepr):
        report.longrepr = (programs.__file__, 1, report.longrepr[2])
    return report


@pytest.fixture(scope="session")
def asian():
    """Makes the request for an Asian call, from the fields of its `simulation`.

    `seconds` stands for as many paths as take that long, by the cost model that sizes the chunks.
    """

    def request(seconds=None, **simulation):
        if seconds:
            simulation["paths"] = round(10**6 * seconds / seconds_of_a_million())
        return {
            "model": {"type": "black_scholes", "spot": 100, "volatility": 0.25, "rate": 0.04},
            "product": {
                "type": "asian",
                "option": "call",
                "strike": 105,
                "maturity": 1,
                "fixings": 12,
            },
            "simulation": simulation,
        }

    @cache
    def seconds_of_a_million():
        return PriceRequest.parse(request(paths=10**6)).cost().seconds

    return request


@pytest.fixture(scope="session")
def new_store(tmp_path_factory):
    """Starts an empty store that lasts for the test run, and gives its URL."""

    def start():
        url, server = stack.enter_context(embedded_store(tmp_path_factory.mktemp("store")))

        def answers():
            assert server.process.poll() is None
            with contextlib.suppress(RedisError):
                return JobStore(url).ping()

        eventually(answers)
        return url

    with contextlib.ExitStack() as stack:
        yield start


@pytest.fixture(scope="session")
def _reused_store(new_store):
    return new_store()


@pytest.fixture
def empty_store(_reused_store):
    """The URL of a store that no worker reads."""
    with Redis.from_url(_reused_store) as client:
        client.flushall()
        client.config_set("maxmemory", "4gb")
    return _reused_store


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """`mcrisk serve` with its embedded store and two workers."""
    with serving(tmp_path_factory.mktemp("service"), 2) as started:
        yield started


@pytest.fixture(scope="session")
def outside_store(new_store):
    return new_store()


@pytest.fixture(scope="session")
def one_worker_service(tmp_path_factory, outside_store):
    """`mcrisk serve` with `--redis-url` and one worker."""
    folder = tmp_path_factory.mktemp("one-worker")
    with serving(folder, 1, "--redis-url", outside_store) as started:
        yield started


@pytest.fixture(scope="session")
def bits():
    """Picks out all of a succeeded job that its request and seed determine."""

    def pick(job):
        assert job["status"] == "succeeded", job["error"]
        clocks = {"seconds": None, "cpu_seconds": None}
        return {"result": job["result"], "diagnostics": job["diagnostics"] | clocks}

    return pick
