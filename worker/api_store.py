"""The job store, as the API uses it: asynchronous, and never parsing a request or a result."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from redis import RedisError, ResponseError
from redis.asyncio import BlockingConnectionPool, Redis
from redis.client import NEVER_DECODE

from mcrisk.job import timestamp
from mcrisk.views import Job
from worker import job_index, keys, scripts
from worker.job_index import JobFilter
from worker.keys import Lane, owned
from worker.store import SOCKET_SECONDS, Process, flat

_HEAD = ("id", "kind", "label", "status", "created_at", "started_at", "finished_at")
"""The short fields of a job, each of which is a field of its hash."""
_NO_OUTCOME = b'"progress": 0.0, "result": null, "diagnostics": null'
_CONNECTIONS = 64
"""To the store. A waiting client holds none, so this many are enough for thousands."""
_SCRATCH = "mcrisk:scratch"
"""A key that is written only to see whether the store takes writes."""
_SYNC_MILLISECONDS = 2500
"""The wait for the store's disk: over Redis's usual second between syncs, under the timeout."""

_CREATE_AND_QUEUE = f"""
local message = table.remove(ARGV)
local function create() {scripts.CREATE} end
local id = create()
if id == ARGV[1] and message ~= '' then redis.call('LPUSH', '{Lane.NEW.list_key}', message) end
return id
"""
"""Takes the arguments of `scripts.CREATE`, then a message to queue if the job is new."""


class StoreError(RedisError):
    """A fault of the store whose message is fit to show a client."""


@dataclass(frozen=True)
class StoredJob:
    """A job whose long parts are still the JSON text in which they are stored."""

    head: dict[str, Any]
    request: bytes | None
    """None if it was not asked for."""
    view: bytes | None
    """A JSON object: the progress, result and diagnostics, or else the error."""

    @staticmethod
    def of_fields(fields: Mapping[str, Any]) -> "StoredJob":
        """What `ApiStore.read` would give for an ended job that has just been created so."""
        head = _head([fields[name] for name in _HEAD])
        return StoredJob(head, fields["request"], fields["view"].encode())

    @property
    def status(self) -> str:
        return self.head["status"]

    @property
    def text(self) -> bytes:
        """The job's JSON. It is spliced, since parsing a large part would delay other clients."""
        view = self.view or b'{"error": null}'
        rest = _NO_OUTCOME if view.startswith(b'{"error"') else b'"error": null'
        request = [] if self.request is None else [b', "request": ', self.request]
        head = json.dumps(self.head)[:-1].encode()
        return b"".join([head, *request, b", ", memoryview(view)[1:-1], b", ", rest, b"}"])


@dataclass(frozen=True)
class Load:
    """How busy the service is, over all machines and API keys."""

    pool: list[Process]
    """The live processes that take chunks."""
    open_jobs: int
    """Queued or running."""
    held_tasks: int
    """Tasks that a process is computing."""
    waiting_tasks: dict[Lane, int]
    counts: dict[str, str]
    """The running totals behind the metrics."""


def _idempotency_key(owner: str, key: str) -> str:
    """The Redis key under which the id of the job with this `Idempotency-Key` stands."""
    return f"{owned('mcrisk:idempotency', owner)}:{key}"


def _head(values: list[str | None]) -> dict[str, Any]:
    """A job with no label has no such field."""
    head = dict(zip(_HEAD, values, strict=True))
    return {name: value for name, value in head.items() if name != "label" or value is not None}


