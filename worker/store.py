"""Jobs in Redis. Every change of state is one Lua script, and so is atomic.

A job is one hash. `view` is the JSON that clients see, less the request and the status; `plan`,
`run` and `tally:<chunk>` are working state, dropped when the job ends.
"""

import json
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import redis

from worker.history_store import HistoryStore

FORMAT = 1
CHANGES = "mcrisk:changes"
"""The channel on which a job's id is published whenever it changes."""

_INDEX = "mcrisk:jobs"
_WORKERS = "mcrisk:workers"
_WORKER_SILENCE_SECONDS = 6.0
_SOCKET_SECONDS = 5.0

_LIBRARY = f"""
local job = KEYS[1]
local function is_open()
  local status = redis.call('HGET', job, 'status')
  return status == 'queued' or status == 'running'
end
local function announce()
  redis.call('PUBLISH', '{CHANGES}', redis.call('HGET', job, 'id'))
end
local function finish(status, finished_at)
  redis.call('HSET', job, 'status', status, 'finished_at', finished_at)
  for _, field in ipairs(redis.call('HKEYS', job)) do
    if field == 'plan' or field == 'run' or string.find(field, ':', 1, true) then
      redis.call('HDEL', job, field)
    end
  end
  redis.call('EXPIRE', job, redis.call('HGET', job, 'retention'))
end
"""
_CREATE = """
if KEYS[3] then
  local earlier = redis.call('GET', KEYS[3])
  if earlier then return earlier end
  redis.call('SET', KEYS[3], ARGV[1], 'EX', ARGV[2])
end
redis.call('HSET', job, 'id', ARGV[1], 'retention', ARGV[2], unpack(ARGV, 3))
redis.call('ZADD', KEYS[2], redis.call('INCR', KEYS[2] .. ':count'), ARGV[1])
return ARGV[1]
"""
_CLAIM = """
if not is_open() then return nil end
if tonumber(ARGV[1]) < tonumber(redis.call('HGET', job, 'merged')) then return nil end
if redis.call('HSETNX', job, 'started_at', ARGV[2]) == 1 then
  redis.call('HSET', job, 'status', 'running')
end
local deliveries = redis.call('HINCRBY', job, 'deliveries:' .. ARGV[1], 1)
return {deliveries, unpack(redis.call('HMGET', job, 'kind', 'started_at'))}
"""
_DEPOSIT = """
if not is_open() then return nil end
local merged = tonumber(redis.call('HGET', job, 'merged'))
if ARGV[1] and tonumber(ARGV[1]) >= merged then
  redis.call('HSET', job, 'tally:' .. ARGV[1], ARGV[2])
end
local reply = redis.call('HMGET', job, 'run', 'dispatched')
while true do
  local tally = redis.call('HGET', job, 'tally:' .. (merged + #reply - 2))
  if not tally then return reply end
  reply[#reply + 1] = tally
end
"""
_COMMIT = """
local before, after = tonumber(ARGV[1]), tonumber(ARGV[2])
if not is_open() or tonumber(redis.call('HGET', job, 'merged')) ~= before then return 0 end
for chunk = before, after - 1 do
  redis.call('HDEL', job, 'tally:' .. chunk, 'deliveries:' .. chunk)
end
redis.call('HSET', job, 'merged', after, unpack(ARGV, 4))
if ARGV[3] ~= '' then finish('succeeded', ARGV[3]) end
announce()
return 1
"""
_END = """
if not is_open() then return 0 end
if ARGV[3] then redis.call('HSET', job, 'view', ARGV[3]) end
finish(ARGV[1], ARGV[2])
announce()
return 1
"""

PLANNING = -1
"""The chunk number of a job's first task, and its `merged` count until it has a plan."""


@dataclass(frozen=True)
class Claim:
    deliveries: int
    """How often this task has been started, this time included."""
    kind: str
    started_at: str


@dataclass(frozen=True)
class Mergeables:
    run: str
    dispatched: int
    tallies: list[str]
    """Those that directly follow the run's merged chunks."""


def worker_name(process_id: int) -> str:
    return f"{process_id}@{socket.gethostname()}"


def redis_url_for_client(url: str) -> str:
    return url.replace("redis+socket://", "unix://", 1)


