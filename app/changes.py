"""Wakes the requests that wait on a job. One subscription serves them all."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Iterator

from redis import RedisError
from redis.asyncio import Redis

from mcrisk.job import ENDED
from worker.keys import CHANGES, client_url

_RECHECK_SECONDS = 1.0
"""A published message can be lost, so a waiter looks for itself this often."""


class Watch:
    def __init__(self, only_the_end: bool) -> None:
        self._only_the_end, self._changed = only_the_end, asyncio.Event()
        self.has_ended = False

    def notify(self, status: str | None) -> None:
        self.has_ended |= status in ENDED
        if self.has_ended or status is None or not self._only_the_end:
            self._changed.set()

    async def next_change(self, seconds: float = _RECHECK_SECONDS) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(seconds, _RECHECK_SECONDS)):
                await self._changed.wait()
        self._changed.clear()


class Changes:
    def __init__(self, redis_url: str) -> None:
        self._url = client_url(redis_url)
        self._watches: dict[str, set[Watch]] = defaultdict(set)
        self.closing = False
        """The server is stopping, so nobody should wait any longer."""

    def close(self) -> None:
        self.closing = True
        for watches in self._watches.values():
            for watch in watches:
                watch.notify(None)

    async def listen(self) -> None:
        while True:
            with contextlib.suppress(RedisError, OSError):
                client = Redis.from_url(self._url, decode_responses=True)
                async with client, client.pubsub(ignore_subscribe_messages=True) as channel:
                    await channel.subscribe(CHANGES)
                    while True:
                        message = await channel.get_message(timeout=_RECHECK_SECONDS)
                        job_id, _, status = (message["data"] if message else "").partition(" ")
                        for watch in self._watches.get(job_id, ()):
                            watch.notify(status)
            await asyncio.sleep(_RECHECK_SECONDS)

    @contextlib.contextmanager
    def watching(self, job_id: str, *, only_the_end: bool) -> Iterator[Watch]:
        watch = Watch(only_the_end)
        self._watches[job_id].add(watch)
        try:
            yield watch
        finally:
            self._watches[job_id].discard(watch)
            if not self._watches[job_id]:
                del self._watches[job_id]
