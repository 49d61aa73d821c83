"""The job store, as the API uses it. A job travels as the JSON text in which it is stored."""

import json
from dataclasses import dataclass
from typing import Any

from redis import RedisError, ResponseError
from redis.asyncio import BlockingConnectionPool, Redis

from mcrisk.views import Job
from worker import keys, scripts
from worker.keys import Lane, owned
from worker.store import SOCKET_SECONDS, Process, flat

_HEAD = ("id", "kind", "status", "created_at", "started_at", "finished_at")
_NO_OUTCOME = '"progress": 0.0, "result": null, "diagnostics": null'
_CONNECTIONS = 64
_SCRATCH = "mcrisk:scratch"
_SYNC_MILLISECONDS = 2500


class StoreError(RedisError):
    """Its message is fit for a client."""


@dataclass(frozen=True)
class StoredJob:
    head: dict[str, Any]
    request: str
    view: str | None

    @property
    def status(self) -> str:
        return self.head["status"]

    @property
    def text(self) -> str:
        """Spliced, since parsing a large request would hold up every other client."""
        view = self.view or '{"error": null}'
        rest = _NO_OUTCOME if view.startswith('{"error"') else '"error": null'
        return f'{json.dumps(self.head)[:-1]}, "request": {self.request}, {view[1:-1]}, {rest}}}'


@dataclass(frozen=True)
class Load:
    pool: list[Process]
    """The live processes that take chunks."""
    open_jobs: int
    held_tasks: int
    waiting_tasks: dict[Lane, int]
    counts: dict[str, str]


def _repeat_key(owner: str, repeat: str) -> str:
    return f"{owned('mcrisk:idempotency', owner)}:{repeat}"


class FrontStore:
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
        self._create, self._end, self._list, self._live, self._set_if_room = map(
            self._redis.register_script,
            (scripts.CREATE, scripts.END, scripts.LIST, scripts.LIVE, scripts.SET_IF_ROOM),
        )

    async def close(self) -> None:
        await self._redis.connection_pool.disconnect()

    async def create(
        self, job_id: str, owner: str, repeat: str | None, max_open: int, **fields: str | int
    ) -> str | None:
        """The id of the new job, or of the one that has this `repeat` key. None if the queue is
        full."""
        fields |= {"format": keys.FORMAT, "status": "queued", "owner": owner}
        fields |= {"merged": keys.PLANNING, "dispatched": 0}
        repeat_key = _repeat_key(owner, repeat) if repeat else ""
        index = owned(keys.INDEX, owner)
        return await self._create([], [job_id, index, repeat_key, max_open, *flat(fields)])

    async def repeated(self, owner: str, repeat: str) -> str | None:
        """The id of the job that has this `repeat` key."""
        job_id = await self._redis.get(_repeat_key(owner, repeat))
        return job_id if job_id and await self.status(job_id, owner) else None

    async def memory(self) -> tuple[int, int]:
        """The bytes in use, and the most that may be, which is 0 if there is no limit."""
        memory = await self._redis.info("memory")
        return memory["used_memory"], memory["maxmemory"]

    async def probe(self) -> None:
        """A full store answers a ping, but fails this."""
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
        status, its_owner = await self._redis.hmget(keys.JOB + job_id, "status", "owner")
        return status if (its_owner or "") == owner else None

    async def read(self, job_id: str, owner: str) -> StoredJob | None:
        names = (*_HEAD, "request", "view", "owner", "format")
        *head, request, view, its_owner, version = await self._redis.hmget(keys.JOB + job_id, names)
        if request is None or (its_owner or "") != owner:
            return None
        if int(version) > keys.FORMAT:
            raise StoreError(f"the job is in format {version}, from a later release")
        return StoredJob(dict(zip(_HEAD, head, strict=True)), request, view)

    async def briefs(self, job_ids: list[str]) -> list[dict[str, Any]]:
        pipeline = self._redis.pipeline(transaction=False)
        for job_id in job_ids:
            pipeline.hmget(keys.JOB + job_id, *_HEAD, "brief")
        return [
            dict(zip(_HEAD, head, strict=True))
            | (json.loads(brief) if brief else await self._brief_from_view(head))
            for *head, brief in await pipeline.execute()
            if head[0]
        ]

    async def _brief_from_view(self, head: list[str]) -> dict[str, Any]:
        """The earliest records have no brief."""
        job_id, _, status, *_ = head
        view = status != "queued" and await self._redis.hget(keys.JOB + job_id, "view")
        if not view:
            return {}
        job = Job(json.loads(f"{{{_NO_OUTCOME}}}") | json.loads(view))
        brief = {"progress": job["progress"], "headline": job.headline, "error": job.get("error")}
        return brief | {"warnings": len(job.warnings)}

    async def newest_first(
        self, owner: str, status: str, kind: str, limit: int, before: int | None
    ) -> tuple[list[tuple[str, str]], str | None]:
        """Each job's id and cursor, and the next page's cursor. A page that took a long search
        may be short."""
        start = f"({before}" if before else "+inf"
        following, *found = await self._list(
            [], [owned(keys.INDEX, owner), start, status, kind, limit]
        )
        return [(job_id, place) for job_id, place in found], following or None

    async def cancel(self, job_id: str, finished_at: str) -> bool:
        return bool(await self._end([], [job_id, "cancelled", finished_at]))

    async def load(self) -> Load:
        pipeline = self._redis.pipeline(transaction=False)
        pipeline.zcard(keys.OPEN).hlen(keys.HELD).hgetall(keys.COUNTS)
        for lane in Lane:
            pipeline.zcard(f"{keys.WAITING}{lane:d}")
        open_jobs, held, counts, *waiting = await pipeline.execute()
        processes = [Process.parse(text) for text in await self._live()]
        pool = [process for process in processes if process.role == "pool"]
        return Load(pool, open_jobs, held, dict(zip(Lane, waiting, strict=True)), counts)
