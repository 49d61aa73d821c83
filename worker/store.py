"""The job store, as the workers use it."""

import json
import socket
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import redis

from worker import keys, scripts
from worker.history_store import HistoryStore
from worker.keys import Lane

SOCKET_SECONDS = 3.0


@dataclass(frozen=True)
class Claim:
    step: Literal["plan", "simulate", "merge", "pass_on", "restart"]
    """`merge` if the chunk is already done. If another version planned the job: `pass_on` while a
    worker of that version lives, else `restart`."""
    deaths: int = 0
    """How many processes have died while they held this task."""
    kind: str = ""
    started_at: str = ""
    restarted: str | None = None
    request: str = ""
    seed: str = ""
    owner: str | None = None


@dataclass(frozen=True)
class Mergeables:
    run: str
    dispatched: int
    tallies: list[str]
    """Those that directly follow the run's merged chunks."""


@dataclass(frozen=True)
class Process:
    engine: str
    role: str
    """`pool`, or `express` for one that takes new jobs only."""
    name: str

    def __str__(self) -> str:
        return f"{self.engine} {self.role} {self.name}"

    @property
    def worker(self) -> str:
        return self.name.rsplit("/", 1)[0]

    @staticmethod
    def parse(text: str) -> "Process":
        return Process(*text.split(" ", 2))


class JobStore:
    def __init__(self, url: str) -> None:
        self._redis: Any = redis.Redis.from_url(
            keys.client_url(url),
            decode_responses=True,
            socket_timeout=SOCKET_SECONDS,
            socket_connect_timeout=SOCKET_SECONDS,
        )
        self.histories = HistoryStore(self._redis)
        self._scripts: dict[str, Any] = {}

    def _run(self, script: str, *arguments: object) -> Any:
        if script not in self._scripts:
            self._scripts[script] = self._redis.register_script(script)
        return self._scripts[script]([], arguments)

    def ping(self) -> bool:
        return bool(self._redis.ping())

    def is_full(self) -> bool:
        memory = self._redis.info("memory")
        return bool(0 < memory["maxmemory"] <= memory["used_memory"])

    def weaknesses(self) -> list[str]:
        """Settings of the server under which an accepted job could be lost."""
        found, state = [], self._redis.info()
        is_old = tuple(map(int, str(state["redis_version"]).split(".")[:2])) < (7, 2)
        try:
            syncing = self._redis.config_get("appendfsync").get("appendfsync")
        except redis.ResponseError:  # a managed server may hide its settings
            syncing = None
        if not state.get("aof_enabled"):
            found.append("Redis has appendonly off, so a restart of it loses jobs")
        elif syncing == "no" or (is_old and syncing != "always"):
            found.append("Redis cannot confirm that a job is on its disk; set appendfsync always")
        if state.get("maxmemory") and state.get("maxmemory_policy") != "noeviction":
            found.append("Redis may evict jobs when it is full; set maxmemory-policy noeviction")
        return found

    def claim(self, job_id: str, chunk: int, process: Process, now: str) -> Claim | None:
        """None if the task is not needed, or another process holds it."""
        reply = self._run(scripts.CLAIM, job_id, chunk, str(process), process.engine, now)
        return Claim(*reply) if reply else None

    def release(self, job_id: str, chunk: int, process: Process, undone: Lane | None) -> None:
        """A task that is left undone is sent again by the next sweep."""
        self._run(
            scripts.RELEASE, job_id, chunk, str(process), *([] if undone is None else [int(undone)])
        )

    def field(self, job_id: str, name: str) -> str | None:
        return self._redis.hget(keys.JOB + job_id, name)

    def deposit(self, job_id: str, engine: str, *chunk_and_tally: int | str) -> Mergeables | None:
        """Keep a chunk's tally, if one is given. None if there is nothing to merge."""
        reply = self._run(scripts.DEPOSIT, job_id, engine, *chunk_and_tally)
        return Mergeables(reply[0], int(reply[1]), reply[2:]) if reply else None

    def commit(
        self,
        job_id: str,
        engine: str,
        merged: tuple[int, int],
        fields: Mapping[str, str | int],
        *,
        finished_at: str = "",
        tasks: Mapping[int, Lane] | None = None,
    ) -> bool:
        """Move the merged count on, unless another task already has, or the job has ended."""
        waiting = " ".join(f"{chunk}={lane:d}" for chunk, lane in (tasks or {}).items())
        return bool(
            self._run(scripts.COMMIT, job_id, engine, *merged, finished_at, waiting, *flat(fields))
        )

    def fail(self, job_id: str, finished_at: str, error: dict[str, str]) -> None:
        self._run(scripts.END, job_id, "failed", finished_at, json.dumps({"error": error}))

    def beat(self, alive: Sequence[Process], gone: Sequence[Process] = ()) -> None:
        self._run(scripts.BEAT, len(alive), *map(str, (*alive, *gone)))

    def live_processes(self) -> list[Process]:
        return [Process.parse(text) for text in self._run(scripts.LIVE)]

    def sweep(self) -> list[tuple[str, int, Lane, str]]:
        """The tasks to send again, each with the cause. Expired jobs leave the index."""
        lost = [(*task.split(":"), lane, cause) for lane, task, cause in self._run(scripts.SWEEP)]
        return [(job_id, int(chunk), Lane(lane), cause) for job_id, chunk, lane, cause in lost]

    def adopt_jobs(self) -> None:
        """Bring under the sweep any job that was stored without it. It is done once a store."""
        if not self._redis.hexists(keys.COUNTS, "adopted"):
            for job_id, place in self._redis.zscan_iter(keys.INDEX):
                self._run(scripts.ADOPT, job_id, place)
            self._redis.hset(keys.COUNTS, "adopted", 1)


def flat(fields: Mapping[str, Any]) -> list[Any]:
    return [item for pair in fields.items() for item in pair]


def worker_name(process_id: int) -> str:
    return f"{process_id}@{socket.gethostname()}"
