"""The job store in Redis, as the workers use it."""

import contextlib
import itertools
import json
import math
import socket
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import redis

from worker import keys, scheduling, scripts
from worker.keys import Lane
from worker.upload_store import UploadStore

SOCKET_SECONDS = 3.0
"""A store that does not answer within this time is taken to be down."""

_OLDEST_WITH_WAITAOF = (7, 2)
"""The first Redis that can confirm that a write has reached its disk."""
_JOBS_PER_ROUND_TRIP = 1000
_RECOUNT_SECONDS = 1.0
"""As often as the workers send their heartbeats."""


@dataclass(frozen=True)
class Claim:
    """A task that the store has given to a process, and what the process needs of its job."""

    step: Literal["plan", "simulate", "merge", "other_process", "other_version", "restart"]
    """What to do. `merge` is for a chunk that is already simulated. The last three only send a
    message, and hold nothing: the task is not for the express process; a live worker of another
    version planned the job; or one that has gone did, and the job starts again."""
    job_id: str
    chunk: int
    owner: str = ""
    deaths: int = 0
    """How many processes have died while they held this task."""
    kind: str = ""
    started_at: str = ""
    restarted: str | None = None
    max_megabytes: str | None = None
    """The limits of the API that accepted the job. Earlier releases stored none."""
    max_hours: str | None = None
    unchecked: str | None = None
    """Set if the API ran out of time before it had compared the request with those limits."""
    request: str = ""
    seed: str = ""


@dataclass(frozen=True)
class ReadyTallies:
    """A job's stored run, and the tallies of the chunks that directly follow its merged ones."""

    run: str
    dispatched: int
    """How many of the job's chunks have been queued so far."""
    tallies: list[str]


@dataclass(frozen=True)
class Process:
    """A worker process, as the store knows it."""

    engine: str
    """The version of the code that it runs."""
    role: str
    """`pool`, or `express` for one that takes new jobs only."""
    name: str
    """`<worker>/<random suffix>`."""

    def __str__(self) -> str:
        return f"{self.engine} {self.role} {self.name}"

    @property
    def worker(self) -> str:
        """The name of the `mcrisk worker` that it belongs to."""
        return self.name.rsplit("/", 1)[0]

    @staticmethod
    def parse(text: str) -> "Process":
        """The inverse of `str`."""
        return Process(*text.split(" ", 2))