class ApiStore:
    """The API's connections to Redis. An `owner` names an API key, and is empty without keys."""

    def __init__(self, url: str) -> None:
        pool = BlockingConnectionPool.from_url(
            keys.client_url(url),
            max_connections=_CONNECTIONS,
            timeout=SOCKET_SECONDS,
            decode_responses=True,
            socket_timeout=SOCKET_SECONDS,
            socket_connect_timeout=SOCKET_SECONDS,
        )
        self._redis: Any = Redis(connection_pool=pool)
        script = self._redis.register_script
        self._create, self._end = script(_CREATE_AND_QUEUE), script(scripts.END)
        self._delete, self._list = script(scripts.DELETE), script(job_index.LIST)
        self._live, self._set_if_room = script(scripts.LIVE), script(scripts.SET_IF_ROOM)
        self._count_waiting = script(scripts.COUNT_WAITING)

    async def close(self) -> None:
        await self._redis.connection_pool.disconnect()

    async def create(
        self,
        job_id: str,
        owner: str,
        idempotency_key: str | None,
        max_open: int,
        label: str | None = None,
        message: str = "",
        **fields: bytes | str | float,
    ) -> str | None:
        """Store a job with these fields in its hash, and queue the `message` that wakes a worker.

        It returns the job's id, or that of an earlier job with this idempotency key; or None if
        `max_open` of the owner's jobs are already queued or running.
        """
        fields = {"status": "queued"} | fields | {"format": keys.FORMAT, "owner": owner}
        fields |= {"merged": keys.PLANNING, "dispatched": 0} | job_index.label_fields(label)
        key = _idempotency_key(owner, idempotency_key) if idempotency_key else ""
        index = owned(keys.INDEX, owner)
        return await self._create([], [job_id, index, key, max_open, *flat(fields), message])

    async def job_with_key(self, owner: str, idempotency_key: str) -> str | None:
        """The id of the job that was created with this idempotency key, if it is still stored."""
        job_id = await self._redis.get(_idempotency_key(owner, idempotency_key))
        return job_id if job_id and await self.status(job_id, owner) else None

    async def memory(self) -> tuple[int, int]:
        """The bytes in use, and the most that may be, which is 0 if there is no limit."""
        memory = await self._redis.info("memory")
        return memory["used_memory"], memory["maxmemory"]

    async def probe(self) -> None:
        """Raise unless the store has room for a new job. A full one would still answer a ping."""
        await self._set_if_room([], [_SCRATCH, ""])

    async def sync(self) -> None:
        """Return once all that has been written is on the disk. It fails if the store is full."""
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.set(_SCRATCH, "")  # WAITAOF covers only up to its own connection's last write
        pipeline.waitaof(1, 0, _SYNC_MILLISECONDS)
        written, synced = await pipeline.execute(raise_on_error=False)
        if isinstance(written, Exception):
            raise written
        # An error means no append-only file, or a Redis before 7.2. The start-up log says so.
        if not isinstance(synced, ResponseError) and not synced[0]:
            raise StoreError("the job store has not confirmed that it wrote to its disk")

    async def status(self, job_id: str, owner: str) -> str | None:
        """None if the owner has no such job."""
        status, its_owner = await self._redis.hmget(keys.JOB + job_id, "status", "owner")
        return status if (its_owner or "") == owner else None

    async def read(self, job_id: str, owner: str, with_request: bool = True) -> StoredJob | None:
        """None if the owner has no such job."""
        names = ["view", *["request"] * with_request, "owner", "format", *_HEAD]
        view, *values = await self._redis.execute_command(
            "HMGET", keys.JOB + job_id, *names, **{NEVER_DECODE: True}
        )
        request = values.pop(0) if with_request else None
        its_owner, version, *head = (None if value is None else value.decode() for value in values)
        if version is None or (its_owner or "") != owner:
            return None
        if int(version) > keys.FORMAT:
            raise StoreError(
                f"the job is in format {version}, from a later release; upgrade mcrisk"
            )
        return StoredJob(_head(head), request, view)

    async def briefs(self, job_ids: list[str]) -> list[dict[str, Any]]:
        """Each job's short fields, progress, headline figure, count of warnings and error."""
        pipeline = self._redis.pipeline(transaction=False)
        for job_id in job_ids:
            pipeline.hmget(keys.JOB + job_id, *_HEAD, "brief")
        found = [(_head(head), brief) for *head, brief in await pipeline.execute() if head[0]]
        return [
            head | (json.loads(brief) if brief else await self._brief_from_view(head))
            for head, brief in found
        ]

    async def _brief_from_view(self, head: dict[str, Any]) -> dict[str, Any]:
        """The brief of a job that was stored before jobs had one."""
        view = head["status"] != "queued" and await self._redis.hget(keys.JOB + head["id"], "view")
        if not view:
            return {}
        job = Job(json.loads(b"{%b}" % _NO_OUTCOME) | json.loads(view))
        brief = {"progress": job["progress"], "headline": job.headline, "error": job.get("error")}
        return brief | {"warnings": len(job.warnings)}

    async def newest_first(
        self, owner: str, wanted: JobFilter, limit: int, before: int | None
    ) -> tuple[list[tuple[str, str]], str | None]:
        """Each job's id and cursor, and the next page's cursor. A page that took a long search
        may be short."""
        start = f"({before}" if before else "+inf"
        conditions = wanted.status, wanted.kind, wanted.label.casefold()
        following, *found = await self._list(
            [], [owned(keys.INDEX, owner), start, limit, *conditions]
        )
        return [(job_id, cursor) for job_id, cursor in found], following or None

    async def cancel(self, job_id: str, finished_at: str) -> bool:
        """Whether the job was open, and so is now cancelled."""
        return bool(await self._end([], [job_id, "cancelled", finished_at]))

    async def delete(self, job_id: str) -> bool:
        """Cancel the job if it is open, and remove it. False if there was none."""
        return bool(await self._delete([], [job_id, timestamp()]))

    async def load(self) -> Load:
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.zcard(keys.OPEN).hlen(keys.HELD).hgetall(keys.COUNTS)
        open_jobs, held, counts = await pipeline.execute()
        waiting = await self._count_waiting()
        processes = [Process.parse(text) for text in await self._live()]
        pool = [process for process in processes if process.role == "pool"]
        return Load(pool, open_jobs, held, dict(zip(Lane, waiting, strict=True)), counts)
