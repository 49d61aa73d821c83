"""An API and several workers on one store, each a process of its own, under a cap on memory."""

import os
import sys
from types import SimpleNamespace

import redis

from tests.faults import odd_worker
from tests.support.faults import chunks_done
from tests.support.service import eventually, running, serving_api

CAP_MEGABYTES = 2048


class Site:
    def __init__(self, folder, url, stack, *api_options, **worker_variables):
        self._api_options, self._worker_variables = api_options, worker_variables
        self._folder, self._url, self._stack = folder, url, stack
        self.store = stack.enter_context(redis.Redis.from_url(url, decode_responses=True))
        self.workers = []
        self.start_worker("first")
        self.start_api()

    def _log(self):
        return self._folder / f"{len(list(self._folder.iterdir()))}.log"

    def start_api(self):
        api = serving_api(self._log(), self._url, *self._api_options, max_megabytes=CAP_MEGABYTES)
        self.api = self._stack.enter_context(api)

    def start_worker(self, engine):
        command = [sys.executable, "-m", odd_worker.__name__, "worker", "--workers", "1"]
        command += ["--redis-url", self._url, "--log-level", "debug"]
        log, environment = self._log(), os.environ | {"ENGINE": engine} | self._worker_variables
        root = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
        process = self._stack.enter_context(
            running(command, log, CAP_MEGABYTES, env=environment, cwd=root)
        )
        self.workers.append(SimpleNamespace(process=process, log=log))

    def stop_worker(self, worker):
        self.workers.remove(worker)
        worker.process.terminate()

    def submit(self, request, **options):
        for worker in self.workers:
            eventually(lambda w=worker: "ready" in w.log.read_text() or w.process.poll())
        eventually(
            lambda: self.api.client.get("/readyz").json().get("workers") == len(self.workers)
        )
        reply = self.api.client.post("/v1/price", json=request, **options)
        assert reply.status_code == 202, reply.text
        return reply.json()

    def at_work_on(self, job):
        return [worker for worker in self.workers if chunks_done(worker.log, job)]
