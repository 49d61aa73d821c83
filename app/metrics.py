"""Prometheus metrics. Those of jobs are kept in the store, so every API reports the same."""

import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from redis import RedisError
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from worker.api_store import ApiStore, Load

_COUNTERS = {
    "accepted": ("mcrisk_jobs_accepted", "Jobs accepted.", ["kind"]),
    "ended": ("mcrisk_jobs_ended", "Jobs ended.", ["kind", "status"]),
    "restarted": ("mcrisk_jobs_restarted", "Jobs started again under another version.", []),
    "chunks": ("mcrisk_chunks", "Chunks computed in tasks of their own.", []),
    "resent": ("mcrisk_tasks_resent", "Tasks sent again after a lost message or process.", []),
}
"""By the first word of a counter in the store: its metric's name, help text and labels."""
_METHODS = ("GET", "HEAD", "POST", "DELETE")


class Metrics(Collector):
    """The metrics of one API process: its own reply times, and the store's figures."""

    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        self._load: Load | None = None
        self._memory = (0, 0)
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self.replies = Histogram(
            "mcrisk_http_request_seconds",
            "Seconds until the reply starts, any `wait` included.",
            ["method", "route", "status"],
            registry=self._registry,
            buckets=(0.005, 0.02, 0.1, 0.5, 2.0, 10.0, 60.0),
        )

    async def render(self, store: ApiStore) -> bytes:
        """Read the store, and give every metric in Prometheus's text format."""
        try:
            self._load, self._memory = await store.load(), await store.memory()
        except RedisError:
            self._load = None
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """The store's figures as `render` last read them. The registry calls it."""
        load = self._load
        yield GaugeMetricFamily("mcrisk_store_up", "Whether the store answers.", load is not None)
        if load is None:
            return
        used, most = self._memory
        yield GaugeMetricFamily("mcrisk_store_bytes", "The store's memory in use.", used)
        yield GaugeMetricFamily("mcrisk_store_limit_bytes", "The store's memory limit, or 0.", most)
        yield GaugeMetricFamily("mcrisk_worker_processes", "Live pool processes.", len(load.pool))
        yield GaugeMetricFamily("mcrisk_jobs_open", "Jobs queued or running.", load.open_jobs)
        yield GaugeMetricFamily("mcrisk_tasks_running", "Tasks being computed.", load.held_tasks)
        waiting = GaugeMetricFamily("mcrisk_tasks_waiting", "Tasks queued.", labels=["lane"])
        for lane, count in load.waiting_tasks.items():
            waiting.add_metric([lane.name.lower()], count)
        yield waiting
        for prefix, (name, meaning, labels) in _COUNTERS.items():
            family = CounterMetricFamily(name, meaning, labels=labels)
            counts = ({} if labels else {prefix: "0"}) | load.counts
            for (first, *values), total in ((key.split(), n) for key, n in counts.items()):
                if first == prefix:
                    family.add_metric(values, float(total))
            yield family


class Timed:
    """ASGI middleware that records how long each reply takes to start."""

    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self._app, self._replies = app, metrics.replies

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        started = time.perf_counter()

        async def timed_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                # No label comes from the caller, who could otherwise make any number of series.
                route = getattr(scope.get("route"), "path", "other")
                method = scope["method"] if scope["method"] in _METHODS else "other"
                series = self._replies.labels(method, route, message["status"])
                series.observe(time.perf_counter() - started)
            await send(message)

        await self._app(scope, receive, timed_send)
