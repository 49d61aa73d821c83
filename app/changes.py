"""Wakes the requests that wait on a job. One subscription serves them all."""

import asyncio
import contextlib
from collections import defaultdict
from collections.abc import Iterator

from redis import RedisError
from redis.asyncio import Redis

from worker.store import CHANGES, redis_url_for_client

_RECHECK_SECONDS = 1.0
"""A published message can be lost, so a waiter looks for itself this often."""


class Changes:
    def __init__(self, redis_url: str) -> None:
        self._url = redis_url_for_client(redis_url)
        self._waiters: dict[str, set[asyncio.Event]] = defaultdict(set)
        self.closing = False
        """The server is stopping, so nobody should wait any longer."""

    def close(self) -> None:
        self.closing = True
        for events in self._waiters.values():
            for event in events:
                event.set()

    async def listen(self) -> None:
        while True:
            with contextlib.suppress(RedisError, OSError):
                client = Redis.from_url(self._url, decode_responses=True)
                async with client, client.pubsub(ignore_subscribe_messages=True) as channel:
                    await channel.subscribe(CHANGES)
                    while True:
                        message = await channel.get_message(timeout=_RECHECK_SECONDS)
                        for event in self._waiters.get(message["data"], ()) if message else ():
                            event.set()
            await asyncio.sleep(_RECHECK_SECONDS)

    @contextlib.contextmanager
    def watching(self, job_id: str) -> Iterator[asyncio.Event]:
        event = asyncio.Event()
        self._waiters[job_id].add(event)
        try:
            yield event
        finally:
            self._waiters[job_id].discard(event)
            if not self._waiters[job_id]:
                del self._waiters[job_id]


async def next_change(event: asyncio.Event, seconds: float = _RECHECK_SECONDS) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(min(seconds, _RECHECK_SECONDS)):
            await event.wait()
    event.clear()