class JobStore:
    """A blocking client of the store. Any method may raise `RedisError`."""

    def __init__(self, url: str) -> None:
        self._redis: Any = redis.Redis.from_url(
            keys.client_url(url),
            decode_responses=True,
            socket_timeout=SOCKET_SECONDS,
            socket_connect_timeout=SOCKET_SECONDS,
        )
        self.uploads = UploadStore(self._redis)
        self._scripts: dict[str, Any] = {}

    def _run(self, script: str, *arguments: object, pipeline: Any = None) -> Any:
        if script not in self._scripts:
            self._scripts[script] = self._redis.register_script(script)
        return self._scripts[script]([], arguments, pipeline)

    def ping(self) -> bool:
        return bool(self._redis.ping())

    def is_full(self) -> bool:
        """Whether the store is at its memory limit, and so refuses even a heartbeat."""
        memory = self._redis.info("memory")
        return bool(0 < memory["maxmemory"] <= memory["used_memory"])

    def unsafe_settings(self) -> list[str]:
        """A warning for each setting of the server under which an accepted job could be lost."""
        found, state = [], self._redis.info()
        version = tuple(map(int, str(state["redis_version"]).split(".")[:2]))
        try:
            syncing = self._redis.config_get("appendfsync").get("appendfsync")
        except redis.ResponseError:  # a managed server may hide its settings
            syncing = None
        if not state.get("aof_enabled"):
            found.append("A restart of Redis would lose jobs; set appendonly yes")
        elif syncing == "no" or (version < _OLDEST_WITH_WAITAOF and syncing != "always"):
            found.append("Redis cannot confirm that a job is on its disk; set appendfsync always")
        if state.get("maxmemory") and state.get("maxmemory_policy") != "noeviction":
            found.append("Redis may evict jobs when it is full; set maxmemory-policy noeviction")
        return found

    def claim_next(self, process: Process, now: str, preferred_job: str = "") -> Claim | None:
        """Take the task whose turn it is. None if none waits, or that one is no longer needed."""
        new_jobs_only = int(process.role == "express")
        arguments = (preferred_job, str(process), process.engine, now, new_jobs_only)
        reply = self._run(scheduling.CLAIM_NEXT, *arguments)
        return Claim(*reply) if reply else None

    def claim(self, job_id: str, chunk: int, process: Process, now: str) -> Claim | None:
        """Take one task out of turn. None if it is not needed, or another process holds it."""
        reply = self._run(scheduling.CLAIM, job_id, str(process), process.engine, now, chunk)
        return Claim(*reply) if reply else None

    def release(self, claim: Claim, process: Process, seconds: float, is_done: bool = True) -> None:
        """Let go of a task that took so many seconds. One that is not done waits again."""
        arguments = (str(process), claim.owner, seconds, int(not is_done))
        self._run(scheduling.RELEASE, claim.job_id, claim.chunk, *arguments)

    def is_a_new_job_held_up(self) -> bool:
        """Whether a new job, other than one of a batch, waits because every process is busy."""
        return bool(self._run(scheduling.IS_A_NEW_JOB_HELD_UP))

    def field(self, job_id: str, name: str) -> str | None:
        """One field of a job's hash."""
        return self._redis.hget(keys.JOB + job_id, name)

    def ended_among(self, job_ids: Sequence[str]) -> set[str]:
        """Those of these jobs that have ended or been deleted."""
        places = self._redis.zmscore(keys.OPEN, job_ids) if job_ids else []
        return {job_id for job_id, place in zip(job_ids, places, strict=True) if place is None}

    def deposit(self, job_id: str, engine: str, *chunk_and_tally: int | str) -> ReadyTallies | None:
        """Keep a chunk's tally, if one is given. None if there is nothing to merge."""
        reply = self._run(scripts.DEPOSIT, job_id, engine, *chunk_and_tally)
        return ReadyTallies(reply[0], int(reply[1]), reply[2:]) if reply else None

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
        """Move a job's merged count from one number to the next, set fields and queue tasks.

        False, and nothing changes, if another task has moved the count or the job has ended.
        """
        waiting = " ".join(f"{chunk}={lane:d}" for chunk, lane in (tasks or {}).items())
        return bool(
            self._run(scripts.COMMIT, job_id, engine, *merged, finished_at, waiting, *flat(fields))
        )

    def fail(self, job_id: str, finished_at: str, error: Mapping[str, Any]) -> bool:
        """End a job with this `error`. False if it had already ended."""
        summary = {name: error[name] for name in ("type", "message")}
        view, brief = json.dumps({"error": error}), json.dumps({"error": summary})
        return bool(self._run(scripts.END, job_id, "failed", finished_at, view, brief))

    def heartbeat(self, alive: Sequence[Process], dead: Sequence[Process] = ()) -> None:
        """Record that these processes are alive, and that those have died."""
        self._run(scheduling.HEARTBEAT, len(alive), *map(str, (*alive, *dead)))

    def live_processes(self) -> list[Process]:
        """The worker processes on all machines."""
        return [Process.parse(text) for text in self._run(scripts.LIVE)]

    def sweep(self) -> list[tuple[str, int, Lane, str]]:
        """Do the store's upkeep. Gives the job, chunk, lane and cause of each message to send."""
        found = self._run(scheduling.SWEEP)
        lost = [(*task.split(":"), lane, cause) for lane, task, cause in found]
        return [(job_id, int(chunk), Lane(lane), cause) for job_id, chunk, lane, cause in lost]

    def adopt_jobs(self) -> None:
        """Bring the jobs of the earliest releases under the sweep. It is done once a store."""
        if not self._redis.hexists(keys.COUNTS, "adopted"):
            for job_id, place in self._redis.zscan_iter(keys.INDEX):
                self._run(scripts.ADOPT, job_id, place)
            self._redis.hset(keys.COUNTS, "adopted", 1)

    def apply_retention(self, seconds: int) -> None:
        """Keep no job that is already stored for longer than this after its end.

        The retention last applied is noted, so the jobs are visited only if this one is shorter.
        """
        with contextlib.suppress(redis.OutOfMemoryError):  # a full store needs the rest most
            self.adopt_jobs()
        applied = self._redis.hget(keys.COUNTS, "retention")
        if applied is None or seconds < int(applied):
            job_ids = self._all_job_ids()
            while batch := list(itertools.islice(job_ids, _JOBS_PER_ROUND_TRIP)):
                pipeline = self._redis.pipeline(transaction=False)
                for job_id in batch:
                    self._run(scripts.SHORTEN_RETENTION, job_id, seconds, pipeline=pipeline)
                pipeline.execute()
        with contextlib.suppress(redis.OutOfMemoryError):
            self._redis.hset(keys.COUNTS, "retention", seconds)

    def _all_job_ids(self) -> Iterator[str]:
        """The open jobs come first, so that one which ends meanwhile is not missed."""
        for key in (keys.OPEN, keys.EXPIRING):
            for entry, _ in self._redis.zscan_iter(key, count=_JOBS_PER_ROUND_TRIP):
                yield entry.split()[0]


class PoolCount:
    """How many live processes, on all machines, take the chunks of one version's jobs."""

    def __init__(self, store: JobStore, engine: str) -> None:
        self._store, self._engine = store, engine
        self._count, self._counted = 0, -math.inf

    def latest(self) -> int:
        """The count, which may be a second old."""
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            live = self._store.live_processes()
            self._count = sum(p.role == "pool" and p.engine == self._engine for p in live)
            self._counted = time.monotonic()
        return self._count


def flat(fields: Mapping[str, Any]) -> list[Any]:
    """Names and values in turn, as Redis's HSET takes them."""
    return [item for pair in fields.items() for item in pair]


def worker_name(process_id: int) -> str:
    """The name of the `mcrisk worker` that has this process id on this machine."""
    return f"{process_id}@{socket.gethostname()}"