class JobStore:
    def __init__(self, url: str) -> None:
        self._redis: Any = redis.Redis.from_url(
            redis_url_for_client(url),
            decode_responses=True,
            socket_timeout=_SOCKET_SECONDS,
            socket_connect_timeout=_SOCKET_SECONDS,
        )
        self.histories = HistoryStore(self._redis)
        self._create, self._claim, self._deposit, self._commit, self._end = (
            self._redis.register_script(_LIBRARY + script)
            for script in (_CREATE, _CLAIM, _DEPOSIT, _COMMIT, _END)
        )

    def ping(self) -> bool:
        return bool(self._redis.ping())

    # What the API does.

    def create(
        self, job: dict[str, Any], seed: int, retention_seconds: int, idempotency_key: str | None
    ) -> str:
        """The id of the new job, or of the one that already has this key."""
        fields = {name: job[name] for name in ("kind", "status", "created_at")}
        fields |= {"format": FORMAT, "seed": seed, "merged": PLANNING, "dispatched": 0}
        fields["request"] = json.dumps(job["request"])
        keys = [
            _key(job["id"]),
            _INDEX,
            *([_repeat_key(idempotency_key)] if idempotency_key else []),
        ]
        return self._create(keys, [job["id"], retention_seconds, *_flat(fields)])

    def withdraw(self, job_id: str, idempotency_key: str | None) -> None:
        """Undo `create`, for a job that was never accepted."""
        self._redis.delete(
            _key(job_id), *([_repeat_key(idempotency_key)] if idempotency_key else [])
        )

    def read(self, job_id: str) -> dict[str, Any] | None:
        names = ("id", "kind", "status", "created_at", "started_at", "finished_at")
        *values, request, view = self._redis.hmget(_key(job_id), *names, "request", "view")
        if request is None:
            return None
        job = dict(zip(names, values, strict=True)) | {"request": json.loads(request)}
        empty = {"progress": 0.0, "result": None, "diagnostics": None, "error": None}
        return job | empty | json.loads(view or "{}")

    def newest_first(self, before: int | None) -> Iterator[tuple[int, str, str, str]]:
        """Each job's place in the order of creation, its id, its kind and its status."""
        while page := self._redis.zrevrangebyscore(
            _INDEX, f"({before}" if before else "+inf", "-inf", start=0, num=200, withscores=True
        ):
            pipeline = self._redis.pipeline(transaction=False)
            for job_id, _ in page:
                pipeline.hmget(_key(job_id), "kind", "status")
            for (job_id, place), (kind, status) in zip(page, pipeline.execute(), strict=True):
                before = int(place)
                if kind is not None:
                    yield before, job_id, kind, status

    def cancel(self, job_id: str, finished_at: str) -> None:
        self._end([_key(job_id)], ["cancelled", finished_at])

    # What a worker does.

    def claim(self, job_id: str, chunk: int, now: str) -> Claim | None:
        """None if the task is no longer needed."""
        reply = self._claim([_key(job_id)], [chunk, now])
        return Claim(*reply) if reply else None

    def fields(self, job_id: str, *names: str) -> list[str | None]:
        return self._redis.hmget(_key(job_id), *names)

    def deposit(self, job_id: str, chunk: int | None = None, tally: str = "") -> Mergeables | None:
        """Keep a chunk's tally, if one is given. None if the job has ended."""
        reply = self._deposit([_key(job_id)], [] if chunk is None else [chunk, tally])
        return Mergeables(reply[0], int(reply[1]), reply[2:]) if reply else None

    def commit(
        self, job_id: str, before: int, after: int, finished_at: str | None, **fields: str | int
    ) -> bool:
        """Move the merged count on, unless another task already has, or the job has ended."""
        return bool(
            self._commit([_key(job_id)], [before, after, finished_at or "", *_flat(fields)])
        )

    def fail(self, job_id: str, finished_at: str, error: dict[str, str]) -> None:
        self._end([_key(job_id)], ["failed", finished_at, json.dumps({"error": error})])

    def forget_expired(self) -> None:
        """Drop the oldest index entries whose jobs have expired."""
        oldest = self._redis.zrange(_INDEX, 0, 199)
        pipeline = self._redis.pipeline(transaction=False)
        for job_id in oldest:
            pipeline.exists(_key(job_id))
        gone = [i for i, exists in zip(oldest, pipeline.execute(), strict=True) if not exists]
        if gone:
            self._redis.zrem(_INDEX, *gone)

    # Which workers are up.

    def report_alive(self, worker: str, processes: int) -> None:
        now = self._now()
        self._redis.zadd(_WORKERS, {f"{processes}:{worker}": now})
        self._redis.zremrangebyscore(_WORKERS, "-inf", now - _WORKER_SILENCE_SECONDS)

    def report_gone(self, worker: str, processes: int) -> None:
        self._redis.zrem(_WORKERS, f"{processes}:{worker}")

    def live_workers(self) -> dict[str, int]:
        """Each live worker's number of processes."""
        live = self._redis.zrangebyscore(_WORKERS, self._now() - _WORKER_SILENCE_SECONDS, "+inf")
        return {name: int(count) for count, name in (entry.split(":", 1) for entry in live)}

    def _now(self) -> float:
        """By the store's clock, which every machine shares."""
        seconds, microseconds = self._redis.time()
        return float(seconds + 1e-6 * microseconds)


def _key(job_id: str) -> str:
    return f"mcrisk:job:{job_id}"


def _repeat_key(idempotency_key: str) -> str:
    return f"mcrisk:idempotency:{idempotency_key}"


def _flat(fields: dict[str, Any]) -> list[Any]:
    return [item for pair in fields.items() for item in pair]
